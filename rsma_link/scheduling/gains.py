"""How strongly the users will hear a set of beams, as far as the transmitter can tell.

Given the estimate, beam j's gain at user k is the known number a_j = h_k p_j plus Gaussian error. With
s_ij = p_i^H R_k p_j, the received powers have the means and covariances (docs/scheduling.md, equation 1)

    E|g_j|^2 = |a_j|^2 + s_jj,    Cov(|g_i|^2, |g_j|^2) = |s_ij|^2 + 2 Re(a_i conj(a_j) s_ij).
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import inlined, inner
from rsma_link.compiled.references import by_reference, lane_array
from rsma_link.compiled.simd import LANES, Lanes, abs2, conj, load, load_some, real, store
from rsma_link.scheduling.estimate import Estimate, padded
from rsma_link.scheduling.protocol import Cell
from rsma_link.scheduling.tuning import Tuning, current


def error_correlation(cell: Cell) -> np.ndarray | None:
    """[K, Nt, Nt] as in `Cell`, or None where the scheduler takes the error as isotropic."""
    return cell.error_correlation if cell.antennas <= current().correlated_antennas else None


class Impairments(NamedTuple):
    """What a drop's link adds to the noise. The users come last, padded to whole vectors."""

    error_correlation: np.ndarray  # [Nt, Nt, K], or empty for an isotropic CSIT error
    receiver_error: np.ndarray  # [2, K] as in `Cell`
    distortion: float  # the EVM squared
    quantisation_error: float  # as in `Cell`
    tuning: Tuning

    @classmethod
    def of(cls, cell: Cell) -> "Impairments":
        def users_last(values: np.ndarray, dtype: type) -> np.ndarray:
            moved: np.ndarray = np.zeros((*values.shape[1:], padded(len(values))), dtype)
            moved[..., : len(values)] = np.moveaxis(values, 0, -1)
            return moved

        correlation = error_correlation(cell)
        receiver_error = np.zeros((cell.users, 2)) if cell.receiver_error is None else cell.receiver_error
        impairments = cls(
            users_last(np.zeros((0, 0, 0)) if correlation is None else correlation, complex),
            users_last(receiver_error, float),
            float(cell.evm**2),
            float(cell.quantisation_error),
            current(),
        )
        return by_reference(impairments)


class BeamGains(NamedTuple):
    """Of S = K + 1 beams in B sub-bands, over the noise. Only the entries of some users are filled in."""

    mean: np.ndarray  # [B, S, K] received power
    covariance: np.ndarray  # [B, S, S, K] of those powers
    added_noise: np.ndarray  # [B, S, K] that a beam causes even if it is cancelled
    antenna_power: np.ndarray  # [B, S, Nt] |p|^2
    known: Lanes  # [S] scratch for a
    shaped: Lanes  # [Nt] scratch for C p

    @classmethod
    def empty(cls, cell: Cell) -> "BeamGains":
        bands, streams, users = len(cell.subband_shares), cell.users + 1, padded(cell.users)
        gains = cls(
            mean=np.zeros((bands, streams, users)),
            covariance=np.zeros((bands, streams, streams, users)),
            added_noise=np.zeros((bands, streams, users)),
            antenna_power=np.zeros((bands, streams, cell.antennas)),
            known=lane_array(streams, is_complex=True),
            shaped=lane_array(cell.antennas, is_complex=True),
        )
        return by_reference(gains)


@inlined
def inner_product(left: Lanes, right: Lanes) -> Lanes:
    """left^H right."""
    total = 0j
    for n in range(len(right)):
        total += conj(left[n]) * right[n]
    return total


@inlined
def _times(rows: np.ndarray, first_user: int, beam: np.ndarray) -> Lanes:
    """Eight users' `rows` [Nt, K], times a beam."""
    total = 0j
    for n in range(len(beam)):
        total += load(rows[n], first_user) * beam[n]
    return total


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
def _fill_eight_users(
    estimate: Estimate,
    beams: np.ndarray,
    b: int,
    first_user: int,
    streams: np.ndarray,
    link: Impairments,
    gains: BeamGains,
) -> None:
    """In sub-band b, whose `beams` are [S, Nt]."""
    h, known, antennas = estimate.by_antenna[b], gains.known, beams.shape[1]
    error_var = load_some(estimate.error_var[b], first_user, estimate.h.shape[1] - first_user)
    strength = 0.0
    for n in range(antennas if link.quantisation_error else 0):
        strength += abs2(load(h[n], first_user))

    for place, i in enumerate(streams):
        known[i] = _times(h, first_user, beams[i])
        for n in range(len(link.error_correlation)):
            gains.shaped[n] = _times(link.error_correlation[n], first_user, beams[i])
        leaked = 0j
        for j in streams[: place + 1]:
            along = conj(known[j]) * known[i]
            if link.quantisation_error:
                overlap = strength * inner_product(beams[j], beams[i])
                leaked = _quantisation_leakage(link, antennas, overlap, along)
            elif len(link.error_correlation):
                leaked = error_var * inner_product(beams[j], gains.shaped)
            else:
                leaked = error_var * inner_product(beams[j], beams[i])
            covariance = abs2(leaked) + 2 * real(conj(along) * leaked)
            store(gains.covariance[b, i, j], first_user, covariance)
            store(gains.covariance[b, j, i], first_user, covariance)
        mean = abs2(known[i]) + real(leaked)
        store(gains.mean[b, i], first_user, mean)

        power, distorted = 0.0, 0.0
        for n in range(antennas):
            on_antenna = gains.antenna_power[b, i, n] = abs2(beams[i, n])
            power += on_antenna
            if link.distortion:
                distorted += (abs2(load(h[n], first_user)) + error_var) * on_antenna
        misjudged = load(link.receiver_error[0], first_user) * power
        misjudged += load(link.receiver_error[1], first_user) * mean
        store(gains.added_noise[b, i], first_user, misjudged + link.distortion * distorted)


@inner
def fill_gains(
    estimate: Estimate,
    beams: np.ndarray,
    b: int,
    users: np.ndarray,
    streams: np.ndarray,
    link: Impairments,
    gains: BeamGains,
) -> None:
    """For the `beams` [S, Nt] of sub-band b. The `users` are in rising order."""
    filled_up_to = 0
    for k in users:
        if k >= filled_up_to:
            first_user = k - k % LANES
            _fill_eight_users(estimate, beams, b, first_user, streams, link, gains)
            filled_up_to = first_user + LANES
