"""The SINR that each MCS needs, from BLER curves measured on the fast PHY (see measure.py)."""

import functools
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rsma_link.phy.mcs import Mcs
from rsma_link.phy.transport import TransportFormat, transport_format

CURVES_FILE = Path(__file__).with_name("bler_curves.csv")
COLUMNS = "bits_per_symbol,rate_x1024,elements,snr_db,blocks,errors"


class Waterfall(NamedTuple):
    """A BLER curve in white Gaussian noise: BLER = Q((snr_db - middle_db) / width_db)."""

    middle_db: float
    width_db: float

    @classmethod
    def fit(cls, points: np.ndarray) -> "Waterfall":
        """Weighted least squares on the probits of rows (snr_db, blocks, errors)."""
        snr_db, blocks, errors = points.T
        bler, normal = (errors + 0.5) / (blocks + 1), NormalDist()
        probit = np.array([-normal.inv_cdf(p) for p in bler.tolist()])
        precision = np.exp(-(probit**2) / 2) * np.sqrt(blocks / (bler * (1 - bler)))
        weights = precision**2 / (precision @ precision)
        mean_db, mean_probit = weights @ snr_db, weights @ probit
        width_db = weights @ (snr_db - mean_db) ** 2 / (weights @ ((snr_db - mean_db) * probit))
        return cls(mean_db - mean_probit * width_db, width_db)

    def snr_db(self, bler: float) -> float:
        """The SNR at which the curve has fallen to `bler`."""
        return self.middle_db - self.width_db * NormalDist().inv_cdf(bler)


@functools.cache
def _points() -> np.ndarray:
    return np.loadtxt(CURVES_FILE, delimiter=",")


@functools.cache
def _measured(mcs: Mcs) -> dict[int, Waterfall]:
    """By the number of resource elements, in rising order."""
    points = _points()[(_points()[:, 0] == mcs[0]) & (_points()[:, 1] == mcs[1]), 2:]
    if not len(points):
        raise KeyError(mcs)
    sizes = sorted(set(points[:, 0]))
    return {int(size): Waterfall.fit(points[points[:, 0] == size, 1:]) for size in sizes}


def shannon_db(form: TransportFormat) -> float:
    """The SNR whose capacity is the bits per symbol that `form` really carries, CRCs included."""
    return 10 * np.log10(2 ** (form.block_bits * len(form.block_symbols) / form.elements) - 1)


@functools.lru_cache(maxsize=4096)
def waterfall(form: TransportFormat) -> Waterfall:
    """The BLER curve of transport blocks of this format.

    The standard's block sizes make the true code rate jump about from one allocation to the next.
    The gap to capacity does not, so that is what is interpolated between the measured allocations.
    """
    curves = _measured(form.mcs)
    gaps = [curve.middle_db - shannon_db(transport_format(form.mcs, size)) for size, curve in curves.items()]
    widths = [curve.width_db for curve in curves.values()]
    gap, width = (
        float(np.interp(np.log(form.elements), np.log(list(curves)), each)) for each in (gaps, widths)
    )
    return Waterfall(float(shannon_db(form)) + gap, width)


def required_sinr_db(form: TransportFormat, bler: float) -> float:
    """The SINR at which transport blocks of this format fail with probability `bler`."""
    return waterfall(form).snr_db(bler)
