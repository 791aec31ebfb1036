"""A validated study: a grid of points, each with its source of channels."""

import functools
import itertools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsma_link.channel.models import ChannelSource, channel_source
from rsma_link.channel.settings import FILE_KEYS
from rsma_link.errors import InputError
from rsma_link.precoding.methods import TOOLBOX_METHODS, load_solver
from rsma_link.simulation.settings import Point
from rsma_link.study.keys import LIST_KEYS, check_known, flatten, nest, validate, values_of
from rsma_link.study.toml import read_toml

MAX_POINTS = 10_000
MAX_RECEIVED_SNR_DB = 100  # samples are single precision


class GridPoint(NamedTuple):
    labels: dict[str, Any]  # its values of the swept keys, and of system.snr_db
    settings: Point
    source: ChannelSource


class Scenario:
    """What to simulate. docs/scenarios.md lists the keys; a list of values sweeps a key.

    Sections are dictionaries, and dotted names work too. Everything is checked at once, channel
    files included, and an `InputError` names what is wrong.

    >>> scenario = Scenario(drops=4, system={"users": 2, "snr_db": [10, 20]})
    >>> scenario.replace(csit={"error_ratio": 0}).to_dict()["system"]
    {'users': 2, 'antennas': 4, 'snr_db': [10.0, 20.0]}
    """

    def __init__(self, /, **keys: Any) -> None:
        self._given = {key: value for key, value in flatten(keys).items() if value is not None}
        for key in self._given:
            check_known(key)
        if isinstance(self._given.get("schemes"), str):
            self._given["schemes"] = [self._given["schemes"]]
        _anchor_paths(self._given, Path.cwd())
        self._sweeps = {k: v for k, v in self._given.items() if isinstance(v, list) and k not in LIST_KEYS}
        self._grid = self._expand()

    @classmethod
    def load(cls, path: str | os.PathLike[str], /, **changes: Any) -> "Scenario":
        """Read a TOML file, with `changes` made as by `replace`. A channel file is looked for beside it."""
        keys = flatten(read_toml(Path(path)))
        folder = Path(path).absolute().parent
        _anchor_paths(keys, folder)
        changes = flatten(changes)
        _anchor_paths(changes, Path.cwd(), folder)
        return cls(**keys | changes)

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with these keys changed. The other keys of a section keep their values."""
        return Scenario(**self._given | flatten(changes))

    def to_dict(self) -> dict[str, Any]:
        """Every key with its default filled in, in sections. `Scenario(**that)` is the same scenario."""
        points = [values_of(point.settings) for point in self._grid]
        # Sizes that differ from one swept file to the next have no one value.
        fixed = {k: v if all(p[k] == v for p in points) else None for k, v in points[0].items()}
        return nest(fixed | {key: list(dict.fromkeys(p[key] for p in points)) for key in self._sweeps})

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{key}={value!r}' for key, value in nest(self._given).items())})"

    def _expand(self) -> list[GridPoint]:
        size = math.prod(map(len, self._sweeps.values()))
        if size == 0:
            raise InputError(f"{next(k for k, v in self._sweeps.items() if not v)} is an empty list")
        if size > MAX_POINTS:
            raise InputError(
                f"sweeping {', '.join(self._sweeps)} gives {size} points; the limit is {MAX_POINTS}"
            )

        grid = (dict(zip(self._sweeps, values)) for values in itertools.product(*self._sweeps.values()))
        points = [validate(self._given | values) for values in grid]
        for key, values in self._sweeps.items():
            if len({values_of(point)[key] for point in points}) < len(values):
                raise InputError(f"{key} lists a value twice: {values}")
        if all(point.channel.model != "file" for point in points):
            for key in FILE_KEYS:
                if getattr(points[0].channel, key):
                    raise InputError(f'channel.{key} is for channel.model = "file"')
        for method in {point.scheduler.method for point in points} & set(TOOLBOX_METHODS):
            load_solver(method)  # refuses now if the extra is missing
        open_source = functools.cache(channel_source)
        return [self._with_source(point, open_source) for point in points]

    def _with_source(self, point: Point, open_source: Callable[..., ChannelSource]) -> GridPoint:
        stated = point.channel.model != "file"
        sizes = (
            getattr(point.system, k) if stated or f"system.{k}" in self._given else None
            for k in ("users", "antennas")
        )
        source = open_source(point.channel, *sizes)
        point = validate(
            values_of(point) | {"system.users": len(source.gain), "system.antennas": source.antennas}
        )

        received_db = point.system.snr_db + 10 * np.log10(max(source.gain.max() * source.antennas, 1e-300))
        if received_db > MAX_RECEIVED_SNR_DB:
            raise InputError(
                f"system.snr_db = {point.system.snr_db:g} gives a user {received_db:.0f} dB with its channel "
                f"and array gains; the limit is {MAX_RECEIVED_SNR_DB} dB"
            )
        values = values_of(point)
        return GridPoint({key: values[key] for key in (*self._sweeps, "system.snr_db")}, point, source)


def _anchor_paths(keys: dict[str, Any], *folders: Path) -> None:
    """Make channel.path absolute, from the first folder that has it."""

    def anchor(path: Any) -> Any:
        if not isinstance(path, str):
            return path
        relative = os.path.expanduser(path.replace("\\", "/"))
        places = [os.path.abspath(folder / relative) for folder in folders]
        return next(filter(os.path.exists, places), places[0])

    if path := keys.get("channel.path"):
        keys["channel.path"] = [anchor(each) for each in path] if isinstance(path, list) else anchor(path)
