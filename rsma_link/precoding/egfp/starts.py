"""Where the default solver starts: rounds of eight variations on given beams."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.references import by_reference
from rsma_link.compiled.simd import LANES, Lanes, abs2, conj, load, where
from rsma_link.precoding.egfp.state import TINY, Iterate

_ROUNDS = 8
_LEAST_STARTS = 2  # of a quick search: they lose about 0.2% of the rate, and one would lose 0.3%
_COMMON_POWER = np.array([0.5, 0.9, 0.1, 0.5, 0.9, 0.7, 0.3, 0.97])  # of each start in a round
_WARM_START = 0.2  # a given common beam takes the place of the start with less common power than this
_PLAIN_STARTS = 3  # in each round keep the given private powers
_SPREAD = 3.0  # the deviation of the others' log powers: wide, so that they favour different streams
_FAINTEST = 1e-3  # of the power: a fainter private beam would lose to the common one before it could grow


class Starts(NamedTuple):
    """What sets the starts apart. The first three are [rounds, K, LANES]."""

    cosines: np.ndarray  # of the phase of each user's channel in the common beam
    sines: np.ndarray
    boosts: np.ndarray  # of each private beam's power
    common_powers: np.ndarray  # [LANES]
    together: int  # problems that share a round
    owners: np.ndarray  # [LANES] to which of those each lane belongs


@functools.cache
def draw_starts(users: int, rounds: int = _ROUNDS, together: int = 1) -> Starts:
    """They are fixed, so a problem that has the lanes to itself gets the same answer in any batch."""
    rng = np.random.default_rng(0)
    phases, log_boosts = np.empty((2, rounds, users, LANES))
    for turn in range(rounds):
        phases[turn] = 2 * np.pi * rng.random((users, LANES))
        log_boosts[turn] = _SPREAD * rng.normal(size=(users, LANES))
    log_boosts[..., :_PLAIN_STARTS] = 0
    start, owners = np.divmod(np.arange(LANES), together)
    by_start = np.cos(phases), np.sin(phases), np.exp(log_boosts), _COMMON_POWER
    cosines, sines, boosts, common_powers = (each.take(start, -1) for each in by_start)
    return by_reference(Starts(cosines, sines, boosts, common_powers, together, owners.astype(float)))


@functools.cache
def quick_starts(problems: int, users: int) -> Starts:
    """One round, which as many problems share as can."""
    vectors = math.ceil(problems / (LANES // _LEAST_STARTS))
    return draw_starts(users, 1, math.ceil(problems / vectors))


@inner
def start_beams(h: Lanes, leak: Lanes, given: Lanes, starts: Starts, turn: int, x: Iterate) -> None:
    """One round: the `given` private beams at other powers, and a mix of the channels as the common beam."""
    users, dims = h.shape
    for i in range(dims):
        x.common[i, 0], x.common_move[i] = 0j, 0j
    private_power, loading = 0.0, 0.0
    for k in range(users):
        strength, power, gain = 0.0, TINY, 0j
        for i in range(dims):
            strength += abs2(h[k, i])
            power += abs2(given[i, k + 1])
            gain += h[k, i] * given[i, k + 1]
        offset = (turn * users + k) * LANES
        boost = load(starts.boosts, offset) * max(_FAINTEST / power, 1.0)
        x.uplink[k] = boost * power
        x.signal[k] = boost * max(abs2(gain), TINY)
        private_power += x.uplink[k]
        loading += x.uplink[k] * (1.0 if leak.ndim == 3 else 1 + leak[k])
        weight = (load(starts.cosines, offset) + 1j * load(starts.sines, offset)) / math.sqrt(strength)
        for i in range(dims):
            x.common[i, 0] += weight * conj(h[k, i])
    for k in range(users):
        x.uplink[k] /= loading

    common_power, replaced_under = 0.0, 0.0
    for i in range(dims):
        common_power += abs2(x.common[i, 0])
        replaced_under = where(abs2(given[i, 0]) > 0.0, _WARM_START, replaced_under)
    share = load(starts.common_powers, 0)
    amplitude = math.sqrt(share / (1 - share) * private_power / common_power)
    for i in range(dims):
        x.common[i, 0] = where(share < replaced_under, given[i, 0], x.common[i, 0] * amplitude)
