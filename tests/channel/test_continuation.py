"""Sionna's 3GPP models at any times: the same as Sionna's at first, and as precise after a million slots."""

import numpy as np
import pytest

from rsma_link.channel.grid import Grid
from rsma_link.channel.models import Modelled
from rsma_link.channel.sampling import as_paths
from rsma_link.channel.settings import ChannelSettings
from rsma_link.channel.tr38901.coefficients import antenna_arrays, tr38901
from rsma_link.channel.tr38901.continuation import continued
from rsma_link.sionna_loader import seeded, sn

ARRAYS = antenna_arrays(ChannelSettings(model="cdl-a"), 2) | {"direction": "downlink"}
SPEEDS = {"min_speed": 5.0, "max_speed": 10.0}


def tdl(profile, **keys):
    return tr38901.TDL(profile, 30e-9, 3.5e9, num_rx_ant=2, num_tx_ant=3, **SPEEDS, **keys)


def correlation(antennas):
    return sn.channel.exp_corr_mat(0.5 + 0.4j, antennas)


def cell():
    model = tr38901.UMi(3.5e9, "low", **ARRAYS, enable_pathloss=False)
    with seeded(0):
        topology = sn.channel.gen_single_sector_topology(1, 2, "umi", min_ut_velocity=9, max_ut_velocity=9)
        model.set_topology(*topology)
    return model


MODELS = {
    "line of sight": lambda: tdl("D", spatial_corr_mat=correlation(6)),
    "fixed delays": lambda: tdl("A30", rx_corr_mat=correlation(2), tx_corr_mat=correlation(3)),
    "double": lambda: tdl("C", precision="double"),
    "cdl": lambda: tr38901.CDL("D", 100e-9, 3.5e9, **ARRAYS, **SPEEDS),
    "cell": cell,
}


def roughness_db(h):
    """Of samples along the first axis. Sixth differences remove a slow channel, and leave its noise."""
    noise = np.mean(np.abs(np.diff(h.astype(complex), 6, axis=0)) ** 2) / 924  # the sum of binomial(6, k)^2
    return 10 * np.log10(noise / np.mean(np.abs(h) ** 2))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_starts_as_sionnas_own_call_and_stays_smooth(name):
    model, batch, times = MODELS[name](), 1 if name == "cell" else 2, np.arange(40) / 1e4
    sampler = continued(model, batch, 7)
    with seeded(7):
        gains, delays = as_paths(*model(batch, len(times), 1e4))
    np.testing.assert_allclose(sampler(times)[0], gains, atol=1e-4)
    np.testing.assert_allclose(sampler(times)[1], delays, rtol=1e-6)
    assert roughness_db(sampler(500 + times)[0].swapaxes(0, 1)) < -100


@pytest.mark.parametrize("model", ["rayleigh", "tdl-d", "cdl-a", "uma"])
def test_a_built_in_channel_is_as_smooth_after_ten_million_slots_as_at_first(model):
    source = Modelled(ChannelSettings(model=model, speed_kmh=30), 2, 2, False)
    fading = source.fading(Grid(1, 30, 12), 0, 10**7, np.random.default_rng(0))
    assert roughness_db(np.array([fading.slot(10**7 + n)[:, 0, 0] for n in range(60)])) < -75
