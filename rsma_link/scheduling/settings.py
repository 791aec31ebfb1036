"""The [scheduler] section of a scenario."""

from typing import Annotated, Literal

from pydantic import Field

from rsma_link.precoding.methods import METHODS
from rsma_link.settings import Choice, Real, Settings


class SchedulerSettings(Settings):
    method: Annotated[Literal[tuple(METHODS)], Choice] = "egfp"  # type: ignore[valid-type]
    link_adaptation: Annotated[Literal["olla", "backoff"], Choice] = "olla"
    bler_target: Real = Field(default=0.1, ge=1e-4, le=0.9)
    backoff_db: Real = Field(default=3.0, ge=-100, le=100)
