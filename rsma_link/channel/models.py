"""Sources of true channels. Each yields one h [K, Nt] per slot, with y = h @ x."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from rsma_link.channel.files import read_channels
from rsma_link.channel.settings import ChannelSettings
from rsma_link.errors import InputError

_PIECE = 4096  # channel coefficients drawn at a time, which bounds memory however long a drop is


class ChannelSource(Protocol):
    @property
    def gain(self) -> np.ndarray:
        """[K] each user's mean power gain per antenna."""

    @property
    def antennas(self) -> int: ...

    def slots(self, first: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """A drop's channels, without end. `first` is its first slot's number in the whole run."""


@dataclass(frozen=True)
class Rayleigh:
    """Sionna's Rayleigh block fading, drawn afresh in every slot."""

    gain: np.ndarray
    antennas: int

    def slots(self, first: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        from rsma_link.sionna_loader import seeded, sn

        users = len(self.gain)
        model = sn.channel.RayleighBlockFading(users, 1, 1, self.antennas, precision="double")
        while True:
            with seeded(int(rng.integers(2**63))):
                piece, _ = model(max(_PIECE // (users * self.antennas), 16), 1)
            yield from piece.numpy().reshape(-1, users, self.antennas) * np.sqrt(self.gain)[:, None]


@dataclass(frozen=True)
class Recorded:
    """Given channels [slots, K, Nt], played in order and repeated when they run out."""

    h: np.ndarray
    gain: np.ndarray
    antennas: int

    def slots(self, first: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        while True:
            yield self.h[first % len(self.h)]
            first += 1


def channel_source(settings: ChannelSettings, users: int | None, antennas: int | None) -> ChannelSource:
    """The source that `settings` describe. A file sets the sizes that are None."""
    if settings.model == "rayleigh":
        assert users and antennas
        return Rayleigh(_user_gains(settings, users), antennas)
    return recorded(settings, users, antennas)


def recorded(settings: ChannelSettings, users: int | None, antennas: int | None) -> Recorded:
    """The channels of the file that `settings` name."""
    if settings.path is None:
        raise InputError('channel.model = "file" needs channel.path')
    sizes = {name: size for name, size in (("user", users), ("antenna", antennas)) if size}
    h = read_channels(Path(settings.path), settings.variable, settings.axes, settings.conjugate, sizes)
    h = h * np.sqrt(_user_gains(settings, h.shape[1]) / _reference_gain(h, settings))[:, None]
    return Recorded(h, (np.abs(h) ** 2).mean((0, 2)), h.shape[2])


def _user_gains(settings: ChannelSettings, users: int) -> np.ndarray:
    gain_db = (0.0,) * users if settings.gain_db is None else settings.gain_db
    if len(gain_db) != users:
        raise InputError(f"channel.gain_db has {len(gain_db)} values, but there are {users} users")
    return 10 ** (np.array(gain_db) / 10)


def _reference_gain(h: np.ndarray, settings: ChannelSettings) -> float:
    """The gain in the file that counts as 1 for system.snr_db."""
    mean = float((np.abs(h) ** 2).mean())
    if settings.normalize is None and mean > 0 and not 1e-3 <= mean <= 1e3:
        raise InputError(
            f"the channels in {settings.path} have a mean gain of {10 * np.log10(mean):.0f} dB, and "
            "the SNR is for 0 dB. Set channel.normalize = true (--normalize) to scale them to that, or "
            "false (--no-normalize) to use them as they are"
        )
    return mean if settings.normalize and mean > 0 else 1.0
