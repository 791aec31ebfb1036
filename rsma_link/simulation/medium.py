"""What stays the same between a link's antennas throughout a drop."""

from typing import NamedTuple

import numpy as np

from rsma_link.channel.fading import Fading
from rsma_link.phy.elements import PerfectCsi
from rsma_link.phy.pilots import EstimatedCsi
from rsma_link.simulation.settings import Point


class Medium(NamedTuple):
    edges: np.ndarray  # [B + 1] the bounds of the sub-bands, in subcarriers
    csi: PerfectCsi  # how the receivers know their gains
    interpolation: np.ndarray | None = None  # [symbols, instants] from a slot's snapshots to its symbols


def make_medium(point: Point, fading: Fading, mean_noise: np.ndarray | float) -> Medium:
    """`mean_noise` [K] includes other cells. A flat channel has one sub-band, whatever is asked for."""
    grid = point.grid
    edges = grid.band_edges(grid.prbs if fading.flat else point.scheduler.subband_prbs)
    if point.link.receiver_csi == "perfect":
        return Medium(edges, PerfectCsi(grid.data_symbols), fading.interpolation)
    correlations = fading.time_correlation(np.zeros(1, int)), fading.prb_correlation()
    whitened_gain = fading.gain / mean_noise
    csi = EstimatedCsi(
        grid.data_symbols, point.link.pilots_per_prb, *correlations, point.power, whitened_gain
    )
    return Medium(edges, csi, fading.interpolation)
