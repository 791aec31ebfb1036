import numpy as np
import pytest
from scipy.special import j0
from support import SIGMAS, normal

from rsma_link.channel.csit_settings import CsitSettings
from rsma_link.channel.grid import Grid
from rsma_link.channel.models import Modelled
from rsma_link.channel.settings import ChannelSettings
from rsma_link.csi.estimator import Estimator
from rsma_link.csi.quantisation import quantise

GRID, POWER = Grid(3, 30, 12), 100.0
MOVING = {"model": "tdl-c", "speed_kmh": 30, "delay_spread_ns": 300}


def follow(channel, csit, users, slots, seed=0, whole=False):
    """The stated error variance [B, K], and the estimates and errors [slots, K, symbols, subcarriers, Nt]."""
    rng = np.random.default_rng(seed)
    fading = Modelled(ChannelSettings(**channel), users, 4, False).fading(GRID, 0, slots, rng)
    flat = fading.slot(0).shape[2] == 1
    edges = GRID.band_edges(3 if flat else 2)
    estimator = Estimator(CsitSettings(**csit), fading, edges, POWER, rng)
    h, estimates = map(np.array, zip(*((fading.slot(n), estimator.estimate()) for n in range(slots))))
    estimates = estimates.swapaxes(1, 2)[:, :, None]
    estimates = estimates if flat else np.repeat(estimates, np.diff(edges), 3)
    return estimator if whole else np.diff(edges) / 36 @ estimator.error_var, estimates, h - estimates


@pytest.mark.parametrize(
    ("csit", "expected"),
    [
        ({"error_ratio": 0.1}, [0.1, 0.01]),
        ({"error_ratio": 0.999}, [0.999, 0.0999]),
        ({"user_error_ratio": (0.5, 0.2)}, [0.5, 0.02]),
        ({"error_ratio": 1, "error_exponent": 0.5}, [0.1, 0.1 / np.sqrt(10)]),
        ({"model": "pilot", "pilot_energy_db": -10}, [1 / 11, 0.1 / 2]),
        ({"model": "feedback", "feedback_bits": 6}, None),
        ({"model": "pilot", "feedback_bits": 12}, None),
    ],
)
def test_the_error_has_its_stated_variance_and_is_uncorrelated_with_the_estimate(csit, expected):
    stated, estimate, error = follow({"gain_db": (0, -10)}, csit, 2, 3000)
    assert expected is None or stated == pytest.approx(expected)
    for samples, mean in ((np.abs(error) ** 2, stated), (error * estimate.conj(), 0)):
        samples = samples.mean((2, 3, 4))
        assert (np.abs(samples.mean(0) - mean) < SIGMAS * samples.std(0) / np.sqrt(3000)).all()


def test_kappa_zero_is_perfect():
    stated, _, error = follow({}, {"error_ratio": 0}, 2, 3)
    assert not stated.any() and not error.any()


@pytest.mark.parametrize(
    ("channel", "csit"),
    [
        (MOVING, {"error_ratio": 0}),  # variation within a sub-band and a slot is all the error
        (MOVING, {"error_ratio": 0.05, "delay_slots": 3, "predictor": "none"}),
        (MOVING, {"model": "pilot", "delay_slots": 3, "predictor_taps": 4}),
        (MOVING, {"model": "feedback", "delay_slots": 2}),
        (MOVING | {"model": "tdl-d"}, {"error_ratio": 0, "delay_slots": 4}),
        ({"model": "umi", "speed_kmh": 30}, {"error_ratio": 0.01, "delay_slots": 2, "predictor_taps": 2}),
    ],
    ids=str,
)
def test_combined_errors_have_their_stated_variance(channel, csit):
    stated, _, error = follow(channel, csit, 30, 60)
    ratios = np.mean(np.abs(error) ** 2, (0, 2, 3, 4)) / stated
    assert ratios.mean() == pytest.approx(1, abs=SIGMAS * ratios.std() / np.sqrt(30)) and ratios.std() < 0.6


def test_the_predictors_leave_what_theory_says():
    channel, rho = {"speed_kmh": 30}, j0(2 * np.pi * 30 / 3.6 * 3.5e9 / 299_792_458 * 2e-3)
    none, one, four = (
        follow(channel, {"error_ratio": 0, "delay_slots": 4} | keys, 20, 1)[0]
        for keys in ({"predictor": "none"}, {}, {"predictor_taps": 4})
    )
    assert (none.mean(), one.mean()) == pytest.approx((2 - 2 * rho, 1 - rho**2), rel=0.03)
    assert four.mean() < 0.05 * one.mean()


def test_quantisation_is_that_of_a_real_random_codebook():
    rng = np.random.default_rng(1)
    h, codebooks = normal(rng, 4000, 3), normal(rng, 4000, 32, 3)

    def cosines(rows):
        return (
            np.abs(np.vecdot(rows, h[:, None]))
            / np.linalg.norm(rows, axis=-1)
            / np.linalg.norm(h, axis=-1)[:, None]
        )

    real, ours = cosines(codebooks).max(1), cosines(quantise(h, 5, rng)[:, None])[:, 0]
    assert ours.mean() == pytest.approx(real.mean(), abs=SIGMAS * real.std() * np.sqrt(2 / 4000))
    assert ours.std() == pytest.approx(real.std(), rel=SIGMAS / np.sqrt(4000))


CORRELATED = {"correlation": 0.9}


@pytest.mark.parametrize(
    ("channel", "csit"),
    [
        (CORRELATED, {"error_ratio": 0.5}),
        (CORRELATED, {"error_ratio": 0.2, "feedback_bits": 3}),
        (CORRELATED | MOVING, {"error_ratio": 0.05, "delay_slots": 3, "predictor_taps": 2}),
        ({"model": "cdl-c", "speed_kmh": 120, "delay_spread_ns": 1000}, {"error_ratio": 0}),
        ({"model": "cdl-d", "speed_kmh": 120}, {"error_ratio": 0, "delay_slots": 1}),
        ({"model": "tdl-d", "speed_kmh": 60}, {"error_ratio": 0.1, "delay_slots": 1, "predictor": "none"}),
        ({"model": "umi", "speed_kmh": 60}, {"model": "feedback", "delay_slots": 1}),
    ],
    ids=str,
)
def test_the_error_has_its_stated_correlation(channel, csit):
    estimator, _, error = follow(channel, csit, 2, 900, whole=True)
    rows = error.swapaxes(0, 1).reshape(2, 15, -1, 4)  # 15 stretches, which are nearly independent
    found = rows.conj().mT @ rows
    found /= np.trace(found.mean(1), 0, 1, 2)[:, None, None, None] / 4
    allowance = SIGMAS * found.std(1) / np.sqrt(15)
    assert (np.abs(found.mean(1) - estimator.error_correlation) < allowance + 0.01).all()
    assert (np.abs(found.mean(1) - np.eye(4)) > allowance + 0.01).any()


def test_independent_antennas_have_an_isotropic_error():
    assert follow({}, {"feedback_bits": 4}, 2, 1, whole=True)[0].error_correlation is None


def test_the_assumed_scale_changes_only_what_the_scheduler_is_told():
    (exact, first, _), (halved, second, _) = (
        follow({}, {"assumed_error_scale": scale}, 2, 3, whole=True) for scale in (1, 0.5)
    )
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(halved.true_error_var, exact.error_var)
    np.testing.assert_allclose(halved.error_var, 0.05)
