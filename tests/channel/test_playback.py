"""Playing a user's channels: gaps, drawn users, path loss, and the user's own estimates."""

import numpy as np
import pytest
from support import SIGMAS, normal

from rsma_link import InputError
from rsma_link.channel.csit_settings import CsitSettings
from rsma_link.channel.grid import Grid
from rsma_link.channel.opening import Given, open_source
from rsma_link.channel.settings import ChannelSettings
from rsma_link.csi.estimator import Estimator

GRID, AXES, WIDE_AXES = Grid(2, 30, 12), "slot,user,antenna", "slot,user,subcarrier,antenna"


def gaussian(*shape, seed=0):
    return normal(np.random.default_rng(seed), *shape)


def source(h, axes=AXES, users=None, estimates=None, csits=({},), **keys):
    channel = ChannelSettings(model="file", axes=axes, **keys)
    return open_source(
        channel, [CsitSettings(**each) for each in csits], users, None, False, Given(None, h, estimates)
    )


def play(source, first=0, drop=0):
    return source.fading(GRID, first, 10, np.random.default_rng(drop), drop)


def follow(source, slots, **csit):
    """The estimator, and each slot's estimate [slots, B, K, Nt] and stated error variance [slots, B, K]."""
    edges = GRID.band_edges(2 if source.flat else 1)
    estimator = Estimator(CsitSettings(**csit), play(source), edges, 100.0, np.random.default_rng(1))
    return estimator, *map(
        np.array, zip(*((estimator.estimate(), estimator.error_var) for _ in range(slots)))
    )


def test_slots_play_in_order_wrap_round_and_span_the_band():
    fading = play(source(np.arange(1, 11).reshape(5, 1, 2, 1), WIDE_AXES), first=-2)
    assert [fading.slot(n)[0, 0, 0, 0] for n in range(8)] == [7, 9, 1, 3, 5, 7, 9, 1]
    assert fading.slot(2).ravel().tolist() == [1] * 12 + [2] * 12


def test_each_drop_plays_one_sample_from_its_start_on_the_data_symbols():
    h = gaussian(3, 2, 4, 28)
    samples = source(h, "sample,user,antenna,symbol")
    for drop in range(4):
        played = play(samples, first=10 * drop - 3, drop=drop).slot(1)[:, :, 0]
        np.testing.assert_array_equal(played, h[drop % 3, :, :, 16:].swapaxes(1, 2))
    assert samples.redraws_users


def test_null_subcarriers_and_blocked_users_are_left_out_and_named():
    h = gaussian(6, 4, 10, 2)
    h[:, :, [0, 1, 5, 9]] *= 1e-8
    h[:, 1] = h[2, 3] = 0
    closed = source(h, WIDE_AXES)
    np.testing.assert_array_equal(closed.h, h[[0, 1, 3, 4, 5]][:, [0, 2, 3]][:, :, [2, 3, 4, 6, 7, 8]])
    for words in ("1 blocked user of 4 (1,", "1 slot of 6 with a blocked user (2,", "(0-1, 5, 9,"):
        assert words in " ".join(closed.notes)
    assert source(h, WIDE_AXES, users=2).channels.shape[1:3] == (6, 2)
    with pytest.raises(InputError, match=r"1 blocked user.*leaves 3, but system\.users is 4"):
        source(h, WIDE_AXES, users=4)


def test_each_drop_draws_different_users_from_thousands_with_their_own_gains():
    h = gaussian(3000, 4) * np.logspace(-1, 1, 3000)[:, None]
    h[::2] = 0
    with pytest.raises(InputError, match=r"1,500 users.*Set system\.users"):
        source(h, "user,antenna")
    pool, drawn = source(h, "user,antenna", users=5), set()
    for drop in range(20):
        fading = play(pool, drop=drop)
        users = [np.flatnonzero((h == row).all(1)).item() for row in fading.slot(0)[:, 0, 0]]
        assert len(set(users)) == 5 and fading.gain == pytest.approx((np.abs(h[users]) ** 2).mean(1))
        drawn.update(users)
    assert len(drawn) > 90 and pool.redraws_users


def with_path_loss(slots):
    gain = 10 ** (np.random.default_rng(2).normal(0, 1, (slots, 2)) - 1)
    return gaussian(slots, 2, 16) * np.sqrt(gain)[..., None], gain


@pytest.mark.parametrize("axis", ["sample", "slot"])
def test_the_modelled_error_follows_each_samples_path_loss(axis):
    h, gain = with_path_loss(600)
    varying = source(h, f"{axis},user,antenna")
    assert f"Path loss differs from {axis} to {axis}" in varying.notes[1]
    _, estimates, stated = follow(varying, 600, error_ratio=0.1)
    errors = (np.abs(h - estimates[:, 0]) ** 2).mean(2)
    for group in (gain < 0.03, gain > 0.3):
        assert (errors / gain)[group].mean() == pytest.approx(0.1, rel=0.1)
        assert (stated[:, 0] / gain)[group].mean() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize(("antennas", "rho"), [(1, 0), (2, 0), (4, 0), (4, 0.95), (32, 0.99)])
