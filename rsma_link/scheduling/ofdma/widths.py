"""How many PRBs each set of users gets, from the sets' tables. docs/ofdma.md derives it."""

import math

import numpy as np

from rsma_link.compiled.jit import allocating, compact_kernel, inner
from rsma_link.scheduling.ofdma.appraisal import RISE, WORTH

# A set that is left at the floor spoils the slot. It counts for this much, so that fewer such are better.
_LEFT_OUT = 0.02
_LEVEL_STEP, _MOST_LEVELS = 0.94, 24  # of the levels that are tried, from the highest in reach


@allocating
def _knapsack(scores: np.ndarray, prbs: np.ndarray, rungs: np.ndarray) -> float:
    """Fill in the `rungs` [P] whose `scores` [P, N] have the highest sum within the band, and return that."""
    band = prbs[-1]
    best, chosen = np.zeros(band + 1), np.zeros((len(scores), band + 1), np.int64)  # on at most so many PRBs
    for part in range(len(scores)):
        for room in range(band, -1, -1):
            value = best[room] + scores[part, 0]
            for rung in range(1, len(prbs)):
                if prbs[rung] > room:
                    break
                if best[room - prbs[rung]] + scores[part, rung] > value:
                    value, chosen[part, room] = best[room - prbs[rung]] + scores[part, rung], rung
            best[room] = value
    room = band
    for part in range(len(scores) - 1, -1, -1):
        rungs[part] = chosen[part, room]
        room -= prbs[rungs[part]]
    return best[band]


@compact_kernel
def for_utility(tables: np.ndarray, entries: np.ndarray, prbs: np.ndarray, rungs: np.ndarray) -> float:
    """Fill in the `rungs` that give these P `entries` of the tables the most utility, and return that."""
    scores = np.empty((len(entries), len(prbs)))
    for part, entry in enumerate(entries):
        for rung in range(len(prbs)):
            scores[part, rung] = max(tables[entry, WORTH, rung, 0], tables[entry, WORTH, rung, 1])
    return _knapsack(scores, prbs, rungs)


@inner
def _best_choice(table: np.ndarray, rung: int, rise: float) -> tuple[int, float]:
    """Equation 2: the choice that keeps most of this rise, and the share that it keeps."""
    best, most = -1, _LEFT_OUT * rise
    for choice in range(table.shape[2]):
        kept = min(table[RISE, rung, choice], rise) * table[WORTH, rung, choice]
        if kept > most:
            best, most = choice, kept
    return best, most / rise


@allocating
def _highest_rise(tables: np.ndarray, entries: np.ndarray, prbs: np.ndarray) -> float:
    """That the sets could reach together at any risk. The one that is lowest widens while there is room."""
    rungs, rises, room = np.zeros(len(entries), np.int64), np.empty(len(entries)), prbs[-1]
    for part, entry in enumerate(entries):
        rises[part] = tables[entry, RISE, 0, 0]
    while True:
        part = 0
        for other in range(len(entries)):
            if rises[other] < rises[part]:
                part = other
        rung = rungs[part] + 1
        if rung == len(prbs) or prbs[rung] - prbs[rung - 1] > room:
            break
        rungs[part], room = rung, room - prbs[rung] + prbs[rung - 1]
        for choice in range(tables.shape[3]):
            rises[part] = max(rises[part], tables[entries[part], RISE, rung, choice])
    least = np.inf
    for rise in rises:
        if rise > 1e-3:  # or else it is left out
            least = min(least, rise)
    return least


@compact_kernel
def for_worst_user(
    tables: np.ndarray, entries: np.ndarray, prbs: np.ndarray, rungs: np.ndarray
) -> tuple[float, float]:
    """Likewise for a window's last slot. Returns the expected rise of the worst user, and the planned one."""
    scores, trial = np.empty((len(entries), len(prbs))), np.empty(len(entries), np.int64)
    target, best, planned = _highest_rise(tables, entries, prbs), 0.0, 0.0
    for _ in range(_MOST_LEVELS):
        if not best < target < np.inf:
            break
        for part, entry in enumerate(entries):
            for rung in range(len(prbs)):
                scores[part, rung] = math.log(_best_choice(tables[entry], rung, target)[1])
        _knapsack(scores, prbs, trial)

        rise, kept = np.inf, 1.0
        for part, entry in enumerate(entries):
            choice, _ = _best_choice(tables[entry], trial[part], target)
            kept *= _LEFT_OUT if choice < 0 else tables[entry, WORTH, trial[part], choice]
            rise = rise if choice < 0 else min(rise, tables[entry, RISE, trial[part], choice])
        if best < rise * kept < np.inf:
            best, planned = rise * kept, rise
            for part in range(len(entries)):
                rungs[part] = trial[part]
        target *= _LEVEL_STEP
    return best, planned
