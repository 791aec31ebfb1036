"""Each traffic model against its definition."""

import numpy as np
import pytest
from scipy import stats
from support import SIGMAS

from rsma_link import InputError, Scenario

SLOT_MS = 0.5
P_VALUE = 1e-4


def packets(user=0, drop=0, slots=10**6, warmup_slots=0, **traffic):
    """Times in milliseconds, and sizes in bytes."""
    point = Scenario(slots=slots, warmup_slots=warmup_slots, traffic=traffic)._grid[0].settings
    times, bits = map(np.concatenate, zip(*point.arrivals(drop).of(user)))
    return times * SLOT_MS, bits / 8


@pytest.mark.parametrize(
    ("keys", "size", "gap_ms"),
    [
        ({"model": "poisson", "packet_bytes": 1000, "rate_mbps": 0.4}, 1000, 20),
        ({"model": "ftp3", "rate_mbps": 100}, 500_000, 40),
    ],
)
def test_poisson_packets_have_independent_exponential_gaps(keys, size, gap_ms):
    times, sizes = packets(**keys)
    gaps = np.diff(times, prepend=0)
    assert (sizes == size).all()
    assert stats.kstest(gaps, stats.expon(0, gap_ms).cdf).pvalue > P_VALUE
    assert abs(np.corrcoef(gaps[1:], gaps[:-1])[0, 1]) < SIGMAS / np.sqrt(len(gaps))


def test_periodic_packets_have_a_uniform_offset_unless_aligned():
    keys = {"model": "periodic", "packet_bytes": 32, "rate_mbps": 0.128, "slots": 4000, "warmup_slots": 20}
    times, sizes = packets(**keys)
    assert np.diff(times) == pytest.approx(2) and len(times) == 1005 and (sizes == 32).all()
    offsets = [packets(user, drop, **keys)[0][0] for user in range(4) for drop in range(10)]
    assert stats.kstest(offsets, stats.uniform(-10, 2).cdf).pvalue > P_VALUE
    assert packets(2, aligned=True, **keys)[0][:2] == pytest.approx([-10, -8])


def test_xr_frames_have_truncated_gaussian_sizes_and_a_jitter_that_does_not_accumulate():
    times, sizes = packets(model="xr", rate_mbps=30, aligned=True)
    frames = np.rint(times * 0.06)
    jitter_ms = times - frames / 0.06
    assert (np.diff(frames) == 1).all() and abs(len(times) - 30_000) <= 1
    assert stats.kstest(jitter_ms, stats.truncnorm(-2, 2, 0, 2).cdf).pvalue > P_VALUE
    limit = 0.5 / 0.105
    assert stats.kstest(sizes / 62_500, stats.truncnorm(-limit, limit, 1, 0.105).cdf).pvalue > P_VALUE
    assert abs(np.corrcoef(jitter_ms, sizes)[0, 1]) < SIGMAS / np.sqrt(len(sizes))


def test_users_and_drops_have_packets_of_their_own_at_their_own_rates():
    keys = {"model": "poisson", "user_rate_mbps": [1.2, 1.2, 4.8, 0], "slots": 10_000}
    first, again, other_user, other_drop, faster = (
        packets(*place, **keys)[0] for place in [(0, 0), (0, 0), (1, 0), (0, 1), (2, 0)]
    )
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other_user).any() and not np.isin(first, other_drop).any()
    assert len(faster) == pytest.approx(20_000, abs=SIGMAS * np.sqrt(20_000))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"traffic.rate_mbps": 2}, "needs traffic.model"),
        ({"traffic.model": "file"}, "needs traffic.path"),
        ({"traffic": {"model": "poisson", "user_rate_mbps": [1, 2]}}, "2 values, but there are 4 users"),
        ({"traffic": {"model": "poisson", "rate_mbps": 1000, "packet_bytes": 1}}, "packets in a slot"),
        ({"traffic.model": "xr", "link.phy": "shannon"}, 'not "shannon"'),
        ({"traffic.model": "xr", "system.groups": [0, 0, 1, 1]}, "a group has no queue"),
    ],
)
def test_traffic_that_cannot_be_run_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Scenario(**keys)
