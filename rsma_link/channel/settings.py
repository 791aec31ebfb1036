"""The [channel] and [csit] sections of a scenario."""

from typing import Annotated, Literal

from pydantic import Field

from rsma_link.settings import Choice, Real, Settings

FILE_KEYS = ("path", "variable", "axes", "conjugate", "normalize")


class ChannelSettings(Settings):
    model: Annotated[Literal["rayleigh", "file"], Choice] = "rayleigh"
    gain_db: tuple[Annotated[Real, Field(ge=-300, le=100)], ...] | None = None
    path: str | None = None
    variable: str | None = None
    axes: str | None = None
    conjugate: bool = False
    normalize: bool | None = None


class CsitSettings(Settings):
    model: Annotated[Literal["gaussian"], Choice] = "gaussian"
    error_ratio: Real = Field(default=0.1, ge=0, le=1)
    delay_slots: Annotated[Literal[0], Choice] = 0
