"""A checked batch of max-min problems, and its scale-free form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsma_link.errors import InputError

MAX_SNR_DB = 130  # past it, double precision cannot tell the noise from the rounding of the interference
_NEGLIGIBLE_SNR = 1e-50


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


def _fit(name: str, array: np.ndarray, shape: tuple[int, ...], layout: str) -> np.ndarray:
    fitted = np.empty(shape)
    try:
        if array.ndim > len(shape):
            raise ValueError
        fitted[...] = array
    except ValueError:
        raise InputError(
            f"{name} has shape {array.shape}; it must be a scalar or {layout} = {shape}"
        ) from None
    return fitted


@dataclass(frozen=True)
class Problem:
    """Problems scaled to unit transmit power and unit noise, which leaves every SINR as it was."""

    h: np.ndarray  # [..., K, Nt] times sqrt(power / noise)
    leak: np.ndarray  # [..., K] the CSIT error variance times power / noise
    served: np.ndarray  # [..., K] false for a user whose channel is zero
    power: np.ndarray  # [...]

    @classmethod
    def build(cls, h: ArrayLike, power: ArrayLike, noise: ArrayLike, error_var: ArrayLike) -> "Problem":
        """Check and scale the arguments of `solve_mmf`."""
        h = _numbers("h", h, "iufc")
        if h.ndim < 2 or 0 in h.shape[-2:]:
            raise InputError(
                f"h has shape {h.shape}; it must be [..., users, antennas], with at least one of each"
            )
        power = _level("power", power, zero_allowed=True)
        if h.ndim == 2:  # one channel at several powers
            h = np.broadcast_to(h, power.shape + h.shape) if power.ndim else h
        power = _fit("power", power, h.shape[:-2], "[...]")
        noise = _fit("noise", _level("noise", noise, zero_allowed=False), h.shape[:-1], "[..., K]")
        error_var = _fit(
            "error_var", _level("error_var", error_var, zero_allowed=True), h.shape[:-1], "[..., K]"
        )

        with np.errstate(over="ignore", invalid="ignore"):
            scale = power[..., None] / noise
            h, leak = h.astype(complex, copy=False) * np.sqrt(scale)[..., None], error_var * scale
            snr = (np.abs(h) ** 2).sum(-1) / (1 + leak)
        if not (snr <= 10 ** (MAX_SNR_DB / 10)).all():
            raise InputError(
                f"power * |h|^2 / noise is over {MAX_SNR_DB} dB, past what double precision resolves; "
                "check that power and noise are linear and in the same unit"
            )
        return cls(h, leak, snr > _NEGLIGIBLE_SNR, power)