@pytest.mark.parametrize("slots", [10, 1000])
def test_fading_alone_is_not_taken_for_path_loss(antennas, rho, slots):
    root = np.linalg.cholesky(rho ** np.abs(np.subtract.outer(*[np.arange(antennas)] * 2)))
    assert play(source(gaussian(slots, 4, antennas) @ root.T)).relative_gain(np.arange(3)) is None


def test_a_files_error_has_a_shape_only_if_its_channels_have_one():
    h = gaussian(2000, 2, 4)
    assert follow(source(h), 1, error_ratio=0.5)[0].error_correlation is None
    assert follow(source(h[:1]), 1, error_ratio=0.5)[0].error_correlation is None
    h = h @ np.triu(np.full((4, 4), 0.5 + 0.5j) - np.diag([0.5j] * 4))
    estimator, estimates, _ = follow(source(h), 2000, error_ratio=0.5)
    errors = (h - estimates[:, 0]).swapaxes(0, 1)
    found = errors.conj().mT @ errors / 2000 / estimator.error_var[0, :, None, None]
    np.testing.assert_allclose(estimator.error_correlation, found, atol=1.5 * SIGMAS / np.sqrt(2000))


def test_own_estimates_are_used_as_they_are_and_share_the_channels_gaps_and_scale():
    h = gaussian(400, 3, 1, 4).repeat(4, 2)
    estimates = h + 0.5 * gaussian(400, 3, 1, 4, seed=1)
    h[:, 0] = h[:, :, 3] = 0
    both = source(h, WIDE_AXES, estimates=estimates, conjugate=True, gain_db=(0, 20))
    _, told, stated = follow(both, 5)
    np.testing.assert_allclose(told[:, 1], estimates[:5, 1:, 0].conj() * [[1], [10]])
    assert stated[0, 0] == pytest.approx([0.25, 25], rel=SIGMAS / np.sqrt(1600))
    assert both.digest != source(h, WIDE_AXES, estimates=h).digest


@pytest.mark.parametrize("antennas", [1, 2, 8])
def test_an_own_estimates_common_phase_is_no_error(antennas):
    slots, error_var = 2000, 0.02
    estimates = gaussian(slots, 2, 2, antennas)
    h = estimates + np.sqrt(error_var) * gaussian(slots, 2, 2, antennas, seed=1)
    turned = estimates * np.exp(1j * np.angle(gaussian(slots, 2, 2, 1, seed=2)))
    plain, without_phase = (
        follow(source(h, WIDE_AXES, estimates=each), 1)[2] for each in (estimates, turned)
    )
    np.testing.assert_allclose(without_phase, plain, rtol=1e-9)
    np.testing.assert_allclose(plain, error_var, rtol=SIGMAS * np.sqrt(2 / slots / antennas))
    assert not follow(source(estimates, WIDE_AXES, estimates=turned), 1)[2].any()


@pytest.mark.parametrize("exponent", [0, 1])
def test_the_stated_error_of_own_estimates_follows_path_loss_as_the_real_one_does(exponent):
    h, gain = with_path_loss(600)
    error_var = 0.01 * gain**exponent
    estimates = h + gaussian(600, 2, 16, seed=3) * np.sqrt(error_var)[..., None]
    stated = follow(source(h, estimates=estimates), 600)[2][:, 0]
    for group in (gain < 0.03, gain > 0.3):
        assert (stated / error_var)[group].mean() == pytest.approx(1, rel=0.15)


def test_each_row_may_name_its_own_estimates_in_the_same_file_or_another(tmp_path):
    h = gaussian(5, 2, 3)
    np.savez(tmp_path / "h.npz", H=h, ls=2 * h)
    np.save(tmp_path / "mmse.npy", 3 * h.T)
    csits = [{"variable": "ls"}, {"path": str(tmp_path / "mmse.npy"), "axes": "antenna,user,slot"}]
    csits.append({"error_ratio": 0})
    recorded = source(None, path=str(tmp_path / "h.npz"), variable="H", csits=csits)
    for csit, factor in zip(csits, (2, 3, 1)):
        np.testing.assert_allclose(follow(recorded, 5, **csit)[1][:, 0], factor * h)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimates": gaussian(4, 2, 3)}, "4 along slot, but the channels have 5"),
        ({"estimates": gaussian(5, 2, 3), "csits": [{"delay_slots": 1}]}, "used as they are"),
        ({"estimates": "text"}, "csit.array must be a plain numeric array"),
        ({"csits": [{"variable": "G"}]}, "needs csit.path"),
        ({"csits": [{"axes": AXES}]}, "csit.axes needs"),
        ({"axes": "sample,user,antenna", "csits": [{"delay_slots": 1}]}, "independent samples"),
        ({"path": "h.npy"}, "not both"),
    ],
)
def test_keys_that_cannot_work_together_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        source(gaussian(5, 2, 3), **keys)
