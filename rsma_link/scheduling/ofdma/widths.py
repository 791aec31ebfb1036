"""How many PRBs each set of users gets, from the sets' tables. docs/ofdma.md derives it."""

import math

import numpy as np

from rsma_link.compiled.jit import allocating, compact_kernel, inner
from rsma_link.compiled.simd import LANES, highest, load, load_some, store, store_some
from rsma_link.scheduling.ofdma.appraisal import RISE, WORTH

# A set that is left at the floor spoils the slot. It counts for this much, so that fewer such are better.
_LEFT_OUT = 0.02
_LEVEL_STEP, _MOST_LEVELS = 0.94, 24  # of the levels that are tried, from the highest in reach


@allocating
def _knapsack(scores: np.ndarray, prbs: np.ndarray, rungs: np.ndarray) -> float:
    """Fill in the `rungs` [P] whose `scores` [P, N] have the highest sum within the band, and return that."""
    band, parts = prbs[-1], len(scores)
    best = np.zeros((parts + 1, band + 1 + LANES))  # of the first so many parts, on at most so many PRBs
    for part in range(parts):
        before, after, narrower = best[part], best[part + 1], scores[part, 0]
        for room in range(0, band + 1, LANES):
            store(after, room, load(before, room) + narrower)
        for rung in range(1, len(prbs)):
            if scores[part, rung] > narrower:  # or a narrower one does as well
                narrower = scores[part, rung]
                for room in range(prbs[rung], band + 1, LANES):
                    store(after, room, max(load(after, room), load(before, room - prbs[rung]) + narrower))
    room = band
    for part in range(parts - 1, -1, -1):
        rung = 0
        while (
            rung + 1 < len(prbs) and best[part, room - prbs[rung]] + scores[part, rung] < best[part + 1, room]
        ):
            rung += 1
        rungs[part], room = rung, room - prbs[rung]
    return best[parts, band]


@compact_kernel
def for_utility(tables: np.ndarray, entries: np.ndarray, prbs: np.ndarray, rungs: np.ndarray) -> float:
    """Fill in the `rungs` that give these P `entries` of the tables the most utility, and return that."""
    scores = np.empty((len(entries), len(prbs)))
    for part, entry in enumerate(entries):
        for rung in range(len(prbs)):
            scores[part, rung] = max(tables[entry, WORTH, rung, 0], tables[entry, WORTH, rung, 1])
    return _knapsack(scores, prbs, rungs)


@inner
def _best_choice(table: np.ndarray, rung: int, rise: float) -> int:
    """Equation 2: the choice that keeps most of this rise; -1 if the set is left out."""
    best, most = -1, _LEFT_OUT * rise
    for choice in range(table.shape[2]):
        kept = min(table[RISE, rung, choice], rise) * table[WORTH, rung, choice]
        if kept > most:
            best, most = choice, kept
    return best


@inner
def _fill_log_shares(table: np.ndarray, rise: float, scores: np.ndarray) -> None:
    """The logarithms [N] of the shares of this rise that each rung's `_best_choice` keeps."""
    for rung in range(len(scores)):
        kept = _LEFT_OUT * rise
        for first in range(0, table.shape[2], LANES):
            kept = max(kept, min(load(table[RISE, rung], first), rise) * load(table[WORTH, rung], first))
        scores[rung] = highest(kept) / rise
    for rung in range(0, len(scores), LANES):
        left = len(scores) - rung
        store_some(scores, rung, math.log(load_some(scores, rung, left)), left)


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
            _fill_log_shares(tables[entry], target, scores[part])
        _knapsack(scores, prbs, trial)

        rise, kept = np.inf, 1.0
        for part, entry in enumerate(entries):
            choice = _best_choice(tables[entry], trial[part], target)
            kept *= _LEFT_OUT if choice < 0 else tables[entry, WORTH, trial[part], choice]
            rise = rise if choice < 0 else min(rise, tables[entry, RISE, trial[part], choice])
        if best < rise * kept < np.inf:
            best, planned = rise * kept, rise
            for part in range(len(entries)):
                rungs[part] = trial[part]
        target *= _LEVEL_STEP
    return best, planned
