"""The transmitter's estimate of the channel."""

from typing import NamedTuple

import numpy as np

from rsma_link.draws import complex_normal


class Csit(NamedTuple):
    """All that the transmitter knows of one slot's channel."""

    estimate: np.ndarray  # [K, Nt]
    error_var: np.ndarray  # [K] per antenna


def gaussian_csit(h: np.ndarray, gain: np.ndarray, error_ratio: float, rng: np.random.Generator) -> Csit:
    """The paper's model h = estimate + error, drawn afresh given the true h [..., K, Nt].

    With kappa = `error_ratio` and g = `gain` [K], the estimate (1 - kappa) h + CN(0, kappa (1 - kappa) g)
    has variance (1 - kappa) g, and leaves an error of variance kappa g that is uncorrelated with it.
    Merely adding noise to h would leave the error correlated with the estimate.
    """
    spread = np.sqrt(error_ratio * (1 - error_ratio) * gain)[:, None]
    return Csit((1 - error_ratio) * h + spread * complex_normal(rng, h.shape), error_ratio * gain)
