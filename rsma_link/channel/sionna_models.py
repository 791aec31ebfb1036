"""Drops of Sionna's channel models.

A Sionna model draws new randomness at every call, and starts its clock at 0. To continue one channel
in bounded pieces, every call gets the same seed, and a vector of sampling frequencies that puts its
samples at the times wanted.
"""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsma_link.channel.fading import Fading, Multipath, Sampler
from rsma_link.channel.grid import SYMBOLS_PER_SLOT, Grid
from rsma_link.channel.settings import ChannelSettings
from rsma_link.errors import InputError
from rsma_link.sionna_loader import seeded, sn, tf

_RAYS = 500  # about what a 3GPP model sums for each antenna and time
_MAX_AT_ONCE = 2**23  # complex numbers in one of its intermediate tensors
_MAX_WHOLE_DROP = 2**26  # path gains, for a model that cannot be continued
_SECTOR = np.pi / 3  # users lie within this angle of broadside
_single = {"precision": "single"}
tr38901 = sn.channel.tr38901


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _paths(gains: Any, delays: Any) -> tuple[np.ndarray, np.ndarray]:
    """Sionna's output as a `Sampler`'s. Every receive antenna of every receiver and example is a user."""
    gains, delays = np.asarray(gains, np.complex64), np.asarray(delays, float)
    batch, receivers, rx_antennas, _, antennas, paths, times = gains.shape
    delays = delays[:, :, None, 0] if delays.ndim == 4 else delays[:, :, :, 0, 0]
    delays = np.broadcast_to(delays, (batch, receivers, rx_antennas, paths)).reshape(-1, paths)
    return np.ascontiguousarray(
        gains[:, :, :, 0].reshape(-1, antennas, paths, times).transpose(0, 3, 2, 1)
    ), delays


def _at_frequencies(model: Any, batch: int) -> Callable[[np.ndarray], Any]:
    return lambda frequencies: model(batch, len(frequencies), tf.constant(frequencies, model.rdtype))


def _continued(calls: Sequence[Callable[[np.ndarray], Any]], rng: np.random.Generator) -> Sampler:
    """The users of all these calls, each of which takes a vector of sampling frequencies."""
    seed = _seed(rng)

    def sample(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):  # sample i is taken at i / frequency, and sample 0 is thrown away
            frequencies = np.r_[1.0, np.arange(1, len(times) + 1) / times]
        with seeded(seed):
            gains, delays = zip(*(_paths(*call(frequencies)[:2]) for call in calls))
        return np.concatenate(gains)[:, 1:], np.concatenate(delays)

    return sample


