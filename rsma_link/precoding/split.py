"""The rates that `solve_mmf` reports: rates.py compiled, as NumPy would take longer than the solver."""

import math

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.compiled.simd import abs2
from rsma_link.precoding.egfp.filters import leaked
from rsma_link.precoding.rates import water_fill


@kernel
def split_max_min(
    h: np.ndarray,
    leak: np.ndarray,
    beams: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
    private: np.ndarray,
    least: np.ndarray,
) -> None:
    """Fill in the users' `shares` of the common rate and `private` rates [n, K], and their `least` total [n].

    These are equations (1) and (2) of docs/solver.md in bit/s/Hz, for h [n, K, N] and beams [n, N, K + 1].
    """
    problems, users, dims = h.shape
    powers = np.empty(users + 1)
    for n in range(problems):
        for j in range(users + 1):
            powers[j] = 0.0
            for i in range(dims):
                powers[j] += abs2(beams[n, i, j])
        common = math.inf
        for k in range(users):
            interference, signal, common_signal = 1.0, 0.0, 0.0
            for j in range(users + 1):
                gain = 0j
                for i in range(dims):
                    gain += h[n, k, i] * beams[n, i, j]
                if j == 0:
                    common_signal = abs2(gain)
                    continue
                interference += leaked(leak[n], k, beams[n], j, powers[j])
                if j == k + 1:
                    signal = abs2(gain)
                else:
                    interference += abs2(gain)
            private[n, k] = math.log1p(signal / interference) / math.log(2)
            interference += signal + leaked(leak[n], k, beams[n], 0, powers[0])
            if weights[n, k] > 0:
                common = min(common, math.log1p(common_signal / interference) / math.log(2))
        least[n] = math.inf
        for k, share in enumerate(water_fill(common, private[n], weights[n])):
            shares[n, k] = share
            least[n] = min(least[n], share + private[n, k])
