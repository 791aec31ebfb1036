"""What the scenario sections of all the packages have in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Settings(BaseModel):
    """An immutable section of a scenario, with one value for each key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_listed(value: Any) -> Any:
    if isinstance(value, str):
        return int(value) if value.strip().isdecimal() else value.strip().lower()
    return str(value) if isinstance(value, float) and not value.is_integer() else _not_boolean(value)


Integer = Annotated[int, BeforeValidator(_not_boolean)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
Choice = BeforeValidator(_as_listed)  # for a Literal: letter case and quotes around a number do not matter
