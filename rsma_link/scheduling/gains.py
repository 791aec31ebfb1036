"""How strongly the users will hear a set of beams, as far as the transmitter can tell.

Given the estimate, beam j's gain at user k is the known number a_j = h_k p_j plus Gaussian error. With
s_ij = p_i^H R_k p_j, the received powers have the means and covariances (docs/scheduling.md, equation 1)

    E|g_j|^2 = |a_j|^2 + s_jj,    Cov(|g_i|^2, |g_j|^2) = |s_ij|^2 + 2 Re(a_i conj(a_j) s_ij).
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.references import by_reference, lane_array
from rsma_link.compiled.simd import (
    LANES,
    SINGLE_LANES,
    Lanes,
    abs2,
    conj,
    filled,
    load,
    load_some,
    real,
    store,
    total,
)
from rsma_link.compiled.simd.conversions import from_parts, imag
from rsma_link.compiled.simd.products import add_product
from rsma_link.scheduling.estimate import Estimate, for_rows, padded, row_count
from rsma_link.scheduling.protocol import Cell
from rsma_link.scheduling.tuning import Tuning, current


def error_correlation(cell: Cell) -> np.ndarray | None:
    """[K, Nt, Nt] as in `Cell`, or None where the scheduler takes the error as isotropic."""
    return cell.error_correlation if cell.antennas <= current().correlated_antennas else None


def _roots(correlation: np.ndarray) -> np.ndarray:
    """F^T of each user's C = F^H F, as real and imaginary parts [K, 2, Nt, Nt padded] in single precision."""
    values, vectors = np.linalg.eigh(correlation)
    roots = vectors.conj() * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.mT
    parts = np.stack([roots.real, roots.imag], 1, dtype=np.float32, casting="same_kind")
    return np.pad(parts, [(0, 0)] * 3 + [(0, -parts.shape[3] % SINGLE_LANES)])


class Impairments(NamedTuple):
    """What a drop's link adds to the noise. The rows come last, padded to whole vectors."""

    error_correlation: np.ndarray  # [Nt, Nt, V], or empty for an isotropic CSIT error
    error_roots: np.ndarray  # the same, as `_roots` gives it
    receiver_error: np.ndarray  # [2, V] as in `Cell`
    distortion: float  # the EVM squared
    quantisation_error: float  # as in `Cell`
    rejecting_antennas: int  # each user's, if it has several and combines them by IRC, and otherwise 0
    tuning: Tuning

    @classmethod
    def of(cls, cell: Cell) -> "Impairments":
        def rows_last(of_users: np.ndarray, dtype: type) -> np.ndarray:
            values = for_rows(of_users, cell)
            moved: np.ndarray = np.zeros((*values.shape[1:], padded(len(values))), dtype)
            moved[..., : len(values)] = np.moveaxis(values, 0, -1)
            return moved

        correlation = error_correlation(cell)
        correlation = np.zeros((0, 0, 0)) if correlation is None else correlation
        receiver_error = np.zeros((cell.users, 2)) if cell.receiver_error is None else cell.receiver_error
        impairments = cls(
            rows_last(correlation, complex),
            _roots(correlation),
            rows_last(receiver_error, float),
            float(cell.evm**2),
            float(cell.quantisation_error),
            cell.rx_antennas if cell.rx_antennas > 1 and cell.combiner == "irc" else 0,
            current(),
        )
        return by_reference(impairments)


class BeamGains(NamedTuple):
    """Of S = V + 1 beams in B sub-bands, over the noise. Only the entries of some rows are filled in."""

    mean: np.ndarray  # [B, S, V] received power
    covariance: np.ndarray  # [B, S, S, V] of those powers
    added_noise: np.ndarray  # [B, S, V] that a beam causes even if it is cancelled
    antenna_power: np.ndarray  # [B, S, Nt] |p|^2
    known: Lanes  # [S] scratch for a
    shaped: np.ndarray  # [S, 2, Nt padded] scratch for one user's F p
    overlaps: np.ndarray  # [S, S, V] scratch for p_j^H C p_i, or empty if the error is isotropic

    @classmethod
    def empty(cls, cell: Cell, commons: int = 1) -> "BeamGains":
        bands, streams, rows = len(cell.subband_shares), row_count(cell) + commons, padded(row_count(cell))
        gains = cls(
            mean=np.zeros((bands, streams, rows)),
            covariance=np.zeros((bands, streams, streams, rows)),
            added_noise=np.zeros((bands, streams, rows)),
            antenna_power=np.zeros((bands, streams, cell.antennas)),
            known=lane_array(streams, is_complex=True),
            shaped=np.zeros((streams, 2, cell.antennas + SINGLE_LANES), np.float32),
            overlaps=np.zeros((streams, streams, rows * (error_correlation(cell) is not None)), complex),
        )
        return by_reference(gains)


@inlined
def inner_product(left: Lanes, right: Lanes) -> Lanes:
    """left^H right."""
    product = 0j
    for n in range(len(right)):
        product += conj(left[n]) * right[n]
    return product


@inlined
def left_by_combiner(link: Impairments, rank: Lanes, interferers: Lanes, over_noise: Lanes) -> Lanes:
    """The share of other users' leakage into a row that IRC leaves (docs/antennas.md, equation 1).

    The leakage comes from so many `interferers`, and has the power `over_noise`. The user's own layers take
    `rank` of its antennas, and each of the others can null one interferer, as far as that stands out.
    """
    nulled = min((link.rejecting_antennas - rank) / (interferers + 1e-9), 1.0)
    return 1 - nulled * over_noise / (over_noise + interferers + 1e-9)


