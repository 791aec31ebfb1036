"""The long-run prices of bits."""

import dataclasses
import math

import numpy as np
import pytest
from support import make_cell

from rsma_link.scheduling.goals.goal import Goal
from rsma_link.scheduling.goals.prices import Prices
from rsma_link.scheduling.settings import SchedulerSettings


def goal_after(bits, settings=None, **cell):
    """That of the slot after one which delivered these bits to two users."""
    prices = Prices(dataclasses.replace(make_cell(2, 2, 100), **cell), SchedulerSettings(**settings or {}))
    prices.sent(np.zeros(2))
    prices.learn(bits)
    prices.fill_for(goal := Goal.empty(2), np.ones(2))
    return goal


@pytest.mark.parametrize(("slots", "patience"), [(10, 6), (48, 8), (72, 12), (1000, 12), (None, 12)])
def test_a_lag_is_made_up_sooner_in_a_short_drop(slots, patience):
    ahead, behind = goal_after([3000, 1000], slots=slots).slopes[:, 0]  # by one slot's mean throughput
    assert behind / ahead == pytest.approx(math.exp(1 / patience), rel=1e-5)


def test_bits_past_a_fair_share_are_worth_less():
    goal = goal_after([3000, 1000], {"weights": [1, 3]})
    assert goal.ends[:, 0] == pytest.approx([1100, 3300], rel=1e-5)
    assert goal.slopes[:, 1] == pytest.approx(0.8 * goal.slopes[:, 0])


@pytest.mark.parametrize("objective", ["sum-rate", "proportional-fair"])
def test_other_objectives_have_one_price_for_all_bits(objective):
    assert np.isinf(goal_after([3000, 1000], {"objective": objective}).ends).all()
