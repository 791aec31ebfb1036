"""A caller's arguments, checked and scaled to unit power and unit noise. That leaves every SINR as it was.

The arithmetic is compiled: for one small problem, NumPy would take as long over it as the solver does.
"""

import math
from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.errors import InputError
from rsma_link.precoding import arguments
from rsma_link.precoding.arguments import PER_USER
from rsma_link.precoding.problem import NEGLIGIBLE_SNR

MAX_SNR_DB = 130  # past it, double precision cannot tell the noise from the rounding of the interference


class Scaled(NamedTuple):
    """A batch of n problems."""

    h: np.ndarray  # [n, M, K, Nt] times sqrt(power / noise), with M samples of each channel
    leak: np.ndarray  # [n, K] or [n, K, Nt, Nt], times power / noise
    snr: np.ndarray  # [n, K] with all the power on a matched filter, in the user's best sample


def scale(
    h: np.ndarray,
    power: np.ndarray,
    noise: object,
    error_var: object,
    error_cov: object = None,
    name: str = "h",
) -> Scaled:
    """Check and scale samples `h` [..., M, K, Nt], which errors call `name`, for powers [...]."""
    samples, users, antennas = h.shape[-3:]
    shape = (*power.shape, users)
    noise = arguments.fit("noise", arguments.levels("noise", noise, zero_allowed=False), shape, PER_USER)
    leak = arguments.fit("error_var", arguments.levels("error_var", error_var), shape, PER_USER)
    if error_cov is not None and leak.any():
        raise InputError("give error_var or error_cov, not both")

    scaled = h.astype(complex, order="C").reshape(-1, samples, users, antennas)
    noise, leak, power = noise.reshape(-1, users), leak.reshape(-1, users), power.reshape(-1)
    snr = np.empty(leak.shape)
    if not _scale_in_place(scaled, leak, power, noise, snr):
        arguments.check_finite(name, h)
        raise InputError(
            f"power * |h|^2 / noise is over {MAX_SNR_DB} dB, past what double precision resolves; "
            "check that power and noise are linear and in the same unit"
        )
    if error_cov is not None:
        covariances = arguments.covariances(error_cov, (*shape, antennas))
        leak = covariances.reshape(-1, users, antennas, antennas) * (power[:, None] / noise)[..., None, None]
    return Scaled(scaled, leak, snr)


@kernel
def _scale_in_place(
    h: np.ndarray, leak: np.ndarray, power: np.ndarray, noise: np.ndarray, snr: np.ndarray
) -> bool:
    """Scale `h` and `leak`, and fill in `snr`. Returns False if an SNR is too high, or is not a number."""
    problems, samples, users, antennas = h.shape
    for n in range(problems):
        for k in range(users):
            gain = power[n] / noise[n, k]
            leak[n, k] *= gain
            snr[n, k] = 0.0
            for m in range(samples):
                strength = 0.0
                for i in range(antennas):
                    entry = h[n, m, k, i] * math.sqrt(gain)
                    h[n, m, k, i] = entry
                    strength += entry.real * entry.real + entry.imag * entry.imag
                strength /= 1 + leak[n, k]
                if not strength <= 10 ** (MAX_SNR_DB / 10):
                    return False
                snr[n, k] = max(snr[n, k], strength)
    return True


@kernel
def serve(weights: np.ndarray, snr: np.ndarray) -> bool:
    """Set `weights` [n, K] to 0 for users without a channel, and scale the others to a mean of 1.

    Returns whether every user is served.
    """
    problems, users = weights.shape
    everyone = True
    for n in range(problems):
        total, served = 0.0, 0
        for k in range(users):
            if weights[n, k] > 0 and snr[n, k] > NEGLIGIBLE_SNR:
                total += weights[n, k]
                served += 1
            else:
                weights[n, k] = 0.0
                everyone = False
        for k in range(users if served else 0):
            weights[n, k] *= served / total
    return everyone
