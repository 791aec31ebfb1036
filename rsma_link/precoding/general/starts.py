"""Where the general solver starts: rounds of eight, which differ in their beams' phases and powers."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner
from rsma_link.compiled.simd import LANES, abs2, conj, load
from rsma_link.precoding.general.curvature import Curvature, prepare, solve_for_beam
from rsma_link.precoding.general.hermitian import clear
from rsma_link.precoding.general.links import power_of
from rsma_link.precoding.general.state import TINY, Iterate, System

_ROUNDS = 12
_COMMON_POWER = np.array([0.5, 0.9, 0.1, 0.5, 0.9, 0.7, 0.3, 0.97])  # of each start in a round
_SPREAD = 3.0  # the deviation of a private stream's log power: wide, so that starts favour different streams


class Starts(NamedTuple):
    """What sets the starts apart."""

    phases: np.ndarray  # [rounds, 2K, 2, LANES] cosine and sine of the phase of each link's user in its beam
    powers: np.ndarray  # [rounds, G + 1, LANES] each stream's share of the power


@functools.lru_cache(maxsize=64)
def draw_starts(users: int, groups: int, common: bool) -> Starts:
    """They are fixed, so a problem gets the same answer alone or in any batch."""
    rng = np.random.default_rng(0)
    phases = rng.uniform(0, 2 * np.pi, (_ROUNDS, 2 * users, LANES))
    private = np.exp(_SPREAD * rng.normal(size=(_ROUNDS, groups, LANES)))
    private[0, :, :2] = 1  # the first two starts favour nobody
    powers = np.empty((_ROUNDS, groups + 1, LANES))
    powers[:, 0] = _COMMON_POWER if common else 0
    powers[:, 1:] = private / private.sum(1, keepdims=True) * (1 - powers[:, :1])
    return Starts(np.stack([np.cos(phases), np.sin(phases)], 2), powers)


@inner
def start_beams(system: System, starts: Starts, turn: int, x: Iterate, curvature: Curvature) -> None:
    """The beams for one round.

    A beam is a mix of its users' channels. A private one is then bent away from the other users, as in
    regularised zero-forcing.
    """
    samples, users, antennas = system.h.shape
    beams = x.beams
    clear(beams)
    clear(x.moves)
    loading = 0.0
    for k in range(users):
        own = system.link_streams[users + k]
        uplink = load(starts.powers[turn, own], 0)
        curvature.harm[k], curvature.damping[users + k] = uplink, 0.0
        loading += uplink * (1 + system.leak[k])

        strongest, strength = 0, TINY  # one sample stands for the user: their mean might be zero
        for m in range(samples):
            gain = 0.0
            for n in range(antennas):
                gain += abs2(system.h[m, k, n])
            if gain > strength:
                strongest, strength = m, gain
        for link in (k, users + k):
            phase = starts.phases[turn, link]
            weight = (load(phase, 0) + 1j * load(phase, LANES)) / math.sqrt(strength)
            for n in range(antennas):
                beams[system.link_streams[link], n] += weight * conj(system.h[strongest, k, n])
    for n in range(antennas):
        curvature.loading[0, n] = curvature.loading[1, n] = loading
    prepare(system, curvature)

    for j in range(len(beams)):
        if j:
            solve_for_beam(system, j, curvature, beams[j])
        amplitude = math.sqrt(load(starts.powers[turn, j], 0) / (power_of(beams[j]) + TINY))
        for n in range(antennas):
            beams[j, n] *= amplitude
