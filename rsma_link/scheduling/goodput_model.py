"""The bits that a set of beams can be expected to deliver, and the search for their best powers.

Given the estimate, a beam's gain at a user is a known number plus Gaussian error. The mean and variance
of every signal and interference power follow in closed form. Each is taken as gamma-distributed, which
gives the SINR in dB a mean and a variance, and that is taken as Gaussian. Feedback corrects the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.simd import inner, kernel

_DB = 10 / math.log(10)


class Model(NamedTuple):
    """One slot's beams, as the users will hear them at unit scale, and the MCS ladder."""

    gains: np.ndarray  # [B, K, S] mean received power of each beam
    covariances: np.ndarray  # [B, K, S, S] of those powers
    beam_powers: np.ndarray  # [B, S]
    shares: np.ndarray  # [B]
    first: np.ndarray  # [K] the column that each user decodes before its own, or -1
    prices: np.ndarray  # [K] the worth of a bit to each user
    offsets_db: np.ndarray  # [2, K] what feedback takes off the first and own SINRs
    bits: np.ndarray  # [rungs]
    middle_db: np.ndarray  # [rungs] SINR of 50% BLER
    width_db: np.ndarray  # [rungs]
    budget: float
    bler_cap: float


class Choice(NamedTuple):
    """The outcome of `choose`, filled in place."""

    rungs: np.ndarray  # [S], -1 for off
    common_user: np.ndarray  # [1] who gets the common payload
    mean_db: np.ndarray  # [2, K] of each user's first and own SINR
    variance_db: np.ndarray  # [2, K]
    chance: np.ndarray  # [2, K] that those blocks arrive; the own one given the first
    worth: np.ndarray  # [K] of each user's own stream, once its first is cancelled


