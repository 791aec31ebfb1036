"""One sector of an urban micro, urban macro or rural macro cell (TR 38.901, sections 7.2 to 7.5)."""

from typing import Any

import numpy as np

from rsma_link.channel.grid import Grid
from rsma_link.channel.multipath import Rays
from rsma_link.channel.settings import ChannelSettings
from rsma_link.channel.tr38901 import scenarios
from rsma_link.channel.tr38901.coefficients import antenna_arrays, to_rays, tr38901
from rsma_link.sionna_loader import seeded, sn, tf

_STOREY_M = 3.0


def place_users(settings: ChannelSettings, users: int, antennas: int, rng: np.random.Generator) -> Any:
    """Steps 1 to 3: a Sionna scenario with the users' places, lines of sight and path losses."""
    arguments = antenna_arrays(settings, antennas) | {"direction": "downlink", "precision": "single"}
    if settings.model == "rma":
        scenario = scenarios.RMa(settings.carrier_hz, **arguments)
    else:
        urban = scenarios.UMi if settings.model == "umi" else scenarios.UMa
        scenario = urban(settings.carrier_hz, o2i_model="low", **arguments)

    places, station, _, facing, velocities, indoor = sn.channel.gen_single_sector_topology(
        1,
        users,
        settings.model,
        isd=settings.site_distance_m,
        indoor_probability=settings.indoor_share,
        min_ut_velocity=settings.speed_ms,
        max_ut_velocity=settings.speed_ms,
        precision="single",
    )
    places = np.array(places)
    if settings.model != "rma":  # an indoor user is on any floor of a building that has four to eight
        floors_up = rng.integers(rng.integers(4, 9, users))
        places[..., 2] += np.where(indoor, _STOREY_M * floors_up, 0)
    upright = tf.zeros_like(velocities)
    scenario.set_topology(tf.constant(places), station, upright, facing, velocities, indoor)
    return scenario


class _UsersAsExamples:
    """A view of a scenario, or of its large-scale parameters, in which each user is an example of the batch.

    Within an example, Sionna gives all users the same random signs for their clusters' angles, and the same
    coupling of rays. In this view each user gets its own, as the report has it.
    """

    def __init__(self, viewed: Any, users: int) -> None:
        self._viewed, self.batch_size, self.num_ut = viewed, users, 1

    def __getattr__(self, name: str) -> Any:
        """Python asks only for what it has not found, so each attribute is turned once."""
        value = vars(self)[name] = self._turned(getattr(self._viewed, name))
        return value

    def get_param(self, name: str) -> Any:
        return self._turned(self._viewed.get_param(name))

    @property
    def indoor(self) -> Any:
        return tf.reshape(self._viewed.indoor, [-1, 1])

    def _turned(self, value: Any) -> Any:
        """[K, 1, 1, ...] from [1, 1, K, ...]; anything else stays as it is."""
        if isinstance(value, tf.Tensor) and value.shape.rank >= 3:
            return tf.constant(np.asarray(value).swapaxes(0, 2))
        return value


def draw_cell(
    settings: ChannelSettings, users: int, antennas: int, grid: Grid, rng: np.random.Generator
) -> Rays:
    """A drop, with path loss, wall loss and shadowing."""
    with seeded(int(rng.integers(2**63))):
        scenario = place_users(settings, users, antennas, rng)

        # Step 4: large-scale parameters, which are correlated between users that are close
        large_scale = scenarios.LSPGenerator(scenario)
        large_scale.topology_updated_callback()
        parameters = _UsersAsExamples(large_scale(), users)

        # Steps 5 to 9: clusters and rays
        links = _UsersAsExamples(scenario, users)
        small_scale = scenarios.RaysGenerator(links)
        small_scale.topology_updated_callback()
        clusters = small_scale(parameters)

        # Steps 10 and 11: phases, antennas and Doppler shifts
        generator = tr38901.ChannelCoefficientsGenerator(
            settings.carrier_hz, scenario.bs_array, scenario.ut_array, subclustering=True, precision="single"
        )
        cluster_spread = np.ravel(scenario.get_param("cDS")) * 1e-9
        topology = _topology(scenario, links)
        fading = to_rays(generator, clusters, topology, parameters.k_factor, grid, cluster_spread)

        # Step 12: path loss and shadowing
        loss_db = np.ravel(large_scale.sample_pathloss()).astype(float)
    fading.rescale(np.ravel(parameters.sf) * 10 ** (-loss_db / 10))
    return fading


def _topology(scenario: Any, links: _UsersAsExamples) -> Any:
    """The geometry in the form that step 11 takes. Vectors are [1, K, 3], which `links` cannot turn."""
    users = links.batch_size
    angles = {name: np.radians(getattr(links, name)) for name in ("los_aoa", "los_aod", "los_zoa", "los_zod")}
    return tr38901.Topology(
        velocities=tf.reshape(scenario.ut_velocities, [users, 1, 3]),
        moving_end="rx",
        los=links.los,
        distance_3d=links.distance_3d,
        tx_orientations=tf.tile(tf.reshape(scenario.bs_orientations, [1, 1, 3]), [users, 1, 1]),
        rx_orientations=tf.reshape(scenario.ut_orientations, [users, 1, 3]),
        **angles,
    )
