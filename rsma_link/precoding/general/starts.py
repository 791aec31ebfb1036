"""Where the general solver starts: rounds of eight, which differ in their beams' phases and powers."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import LANES, abs2, conj, load
from rsma_link.precoding.general.curvature import Curvature, prepare, select_beam, solve_for_beam
from rsma_link.precoding.general.links import power_of
from rsma_link.precoding.general.state import TINY, Iterate, Links, System
from rsma_link.precoding.hermitian import clear

_ROUNDS = 12
_COMMON_POWER = np.array([0.5, 0.9, 0.1, 0.5, 0.9, 0.7, 0.3, 0.97])  # of each start in a round
_SPREAD = 3.0  # the deviation of a private stream's log power: wide, so that starts favour different streams
_KEPT = np.array(
    [0, 0, 0, 0, 0, 0, 0.6, 0.9]
)  # how near the best beams so far each start lies, with many stages


class Starts(NamedTuple):
    """What sets the starts apart."""

    phases: np.ndarray  # [rounds, D K, 2, LANES] cosine and sine of the phase of each link's user in its beam
    powers: np.ndarray  # [rounds, J, LANES] each stream's share of the power
    kept: np.ndarray  # [LANES] the part of each start that is the best precoder so far

    def of_rounds(self, rounds: slice) -> "Starts":
        """Some of the rounds."""
        return Starts(self.phases[rounds], self.powers[rounds], self.kept)


@functools.lru_cache(maxsize=64)
def draw_starts(links: int, groups: int, commons: int, one_layer: bool) -> Starts:
    """They are fixed, so a problem gets the same answer alone or in any batch. `commons` may be 0."""
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, (_ROUNDS, links, LANES))

    def shares(streams: int) -> np.ndarray:
        drawn = np.exp(_SPREAD * rng.normal(size=(_ROUNDS, streams, LANES)))
        drawn[0, :, :2] = 1  # the first two starts favour nobody
        return drawn / drawn.sum(1, keepdims=True)

    common_power = _COMMON_POWER * (commons > 0)
    private = shares(groups) * (1 - common_power)
    powers = np.concatenate([shares(max(commons, 1)) * common_power, private], 1)
    return Starts(np.stack([np.cos(phases), np.sin(phases)], 2), powers, _KEPT * (not one_layer))


@inner
def start_beams(
    system: System,
    links: Links,
    starts: Starts,
    turn: int,
    best: np.ndarray,
    x: Iterate,
    curvature: Curvature,
) -> None:
    """The beams for one round, some of them near the `best` [N, J] so far.

    A beam is a mix of its users' channels. It is then bent away from the other users, as in regularised
    zero-forcing.
    """
    samples, users, antennas = system.h.shape
    beams = x.beams
    clear(beams)
    clear(x.moves)
    loading = 0.0
    for k in range(users):
        own = links.streams[len(links.streams) - users + k]
        curvature.harm[k] = load(starts.powers[turn, own], 0)  # as in the dual uplink
        loading += curvature.harm[k] / x.budget[0]

        strongest, strength = 0, TINY  # one sample stands for the user: their mean might be zero
        for m in range(samples):
            gain = 0.0
            for n in range(antennas):
                gain += abs2(system.h[m, k, n])
            if gain > strength:
                strongest, strength = m, gain
        for link in range(k, len(links.streams), users):
            j, phase = links.streams[link], starts.phases[turn, link]
            if j >= 0:
                curvature.link_harm[link] = curvature.harm[k]
                curvature.link_weights[link] = curvature.harm[k] * (0.0 if links.cancelled[j] else 1.0)
                weight = (load(phase, 0) + 1j * load(phase, LANES)) / math.sqrt(strength)
                for n in range(antennas):
                    beams[j, n] += weight * conj(system.h[strongest, k, n])
    for n in range(antennas):
        curvature.power_cost[n] = loading
    prepare(system, curvature)

    kept = load(starts.kept, 0)
    for j in range(len(beams)):
        if links.audiences[j]:
            select_beam(system, links, j, curvature)
            solve_for_beam(system, curvature, beams[j])
            power = load(starts.powers[turn, j], 0) * x.budget[0]
            amplitude = math.sqrt(power / (power_of(beams[j]) + TINY)) * (1 - kept)
            for n in range(antennas):
                beams[j, n] = beams[j, n] * amplitude + kept * best[n, j]
