"""The [traffic] section of a scenario."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from rsma_link.errors import InputError
from rsma_link.settings import Choice, Integer, Real, Settings
from rsma_link.traffic.recorded import RecordedPackets

_OF_EQUAL_SIZE = ("poisson", "periodic", "ftp3")
_WITH_A_RATE = (*_OF_EQUAL_SIZE, "xr")
_MAX_PACKETS_PER_SLOT = 10_000  # for one user; each packet takes time, whether or not it is ever sent

Rate = Annotated[Real, Field(ge=0, le=100_000)]


class TrafficSettings(Settings):
    USED_IF: ClassVar = {
        "rate_mbps": ("traffic.model", _WITH_A_RATE),
        "packet_bytes": ("traffic.model", (*_OF_EQUAL_SIZE, "file")),
        "deadline_ms": ("traffic.model", (*_WITH_A_RATE, "file")),
        "frames_per_second": ("traffic.model", ("xr",)),
        "aligned": ("traffic.model", ("periodic", "xr")),
        **dict.fromkeys(("path", "columns", "replay"), ("traffic.model", ("file",))),
    }

    model: Annotated[Literal["full-buffer", "poisson", "periodic", "ftp3", "xr", "file"], Choice] = Field(
        default="full-buffer",
        description="How each user's [packets](traffic.md) arrive. With a full buffer there is always data.",
    )
    rate_mbps: Rate | None = Field(
        default=None, description='The mean load offered to each user. By default 1, and 8 for `"xr"`.'
    )
    user_rate_mbps: tuple[Rate, ...] | None = Field(
        default=None, description="One load for each user, in place of `traffic.rate_mbps`."
    )
    packet_bytes: Annotated[Integer, Field(ge=1, le=10**9)] | None = Field(
        default=None,
        description='The size of a packet. By default 150, and 500,000 for `"ftp3"`. '
        "For a file of arrivals it is used if the file gives no sizes.",
    )
    deadline_ms: Annotated[Real, Field(gt=0, le=1e7)] | None = Field(
        default=None,
        description="A packet that is not delivered within this time is dropped. By default none is.",
    )
    frames_per_second: Real = Field(
        default=60.0, ge=1, le=125, description='The frame rate of `"xr"`. Each frame is one packet.'
    )
    aligned: bool = Field(
        default=False,
        description='Whether the periods of `"periodic"` and `"xr"` start together for all users. '
        "Otherwise each user has a random offset in each drop.",
    )
    path: str | None = Field(
        default=None,
        description='For `"file"`: a table with columns such as `time_ms`, `user` and `bytes`. '
        "A relative path starts at the scenario's folder.",
    )
    columns: str | None = Field(
        default=None,
        description="The file's columns in order, if its header is missing or not understood, such as "
        '`"time_s,-,user,bytes"`. A column called `-` is not used.',
    )
    replay: Annotated[Literal["start", "successive"], Choice] = Field(
        default="start",
        description="Whether every drop plays the start of the file, or successive drops successive parts.",
    )

    @model_validator(mode="before")
    @classmethod
    def _names_its_model(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "model" not in keys and any(v is not None for v in keys.values()):
            raise ValueError('needs traffic.model, such as "poisson", or every buffer would stay full')
        return keys

    @property
    def full_buffer(self) -> bool:
        return self.model == "full-buffer"

    @property
    def packet_bits(self) -> int:
        return 8 * (self.packet_bytes or (500_000 if self.model == "ftp3" else 150))

    @property
    def sizes_vary(self) -> bool:
        return self.model == "xr" or (self.recorded is not None and self.recorded.sizes_vary)

    @functools.cached_property
    def recorded(self) -> RecordedPackets | None:
        """The packets of `path`. They are read once, and travel to the workers with these settings."""
        if self.model != "file":
            return None
        if self.path is None:
            raise InputError('traffic.model = "file" needs traffic.path')
        from rsma_link.traffic.files import read_packets  # pandas is slow to import, and workers do without

        return read_packets(Path(self.path), self.columns, self.packet_bytes)

    def bits_per_second(self, users: int) -> tuple[float, ...]:
        """[K] the load of a model that has a rate."""
        rate_mbps = self.rate_mbps
        if rate_mbps is None:
            rate_mbps = 8.0 if self.model == "xr" else 1.0
        return tuple(1e6 * each for each in self.user_rate_mbps or (rate_mbps,) * users)

    def conflicts(self, users: int, slots: int, slots_per_second: float) -> Iterator[str]:
        """Why this traffic cannot be offered to `users` users in a drop of `slots` measured slots."""
        if self.recorded:
            duration_ms = 1000 * slots / slots_per_second
            yield from self.recorded.conflicts(users, duration_ms, self.replay == "successive")
        if self.model not in _WITH_A_RATE:
            return
        if self.user_rate_mbps is not None and len(self.user_rate_mbps) != users:
            yield f"traffic.user_rate_mbps has {len(self.user_rate_mbps)} values, but there are {users} users"
        packets = max(self.bits_per_second(users)) / slots_per_second / self.packet_bits
        if self.model in _OF_EQUAL_SIZE and packets > _MAX_PACKETS_PER_SLOT:
            yield (
                f"traffic.rate_mbps and traffic.packet_bytes give a user {packets:,.0f} packets in a slot; "
                f"the limit is {_MAX_PACKETS_PER_SLOT:,}"
            )
