"""Max-min problems, checked and scaled to unit power and unit noise, which leaves every SINR as it was."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError
from rsma_link.precoding.rates import stream_rates, stream_terms, user_rates

MAX_SNR_DB = 130  # past it, double precision cannot tell the noise from the rounding of the interference
NEGLIGIBLE_SNR = 1e-50


class Instance(NamedTuple):
    """One problem as a solver gets it: every user has a channel."""

    h: np.ndarray  # [K, N]
    leak: np.ndarray  # the CSIT error's variances [K], or covariances [K, N, N]
    weights: np.ndarray  # [K] positive, with a mean of 1
    common: bool  # whether there is a common stream

    def terms(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`stream_terms` of beams [N, K + 1]."""
        return stream_terms(self.h, beams, self.leak)

    def rates(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`user_rates` of beams [N, K + 1]."""
        return user_rates(stream_rates(self.h, beams, self.leak), self.weights)

    def min_rate(self, beams: np.ndarray) -> float:
        """The least rate over weight under beams [N, K + 1], in bit/s/Hz."""
        return float((np.add(*self.rates(beams)) / self.weights).min())


def reduce(h: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The channels in an orthonormal basis of their span, and that basis; or as they are, if they are small.

    With isotropic errors the optimal beams lie in that span (the paper's Theorem 2). The basis is in the
    order that gives the rows leading zeros.
    """
    if h.shape[-1] <= min(h.shape[-2], 4):
        return h, None
    basis, triangle = np.linalg.qr(h.conj().mT)
    return triangle.conj().mT[..., ::-1], basis[..., ::-1]


def relative_weights(weights: np.ndarray) -> np.ndarray:
    """Positive weights [..., K] scaled to a mean of 1."""
    return weights * (weights.shape[-1] / weights.sum(-1, keepdims=True))


@dataclass(frozen=True)
class Problem:
    """A batch of problems."""

    h: np.ndarray  # [..., K, Nt] times sqrt(power / noise)
    leak: np.ndarray  # [..., K] or [..., K, Nt, Nt] times power / noise
    weights: np.ndarray  # [..., K] zero for a user that is not served, as one with a zero channel is not
    power: np.ndarray  # [...]

    @property
    def isotropic(self) -> bool:
        return self.leak.ndim < self.h.ndim

    @classmethod
    def build(
        cls,
        h: ArrayLike,
        power: ArrayLike,
        noise: ArrayLike,
        error_var: ArrayLike,
        error_cov: ArrayLike | None,
        weights: ArrayLike,
    ) -> "Problem":
        """Check and scale the arguments of `solve_mmf`."""
        h = _numbers("h", h, "iufc")
        if h.ndim < 2 or 0 in h.shape[-2:]:
            raise InputError(
                f"h has shape {h.shape}; it must be [..., users, antennas], with at least one of each"
            )
        power = _level("power", power, zero_allowed=True)
        if h.ndim == 2 and power.ndim:  # one channel at several powers
            h = np.broadcast_to(h, power.shape + h.shape)
        power = _fit("power", power, h.shape[:-2], "a scalar or [...]")
        noise = _fit("noise", _level("noise", noise, zero_allowed=False), h.shape[:-1], _PER_USER)
        leak = _fit("error_var", _level("error_var", error_var, zero_allowed=True), h.shape[:-1], _PER_USER)
        weights = _fit("weights", _level("weights", weights, zero_allowed=True), h.shape[:-1], _PER_USER)
        if error_cov is not None and leak.any():
            raise InputError("give error_var or error_cov, not both")

        with np.errstate(over="ignore", invalid="ignore"):
            scale = power[..., None] / noise
            h, leak = h.astype(complex, copy=False) * np.sqrt(scale)[..., None], leak * scale
            snr = (np.abs(h) ** 2).sum(-1) / (1 + leak)
        if not (snr <= 10 ** (MAX_SNR_DB / 10)).all():
            raise InputError(
                f"power * |h|^2 / noise is over {MAX_SNR_DB} dB, past what double precision resolves; "
                "check that power and noise are linear and in the same unit"
            )
        if error_cov is not None:
            leak = _covariances(error_cov, h.shape) * scale[..., None, None]
        return cls(h, leak, weights * (snr > NEGLIGIBLE_SNR), power)

    def check_precoder(self, name: str, value: ArrayLike) -> np.ndarray:
        """A precoder for each problem, [..., Nt, K + 1]."""
        *batch, users, antennas = self.h.shape
        array = _numbers(name, value, "iufc").astype(complex)
        return _fit(name, array, (*batch, antennas, users + 1), "[..., Nt, K + 1]", exact=2)


_PER_USER = "a scalar or [..., K]"


def _numbers(name: str, value: ArrayLike, kinds: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be an array, but its rows differ in length") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must hold {wanted}, not {array.dtype}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def _level(name: str, value: ArrayLike, *, zero_allowed: bool) -> np.ndarray:
    array = _numbers(name, value, "iuf").astype(float)
    if (array < 0 if zero_allowed else array <= 0).any():
        wanted = "zero or more" if zero_allowed else "positive"
        raise InputError(f"{name} must be {wanted} (linear, not dB), got {array.min():g}")
    return array


def _fit(name: str, array: np.ndarray, shape: tuple[int, ...], layout: str, exact: int = 0) -> np.ndarray:
    """`array` broadcast to `shape`, whose last `exact` axes it must have in full."""
    fitted = np.empty(shape, array.dtype)
    try:
        if array.ndim > len(shape) or (exact and array.shape[-exact:] != shape[-exact:]):
            raise ValueError
        fitted[...] = array
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}; it must be {layout} = {shape}") from None
    return fitted


def _covariances(value: ArrayLike, h_shape: tuple[int, ...]) -> np.ndarray:
    array = _numbers("error_cov", value, "iufc").astype(complex)
    array = _fit("error_cov", array, (*h_shape, h_shape[-1]), "[..., K, Nt, Nt]", exact=2)
    rounding = 1e-5 * np.abs(array).max((-2, -1), keepdims=True)  # allows for single precision
    if (np.abs(array - array.conj().mT) > rounding).any():
        raise InputError("error_cov must be Hermitian")
    values, vectors = np.linalg.eigh(array)
    if (values < -rounding[..., 0]).any():
        raise InputError(f"error_cov must be positive semidefinite; it has the eigenvalue {values.min():g}")
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.conj().mT
