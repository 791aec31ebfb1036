"""From the streams' symbols to what the users' antennas receive: y = h P s + n.

A channel h is [K, J, subcarriers or 1, Nt]: its values at J instants of the slot. On symbol t it is the sum
over j of interpolation[t, j] h[:, j]. Without an `interpolation`, J is 1 or the number of symbols. The gains
h P are linear in h, so they are computed at the J instants and then interpolated. The numbers of the
equations are those of docs/phy.md.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import allocating, inner, kernel
from rsma_link.compiled.simd import (
    SINGLE_LANES,
    Lanes,
    abs2,
    copy,
    filled,
    load,
    load_some,
    store,
    store_some,
    total,
)
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.compiled.simd.memory import prefetch, single_complex_lanes
from rsma_link.compiled.simd.products import load_rows, multiply, store_rows
from rsma_link.phy.layout import FIRST, OWN, Transmission

CLEAN, WITH_FIRST, WITH_OWN = 0, 1, 2  # the noise and interference without those two, and with either


class Beams(NamedTuple):
    """The S streams that are on in a slot, as they reach the users."""

    gains: np.ndarray  # [K, S, J, subcarriers or 1] complex64, h P
    interpolation: np.ndarray  # [symbols, J] float32
    roles: np.ndarray  # [K, 2] as in `Layout`


class Gains(NamedTuple):
    """What the users know of n resource elements. A user that decodes no stream has zeros, in unit noise."""

    streams: np.ndarray  # [K, 2, n] complex64, the gains of `FIRST` and `OWN`; 0 for one that is off
    variances: np.ndarray  # [K, 3, n] float32, `CLEAN`, `WITH_FIRST` and `WITH_OWN`


class DataElements:
    """The resource elements of a slot that carry data, and their places in vectors of subcarriers."""

    def __init__(self, is_data: np.ndarray) -> None:
        """`is_data` is [symbols, subcarriers]."""
        symbols, subcarriers = is_data.shape
        self.numbers = np.flatnonzero(is_data)
        self.lanes = (self.numbers % subcarriers % SINGLE_LANES).astype(np.uint8)  # of each in its vector
        bounds = np.arange(symbols)[:, None] * subcarriers + np.r_[0:subcarriers:SINGLE_LANES, subcarriers]
        self.starts = self.numbers.searchsorted(bounds)  # [symbols, vectors + 1] how many come before each


class Air:
    """What lies between the antennas of one link. Resource elements count across the band, then in time."""

    def __init__(
        self, symbols: int, edges: np.ndarray, evm: float = 0.0, interpolation: np.ndarray | None = None
    ) -> None:
        """`edges` holds the first subcarrier of each sub-band, and the end of the last."""
        self._shape, self._edges, self._evm = (symbols, int(edges[-1])), edges, evm
        self._interpolation = interpolation
        self._weights = {1: np.ones((symbols, 1), np.float32), symbols: np.eye(symbols, dtype=np.float32)}
        if interpolation is not None:
            self._weights[interpolation.shape[1]] = np.array(interpolation, np.float32, order="C")

    def beams(self, sent: Transmission, h: np.ndarray) -> Beams:
        """h P, for the streams that are on."""
        users, instants, subcarriers, _ = h.shape
        on, roles, precoder = sent.layout.on, sent.layout.roles, np.ascontiguousarray(sent.precoder, complex)
        gains = np.empty((users, len(on), instants, subcarriers), np.complex64)
        if subcarriers == 1:
            _narrowband_gains(_single(h), precoder, on, roles, gains)
        else:
            _wideband_gains(_single(h.swapaxes(2, 3)), precoder, on, roles, self._edges, gains)
        return Beams(gains, self._weights[instants], roles)

    def distortion(self, sent: Transmission, h: np.ndarray) -> np.ndarray | None:
        """The power of the transmitter's distortion at each user, [K, elements or 1]; None without any."""
        if not self._evm:
            return None
        power = distortion(h, sent.precoder, self._edges, self._evm, self._interpolation)
        if power.shape[1:] != (1, 1):
            power = np.broadcast_to(power, (len(h), *self._shape))
        return power.reshape(len(h), -1).astype(np.float32)

    def true_gains(self, beams: Beams, distortion: np.ndarray | None = None) -> Gains:
        """The `Gains` of users that know their channels: on all elements, or on one if they are all alike."""
        symbols, subcarriers = (1, 1) if is_flat(beams) else self._shape
        known = empty_gains(len(beams.roles), symbols * subcarriers)
        _true_gains(*beams, subcarriers, *known)
        if distortion is not None:
            known.variances[:] += distortion[:, None]
        return known

    def propagate(
        self, beams: Beams, data: DataElements, symbols: np.ndarray, noise: np.ndarray
    ) -> np.ndarray:
        """y [K, n], from the symbols [S, n] on the n elements `data`, and the first n columns of `noise`."""
        received = np.empty((len(beams.roles), len(data.numbers)), np.complex64)
        if is_flat(beams):
            _through_flat_channel(beams.gains, beams.roles, symbols, noise, received)
        else:
            _through_channel(*beams, data.starts, data.lanes, symbols, noise, received)
        return received


