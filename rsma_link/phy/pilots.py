"""The users' estimates of their beams' gains, from precoded pilots. Equations are those of docs/phy.md."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inner, kernel
from rsma_link.compiled.simd import SINGLE_LANES, abs2, conj, filled, load
from rsma_link.compiled.simd.loops import no_unrolling
from rsma_link.compiled.simd.memory import prefetch, single_complex_lanes, single_lanes
from rsma_link.compiled.simd.products import load_rows, multiply
from rsma_link.phy.air import Beams, DataElements, Gains, PerfectCsi, empty_gains, listens, store_gains
from rsma_link.phy.layout import FIRST, OWN, Transmission

_WIDTH = 12  # subcarriers of a PRB
_OTHER = 2  # a stream that is neither a user's `FIRST` nor its `OWN`
_LEAST_EIGENVALUE = 1e-7  # keeps the filter finite where the channel is flat and there is no noise
_LEAST_PILOT_SNR = 0.01  # assumed of a stream whose pilots seem to hold nothing but noise


@functools.cache
def pilot_places(symbols: int, streams: int, pilots: int) -> np.ndarray:
    """[streams, pilots] elements of a PRB: each stream's as near as is free to points spread over it."""
    time, frequency = np.divmod(np.arange(symbols * _WIDTH), _WIDTH)
    taken, places = np.zeros(len(time), bool), np.empty((streams, pilots), int)
    rows = 1 if pilots < 4 else 2
    for pilot in range(pilots):
        target = (pilot % rows + 0.5) / rows, (pilot // rows + 0.5) / -(-pilots // rows)
        distance = np.hypot((time + 0.5) / symbols - target[0], (frequency + 0.5) / _WIDTH - target[1])
        places[:, pilot] = np.argsort(np.where(taken, np.inf, distance), kind="stable")[:streams]
        taken[places[:, pilot]] = True
    return places


class _Pattern(NamedTuple):
    """A slot in which each of S streams has P pilots in every PRB."""

    pilots: np.ndarray  # [S, PRBs, P] their elements
    data: DataElements  # the other elements
    #: [symbols, lanes] a PRB's data elements, with each symbol's in the first lanes of one vector
    lanes: np.ndarray
    counts: np.ndarray  # [symbols] how many those are


@functools.lru_cache(maxsize=64)
def _pattern(symbols: int, subcarriers: int, streams: int, pilots: int) -> _Pattern:
    in_prb = pilot_places(symbols, streams, pilots)
    is_pilot = np.isin(np.arange(symbols * _WIDTH), in_prb).reshape(symbols, _WIDTH)
    grid = np.arange(symbols * subcarriers)
    by_prb = grid.reshape(symbols, -1, _WIDTH).swapaxes(0, 1).reshape(-1, symbols * _WIDTH)
    lanes = np.zeros((symbols, SINGLE_LANES), int)
    lanes[:, :_WIDTH] = np.argsort(is_pilot, axis=1, kind="stable") + _WIDTH * np.arange(symbols)[:, None]
    return _Pattern(
        pilots=np.ascontiguousarray(by_prb[:, in_prb].swapaxes(0, 1)),
        data=DataElements(~np.tile(is_pilot, subcarriers // _WIDTH)),
        lanes=lanes,
        counts=(~is_pilot).sum(1),
    )


class _Filters(NamedTuple):
    """The channel's correlation, in the basis in which each stream's pilots are uncorrelated."""

    values: np.ndarray  # [K, S, P] lambda, the eigenvalues of the pilots' correlation
    vectors: np.ndarray  # [K, S, P, P] U, its eigenvectors
    cross: np.ndarray  # [K, symbols, S, P, lanes] c, the correlation of the data elements with the pilots
    powers: np.ndarray  # [K, symbols, lanes] of the data elements
    places: np.ndarray  # [S, P] of the pilots in a PRB
    prb_edges: np.ndarray  # [B + 1] the bounds of the sub-bands, in PRBs


class _Heard(NamedTuple):
    """What the users make of one slot's pilots."""

    coefficients: np.ndarray  # [K, S, PRBs, P] w U^H z, for the pilots z
    weights: np.ndarray  # [K, S, B, P] w = 1 / (lambda + pilots' noise / prior)
    priors: np.ndarray  # [K, S, B] each stream's measured power


@inner
def _add_gains(gains: np.ndarray, interpolation: np.ndarray, places: np.ndarray, z: np.ndarray) -> None:
    """Add one stream's gain at one user [J, subcarriers or 1] to its pilots z [PRBs, P]."""
    is_wide = gains.shape[1] > 1
    for p in range(len(places)):
        symbol, subcarrier = divmod(places[p], _WIDTH)
        for j in range(len(gains)):
            weight = interpolation[symbol, j]
            for prb in range(len(z) if weight else 0):
                no_unrolling()
                place = (prb * _WIDTH + subcarrier) * is_wide
                prefetch(gains[j], place)
                z[prb, p] += weight * gains[j, np.uintp(place)]


@inner
def _project(z: np.ndarray, vectors: np.ndarray, weights: np.ndarray, coefficients: np.ndarray) -> None:
    """w U^H z for each PRB's pilots: (3), up to the factor c that depends on the data element."""
    for prb in range(len(z)):
        for i in range(len(weights)):
            projection = np.complex64(0)
            for p in range(len(weights)):
                no_unrolling()
                projection += conj(vectors[p, i]) * z[prb, p]
            coefficients[prb, i] = weights[i] * projection


@kernel
def _weigh_pilots(
    beams: Beams,
    noise: np.ndarray,
    noise_power: np.ndarray,
    shares: np.ndarray,
    filters: _Filters,
    heard: _Heard,
) -> None:
    """Fill in `heard`. The pilots' noise is read from the end of `noise`, and has the mean power [K, S, B].

    Scaled back from full power to its beam's, a pilot z has the beam's share [B, S] of that noise.
    """
    (users, streams, prbs, count), edges = heard.coefficients.shape, filters.prb_edges
    z = np.empty((prbs, count), np.complex64)
    for k in range(users):
        for s in range(streams if listens(beams.roles, k) else 0):
            z[:] = 0
            _add_gains(beams.gains[k, s], beams.interpolation, filters.places[s], z)
            sample = noise.shape[1] - s * prbs * count
            for b in range(len(edges) - 1):
                in_band, scale, power = z[edges[b] : edges[b + 1]], np.float32(math.sqrt(shares[b, s])), 0.0
                for prb in range(len(in_band)):
                    for p in range(count):
                        no_unrolling()
                        sample -= 1
                        in_band[prb, p] += scale * noise[k, np.uintp(sample)]
                        power += abs2(in_band[prb, p])

                pilot_noise, weights = shares[b, s] * noise_power[k, s, b], heard.weights[k, s, b]
                prior = max(power / in_band.size - pilot_noise, _LEAST_PILOT_SNR * pilot_noise)
                heard.priors[k, s, b] = prior
                for i in range(count):
                    no_unrolling()
                    weights[i] = 1 / (filters.values[k, s, i] + pilot_noise / prior)
                _project(in_band, filters.vectors[k, s], weights, heard.coefficients[k, s, edges[b] :])


@kernel
def _interpolate(
    heard: _Heard, filters: _Filters, roles: np.ndarray, counts: np.ndarray, gains: Gains
) -> None:
    """Fill in `gains` for noise of unit power. A vector holds one symbol's data elements of one PRB."""
    (users, streams, prbs, count), edges = heard.coefficients.shape, filters.prb_edges
    elements = gains.streams.shape[2]
    cross, noise = single_complex_lanes((count,)), single_lanes((len(edges) - 1,))
    estimates, interference = single_complex_lanes((3, prbs)), single_lanes((prbs,))
    for k in range(users):
        start = 0
        estimates[:] = filled(0, np.complex64)
        for t in range(len(counts)):
            noise[:] = filled(1, np.float32)  # and the error that each stream's estimate is expected to have
            interference[:] = filled(0, np.float32)
            for s in range(streams if listens(roles, k) else 0):
                load_rows(filters.cross[k, t, s], 0, SINGLE_LANES, cross)
                for b in range(len(noise)):
                    unexplained = load(filters.powers[k, t], 0)
                    for i in range(count):
                        no_unrolling()
                        unexplained -= heard.weights[k, s, b, i] * abs2(cross[i])
                    noise[b] += heard.priors[k, s, b] * max(unexplained, 0)  # (4)

                role = OWN if s == roles[k, OWN] else FIRST if s == roles[k, FIRST] else _OTHER
                multiply(heard.coefficients[k, s], cross, estimates[role])  # (3)
                for prb in range(prbs if role == _OTHER else 0):
                    no_unrolling()
                    interference[prb] += abs2(estimates[_OTHER, prb])

            for b in range(len(noise)):
                for prb in range(edges[b], edges[b + 1]):
                    known = estimates[FIRST, prb], estimates[OWN, prb], noise[b] + interference[prb]  # (2)
                    room = elements - start  # a whole vector is stored sooner, and the next covers its rest
                    store_gains(gains.streams[k], gains.variances[k], start, room, *known)
                    start += counts[t]


class EstimatedCsi(PerfectCsi):
    """Each stream that is on has pilots of its own in every PRB, sent on its beam alone at full power.

    A user interpolates every stream's gain over each PRB by LMMSE. It knows its channel's correlation in
    time and frequency, and measures each stream's power in each sub-band on the pilots.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        pilots: int,
        in_time: np.ndarray,
        in_frequency: np.ndarray,
        edges: np.ndarray,
        power: float,
        mean_gain: np.ndarray | float = 1.0,
    ) -> None:
        """`mean_gain` [K] is each user's long-term power gain per antenna."""
        super().__init__(shape)
        self._pilots, self._power, self._prb_edges = pilots, power, edges // _WIDTH
        self._in_time = np.broadcast_to(in_time, (len(in_time), shape[0], shape[0]))
        self._in_frequency = in_frequency
        self._filters: dict[int, _Filters] = {}  # by the number of streams
        self.pilot_elements = pilots * shape[1] // _WIDTH
        self.receiver_error = self._long_term_error(power * np.asarray(mean_gain))

    def data_elements(self, streams: int) -> DataElements:
        return _pattern(*self.shape, streams, self._pilots).data

    def estimate(
        self, sent: Transmission, beams: Beams, noise: np.ndarray, distortion: np.ndarray | None = None
    ) -> Gains:
        """The gains on the data elements. The pilots take the last columns of `noise` [K, all elements].

        `distortion` [K, all elements or 1] adds to the noise's power.
        """
        (users, streams), bands, prbs = beams.gains.shape[:2], len(self._prb_edges) - 1, self._prb_edges[-1]
        pattern, filters = _pattern(*self.shape, streams, self._pilots), self._filters_for(streams)
        shares = np.empty((bands, streams))
        shares[:] = np.vecdot(sent.precoder.mT, sent.precoder.mT).real.take(sent.layout.on, 1)
        shares = shares / self._power + 1e-30
        noise_power = np.ones((users, streams, bands))
        if distortion is not None:
            on_pilots, edges = distortion.take(pattern.pilots, 1, mode="clip"), self._prb_edges
            noise = noise[:, -pattern.pilots.size :] * np.sqrt(1 + on_pilots).reshape(users, -1)[:, ::-1]
            noise_power += np.add.reduceat(on_pilots.mean(3), edges[:-1], 2) / np.diff(edges)

        heard = _Heard(
            np.empty((users, streams, prbs, self._pilots), np.complex64),
            np.empty((users, streams, bands, self._pilots), np.float32),
            np.empty((users, streams, bands), np.float32),
        )
        _weigh_pilots(beams, noise, noise_power, shares, filters, heard)
        gains = empty_gains(users, len(pattern.data.numbers))
        _interpolate(heard, filters, beams.roles, pattern.counts, gains)
        if distortion is not None:
            gains.variances[:] += distortion.take(pattern.data.numbers, 1, mode="clip")[:, None]
        return gains

    def _correlation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """[K, ...] E[g_a g_b^*] of elements of a PRB: the product of that in time and that in frequency."""
        return self._in_time[:, a // _WIDTH, b // _WIDTH] * self._in_frequency[:, a % _WIDTH, b % _WIDTH]

    def _filters_for(self, streams: int) -> _Filters:
        if streams not in self._filters:
            pilots = pilot_places(self.shape[0], streams, self._pilots)
            lanes = _pattern(*self.shape, streams, self._pilots).lanes
            among_pilots = self._correlation(pilots[:, :, None], pilots[:, None, :]).astype(complex)
            values, vectors = np.linalg.eigh(among_pilots)
            cross = vectors.mT[:, None] @ self._correlation(lanes[:, None, None, :], pilots[:, :, None])
            self._filters[streams] = _Filters(
                np.ascontiguousarray(np.maximum(values, 0) + _LEAST_EIGENVALUE),
                np.ascontiguousarray(vectors, np.complex64),
                np.ascontiguousarray(cross, np.complex64),
                np.ascontiguousarray(self._correlation(lanes, lanes).real, np.float32),
                pilots,
                self._prb_edges,
            )
        return self._filters[streams]

    def _long_term_error(self, pilot_snr: np.ndarray) -> np.ndarray:
        """[K, 2] the share of the pilots' noise, and of the beam's received power, that is left as error.

        The filter c / (lambda + 1 / snr) passes its squared norm of the noise. The rest of its error is the
        part of the channel that it cannot interpolate. Both are means over a PRB, at the mean pilot SNR.
        """
        filters, counts = self._filters_for(1), _pattern(*self.shape, 1, self._pilots).counts
        is_data = np.arange(SINGLE_LANES) < counts[:, None]
        noise = np.reshape(1 / (pilot_snr + 1e-30), (-1, 1))
        weights = 1 / (filters.values[:, 0] + noise)  # [K, P]
        cross_power = (np.abs(filters.cross[:, :, 0].swapaxes(1, 2)[:, :, is_data]) ** 2).mean(2, dtype=float)
        passed = (cross_power * weights**2).sum(1)
        explained = (cross_power * weights * (1 + noise * weights)).sum(1)
        missed = filters.powers[:, is_data].mean(1, dtype=float) - explained
        return np.stack([passed, np.maximum(missed, 0)], 1)
