"""Sionna 1.2.2's cell scenarios, corrected where they depart from TR 38.901.

The corrections are subclasses, so Sionna stays as it is for a user's own code.
"""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rsma_link.channel.settings import SPEED_OF_LIGHT, ChannelSettings
from rsma_link.channel.tr38901.coefficients import antenna_arrays
from rsma_link.sionna_loader import sn, tf

tr38901 = sn.channel.tr38901
SHADOWING = 3  # its place among the seven large-scale parameters
_WIDEST_AZIMUTH_DEG, _WIDEST_ZENITH_DEG = 104, 52  # of the angular spreads
_by_state: dict[tuple, np.ndarray] = {}  # [3, ...] values indoors, in sight and out of sight
_tables: dict[type, tuple[dict[str, Any], ...]] = {}  # each scenario's parameters, in the same order


def _uniform(like: Any) -> Any:
    return sn.config.tf_rng.uniform(tf.shape(like), dtype=like.dtype)


class _Corrected(tr38901.SystemLevelScenario):  # type: ignore[name-defined]
    """What all three scenarios need. Tensors are [batch, base stations, users]."""

    carrier_hz: float  # Sionna's own is in single precision
    depth_draws: int  # a user's distance from its wall is the least of so many uniform draws
    _los: Any  # whether a user's rays include a line of sight, which they never do indoors
    outdoor_los: Any  # whether there is one to the user, or to its building's wall
    _params_o2i: dict[str, Any]
    _params_los: dict[str, Any]
    _params_nlos: dict[str, Any]

    @property
    def distance_3d(self) -> Any:
        """Sionna returns the horizontal distance."""
        return self._distance_3d

    # Sionna gives these sizes as tensors, and every shape that holds one then takes several operations.
    batch_size = property(lambda self: self._ut_loc.shape[0])
    num_ut = property(lambda self: self._ut_loc.shape[1])
    num_bs = property(lambda self: self._bs_loc.shape[1])

    def _load_params(self) -> None:
        """Sionna would read its files in every drop."""
        if type(self) not in _tables:
            super()._load_params()
            _tables[type(self)] = self._params_o2i, self._params_los, self._params_nlos
        self._params_o2i, self._params_los, self._params_nlos = _tables[type(self)]

    def get_param(self, parameter_name: str) -> Any:
        """The same as Sionna's, which is slow, and is called dozens of times in each drop."""
        return self.by_state(
            parameter_name, lambda three: tr38901.SystemLevelScenario.get_param(three, parameter_name)
        )

    def by_state(self, name: str, compute: Callable[[Any], Any]) -> Any:
        """`compute(self)`, a tensor that depends only on whether each user is indoors, in sight or neither.

        It is computed once, for three users in those states, and is then looked up under its `name`.
        """
        key = type(self), float(self.carrier_frequency), name
        if key not in _by_state:
            three = copy.copy(self)
            three._ut_loc = tf.zeros([1, 3, 3])
            three._in_state = tf.constant([[True, False, False]])
            three._los = tf.constant([[[False, True, False]]])
            _by_state[key] = np.asarray(compute(three))[0, 0]
        indoors, in_sight, out_of_sight = range(3)
        outdoors = np.where(self._los, in_sight, out_of_sight)
        return tf.constant(_by_state[key][np.where(np.asarray(self.indoor)[:, None], indoors, outdoors)])

    def _compute_distance_2d_3d_and_angles(self) -> None:
        """The zenith angles of arrival and departure add up to 180 degrees. Sionna has a sign wrong."""
        super()._compute_distance_2d_3d_and_angles()
        self._los_zoa = 180 - self._los_zod

    def _sample_indoor_distance(self) -> None:
        """Section 7.4.3.1: a user has one depth for all sites. Sionna makes one draw for each."""
        distance = self.distance_2d
        depth = self.max_2d_in * np.min([_uniform(distance[:, :1]) for _ in range(self.depth_draws)], 0)
        self._distance_2d_in = tf.where(self.indoor[:, None], depth, tf.zeros_like(distance))
        self._distance_2d_out = distance - self._distance_2d_in
        self._distance_3d_in = self._distance_2d_in / distance * self.distance_3d
        self._distance_3d_out = self.distance_3d - self._distance_3d_in

    def _sample_los(self) -> None:
        """Table 7.4.2-1 holds for the outdoor part of an indoor user's link too. Sionna denies it any."""
        self.outdoor_los = self._requested_los
        if self.outdoor_los is None:
            self.outdoor_los = _uniform(self.distance_2d) < self.los_probability
        self._los = self.outdoor_los & ~self.indoor[:, None]

    @contextlib.contextmanager
    def _by_outdoor_state(self) -> Iterator[None]:
        """Have Sionna's formulas choose their case by `outdoor_los`."""
        of_rays, self._los = self._los, self.outdoor_los
        yield
        self._los = of_rays

    def _compute_pathloss_basic(self) -> None:
        with self._by_outdoor_state():
            super()._compute_pathloss_basic()


