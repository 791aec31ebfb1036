"""What is too large is refused at once, and the estimates of memory are not under the truth."""

import tracemalloc

import numpy as np
import pytest
from support import normal

from rsma_link import InputError, rates, solve, solve_mmf
from rsma_link.precoding import sizes


def ones(*shape):
    return np.broadcast_to(1.0, shape)  # takes no memory


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (solve_mmf, {"h": ones(4000, 4)}, "4,000 users"),
        (solve, {"h": ones(4000, 4), "objective": "sum-rate"}, "4,000 users"),
        (solve_mmf, {"h": ones(10**10, 4, 4)}, "in batches of at most"),
        (solve_mmf, {"h": ones(64, 4096), "power": ones(10**4)}, "in batches of at most"),
        (solve_mmf, {"h": ones(2, 10**10)}, "fewer users, antennas"),
        (solve_mmf, {"h": ones(2, 4096), "error_cov": ones(4096, 4096)}, "4,096 antennas"),
        (solve_mmf, {"h": ones(64, 64), "method": "sca"}, "Use the method egfp"),
        (solve, {"h": ones(2, 4096), "samples": ones(9, 2, 4096)}, "4,096 antennas"),
        (solve, {"h": ones(8, 8), "samples": ones(10**7, 8, 8)}, "or samples"),
        (rates, {"h": ones(10**9, 4, 4), "precoder": ones(4, 5)}, "smaller batches"),
        (rates, {"h": ones(4, 4), "precoder": ones(10**9, 4, 4)}, "smaller batches"),
    ],
)
def test_what_would_not_fit_or_not_end_is_refused(monkeypatch, function, arguments, message):
    monkeypatch.setattr(sizes, "MAX_BYTES", 2**32)
    with pytest.raises(InputError, match=message):
        function(**({} if function is rates else {"power": 1}) | arguments)


@pytest.mark.parametrize(
    ("function", "shape", "options"),
    [
        (solve_mmf, (3000, 2, 2), {}),
        (solve_mmf, (50, 3, 200), {"start": np.ones((200, 4))}),
        (solve_mmf, (20, 3, 24), {"error_cov": np.eye(24)}),
        (solve, (200, 2, 40), {"objective": "sum-rate", "weights": [1, 0]}),
        (solve, (30, 2, 2), {"samples": np.ones((200, 2, 2)), "min_rates": [99, 0]}),
    ],
)
def test_a_call_is_refused_under_a_limit_that_it_would_pass(monkeypatch, function, shape, options):
    h = normal(np.random.default_rng(0), *shape)
    function(h[:1], 1, scheme="sdma", **options)
    tracemalloc.start()
    function(h, 1, scheme="sdma", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(sizes, "MAX_BYTES", peak)
    with pytest.raises(InputError, match="GiB"):
        function(h, 1, scheme="sdma", **options)
