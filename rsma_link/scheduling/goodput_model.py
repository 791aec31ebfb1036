"""The bits that a set of beams can be expected to deliver, and the search for their best powers.

Given the estimate, a beam's gain at a user is a known number plus Gaussian error. The mean and variance
of every signal and interference power follow in closed form. Each is taken as gamma-distributed, which
gives the SINR in dB a mean and a variance, and that is taken as Gaussian. Feedback corrects the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.phy.information import at_db, to_db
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
    information: np.ndarray  # `information_table`
    bits: np.ndarray  # [rungs]
    order: np.ndarray  # [rungs] row of `information`
    middle_db: np.ndarray  # [rungs] SINR of 50% BLER
    width_db: np.ndarray  # [rungs]
    budget: float
    bler_cap: float


class Choice(NamedTuple):
    """The outcome of `choose`, filled in place."""

    rungs: np.ndarray  # [S], -1 for off
    common_user: np.ndarray  # [1] who gets the common payload
    sinr: np.ndarray  # [2, K, 4, 2] mean and variance in dB of the first and own SINR, for each modulation
    bands: np.ndarray  # [2, B, 2] scratch: the same for one user in each sub-band
    chance: np.ndarray  # [2, K] that those blocks arrive; the own one given the first
    worth: np.ndarray  # [K] of each user's own stream, once its first is cancelled

    @classmethod
    def blank(cls, users: int, bands: int) -> "Choice":
        floats = np.zeros((2, users, 4, 2)), np.zeros((2, bands, 2)), np.zeros((2, users)), np.zeros(users)
        return cls(np.zeros(users + 1, int), np.zeros(1, int), *floats)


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
            rest, rest_var = rest + fill * scale[i] * m.gains[b, k, i], rest_var + scale[i] * row
            with_own += 2 * scale[i] * scale[k + 1] * m.covariances[b, k, i, k + 1]
    for stage in (1, 0):
        j = k + 1 if stage else m.first[k]
        found[stage, b, 0], found[stage, b, 1] = -300.0, 0.0
        if j >= 0 and scale[j] > 0:
            signal = fill * scale[j] * m.gains[b, k, j] + 1e-30
            signal_var = scale[j] ** 2 * m.covariances[b, k, j, j]
            # The inverses of the two gammas' shapes give the moments of their logarithms.
            u, v = signal_var * (fill / signal) ** 2, rest_var * (fill / rest) ** 2
            found[stage, b, 0] = _DB * (math.log(signal / rest) - u / 2 - u * u / 12 + v / 2 + v * v / 12)
            found[stage, b, 1] = _DB**2 * (u + u * u / 2 + v)
            rest, rest_var = rest + signal, rest_var + signal_var + with_own


@inner
def _effective(row: np.ndarray, shares: np.ndarray, bands: np.ndarray) -> tuple[float, float]:
    """The moments of one modulation's effective SINR, to first order. Sub-bands err independently."""
    if len(shares) == 1 or bands[0, 0] == -300:
        return bands[0, 0], bands[0, 1]
    mean, variance = 0.0, 0.0
    for b in range(len(shares)):
        bits, slope = at_db(row, bands[b, 0])
        mean, variance = mean + shares[b] * bits, variance + (shares[b] * slope) ** 2 * bands[b, 1]
    sinr_db, slope = to_db(row, mean)
    return sinr_db, variance / slope**2


@inner
def _sinr_moments(m: Model, scale: np.ndarray, c: Choice) -> None:
    for k in range(len(m.first)):
        for b in range(len(m.shares)):
            _band_moments(m, scale, b, k, c.bands)
        for stage in range(2):
            for order in range(len(m.information)):
                mean, variance = _effective(m.information[order], m.shares, c.bands[stage])
                c.sinr[stage, k, order, 0], c.sinr[stage, k, order, 1] = (
                    mean - m.offsets_db[stage, k],
                    variance,
                )


@inner
def _chance(m: Model, c: Choice, stage: int, user: int, rung: int) -> float:
    """That the SINR clears the rung's waterfall. Phi is Abramowitz and Stegun's 26.2.18."""
    mean, variance = c.sinr[stage, user, m.order[rung], 0], c.sinr[stage, user, m.order[rung], 1]
    z = (mean - m.middle_db[rung]) / math.sqrt(variance + m.width_db[rung] ** 2)
    tail = 1 + abs(z) * (0.196854 + abs(z) * (0.115194 + abs(z) * (0.000344 + abs(z) * 0.019527)))
    tail = 0.5 / (tail * tail * tail * tail)
    return 1 - tail if z > 0 else tail


@inner
def _best_rung(m: Model, c: Choice, column: int, least: float) -> float:
    """Choose a stream's rung. Its worth counts the private streams that its listeners lose when it fails."""
    best, c.rungs[column] = 0.0, -1
    dearest, at_stake = m.prices[column - 1] if column else 0.0, 0.0
    for k in range(len(m.first)):
        if m.first[k] == column:
            dearest, at_stake = dearest if column else max(dearest, m.prices[k]), at_stake + c.worth[k]
    for rung in range(len(m.bits) - 1, -1, -1):
        if dearest * m.bits[rung] + at_stake <= best:
            break  # no lower rung can do better
        reach = c.sinr[1, column - 1, m.order[rung], 0] if column else -np.inf
        for k in range(0 if column else len(m.first)):
            reach = max(reach, c.sinr[0, k, m.order[rung], 0])
        if m.middle_db[rung] > reach + 2:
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
                worth = _best_rung(m, c, column, least) if scale[column] > 0 else 0.0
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
