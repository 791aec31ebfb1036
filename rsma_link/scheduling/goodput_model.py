"""The SINRs that a set of beams can be expected to give, and the chance that a block then arrives.

Given the estimate, a beam's gain at a user is a known number plus Gaussian error. The mean and variance
of every signal and interference power follow in closed form. Each is taken as gamma-distributed, which
gives the SINR in dB a mean and a variance, and that is taken as Gaussian. Feedback corrects the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.jit import inner, kernel
from rsma_link.phy.information import at_db, to_db
from rsma_link.simd import abs2, conj

_DB = 10 / math.log(10)
_OFF_DB = -300.0


class Model(NamedTuple):
    """One slot's S beams, as the users will hear them at unit scale."""

    gains: np.ndarray  # [B, K, S] mean received power of each beam
    covariances: np.ndarray  # [B, K, S, S] of those powers
    beam_powers: np.ndarray  # [B, S]
    first: np.ndarray  # [K] the column that each user decodes before its own, or -1
    offsets_db: np.ndarray  # [2, K] what feedback takes off the first and own SINRs
    shares: np.ndarray  # [B]
    information: np.ndarray  # `information_table`
    budget: float


@kernel
def moments(
    estimate: np.ndarray, error_var: np.ndarray, precoder: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Model.gains`, `.covariances` and `.beam_powers`."""
    (bands, users, antennas), streams = estimate.shape, precoder.shape[2]
    gains = np.empty((bands, users, streams))
    covariances = np.empty((bands, users, streams, streams))
    beam_powers, known = np.empty((bands, streams)), np.empty((users, streams), np.complex128)
    for b in range(bands):
        for i in range(streams):
            for k in range(users):
                known[k, i] = 0
                for n in range(antennas):
                    known[k, i] += estimate[b, k, n] * precoder[b, n, i]
            for j in range(i + 1):
                product = 0j
                for n in range(antennas):
                    product += conj(precoder[b, n, i]) * precoder[b, n, j]
                for k in range(users):
                    shared = error_var[b, k] * product
                    covariance = abs2(shared) + 2 * (known[k, i] * conj(known[k, j]) * shared).real
                    covariances[b, k, i, j] = covariances[b, k, j, i] = covariance
            beam_powers[b, i] = product.real
            for k in range(users):
                gains[b, k, i] = abs2(known[k, i]) + error_var[b, k] * beam_powers[b, i]
    return gains, covariances, beam_powers


@inner
def _band_moments(m: Model, scale: np.ndarray, b: int, k: int, found: np.ndarray) -> None:
    """found[stage, b] = mean and variance of user k's SINRs in dB, with beam j's power times scale[j]."""
    spent, rest, rest_var, with_own = 0.0, 1.0, 0.0, 0.0
    for i in range(len(scale)):
        spent += scale[i] * m.beam_powers[b, i]
    fill = m.budget / max(spent, 1e-100)  # every sub-band spends the whole budget
    for i in range(len(scale)):
        if i != k + 1 and i != m.first[k] and scale[i] > 0:
            row = 0.0
            for j in range(len(scale)):
                row += scale[j] * m.covariances[b, k, i, j] if j != k + 1 and j != m.first[k] else 0.0
            rest = rest + fill * scale[i] * m.gains[b, k, i]
            rest_var = rest_var + scale[i] * row
            with_own += 2 * scale[i] * scale[k + 1] * m.covariances[b, k, i, k + 1]
    for stage in (1, 0):
        j = k + 1 if stage else m.first[k]
        found[stage, b, 0], found[stage, b, 1] = _OFF_DB, 0.0
        if j >= 0 and scale[j] > 0:
            signal = fill * scale[j] * m.gains[b, k, j] + 1e-30
            signal_var = scale[j] ** 2 * m.covariances[b, k, j, j]
            # The inverses of the two gammas' shapes give the moments of their logarithms.
            u, v = signal_var * (fill / signal) ** 2, rest_var * (fill / rest) ** 2
            found[stage, b, 0] = _DB * (math.log(signal / rest) + (v - u) * (0.5 + (v + u) * (1 / 12)))
            found[stage, b, 1] = _DB**2 * (u + u * u / 2 + v)
            rest, rest_var = rest + signal, rest_var + signal_var + with_own


@inner
def _effective(row: np.ndarray, shares: np.ndarray, bands: np.ndarray) -> tuple[float, float]:
    """The moments of one modulation's effective SINR, to first order. Sub-bands err independently."""
    mean, variance = 0.0, 0.0
    for b in range(len(shares)):
        bits, slope = at_db(row, bands[b, 0])
        mean = mean + shares[b] * bits
        variance = variance + (shares[b] * slope) ** 2 * bands[b, 1]
    sinr_db, slope = to_db(row, mean)
    return sinr_db, variance / slope**2


@inner
def sinr_moments(m: Model, scale: np.ndarray, bands: np.ndarray, sinr: np.ndarray) -> None:
    """Fill in `sinr` [2, K, 4, 2]: mean and variance in dB of the first and own SINR, for each modulation.

    Beam j has its power times scale[j]. `bands` [2, B, 2] is scratch.
    """
    for k in range(len(m.first)):
        for b in range(len(m.shares)):
            _band_moments(m, scale, b, k, bands)
        for stage in range(2):
            mean, variance = bands[stage, 0, 0], bands[stage, 0, 1]
            for order in range(len(m.information)):
                if len(m.shares) > 1 and bands[stage, 0, 0] > _OFF_DB:
                    mean, variance = _effective(m.information[order], m.shares, bands[stage])
                sinr[stage, k, order, 0] = mean - m.offsets_db[stage, k]
                sinr[stage, k, order, 1] = variance


@inner
def chance(mean_db: float, variance: float, middle_db: float, width_db: float) -> float:
    """That an SINR clears a waterfall. Phi is Abramowitz and Stegun's 26.2.18."""
    z = (mean_db - middle_db) / math.sqrt(variance + width_db * width_db)
    tail = 1 + abs(z) * (0.196854 + abs(z) * (0.115194 + abs(z) * (0.000344 + abs(z) * 0.019527)))
    tail = 0.5 / (tail * tail * tail * tail)
    return 1 - tail if z > 0 else tail