def through_flat_slot(
    sent: Transmission, h: np.ndarray, symbols: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `Air.propagate` gives, and the fields of `Air.true_gains`, for h [K, 1, 1, Nt] and no distortion.

    Such a slot takes less time than the calls that those would make, so this does the same in one.
    """
    users, on, roles = len(h), sent.layout.on, sent.layout.roles
    h, precoder = np.ascontiguousarray(h, complex), np.ascontiguousarray(sent.precoder, complex)
    received = np.empty((users, symbols.shape[1]), np.complex64)
    gains, variances = np.empty((users, 2, 1), np.complex64), np.empty((users, 3, 1), np.float32)
    _through_flat_slot(h, precoder, on, roles, symbols, noise, received, gains, variances)
    return received, gains, variances


def empty_gains(users: int, elements: int) -> Gains:
    """For a kernel to fill in. Returning an array from a kernel takes longer than passing it one."""
    return Gains(np.empty((users, 2, elements), np.complex64), np.empty((users, 3, elements), np.float32))


def _single(h: np.ndarray) -> np.ndarray:
    """The one type of array for which the kernels are compiled."""
    return h if h.dtype == np.complex64 and h.flags.carray else np.array(h, np.complex64, order="C")


def is_flat(beams: Beams) -> bool:
    """Whether the gains are the same on all resource elements of the slot."""
    return beams.gains.shape[2:] == (1, 1)


def distortion(
    h: np.ndarray,
    precoder: np.ndarray,
    edges: np.ndarray,
    evm: float,
    interpolation: np.ndarray | None = None,
) -> np.ndarray:
    """The power of the transmitter's distortion at each user, [K, symbols or 1, subcarriers or 1].

    Antenna n adds independent Gaussian noise of evm^2 times its own power p_n in the sub-band, so user k
    receives evm^2 sum_n |h_kn|^2 p_n, which is equation (1).
    """
    per_antenna = evm**2 * np.vecdot(precoder, precoder).real  # [B, Nt]
    if len(per_antenna) > 1:
        per_antenna = np.repeat(per_antenna, np.diff(edges), 0)
    weighted = h * per_antenna.astype(np.float32)
    if interpolation is None:
        return np.vecdot(h, weighted).real
    products = np.vecdot(h[:, :, None], weighted[:, None]).real  # [K, J, J, subcarriers]
    pairs = interpolation[:, :, None] * interpolation[:, None, :]
    return np.maximum(pairs.reshape(len(pairs), -1) @ products.reshape(len(h), pairs[0].size, -1), 0)


def true_sinrs(
    sent: Transmission,
    h: np.ndarray,
    edges: np.ndarray,
    evm: float = 0.0,
    interpolation: np.ndarray | None = None,
) -> np.ndarray:
    """[K, 2, n] of each user's first stream, and of its own once the first is cancelled.

    The n elements are those of the slot, or of one symbol or one element if that stands for all.
    """
    air = Air(h.shape[1] if interpolation is None else len(interpolation), edges, evm, interpolation)
    streams, variances = air.true_gains(air.beams(sent, h), air.distortion(sent, h))
    return np.abs(streams).astype(float) ** 2 / variances.take([WITH_OWN, CLEAN], 1)


@inner
def listens(roles: np.ndarray, user: int) -> bool:
    """Whether a user decodes any stream of this slot."""
    return roles[user, FIRST] >= 0 or roles[user, OWN] >= 0


@inner
def _dot(a: np.ndarray, a_start: int, b: np.ndarray, b_start: int, length: int) -> complex:
    """The sum of products of two runs of complex64, which start at flat indices."""
    products = load_some(a, a_start, length) * load_some(b, b_start, length)
    for n in range(SINGLE_LANES, length, SINGLE_LANES):
        no_unrolling()
        products += load_some(a, a_start + n, length - n) * load_some(b, b_start + n, length - n)
    return total(products)


@allocating
def _beam_vectors(precoder: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """These columns of a precoder [B, Nt, C], as rows [B, S, Nt] in single precision."""
    bands, antennas, _ = precoder.shape
    vectors = np.empty((bands, len(columns), antennas), np.complex64)
    for b in range(bands):
        for s in range(len(columns)):
            for n in range(antennas):
                no_unrolling()
                vectors[b, s, n] = precoder[b, n, columns[s]]
    return vectors


@allocating
def _fill_narrowband_gains(
    h: np.ndarray, precoder: np.ndarray, on: np.ndarray, roles: np.ndarray, gains: np.ndarray
) -> None:
    """Fill in `Beams.gains` from h [K, J, 1, Nt]. One antenna is in each lane."""
    users, instants, _, antennas = h.shape
    vectors = _beam_vectors(precoder, on)
    for k in range(users):
        for j in range(instants if listens(roles, k) else 0):
            for s in range(len(on)):
                gains[k, s, j, 0] = _dot(h, (k * instants + j) * antennas, vectors, s * antennas, antennas)


@kernel
def _narrowband_gains(
    h: np.ndarray, precoder: np.ndarray, on: np.ndarray, roles: np.ndarray, gains: np.ndarray
) -> None:
    _fill_narrowband_gains(h, precoder, on, roles, gains)


@kernel
def _wideband_gains(
    h: np.ndarray,
    precoder: np.ndarray,
    on: np.ndarray,
    roles: np.ndarray,
    edges: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Fill in `Beams.gains` from h [K, J, Nt, subcarriers]. One subcarrier is in each lane."""
    users, instants, antennas, _ = h.shape
    vectors = _beam_vectors(precoder, on)
    channel, gain = single_complex_lanes((antennas,)), single_complex_lanes((len(on),))
    for k in range(users):
        for j in range(instants if listens(roles, k) else 0):
            for b in range(len(edges) - 1):
                for f in range(edges[b], edges[b + 1], SINGLE_LANES):
                    load_rows(h[k, j], f, edges[b + 1] - f, channel)
                    multiply(vectors[min(b, len(vectors) - 1)], channel, gain)
                    store_rows(gains[k, :, j], f, gain, edges[b + 1] - f)


@inner
def _interpolated(gains: np.ndarray, weights: np.ndarray, subcarrier: int) -> Lanes:
    """One stream's gain at one user [J, subcarriers or 1], on one symbol, from this subcarrier on."""
    instants, subcarriers = gains.shape
    gain = filled(0, np.complex64)
    for j in range(instants):
        no_unrolling()
        if subcarriers == 1:
            gain += weights[j] * gains[j, 0]
        elif weights[j] != 0:
            gain += weights[j] * load_some(gains, j * subcarriers + subcarrier, subcarriers - subcarrier)
    return gain


@inner
def store_gains(
    streams: np.ndarray, variances: np.ndarray, start: int, count: int, first: Lanes, own: Lanes, clean: Lanes
) -> None:
    """Write `count` elements of one user's `Gains`."""
    for row in range(2):
        prefetch(streams[row], start)
    for row in range(3):
        prefetch(variances[row], start)
    store_some(streams[FIRST], start, first, count)
    store_some(streams[OWN], start, own, count)
    store_some(variances[CLEAN], start, clean, count)
    store_some(variances[WITH_FIRST], start, clean + abs2(first), count)
    store_some(variances[WITH_OWN], start, clean + abs2(own), count)


@inner
def _fill_true_gains(
    gains: np.ndarray,
    interpolation: np.ndarray,
    roles: np.ndarray,
    subcarriers: int,
    streams: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Each user's two gains, and the variances of equation (2) without its estimation errors."""
    symbols = streams.shape[2] // subcarriers
    for k in range(len(gains)):
        for t in range(symbols):
            for f in range(0, subcarriers, SINGLE_LANES):
                first = own = filled(0, np.complex64)
                clean = filled(1, np.float32)  # the noise
                for s in range(gains.shape[1] if listens(roles, k) else 0):
                    gain = _interpolated(gains[k, s], interpolation[t], f)
                    if s == roles[k, OWN]:
                        own = gain
                    elif s == roles[k, FIRST]:
                        first = gain
                    else:
                        clean += abs2(gain)
                store_gains(streams[k], variances[k], t * subcarriers + f, subcarriers - f, first, own, clean)


@kernel
def _true_gains(
    gains: np.ndarray,
    interpolation: np.ndarray,
    roles: np.ndarray,
    subcarriers: int,
    streams: np.ndarray,
    variances: np.ndarray,
) -> None:
    _fill_true_gains(gains, interpolation, roles, subcarriers, streams, variances)


@allocating
def flat_gains(
    h: np.ndarray,
    precoder: np.ndarray,
    on: np.ndarray,
    roles: np.ndarray,
    streams: np.ndarray,
    variances: np.ndarray,
) -> np.ndarray:
    """Fill in the true `Gains` of h [K, 1, 1, Nt] in double precision, and return `Beams.gains`."""
    single = np.empty(h.shape, np.complex64)
    for k in range(len(h)):
        for n in range(h.shape[3]):
            no_unrolling()
            single[k, 0, 0, n] = h[k, 0, 0, n]
    gains, interpolation = np.empty((len(h), len(on), 1, 1), np.complex64), np.empty((1, 1), np.float32)
    interpolation[0, 0] = 1
    _fill_narrowband_gains(single, precoder, on, roles, gains)
    _fill_true_gains(gains, interpolation, roles, gains.shape[3], streams, variances)
    return gains


@inner
def _add_up_flat(
    gains: np.ndarray, roles: np.ndarray, symbols: np.ndarray, noise: np.ndarray, received: np.ndarray
) -> None:
    """One resource element is in each lane."""
    streams, elements = symbols.shape
    for k in range(len(gains)):
        for e in range(0, elements if listens(roles, k) else 0, SINGLE_LANES):
            y = load_some(noise[k], e, elements - e)
            for s in range(streams):
                no_unrolling()
                y += gains[k, s, 0, 0] * load_some(symbols[s], e, elements - e)
            store_some(received[k], e, y, elements - e)


@kernel
def _through_flat_channel(
    gains: np.ndarray, roles: np.ndarray, symbols: np.ndarray, noise: np.ndarray, received: np.ndarray
) -> None:
    _add_up_flat(gains, roles, symbols, noise, received)


@kernel
def _through_flat_slot(
    h: np.ndarray,
    precoder: np.ndarray,
    on: np.ndarray,
    roles: np.ndarray,
    symbols: np.ndarray,
    noise: np.ndarray,
    received: np.ndarray,
    streams: np.ndarray,
    variances: np.ndarray,
) -> None:
    _add_up_flat(flat_gains(h, precoder, on, roles, streams, variances), roles, symbols, noise, received)


@inner
def _load_gains(gains: np.ndarray, subcarrier: int, vectors: Lanes) -> None:
    """Fill `vectors` [J, S] with one user's gains [S, J, subcarriers or 1], from this subcarrier on."""
    streams, instants, subcarriers = gains.shape
    for j in range(instants):
        if subcarriers > 1:
            load_rows(gains[:, j], subcarrier, subcarriers - subcarrier, vectors[j])
        else:
            for s in range(streams):
                no_unrolling()
                vectors[j, s] = gains[s, j, 0]


@inner
def _load_symbols(symbols: np.ndarray, start: int, lanes: np.ndarray, spare: np.ndarray, sent: Lanes) -> None:
    """Fill `sent` [S] with the streams' symbols from `start` on, which go in these `lanes`."""
    if len(lanes) == SINGLE_LANES:
        load_rows(symbols, start, len(lanes), sent)
        return
    store(spare, 0, filled(0, np.complex64))
    for s in range(len(sent)):
        for i in range(len(lanes)):
            no_unrolling()
            spare[lanes[i]] = symbols[s, np.uintp(start + i)]
        sent[s] = load(spare, 0)


@inner
def _packed(vector: Lanes, lanes: np.ndarray, spare: np.ndarray) -> Lanes:
    """The vector with these of its lanes moved to the front."""
    if len(lanes) == SINGLE_LANES:
        return vector
    store(spare, 0, vector)
    for i in range(len(lanes)):
        no_unrolling()
        spare[i] = spare[lanes[i]]
    return load(spare, 0)


@kernel
def _through_channel(
    gains: np.ndarray,
    interpolation: np.ndarray,
    roles: np.ndarray,
    starts: np.ndarray,
    lanes: np.ndarray,
    symbols: np.ndarray,
    noise: np.ndarray,
    received: np.ndarray,
) -> None:
    """y = sum_j interpolation[t, j] sum_s gains[s, j] symbols[s, t] + n, with one subcarrier in each lane.

    `starts` and `lanes` are those of `DataElements`. The vectors of subcarriers are the outer loop, so that
    each one's symbols and gains are loaded once.
    """
    streams, (times, instants) = len(symbols), interpolation.shape
    sent, gain = single_complex_lanes((times, streams)), single_complex_lanes((instants, streams))
    spare = np.empty(SINGLE_LANES, np.complex64)
    for k in range(len(gains)):  # memory gives the noise sooner in one run than in many short ones
        copy(noise[k], 0, received[k], 0, received.shape[1])
    for v in range(starts.shape[1] - 1):
        for t in range(times):
            _load_symbols(symbols, starts[t, v], lanes[starts[t, v] : starts[t, v + 1]], spare, sent[t])
        for k in range(len(gains)):
            if not listens(roles, k):
                continue
            _load_gains(gains[k], v * SINGLE_LANES, gain)
            for t in range(times):
                y = filled(0, np.complex64)
                for j in range(instants):
                    at_instant = filled(0, np.complex64)
                    for s in range(streams if interpolation[t, j] else 0):
                        no_unrolling()
                        at_instant += gain[j, s] * sent[t, s]
                    y += interpolation[t, j] * at_instant
                start, end = starts[t, v], starts[t, v + 1]
                y = _packed(y, lanes[start:end], spare) + load_some(received[k], start, end - start)
                store_some(received[k], start, y, end - start)


@inner
def fill_difference(samples: np.ndarray, gain: np.ndarray, symbols: np.ndarray, rest: np.ndarray) -> None:
    """rest = samples - gain * symbols, for a gain of length 1 or one for each."""
    for e in range(0, len(samples), SINGLE_LANES):
        left = len(samples) - e
        each_gain = load_some(gain, e, left) if len(gain) > 1 else gain[0]
        store_some(rest, e, load_some(samples, e, left) - each_gain * load_some(symbols, e, left), left)


@kernel
def subtract(samples: np.ndarray, gain: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """The same, as a new array."""
    rest = np.empty(len(samples), np.complex64)
    fill_difference(samples, gain, symbols, rest)
    return rest


class PerfectCsi:
    """The users know their gains, at no cost."""

    pilot_elements = 0  # that each stream's pilots take in a slot
    receiver_error: np.ndarray | None = None  # as in `Cell`

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape  # symbols, subcarriers
        self._all = DataElements(np.ones(shape, bool))

    def elements(self, streams: int) -> int:
        """Those left for data when this many streams are on."""
        return self.shape[0] * self.shape[1] - streams * self.pilot_elements

    def data_elements(self, streams: int) -> DataElements:
        """Which those are."""
        return self._all
