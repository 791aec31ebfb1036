"""The users' estimates of their beams' gains, from precoded pilots. Equations are those of docs/phy.md."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rsma_link.jit import inner, kernel
from rsma_link.phy.air import Beams, Gains, PerfectCsi, empty_gains, listens, store_gains
from rsma_link.phy.transmitter import FIRST, OWN, Transmission
from rsma_link.simd import SINGLE_LANES, abs2, conj, filled, load
from rsma_link.simd.loops import no_unrolling

_WIDTH = 12  # subcarriers of a PRB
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
    data: np.ndarray  # the other elements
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
        data=grid[~np.tile(is_pilot, subcarriers // _WIDTH).ravel()],
        lanes=lanes,
        counts=(~is_pilot).sum(1),
    )


class _Filters(NamedTuple):
    """The channel's correlation, in the basis in which each stream's pilots are uncorrelated."""

    values: np.ndarray  # [K, S, P] lambda, the eigenvalues of the pilots' correlation
    vectors: np.ndarray  # [K, S, P, P] U, its eigenvectors
    cross: np.ndarray  # [K, symbols, S, P, lanes] c, the correlation of the data elements with the pilots
    powers: np.ndarray  # [K, symbols, lanes] of the data elements


class _Heard(NamedTuple):
    """What the users make of one slot's pilots."""

    coefficients: np.ndarray  # [K, PRBs, S, P] w U^H z, for the pilots z
    weights: np.ndarray  # [K, B, S, P] w = 1 / (lambda + pilots' noise / prior)
    priors: np.ndarray  # [K, B, S] each stream's measured power


@inner
def _pilot_gain(beams: Beams, user: int, stream: int, symbol: int, subcarrier: int) -> complex:
    gain = 0j
    for j in range(beams.gains.shape[2]):
        no_unrolling()
        gain += (
            beams.interpolation[symbol, j]
            * beams.gains[user, stream, j, min(subcarrier, beams.gains.shape[3] - 1)]
        )
    return gain


@kernel
def _weigh_pilots(
    beams: Beams,
    pilots: np.ndarray,
    noise: np.ndarray,
    noise_power: np.ndarray,
    shares: np.ndarray,
    filters: _Filters,
    prb_edges: np.ndarray,
    heard: _Heard,
) -> None:
    """Fill in `heard`, from the noise [K, S, PRBs, P] on the pilots and its mean power [K, S, B].

    Scaled back from full power to its beam's, a pilot z has the beam's share [B, S] of that noise.
    """
    streams, prbs, count = pilots.shape
    z = np.empty((prbs, count), np.complex128)
    for k in range(len(noise)):
        for s in range(streams if listens(beams.roles, k) else 0):
            for b in range(len(prb_edges) - 1):
                first_prb, end_prb, power = prb_edges[b], prb_edges[b + 1], 0.0
                for prb in range(first_prb, end_prb):
                    for p in range(count):
                        symbol, subcarrier = divmod(pilots[s, prb, p], prbs * _WIDTH)
                        z[prb, p] = _pilot_gain(beams, k, s, symbol, subcarrier)
                        z[prb, p] += math.sqrt(shares[b, s]) * noise[k, s, prb, p]
                        power += abs2(z[prb, p])
                power /= (end_prb - first_prb) * count

                # (3), up to the factor c that depends on the data element
                pilot_noise = shares[b, s] * noise_power[k, s, b]
                heard.priors[k, b, s] = prior = max(power - pilot_noise, _LEAST_PILOT_SNR * pilot_noise)
                for i in range(count):
                    heard.weights[k, b, s, i] = weight = 1 / (filters.values[k, s, i] + pilot_noise / prior)
                    for prb in range(first_prb, end_prb):
                        projection = 0j
                        for p in range(count):
                            no_unrolling()
                            projection += conj(filters.vectors[k, s, p, i]) * z[prb, p]
                        heard.coefficients[k, prb, s, i] = weight * projection


@kernel
def _interpolate(
    heard: _Heard,
    filters: _Filters,
    roles: np.ndarray,
    counts: np.ndarray,
    prb_edges: np.ndarray,
    gains: Gains,
) -> None:
    """Fill in `gains` for noise of unit power. A vector holds one symbol's data elements of one PRB."""
    users, prbs, _, count = heard.coefficients.shape
    zeros = filled(0, np.complex64)
    for k in range(users):
        start, streams = 0, heard.coefficients.shape[2] if listens(roles, k) else 0
        for t in range(len(counts)):
            cross = filters.cross[k, t]
            for b in range(len(prb_edges) - 1):
                noise = filled(1, np.float32)  # and the error that each stream's estimate is expected to have
                for s in range(streams):
                    unexplained = load(filters.powers[k, t], 0)
                    for i in range(count):
                        no_unrolling()
                        unexplained -= heard.weights[k, b, s, i] * abs2(load(cross[s, i], 0))
                    noise += heard.priors[k, b, s] * max(unexplained, 0)  # (4)

                for prb in range(prb_edges[b], prb_edges[b + 1]):
                    first, own, clean = zeros, zeros, noise
                    for s in range(streams):
                        gain = zeros
                        for i in range(count):
                            no_unrolling()
                            gain += heard.coefficients[k, prb, s, i] * load(cross[s, i], 0)  # (3)
                        if s == roles[k, OWN]:
                            own = gain
                        elif s == roles[k, FIRST]:
                            first = gain
                        else:
                            clean += abs2(gain)  # (2)
                    e = start + prb * counts[t]
                    store_gains(gains.streams[k], gains.variances[k], e, counts[t], first, own, clean)
            start += prbs * counts[t]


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

    def data_elements(self, streams: int) -> np.ndarray:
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
        shares[:] = (np.abs(sent.precoder[:, :, sent.layout.on]) ** 2).sum(1) / self._power + 1e-30
        noise = noise[:, ::-1][:, : pattern.pilots.size].copy().reshape(users, *pattern.pilots.shape)
        noise_power = np.ones((users, streams, bands))
        if distortion is not None:
            on_pilots = distortion.take(pattern.pilots, 1, mode="clip")
            noise *= np.sqrt(1 + on_pilots)
            noise_power += np.add.reduceat(on_pilots.mean(3), self._prb_edges[:-1], 2) / np.diff(
                self._prb_edges
            )

        heard = _Heard(
            np.empty((users, prbs, streams, self._pilots), np.complex64),
            np.empty((users, bands, streams, self._pilots), np.float32),
            np.empty((users, bands, streams), np.float32),
        )
        _weigh_pilots(beams, pattern.pilots, noise, noise_power, shares, filters, self._prb_edges, heard)
        gains = empty_gains(users, len(pattern.data))
        _interpolate(heard, filters, beams.roles, pattern.counts, self._prb_edges, gains)
        if distortion is not None:
            gains.variances[:] += distortion.take(pattern.data, 1, mode="clip")[:, None]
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
                np.ascontiguousarray(vectors),
                np.ascontiguousarray(cross, np.complex64),
                np.ascontiguousarray(self._correlation(lanes, lanes).real, np.float32),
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
