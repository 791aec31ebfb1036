"""The [scheduler] section of a scenario."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from rsma_link.precoding.methods import METHODS
from rsma_link.settings import Choice, Integer, Real, Settings

_Wideband = BeforeValidator(lambda value: 275 if str(value).strip().lower() == "wideband" else value)


class SchedulerSettings(Settings):
    method: Annotated[Literal[tuple(METHODS)], Choice] = "egfp"  # type: ignore[valid-type]
    subband_prbs: Annotated[Integer, _Wideband] = Field(default=4, ge=1, le=275)
    link_adaptation: Annotated[Literal["olla", "backoff", "goodput"], Choice] = "olla"
    bler_target: Real = Field(default=0.1, ge=1e-4, le=0.9)
    backoff_db: Real = Field(default=3.0, ge=-100, le=100)
    bler_cap: Real = Field(default=1.0, ge=1e-3, le=1)
    user_selection: Annotated[
        Literal["all", "round-robin", "semi-orthogonal", "proportional-fair", "max-min"], Choice
    ] = "all"
    max_users: Annotated[Integer, Field(ge=1)] | None = None