@inlined
def _times(rows: np.ndarray, first_row: int, beam: np.ndarray) -> Lanes:
    """Eight of the `rows` [Nt, V], times a beam."""
    product = 0j
    for n in range(len(beam)):
        product = add_product(product, load(rows[n], first_row), beam[n])
    return product


@inlined
def _quantisation_leakage(link: Impairments, antennas: int, overlap: Lanes, along: Lanes) -> Lanes:
    """s_ij under limited feedback, from ||h||^2 p_i^H p_j and conj(a_i) a_j."""
    error, fit = link.quantisation_error, link.tuning.angle_spread
    # A quantised direction errs at right angles to the estimate, in proportion to its strength.
    sideways = error / max(antennas - 1, 1)
    # The angle varies about its mean, and with it the gain along the estimate.
    lengthways = (fit[0] * error / (antennas - fit[1])) ** 2 / 2
    return sideways * (overlap - along) + lengthways * along


@inlined
def _complex_at(parts: np.ndarray, start: int) -> Lanes:
    return from_parts(load(parts[0], start), load(parts[1], start))


@inlined
def _fill_overlaps(
    roots: np.ndarray, beams: np.ndarray, streams: np.ndarray, rows: range, gains: BeamGains, in_pairs: bool
) -> None:
    """For the `rows` of one user, whose `roots` these are. One of its error's directions is in each lane."""
    shaped, directions = gains.shaped, range(0, roots.shape[2], SINGLE_LANES)
    for place, i in enumerate(streams):
        for start in directions:
            along = filled(0, np.complex64)
            for n in range(beams.shape[1]):
                root = from_parts(load(roots[0, n], start), load(roots[1, n], start))
                along = add_product(along, root, beams[i, n])
            store(shaped[i, 0], start, real(along))
            store(shaped[i, 1], start, imag(along))
        for j in streams[0 if in_pairs else place : place + 1]:
            products = filled(0, np.complex64)
            for start in directions:
                products += conj(_complex_at(shaped[j], start)) * _complex_at(shaped[i], start)
            overlap = total(products)
            for row in rows:
                gains.overlaps[i, j, row] = overlap


@inlined
def _fill_eight_rows(
    estimate: Estimate,
    beams: np.ndarray,
    b: int,
    first_row: int,
    streams: np.ndarray,
    link: Impairments,
    gains: BeamGains,
    in_pairs: bool,
) -> None:
    """In sub-band b, whose `beams` are [S, Nt]."""
    h, known, antennas = estimate.by_antenna[b], gains.known, beams.shape[1]
    error_var = load_some(estimate.error_var[b], first_row, estimate.h.shape[1] - first_row)
    strength = 0.0
    for n in range(antennas if link.quantisation_error else 0):
        strength += abs2(load(h[n], first_row))

    for place, i in enumerate(streams):
        known[i] = _times(h, first_row, beams[i])
        leaked = 0j
        for j in streams[0 if in_pairs else place : place + 1]:
            along = conj(known[j]) * known[i]
            if link.quantisation_error:
                overlap = strength * inner_product(beams[j], beams[i])
                leaked = _quantisation_leakage(link, antennas, overlap, along)
            elif len(link.error_correlation):
                leaked = error_var * load(gains.overlaps[i, j], first_row)
            else:
                leaked = error_var * inner_product(beams[j], beams[i])
            covariance = abs2(leaked) + 2 * real(conj(along) * leaked)
            store(gains.covariance[b, i, j], first_row, covariance)
            store(gains.covariance[b, j, i], first_row, covariance)
        mean = abs2(known[i]) + real(leaked)
        store(gains.mean[b, i], first_row, mean)

        power, distorted = 0.0, 0.0
        for n in range(antennas):
            on_antenna = gains.antenna_power[b, i, n] = abs2(beams[i, n])
            power += on_antenna
            if link.distortion:
                distorted += (abs2(load(h[n], first_row)) + error_var) * on_antenna
        misjudged = load(link.receiver_error[0], first_row) * power
        misjudged += load(link.receiver_error[1], first_row) * mean
        store(gains.added_noise[b, i], first_row, misjudged + link.distortion * distorted)


@inner
def fill_gains(
    estimate: Estimate,
    beams: np.ndarray,
    b: int,
    rows: np.ndarray,
    streams: np.ndarray,
    link: Impairments,
    gains: BeamGains,
    in_pairs: bool,
) -> None:
    """For the `beams` [S, Nt] of sub-band b. The `rows` rise, and include each user's first.

    The covariances of different beams are filled in only `in_pairs`.
    """
    filled_up_to, users = 0, len(link.error_roots)
    for k in rows:
        if k < users and not link.quantisation_error:
            own_rows = range(k, len(estimate.user_of), users)
            _fill_overlaps(link.error_roots[k], beams, streams, own_rows, gains, in_pairs)
    for row in rows:
        if row >= filled_up_to:
            first_row = row - row % LANES
            _fill_eight_rows(estimate, beams, b, first_row, streams, link, gains, in_pairs)
            filled_up_to = first_row + LANES
