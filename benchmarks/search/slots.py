"""The best division of a slot into parts, and what its worst user expects."""

import functools
import itertools

import numpy as np

from search.blocks import LUCKS, Blocks, sinr_places
from search.parts import Channel, Options, Part
from search.rates import common_shares

VALUE_DRAWS = 10_000


def _divisions(users: tuple[int, ...], prbs: int) -> list[list[tuple[tuple[int, ...], int]]]:
    """Every way to put the users into parts, and to give each part some of the PRBs."""
    first, *rest = users
    found = [[(users, prbs)]]
    for size in range(len(rest)):
        for partners, n in itertools.product(itertools.combinations(rest, size), range(1, prbs)):
            others = tuple(user for user in rest if user not in partners)
            found += [[((first, *partners), n), *each] for each in _divisions(others, prbs - n)]
    return found


class Slot:
    def __init__(self, channel: Channel, blocks: Blocks) -> None:
        self._channel, self._blocks = channel, blocks
        self._options = functools.cache(functools.partial(Options, channel, blocks))

    def best_plan(self, scheme: str, shares_band: bool) -> list[Part]:
        """Plans are ranked by a level that every part reaches, times the share of it that each expects.

        That is the worst user's mean bits if a failure leaves nothing, and otherwise a little less.
        """
        everyone, band = tuple(range(len(self._channel.estimate))), len(self._blocks.bits) - 1
        best, plan = 0.0, []
        for division in _divisions(everyone, band) if shares_band else [[(everyone, band)]]:
            if scheme == "oma" and len(division) < len(everyone):
                continue
            shares = [
                np.max([each.reliability[prbs] for each in self._kinds(users, scheme)], 0)
                for users, prbs in division
            ]
            at_least = np.maximum.accumulate(np.array(shares)[:, ::-1], 1)[:, ::-1]
            means = at_least.prod(0) * np.arange(at_least.shape[1])
            if means.max() > best:
                best, level = means.max(), int(means.argmax())
                plan = [self._best_part(users, prbs, scheme, level) for users, prbs in division]
        return plan

    def worst_bits(self, plan: list[Part]) -> float:
        """The mean of the worst user's bits, on new draws: those of the search would flatter its choice."""
        received = []
        for users, prbs, beams, mcs in plan:
            gains = abs(self._channel.draws(users, VALUE_DRAWS) @ beams) ** 2
            (places,) = sinr_places(gains, np.ones((1, len(mcs))))
            lucks = self._channel.rng.integers(LUCKS, size=places.shape)
            common, private = self._blocks.highest[prbs, lucks, places]
            bits = self._blocks.bits[prbs, mcs]
            after_common = common_shares(bits)[:, None] + (private >= mcs[1:, None]) * bits[1:, None]
            received += list((common >= mcs[0]) * after_common)
        return float(np.min(received, 0).mean()) if plan else 0.0

    def _kinds(self, users: tuple[int, ...], scheme: str) -> list[Options]:
        """Without a common stream, and for RSMA with one."""
        kinds = (False, True) if scheme == "rsma" and len(users) > 1 else (False,)
        return [self._options(users, has_common) for has_common in kinds]

    def _best_part(self, users: tuple[int, ...], prbs: int, scheme: str, level: int) -> Part:
        options = max(self._kinds(users, scheme), key=lambda each: each.reliability[prbs, level:].max())
        return options.part(prbs, level + int(options.reliability[prbs, level:].argmax()))
