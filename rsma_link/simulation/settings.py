"""One point of a study: every key of a scenario, with one value each."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from rsma_link.channel.settings import ChannelSettings, CsitSettings
from rsma_link.phy.settings import LinkSettings
from rsma_link.scheduling.settings import SchedulerSettings
from rsma_link.settings import Choice, Integer, Real, Settings


class SystemSettings(Settings):
    users: Integer = Field(default=4, ge=1, le=256)
    antennas: Integer = Field(default=4, ge=1, le=4096)
    snr_db: Real = Field(default=20.0, ge=-100, le=300)


class Point(Settings):
    seed: Integer = Field(default=1, ge=0)
    schemes: tuple[Annotated[Literal["rsma", "sdma"], Choice], ...] = ("rsma", "sdma")
    drops: Integer = Field(default=20, ge=1, le=10**6)
    slots: Integer = Field(default=100, ge=1, le=10**9)
    warmup_slots: Integer = Field(default=50, ge=0, le=10**9)
    system: SystemSettings = SystemSettings()
    channel: ChannelSettings = ChannelSettings()
    csit: CsitSettings = CsitSettings()
    scheduler: SchedulerSettings = SchedulerSettings()
    link: LinkSettings = LinkSettings()

    @field_validator("schemes")
    @classmethod
    def _each_once(cls, schemes: tuple[str, ...]) -> tuple[str, ...]:
        if not schemes or len(set(schemes)) < len(schemes):
            raise ValueError("should list at least one scheme, and none twice")
        return schemes
