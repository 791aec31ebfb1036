import itertools

import numpy as np
import pytest
from support import SIGMAS

from rsma_link.channel.csit import gaussian_csit
from rsma_link.channel.models import Recorded, channel_source
from rsma_link.channel.settings import ChannelSettings
from rsma_link.sionna_loader import sn

GAIN = np.array([1, 0.1])


def rayleigh(slots, seed=0):
    source = channel_source(ChannelSettings(gain_db=(0, -10)), 2, 4)
    return np.array(list(itertools.islice(source.slots(0, np.random.default_rng(seed)), slots)))


def assert_mean(samples, expected):
    """Each user's mean of samples [slots, K, Nt], within sampling error."""
    error = samples.std((0, 2)) / np.sqrt(samples[:, 0].size)
    assert (np.abs(samples.mean((0, 2)) - expected) <= SIGMAS * error).all()


def test_rayleigh_has_the_users_gains_and_is_drawn_afresh_in_every_slot():
    h = rayleigh(5000)
    assert_mean(np.abs(h) ** 2, GAIN)
    assert_mean(np.abs(h) ** 4, 2 * GAIN**2)
    assert_mean(h[1:] * h[:-1].conj(), 0)
    assert len(np.unique(h)) == h.size


def test_rayleigh_follows_its_seed_and_leaves_sionnas_generator_alone():
    sn.config.seed = 5
    before = sn.config.tf_rng.state.numpy()
    first = rayleigh(3)
    np.testing.assert_array_equal(sn.config.tf_rng.state.numpy(), before)
    sn.config.seed = 6
    np.testing.assert_array_equal(rayleigh(3), first)
    assert not np.isin(rayleigh(3, seed=1), first).any()


@pytest.mark.parametrize("kappa", [0.1, 0.5, 0.999])
def test_the_error_has_its_stated_variance_and_is_uncorrelated_with_the_estimate(kappa):
    h = rayleigh(5000)
    estimate, error_var = gaussian_csit(h, GAIN, kappa, np.random.default_rng(1))
    error = h - estimate
    assert error_var == pytest.approx(kappa * GAIN)
    assert_mean(np.abs(error) ** 2, error_var)
    assert_mean(np.abs(estimate) ** 2, (1 - kappa) * GAIN)
    assert_mean(error * estimate.conj(), 0)


def test_kappa_zero_is_perfect():
    h = rayleigh(2)
    np.testing.assert_array_equal(gaussian_csit(h, GAIN, 0, np.random.default_rng(1)).estimate, h)


def test_recorded_channels_play_in_order_and_wrap_round():
    source = Recorded(np.arange(5).reshape(5, 1, 1), np.ones(1), 1)
    assert [h.item() for h in itertools.islice(source.slots(-2, None), 8)] == [3, 4, 0, 1, 2, 3, 4, 0]