def _multipath(sampler: Sampler, grid: Grid, doppler_hz: float, size: int, flat: bool = False) -> Multipath:
    # Probes lie about ten Doppler periods apart, and so are nearly independent.
    gap = np.clip(10.3 / (max(doppler_hz, 1e-9) * grid.symbol_seconds * SYMBOLS_PER_SLOT), 100, 1e7)
    piece = int(np.clip(_MAX_AT_ONCE // (size * _RAYS), 8, 96))
    return Multipath(sampler, grid, doppler_hz, piece, (np.arange(16) * gap).astype(int), flat)


def _spatial_roots(
    settings: ChannelSettings, users: int, antennas: int, rng: np.random.Generator
) -> np.ndarray:
    """[K, Nt, Nt] to multiply white rows by: exponential correlation, with a direction for each user."""
    if not settings.correlation:
        return np.tile(np.eye(antennas), (users, 1, 1))
    turn = np.exp(1j * np.pi * np.sin(rng.uniform(-_SECTOR, _SECTOR, users)))
    matrices = sn.channel.exp_corr_mat(settings.correlation * turn, antennas, precision="double")
    return np.linalg.cholesky(matrices.numpy()).mT


class _BlockRayleigh(Fading):
    def __init__(
        self, settings: ChannelSettings, users: int, antennas: int, rng: np.random.Generator
    ) -> None:
        self.gain, self._seed = settings.user_gains(users), _seed(rng)
        self._roots = _spatial_roots(settings, users, antennas, rng) if settings.correlation else None
        self._model = sn.channel.RayleighBlockFading(users, 1, 1, antennas, precision="double")
        self._shape = max(4096 // (users * antennas), 16), users, 1, antennas
        self._piece = functools.lru_cache(maxsize=1)(self._draw)

    def _draw(self, piece: int) -> np.ndarray:
        with seeded(_seed(np.random.default_rng([self._seed, piece]))):
            h = self._model(self._shape[0], 1)[0].numpy().reshape(self._shape)
        return ((h if self._roots is None else h @ self._roots) * np.sqrt(self.gain)[:, None, None])[
            :, :, None
        ]

    def slot(self, number: int) -> np.ndarray:
        piece, place = divmod(number, self._shape[0])
        return self._piece(piece)[place]


def _tdl(
    settings: ChannelSettings, users: int, antennas: int, grid: Grid, rng: np.random.Generator
) -> Fading:
    """Moving Rayleigh fading is TDL-A with no delays."""
    flat, roots = (
        settings.model == "rayleigh",
        _spatial_roots(settings, users, antennas, rng).astype(np.complex64),
    )
    profile, speed = "A" if flat else settings.model[-1].upper(), settings.speed_ms
    model = tr38901.TDL(
        profile,
        settings.delay_spread_ns * 1e-9,
        settings.carrier_hz,
        min_speed=speed,
        num_tx_ant=antennas,
        **_single,
    )
    white = _continued([_at_frequencies(model, users)], rng)

    def sample(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gains, delays = white(times)
        return gains @ roots[:, None], delays

    fading = _multipath(sample, grid, settings.doppler_hz, users * antennas, flat)
    fading.gain = np.ones(users)  # known, so it need not be estimated
    return fading


def _array_layout(settings: ChannelSettings, antennas: int, default_element: str) -> tuple[Any, ...]:
    """The arguments of the base station's `AntennaArray`."""
    rows, dual = settings.array_rows, settings.polarization == "dual"
    polarization = settings.polarization, "cross" if dual else "V"
    return (
        rows,
        antennas // (rows * (1 + dual)),
        *polarization,
        settings.element or default_element,
        settings.carrier_hz,
    )


def _downlink(layout: tuple[Any, ...]) -> dict[str, Any]:
    """The arguments that Sionna's CDL and cell models share."""
    return _single | {
        "carrier_frequency": layout[-1],
        "bs_array": tr38901.AntennaArray(*layout, **_single),
        "ut_array": tr38901.Antenna("single", "V", "omni", layout[-1], **_single),
        "direction": "downlink",
    }


@functools.lru_cache(maxsize=8)
def _traced_cdl(
    profile: str, delay_spread: float, speed: float, arrays: tuple[Any, ...]
) -> Callable[..., Any]:
    """A CDL whose array can be turned. Tracing it once costs as much as a dozen of its eager calls."""
    orientation = tf.Variable(tf.zeros(3))
    model = tr38901.CDL(
        profile, delay_spread, bs_orientation=orientation, min_speed=speed, **_downlink(arrays)
    )

    @tf.function(input_signature=[tf.TensorSpec([]), tf.TensorSpec([None])], autograph=False)
    def call(azimuth: Any, frequencies: Any) -> Any:
        orientation.assign([azimuth, 0, 0])
        return model(1, tf.size(frequencies), frequencies)

    return call


def _cdl(
    settings: ChannelSettings, users: int, antennas: int, grid: Grid, rng: np.random.Generator
) -> Fading:
    """Turning the array for each user puts its clusters in another direction."""
    profile, arrays = settings.model[-1].upper(), _array_layout(settings, antennas, "omni")
    model = _traced_cdl(profile, settings.delay_spread_ns * 1e-9, settings.speed_ms, arrays)
    calls = [
        functools.partial(model, azimuth) for azimuth in rng.uniform(-_SECTOR, _SECTOR, users).astype("f")
    ]
    fading = _multipath(_continued(calls, rng), grid, settings.doppler_hz, antennas)
    fading.rescale(1 / fading.gain)
    return fading


def _cell(
    settings: ChannelSettings, users: int, antennas: int, grid: Grid, rng: np.random.Generator
) -> Fading:
    shared = _downlink(_array_layout(settings, antennas, "38.901")) | (
        {} if settings.model == "rma" else {"o2i_model": "low"}
    )
    speeds = {"min_ut_velocity": settings.speed_ms, "max_ut_velocity": settings.speed_ms}
    with seeded(_seed(rng)):
        model = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa}[settings.model](**shared)
        model.set_topology(
            *sn.channel.gen_single_sector_topology(
                1,
                users,
                settings.model,
                isd=settings.site_distance_m,
                indoor_probability=settings.indoor_share,
                **speeds,
                **_single,
            )
        )
    return _multipath(
        _continued([_at_frequencies(model, 1)], rng), grid, settings.doppler_hz, users * antennas
    )


def draw_fading(
    settings: ChannelSettings,
    users: int,
    antennas: int,
    grid: Grid,
    link_budget: bool,
    rng: np.random.Generator,
) -> Fading:
    """One drop of the model that `settings` name. With no link budget, a cell's mean gain is 0 dB."""
    if settings.block_fading:
        return _BlockRayleigh(settings, users, antennas, rng)
    builders: dict[str, Callable[..., Any]] = {"rayleigh": _tdl, "tdl": _tdl, "cdl": _cdl, "cell": _cell}
    fading = builders[settings.family](settings, users, antennas, grid, rng)
    typical = np.exp(np.log(fading.gain).mean()) if settings.family == "cell" and not link_budget else 1.0
    fading.rescale(settings.user_gains(users) / typical)
    return fading


class _Examples(sn.channel.ChannelModel):
    """Examples taken from a `CIRDataset`, whose own iterator can be neither seeded nor sent to a worker."""

    def __init__(self, dataset: Any) -> None:
        super().__init__()
        batches = [[np.asarray(each) for each in dataset()]]
        examples = min(1024, _MAX_WHOLE_DROP // batches[0][0][0].size)
        batches += [
            [np.asarray(each) for each in dataset()] for _ in range(examples // len(batches[0][0]) - 1)
        ]
        self._gains, self._delays = map(np.concatenate, zip(*batches))

    def __call__(self, batch_size: int, num_time_steps: int, sampling_frequency: float) -> tuple[Any, Any]:
        chosen = sn.config.tf_rng.uniform([batch_size], 0, len(self._gains), tf.int32).numpy()
        return self._gains[chosen], self._delays[chosen]


def portable(model: Any) -> Any:
    """A user's model in a form that can be pickled."""
    return _Examples(model) if isinstance(model, sn.channel.CIRDataset) else model


def describe(model: Any) -> tuple[int, int, int, bytes, float]:
    """The users, antennas and paths in one example of a user's model, a seeded sample, and its gain."""
    if not isinstance(model, sn.channel.ChannelModel):
        raise InputError("channel.model must be a model's name or, from Python, a Sionna ChannelModel")
    try:
        with seeded(0):
            gains, delays = (np.asarray(each) for each in model(1, 2, 1e3)[:2])
        batch, receivers, rx_antennas, transmitters, antennas, paths, _ = gains.shape
    except Exception as error:  # it is the user's code
        hint = "; call its set_topology first" if hasattr(model, "set_topology") else ""
        raise InputError(f"calling the channel model with (1, 2, 1000.0) failed: {error!r}{hint}") from error
    if batch != 1:
        raise InputError(f"the channel model's topology has a batch size of {batch}; it must be 1")
    if transmitters != 1:
        raise InputError(f"the channel model has {transmitters} transmitters; it must be a downlink with one")
    return (
        receivers * rx_antennas,
        antennas,
        paths,
        gains.tobytes() + delays.tobytes(),
        float((np.abs(gains) ** 2).sum(5).mean()),
    )


def draw_custom(
    pickled: bytes, batch: int, size: int, grid: Grid, slots: int, rng: np.random.Generator
) -> Multipath:
    """One drop of a user's model, sampled at every symbol. `size` is users times antennas."""
    model, every_symbol = pickle.loads(pickled), 1 / grid.symbol_seconds  # our own pickle, from this run
    if type(model) in (tr38901.TDL, tr38901.CDL, tr38901.UMi, tr38901.UMa, tr38901.RMa):
        return _multipath(_continued([_at_frequencies(model, batch)], rng), grid, every_symbol, size)

    history = min(slots, 64)
    symbols = (history + slots) * SYMBOLS_PER_SLOT
    if symbols * size * describe(model)[2] > _MAX_WHOLE_DROP:
        raise InputError(
            f"this channel model must be drawn a whole drop at a time, and {slots} slots are too many; "
            "use more drops of fewer slots"
        )
    with seeded(_seed(rng)):
        gains, delays = _paths(*model(batch, symbols, every_symbol)[:2])

    history *= (
        gains.shape[1] >= symbols
    )  # a dataset's examples have their own length, and start with the drop

    def sample(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        at = np.rint(times * every_symbol).astype(int) + history * SYMBOLS_PER_SLOT
        return gains[:, np.clip(at, 0, gains.shape[1] - 1)], delays

    return Multipath(sample, grid, every_symbol, 96, np.linspace(0, slots - 1, 16).astype(int), False)