@kernel
def moments(
    estimate: np.ndarray, error_var: np.ndarray, precoder: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Model.gains`, `.covariances` and `.beam_powers`."""
    bands, users, _ = estimate.shape
    gains, covariances = np.empty((bands, users, users + 1)), np.empty((bands, users, users + 1, users + 1))
    beam_powers = np.empty((bands, users + 1))
    for b in range(bands):
        known, gram = estimate[b] @ precoder[b], np.conj(precoder[b]).T @ precoder[b]
        for i in range(users + 1):
            beam_powers[b, i] = gram[i, i].real
            for k in range(users):
                gains[b, k, i] = abs(known[k, i]) ** 2 + error_var[b, k] * gram[i, i].real
                for j in range(users + 1):
                    shared = error_var[b, k] * gram[i, j]
                    covariances[b, k, i, j] = (
                        shared.real**2
                        + shared.imag**2
                        + 2 * (known[k, i] * known[k, j].conjugate() * shared).real
                    )
    return gains, covariances, beam_powers


@inner
def _sinr_moments(m: Model, scale: np.ndarray, c: Choice) -> None:
    """The SINRs' moments when beam j's power is multiplied by scale[j]. Sub-bands err independently."""
    bands, users, streams = m.gains.shape
    for k in range(users):
        for stage in range(2):
            c.mean_db[stage, k], c.variance_db[stage, k] = 0.0, 0.0
        for b in range(bands):
            fill, rest, rest_var, with_own = 0.0, 1.0, 0.0, 0.0
            for i in range(streams):
                fill += scale[i] * m.beam_powers[b, i]
            fill = m.budget / max(fill, 1e-300)  # every sub-band spends the whole budget
            for i in range(streams):
                if i != k + 1 and i != m.first[k] and scale[i] > 0:
                    row = 0.0
                    for j in range(streams):
                        row += scale[j] * m.covariances[b, k, i, j] if j != k + 1 and j != m.first[k] else 0.0
                    rest, rest_var = rest + fill * scale[i] * m.gains[b, k, i], rest_var + scale[i] * row
                    with_own += 2 * scale[i] * scale[k + 1] * m.covariances[b, k, i, k + 1]
            for stage in (1, 0):
                j = k + 1 if stage else m.first[k]
                if j < 0 or scale[j] == 0:
                    continue
                signal = fill * scale[j] * m.gains[b, k, j] + 1e-30
                signal_var = scale[j] ** 2 * m.covariances[b, k, j, j]
                u, v = (
                    signal_var * (fill / signal) ** 2,
                    rest_var * (fill / rest) ** 2,
                )  # 1 / the gammas' shapes
                mean, variance = (
                    math.log(signal / rest) - u / 2 - u * u / 12 + v / 2 + v * v / 12,
                    u + u * u / 2 + v,
                )
                if bands > 1:  # average the rates
                    sinr = math.exp(mean)
                    mean, variance = math.log1p(sinr), variance * (sinr / (1 + sinr)) ** 2
                c.mean_db[stage, k] += m.shares[b] * mean
                c.variance_db[stage, k] += m.shares[b] ** 2 * variance
                rest, rest_var = rest + signal, rest_var + signal_var + with_own
        for stage in range(2):
            mean, variance = c.mean_db[stage, k], c.variance_db[stage, k]
            if bands > 1:
                sinr = math.expm1(mean) + 1e-30
                mean, variance = math.log(sinr), variance * ((1 + sinr) / sinr) ** 2
            c.mean_db[stage, k], c.variance_db[stage, k] = (
                _DB * mean - m.offsets_db[stage, k],
                _DB**2 * variance,
            )


@inner
def _chance(m: Model, c: Choice, stage: int, user: int, rung: int) -> float:
    """That the SINR clears the rung's waterfall. Phi is Abramowitz and Stegun's 26.2.18."""
    z = (c.mean_db[stage, user] - m.middle_db[rung]) / math.sqrt(
        c.variance_db[stage, user] + m.width_db[rung] ** 2
    )
    tail = 1 + abs(z) * (0.196854 + abs(z) * (0.115194 + abs(z) * (0.000344 + abs(z) * 0.019527)))
    tail = 0.5 / (tail * tail * tail * tail)
    return 1 - tail if z > 0 else tail


@inner
def _best_rung(m: Model, scale: np.ndarray, c: Choice, column: int, least: float) -> float:
    """Choose a stream's rung. Its worth counts the private streams that its listeners lose when it fails."""
    best, c.rungs[column] = 0.0, -1
    top = c.mean_db[1, column - 1] + 2 if column else -np.inf
    for k in range(len(m.first) if column == 0 else 0):
        top = max(top, c.mean_db[0, k] + 2) if m.first[k] == 0 else top
    for rung in range(len(m.bits) - 1, -1, -1):
        if m.middle_db[rung] > top:
            continue
        worst = _chance(m, c, 1, column - 1, rung) if column else 1.0
        direct, saved, taker = m.prices[column - 1] * worst if column else 0.0, 0.0, -1
        for k in range(len(m.first)):
            if m.first[k] == column:
                chance = _chance(m, c, 0, k, rung)
                saved += chance * c.worth[k]
                worst = min(worst, chance) if c.worth[k] > 0 else worst
                if column == 0 and chance >= least and m.prices[k] * chance > direct:
                    direct, taker = m.prices[k] * chance, k
        if worst >= least and direct > 0 and direct * m.bits[rung] + saved > best:
            best, c.rungs[column] = direct * m.bits[rung] + saved, rung
            c.common_user[0] = taker if column == 0 else c.common_user[0]
        elif (
            c.rungs[column] >= 0
            and worst > 0.97
            and (column or taker < 0 or _chance(m, c, 0, taker, rung) > 0.97)
        ):
            break  # lower rungs only carry less
    return best


@inner
def _worth(m: Model, scale: np.ndarray, c: Choice) -> float:
    """The expected priced bits of the best MCSs at these powers."""
    _sinr_moments(m, scale, c)
    users, total, layered = len(m.first), 0.0, False
    for k in range(users):
        c.worth[k] = 0.0
        layered |= m.first[k] >= 0 and scale[m.first[k]] > 0
    least = 1 - m.bler_cap / (1 + layered) if m.bler_cap < 1 else 0.0  # a covered block can fail in two ways
    for covered in (True, False):  # a stream's listeners come before it
        for column in range(users + 1):
            cover = m.first[column - 1] if column else -1
            if (cover >= 0 and scale[cover] > 0) == covered:
                c.rungs[column] = -1
                worth = _best_rung(m, scale, c, column, least) if scale[column] > 0 else 0.0
                if covered:
                    c.worth[column - 1] = worth
                else:
                    total += worth
    return total


@kernel
def choose(m: Model, c: Choice) -> tuple[np.ndarray, float]:
    """Search the beams' powers one at a time, off included. Returns their scales [S], and the worth."""
    streams = m.gains.shape[2]
    scale = np.empty(streams)
    for j in range(streams):
        scale[j] = m.beam_powers[:, j].sum() > 1e-9 * m.budget
    best = _worth(m, scale, c)
    for factor in (4.0, 0.0, 2.0, 2.0, 0.0, 1.41, 1.19):
        for j in range(streams):
            for move in (1 / factor, factor) if factor else (0.0, 1.0):
                moved = False
                for _ in range(4 if scale[j] > 0 and move != 1 else 0):
                    held = scale[j]
                    scale[j] *= move
                    worth = _worth(m, scale, c)
                    if not worth > best:
                        scale[j] = held
                        break
                    best, moved = worth, True
                if moved:
                    break
    for _ in range(2):  # a stream that got no MCS gives its power back
        _worth(m, scale, c)
        for j in range(streams):
            scale[j] *= c.rungs[j] >= 0
    best = _worth(m, scale, c)
    for k in range(len(m.first)):
        for stage, column in enumerate((m.first[k], k + 1)):
            c.chance[stage, k] = (
                _chance(m, c, stage, k, c.rungs[column]) if column >= 0 and c.rungs[column] >= 0 else 0.0
            )
    return scale, best
