"""The floors, walls and cars of a cell's users (TR 38.901, sections 7.2 and 7.4.3)."""

from typing import Any

import numpy as np

from rsma_link.channel.settings import ChannelSettings
from rsma_link.sionna_loader import tf

_STOREY_M = 3.0
_LEGACY_WALL_DB, _INDOOR_DB_PER_M = 20.0, 0.5  # table 7.4.3-3
_CAR_DB, _CAR_DEVIATION_DB = 9.0, 5.0  # section 7.4.3.2


def floor_heights(settings: ChannelSettings, indoor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[K] in metres. In a town, an indoor user is on any floor of a building that has four to eight."""
    if settings.model == "rma":
        return np.zeros(len(indoor))
    return np.where(indoor, _STOREY_M * rng.integers(rng.integers(4, 9, len(indoor))), 0)


def draw_velocities(settings: ChannelSettings, indoor: np.ndarray, rng: np.random.Generator) -> Any:
    """[1, K, 3] in m/s, in any direction along the ground."""
    outdoors = settings.speed_ms if settings.car_speed_kmh is None else settings.car_speed_kmh / 3.6
    velocities = np.where(indoor, settings.speed_ms, outdoors) * np.exp(2j * np.pi * rng.random(len(indoor)))
    return as_vectors(velocities, 0)


def as_vectors(ground: np.ndarray, height: np.ndarray | float) -> Any:
    """Sionna's [1, ..., 3], from x + jy and z."""
    return tf.constant(np.stack(np.broadcast_arrays(ground.real, ground.imag, height), -1)[None], tf.float32)


def loss_db(
    settings: ChannelSettings, scenario: Any, large_scale: Any, rng: np.random.Generator
) -> np.ndarray:
    """[S, K] the path loss from each site, with the one wall or car that a user has for all of them."""
    indoor, depth = np.ravel(scenario.indoor), np.asarray(scenario.distance_2d_in)[0, 0]
    if settings.wall_loss == "legacy":
        around = np.where(indoor, _LEGACY_WALL_DB + _INDOOR_DB_PER_M * depth, 0)
    else:
        around = np.asarray(large_scale._o2i_low_loss())[0, 0]
    if settings.wall_loss in ("high", "mixed"):
        is_high = rng.random(len(indoor)) < (1 if settings.wall_loss == "high" else 0.5)
        around = np.where(is_high, np.asarray(large_scale._o2i_high_loss())[0, 0], around)
    if settings.car_speed_kmh is not None:
        around = np.where(indoor, around, rng.normal(_CAR_DB, _CAR_DEVIATION_DB, len(indoor)))
    return (np.asarray(scenario.basic_pathloss)[0] + around).astype(float)
