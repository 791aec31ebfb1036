"""Shannon rates of a user that hears some beams as signal and others as noise. Rates are in bit/s/Hz."""

import numpy as np

# Nodes of the integral over ln t in `expected_log`. Its integrand is smooth, so this step errs by under 1e-7,
# and the range serves received powers up to 100 dB over the noise.
_STEP = 0.5
_NODES = np.exp(np.arange(-40, 4, _STEP))


def expected_log(
    estimate: np.ndarray, error_var: np.ndarray, correlation: np.ndarray | None, beams: np.ndarray
) -> np.ndarray:
    """E log2(1 + |(estimate + e) beams|^2) over a Gaussian error e, exactly. Returns [B, users].

    The error has E[e^H e] = error_var * correlation. The shapes are [B, users, Nt] for the estimate,
    [B, users] for the variance, [users, Nt, Nt] for the correlation, and [B, users, Nt, S] for the beams.

    In the eigenbasis of the gains' covariance, X = |h beams|^2 is a sum of independent terms with means m_i
    and variances v_i. So M(t) = E exp(-t X) = prod_i exp(-t |m_i|^2 / (1 + t v_i)) / (1 + t v_i), and
    E ln(1 + X) is the integral of exp(-t) (1 - M(t)) over ln t.
    """
    leaking = beams if correlation is None else correlation @ beams
    variances, basis = np.linalg.eigh(error_var[..., None, None] * (beams.conj().mT @ leaking))
    mean_powers = np.abs(estimate[..., None, :] @ beams @ basis) ** 2  # [B, users, 1, streams]
    t = _NODES[:, None]
    spread = t * np.maximum(variances, 0)[..., None, :]
    log_transform = -(t * mean_powers / (1 + spread) + np.log1p(spread)).sum(-1)
    return -np.expm1(log_transform) @ np.exp(-_NODES) * _STEP / np.log(2)
