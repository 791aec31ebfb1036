"""The [link] section of a scenario."""

from typing import Annotated, Literal

from pydantic import Field

from rsma_link.phy.transport import DATA_ELEMENTS_PER_PRB
from rsma_link.settings import Choice, Integer, Settings


class LinkSettings(Settings):
    prbs: Integer = Field(default=12, ge=1, le=275)
    subcarrier_spacing_khz: Annotated[Literal[15, 30, 60, 120], Choice] = 30
    mcs_table: Annotated[Literal[1, 2, 3, "all"], Choice] = 2
    phy: Annotated[Literal["fast", "sionna"], Choice] = "fast"
    receiver: Annotated[Literal["sic"], Choice] = "sic"
    harq_retransmissions: Annotated[Literal[0], Choice] = 0

    @property
    def elements(self) -> int:
        """Data resource elements in a slot."""
        return self.prbs * DATA_ELEMENTS_PER_PRB

    @property
    def slots_per_second(self) -> float:
        return 1000 * self.subcarrier_spacing_khz / 15
