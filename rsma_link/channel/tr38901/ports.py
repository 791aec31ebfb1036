"""A port of a cell's panel: a column of elements that are fed together (TR 38.901, section 7.3.1)."""

from typing import Any

import numpy as np
from scipy.special import diric

from rsma_link.channel.settings import ChannelSettings
from rsma_link.sionna_loader import tf


class Subarray:
    """Stands in for one of Sionna's antenna elements. The M elements share the port's power equally."""

    def __init__(self, element: Any, settings: ChannelSettings) -> None:
        self._element, self._rows, self._spacing = element, settings.subarray_rows, settings.row_spacing
        self._aim = -np.sin(np.radians(settings.downtilt_deg or 0))  # the cosine of the beam's zenith angle

    def field(self, zenith: Any, azimuth: Any) -> tuple[Any, ...]:
        """The element's, times sin(M x / 2) / (sqrt(M) sin(x / 2)) for the phase x from one to the next."""
        phase = 2 * np.pi * self._spacing * (np.cos(np.asarray(zenith, float)) - self._aim)
        factor = tf.constant(np.sqrt(self._rows) * diric(phase, self._rows), tf.float32)
        return tuple(factor * each for each in self._element.field(zenith, azimuth))


def port_gains(scenario: Any, orientations: np.ndarray) -> np.ndarray:
    """[S * sectors, K] the power gain from a port to each user's vertical antenna, along the direct line.

    Every site's sectors have the `orientations` [sectors, 3]: a bearing, a tilt, and no slant. The angles at
    the panel are those of equations 7.1-7 and 7.1-8.
    """
    bearing, tilt, _ = orientations.T[..., None]
    zenith = np.radians(scenario.los_zod)[0, :, None]
    azimuth = np.radians(scenario.los_aod)[0, :, None] - bearing
    ahead, left, up = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    ahead, up = np.cos(tilt) * ahead - np.sin(tilt) * up, np.sin(tilt) * ahead + np.cos(tilt) * up
    at_panel = np.arccos(np.clip(up, -1, 1)), np.arctan2(left, ahead)
    vertical, _ = scenario.bs_array.ant_pol1.field(*(tf.constant(each, tf.float32) for each in at_panel))
    return np.asarray(vertical, float).reshape(-1, scenario.num_ut) ** 2