class UMi(_Corrected, tr38901.UMiScenario):  # type: ignore[name-defined]
    """Urban micro, street canyon."""

    def _compute_lsp_log_mean_std(self) -> None:
        """An indoor user's zenith angles of departure follow the outdoor state."""
        with self._by_outdoor_state():
            super()._compute_lsp_log_mean_std()


class UMa(_Corrected, tr38901.UMaScenario):  # type: ignore[name-defined]
    """Urban macro."""

    _lsp_log_std: Any

    def _compute_lsp_log_mean_std(self) -> None:
        """An indoor user's zenith angles of departure follow the outdoor state, in their deviation too."""
        with self._by_outdoor_state():
            super()._compute_lsp_log_mean_std()
        of_zenith = tf.where(self.outdoor_los, self._params_los["sigmaZSD"], self._params_nlos["sigmaZSD"])
        self._lsp_log_std = tf.concat([self._lsp_log_std[..., :-1], of_zenith[..., None]], -1)

    def _compute_pathloss_basic(self) -> None:
        """Table 7.4.1-1. Sionna draws the environment's height from an interval, and not in steps of 3 m."""
        d_2d, d_3d = np.asarray(self.distance_2d), np.asarray(self.distance_3d)
        h_bs, h_ut = np.asarray(self.h_bs)[..., None], np.asarray(self.h_ut)[:, None]
        f_ghz = float(self.carrier_frequency) / 1e9

        # Note 1: the environment is 1 m high with probability 1 / (1 + C), or else 12, 15, ... h_ut - 1.5
        g = np.where(d_2d > 18, 1.25 * (d_2d / 100) ** 3 * np.exp(-d_2d / 150), 0)
        c = g * (np.maximum(h_ut - 13, 0) / 10) ** 1.5
        choices = np.maximum((h_ut - 1.5 - 12) // 3 + 1, 1)
        is_low, step = (np.asarray(_uniform(self.distance_2d)) for _ in range(2))
        h_e = np.where(is_low < 1 / (1 + c), 1, 12 + 3 * np.floor(step * choices))
        d_bp = 4 * (h_bs - h_e) * (h_ut - h_e) * f_ghz * 1e9 / SPEED_OF_LIGHT

        near = 28 + 22 * np.log10(d_3d)
        far = 28 + 40 * np.log10(d_3d) - 9 * np.log10(d_bp**2 + (h_bs - h_ut) ** 2)
        in_sight = np.where(d_2d < d_bp, near, far)
        out_of_sight = np.maximum(in_sight, 13.54 + 39.08 * np.log10(d_3d) - 0.6 * (h_ut - 1.5))
        loss_db = np.where(self.outdoor_los, in_sight, out_of_sight) + 20 * np.log10(f_ghz)
        self._pl_b = tf.constant(loss_db, self.rdtype)


class RMa(_Corrected, tr38901.RMaScenario):  # type: ignore[name-defined]
    """Rural macro."""

    _zod_offset: Any

    def _compute_lsp_log_mean_std(self) -> None:
        """Sionna leaves the offset of the zenith angles in radians, and adds it to degrees."""
        super()._compute_lsp_log_mean_std()
        self._zod_offset = self._zod_offset * (180 / np.pi)


def make_scenario(settings: ChannelSettings, antennas: int) -> Any:
    """The cell that the settings name, with no users yet."""
    arguments = antenna_arrays(settings, antennas) | {"direction": "downlink", "precision": "single"}
    scenario: Any
    if settings.model == "rma":
        scenario = RMa(settings.carrier_hz, **arguments)
    else:
        scenario = (UMi if settings.model == "umi" else UMa)(settings.carrier_hz, "low", **arguments)
    scenario.carrier_hz, scenario.depth_draws = (
        settings.carrier_hz,
        1 if settings.wall_loss == "legacy" else 2,
    )
    return scenario


class LSPGenerator(tr38901.LSPGenerator):  # type: ignore[name-defined]
    """Step 4 of section 7.5, without the work that is the same in every drop."""

    _scenario: Any

    def _compute_cross_lsp_correlation_matrix(self) -> None:
        def square_root(scenario: Any) -> Any:
            generator = tr38901.LSPGenerator(scenario)
            generator._compute_cross_lsp_correlation_matrix()
            return generator._cross_lsp_correlation_matrix_sqrt

        self._cross_lsp_correlation_matrix_sqrt = self._scenario.by_state("cross-correlation", square_root)

    def given_shadowing(self, shadowing: np.ndarray, rng: np.random.Generator) -> Any:
        """The parameters of links whose `shadowing` [S, K], in standard deviations, is drawn already.

        Users on different floors are uncorrelated. Normal values x with the correlation C get the given
        shadowing z as x + C[:, shadowing] (z - x[shadowing]), which is their conditional distribution.
        """
        scenario = self._scenario = copy.copy(self._scenario)
        same_floor = scenario.h_ut[:, None] == scenario.h_ut[..., None]
        scenario._matrix_ut_distance_2d = tf.where(same_floor, scenario.matrix_ut_distance_2d, np.inf)
        self.topology_updated_callback()
        among_users = np.asarray(self._spatial_lsp_correlation_matrix_sqrt)[0]  # [S, 7, K, K]
        among_kinds = np.asarray(self._cross_lsp_correlation_matrix_sqrt)[0]  # [S, K, 7, 7]

        white = rng.standard_normal((*among_users.shape[:3], 1), np.float32)
        x = (among_kinds @ (among_users @ white).swapaxes(1, 2))[..., 0]
        x += (among_kinds @ among_kinds.mT)[..., SHADOWING] * (shadowing - x[..., SHADOWING])[..., None]
        ds, asd, asa, sf, k, zsa, zsd = tf.unstack(
            10 ** (scenario.lsp_log_mean + scenario.lsp_log_std * x), axis=3
        )
        asd, asa = (tf.minimum(spread, _WIDEST_AZIMUTH_DEG) for spread in (asd, asa))
        zsa, zsd = (tf.minimum(spread, _WIDEST_ZENITH_DEG) for spread in (zsa, zsd))
        return tr38901.LSP(ds, asd, asa, sf, k, zsa, zsd)


class RaysGenerator(tr38901.RaysGenerator):  # type: ignore[name-defined]
    """Steps 5 to 9 of section 7.5."""

    def __init__(self, scenario: Any) -> None:
        """The ray offsets of table 7.5-3 come in pairs of opposite sign. Sionna has -0.1481 for -1.1481."""
        super().__init__(scenario)
        positive = np.asarray(self._ray_offsets)[::2]  # type: ignore[has-type]
        self._ray_offsets = tf.constant(np.c_[positive, -positive].ravel())
