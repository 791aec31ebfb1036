import json
from importlib import resources

import numpy as np
import pytest
from scipy.special import j0
from scipy.stats import ks_2samp
from support import SIGMAS, from_file, normal, simulate

from rsma_link import Scenario
from rsma_link.channel import sampling
from rsma_link.channel.grid import Grid
from rsma_link.channel.models import Modelled
from rsma_link.channel.settings import ChannelSettings
from rsma_link.channel.tr38901.continuation import continued
from rsma_link.sionna_loader import seeded, sn

GRID = Grid(4, 30, 12)


def draw(users, antennas, seed=0, link_budget=False, **keys):
    return Modelled(ChannelSettings(**keys), users, antennas, link_budget).fading(
        GRID, 0, 100, np.random.default_rng(seed)
    )


def assert_mean(samples, expected, slack=0.0):
    """The mean over the first axis, whose entries are independent, within sampling error."""
    assert (
        np.abs(samples.mean(0) - expected) <= SIGMAS * samples.std(0) / np.sqrt(len(samples)) + slack
    ).all()


def test_block_rayleigh_has_the_users_gains_and_is_drawn_afresh_in_every_slot():
    fading, gain = draw(2, 4, gain_db=(0, -10)), np.array([[1], [0.1]])
    h = np.array([fading.slot(n)[:, 0, 0] for n in range(5000)])
    assert_mean(np.abs(h) ** 2, gain)
    assert_mean(np.abs(h) ** 4, 2 * gain**2)
    assert_mean(h[1:] * h[:-1].conj(), 0)
    assert len(np.unique(h)) == h.size


def test_a_drop_follows_its_seed_and_leaves_sionnas_generator_alone():
    sn.config.seed = 5
    before = sn.config.tf_rng.state.numpy()
    first = draw(2, 2, model="cdl-a").slot(0)
    np.testing.assert_array_equal(sn.config.tf_rng.state.numpy(), before)
    sn.config.seed = 6
    np.testing.assert_array_equal(draw(2, 2, model="cdl-a").slot(0), first)
    assert not np.isin(draw(2, 2, seed=1, model="cdl-a").slot(0), first).any()


def test_spatial_correlation_is_exponential_with_a_direction_for_each_user():
    fading = draw(2, 3, correlation=0.8)
    h = np.array([fading.slot(n)[:, 0, 0] for n in range(8000)])
    correlation = (h * h[..., :1].conj()).mean(0)
    np.testing.assert_allclose(np.abs(correlation), [[1, 0.8, 0.64]] * 2, atol=SIGMAS / np.sqrt(8000))
    assert abs(correlation[0, 1] - correlation[1, 1]) > 0.2


@pytest.mark.parametrize("model", ["rayleigh", "tdl-c"])
def test_power_and_time_correlation_are_jakes_within_a_slot_and_across_pieces(model):
    fading, doppler = draw(60, 4, model=model, speed_kmh=120), 120 / 3.6 * 3.5e9 / 299_792_458
    h = np.concatenate([fading.slot(n)[:, :, 0] for n in range(6)], 1)
    lags = (GRID.symbols(np.arange(6)).ravel() - 2) * 0.5e-3 / 14
    assert_mean((h * h[:, :1].conj()).mean(2), j0(2 * np.pi * doppler * lags))
    assert_mean((h[:, :24] * h[:, :1].conj()).mean(2), fading.time_correlation(np.array([1, 0]))[0, :, 0])


@pytest.mark.parametrize("profile", "ABCDE")
def test_a_tdl_has_unit_power_and_the_frequency_correlation_of_its_profile(profile):
    table = json.loads(
        resources.files("sionna").joinpath(f"phy/channel/tr38901/models/TDL-{profile}.json").read_text()
    )
    powers, delays = 10 ** (np.array(table["powers"]) / 10), np.array(table["delays"]) * 500e-9
    expected = np.exp(-2j * np.pi * np.arange(48)[:, None] * 30e3 * delays) @ powers / powers.sum()
    fading = draw(200, 4, model=f"tdl-{profile}", delay_spread_ns=500, speed_kmh=0)
    h = fading.slot(0)[:, 0]
    assert_mean((h * h[:, :1].conj()).mean(2), expected)
    assert_mean(fading.prb_correlation()[:, :, 0], expected[:12], 0.01)


def test_the_interpolated_channel_is_what_one_call_to_sionna_gives():
    model = sn.channel.tr38901.TDL("A", 100e-9, 3.5e9, min_speed=15.0, num_tx_ant=2)
    sampler = continued(model, 3, 7)
    fading = sampling.Sampled(sampler, GRID, 175.0, 8, np.arange(2), False)
    with seeded(7):
        gains, delays = model(3, 14 * 10, 28e3)
    frequencies = sn.channel.subcarrier_frequencies(48, 30e3)
    expected = (
        sn.channel.cir_to_ofdm_channel(frequencies, gains, delays).numpy()[:, 0, 0, 0].transpose(0, 2, 3, 1)
    )
    for n in range(10):
        np.testing.assert_allclose(fading.slot(n), expected[:, 14 * n + 2 : 14 * n + 14], atol=1e-3)


@pytest.mark.parametrize(
    "keys",
    [{"model": "cdl-a"}, {"model": "cdl-d", "polarization": "dual", "array_rows": 2, "element": "38.901"}],
    ids=str,
)
def test_a_cdl_has_each_users_gain_in_the_long_run_and_its_own_direction(keys):
    fading = draw(2, 8, speed_kmh=500, gain_db=(0, -10), **keys)
    h = np.array([fading.slot(n)[:, 0, 0] for n in range(0, 60)])
    assert np.mean(np.abs(h) ** 2, (0, 2)) == pytest.approx([1, 0.1], rel=0.35)
    beams = np.linalg.svd(h.swapaxes(0, 1))[2][:, 0]
    assert abs(np.vdot(*beams)) < 0.9


@pytest.mark.parametrize("model", ["umi", "uma", "rma"])
def test_a_cell_has_path_loss_with_a_link_budget_and_a_mean_of_0_db_without(model):
    real, scaled = (draw(12, 2, link_budget=budget, model=model, speed_kmh=0) for budget in (True, False))
    gain_db = 10 * np.log10(real.gain)
    assert gain_db.min() > -200 and gain_db.max() < -50 and np.ptp(gain_db) > 15
    assert 10 * np.log10(scaled.gain) == pytest.approx(gain_db - gain_db.mean())
    assert_mean(np.mean(np.abs(real.slot(0)) ** 2, (1, 2, 3)) / real.gain, 1)


def test_the_link_budget():
    (point,) = Scenario(
        channel={"model": "umi"}, system={"tx_power_dbm": 30, "noise_figure_db": 9}, link={"prbs": 50}
    )._grid
    assert 10 * np.log10(point.settings.power) == pytest.approx(30 - (-174 + 72.5527 + 9), abs=1e-3)  # 18 MHz


def test_sub_band_precoding_follows_a_file_with_subcarriers_and_wideband_counts_it_as_error(tmp_path):
    channel = from_file(
        tmp_path, normal(np.random.default_rng(0), 20, 3, 2, 4), "slot,subcarrier,user,antenna"
    )
    keys = {"drops": 1, "slots": 40, "warmup_slots": 30, "schemes": "sdma", "csit.error_ratio": 0}
    narrow, wide = simulate(channel=channel, scheduler={"subband_prbs": [4, "wideband"]}, **keys)[
        0
    ].itertuples()
    assert 0.68 * narrow.bound < narrow.min_throughput < narrow.bound
    assert wide.bound < 0.3 * narrow.bound and wide.min_throughput < 0.5 * narrow.min_throughput


def test_a_tdl_with_no_delay_spread_or_doppler_is_flat_rayleigh_fading():
    h = draw(200, 4, model="tdl-b", delay_spread_ns=0, speed_kmh=0).slot(3)
    np.testing.assert_allclose(h, h[:, :, :1].repeat(48, 2), rtol=1e-5)
    assert_mean(np.abs(h[:, 0, 0].ravel()) ** 4, 2)


def test_block_rayleigh_is_distributed_as_sionnas():
    fading = draw(4, 4)
    ours = np.array([fading.slot(n) for n in range(500)]).ravel()
    with seeded(0):
        theirs = sn.channel.RayleighBlockFading(4, 1, 1, 4)(500, 1)[0].numpy().ravel()
    for part in (np.abs, np.angle):
        assert ks_2samp(part(ours), part(theirs)).pvalue > 1e-5


def test_stale_csit_costs_more_the_faster_the_users_move():
    keys = {"drops": 2, "slots": 60, "csit": {"error_ratio": 0, "delay_slots": 4}, "link.phy": "abstract"}
    summary = simulate(channel={"model": "tdl-a", "speed_kmh": [3, 15, 50]}, **keys)[0]
    for scheme in ("rsma", "sdma"):
        slow, middle, fast = summary.sum_throughput[scheme]
        assert slow > 1.2 * middle > 1.44 * fast
