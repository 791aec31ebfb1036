"""The inner loop of the paper's Algorithm 1: extragradient on the Lagrangian of one subproblem.

Names are the paper's. Arrays [2, K] hold the common streams, then the private ones, and rates are in
nats. The point x is one real vector: the beams' real and imaginary parts, then c, t, lambda, rho, mu, omega.

The low-dimensional form has P = H Q, and keeps Q in P's place. Its gradient in Q is G times the
coefficients that the gradient in P has on H, with omega G q for omega p. Steps and norms are taken in
the metric of G, which cancels that factor: G is never inverted, may be singular, and the iterates are
those of the full form.
"""

from typing import NamedTuple

import numpy as np

from rsma_link.compiled.jit import kernel
from rsma_link.precoding.kernels import column_products, min_rate, rates_in_nats, received_powers

BETA = 0.8


class Subproblem(NamedTuple):
    """P(theta, phi) of the paper, at unit noise."""

    h: np.ndarray  # [K, N] rows h_k^H, or G in the low-dimensional form
    columns: np.ndarray  # [N, K] H
    low_dimensional: bool
    variance: np.ndarray  # [K] R_k = variance_k I + covariance_k
    covariance: np.ndarray  # [K, N, N], or [0, N, N] if the error is isotropic
    weights: np.ndarray  # [K] user k needs weights_k t; the paper has them all 1
    power: float
    common: bool
    theta: np.ndarray  # [2, K]
    phi: np.ndarray  # [2, K]


@kernel
def unpack(x: np.ndarray, users: int) -> tuple[np.ndarray, ...]:
    """Views of P, c, t, lambda, rho, mu and omega."""
    v = x[len(x) - 4 * users - 2 :]
    p = x[: len(x) - len(v)].view(np.complex128).reshape(-1, users + 1)
    lam = v[users + 1 : 2 * users + 1]
    rho = v[2 * users + 1 : 3 * users + 1]
    mu = v[3 * users + 1 : -1]
    return p, v[:users], v[users : users + 1], lam, rho, mu, v[-1:]


@kernel
def terms(s: Subproblem, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The gains h_k^H p_j, each stream's received power [2, K] with leakage and noise, and tr(P^H P)."""
    gains = s.h @ p
    powers = column_products(p, gains if s.low_dimensional else p)
    return gains, received_powers(gains, p, powers, s.variance, s.covariance), powers.sum()


@kernel
def surrogates(s: Subproblem, gains: np.ndarray, received: np.ndarray) -> np.ndarray:
    """g = log(1 + theta) - theta + 2 sqrt(1 + theta) Re(phi* h^H p) - |phi|^2 (received power)."""
    g = np.empty_like(received)
    for stream in range(2):
        for k in range(len(gains)):
            theta = s.theta[stream, k]
            phi = s.phi[stream, k]
            signal = gains[k, stream * (k + 1)]
            g[stream, k] = np.log1p(theta) - theta + 2 * np.sqrt(1 + theta) * (phi.conjugate() * signal).real
            g[stream, k] -= (phi.real**2 + phi.imag**2) * received[stream, k]
    return g


@kernel
def mapping(s: Subproblem, x: np.ndarray) -> np.ndarray:
    """h(x) = (-dL/dy, dL/dz), for the primal variables y and the multipliers z."""
    users, out = len(s.h), np.empty_like(x)
    p, c, t, lam, rho, mu, omega = unpack(x, users)
    d_p, d_c, d_t, d_lam, d_rho, d_mu, d_omega = unpack(out, users)
    gains, received, power = terms(s, p)
    g, sum_c, sum_rho = surrogates(s, gains, received), c.sum(), rho.sum()

    # dL/dp_j* = sum_k along[k, j] h_k - (omega I + sum_k weight[k, j] R_k) p_j
    along = np.empty_like(gains)
    weight = np.empty(gains.shape)
    shrink = np.full(users + 1, omega[0])
    for k in range(users):
        common = rho[k] * (s.phi[0, k].real ** 2 + s.phi[0, k].imag ** 2)
        private = lam[k] * (s.phi[1, k].real ** 2 + s.phi[1, k].imag ** 2)
        for j in range(users + 1):
            weight[k, j] = common + private * (j > 0)
            along[k, j] = -weight[k, j] * gains[k, j]
            shrink[j] += weight[k, j] * s.variance[k]
        along[k, 0] += rho[k] * s.phi[0, k] * np.sqrt(1 + s.theta[0, k])
        along[k, k + 1] += lam[k] * s.phi[1, k] * np.sqrt(1 + s.theta[1, k])
    gradient = along if s.low_dimensional else s.columns @ along
    for k in range(len(s.covariance)):
        gradient -= (s.covariance[k] @ p) * weight[k]
    for i in range(len(p)):
        for j in range(users + 1):
            d_p[i, j] = -2 * (gradient[i, j] - shrink[j] * p[i, j])

    for k in range(users):  # SDMA holds c, rho and mu at zero
        d_c[k] = -(lam[k] + mu[k] - sum_rho) * s.common
        d_lam[k] = -(s.weights[k] * t[0] - c[k] - g[1, k])
        d_rho[k] = -(sum_c - g[0, k]) * s.common
        d_mu[k] = c[k]
    d_t[0], d_omega[0] = -(1 - lam @ s.weights), -(power - s.power)
    return out


@kernel
def _step(s: Subproblem, x: np.ndarray, alpha: float, direction: np.ndarray) -> np.ndarray:
    """Proj(x - alpha direction): the multipliers stay non-negative."""
    moved = x - alpha * direction
    for i in range(len(x) - 3 * len(s.h) - 1, len(x)):
        moved[i] = max(moved[i], 0.0)
    return moved


@kernel
def _distance(s: Subproblem, a: np.ndarray, b: np.ndarray) -> float:
    difference = a - b
    if not s.low_dimensional:
        return np.sqrt(difference @ difference)
    q, rest = unpack(difference, len(s.h))[0], difference[-4 * len(s.h) - 2 :]
    return np.sqrt(max(column_products(q, s.h @ q).sum(), 0.0) + rest @ rest)


@kernel
def solve_subproblem(
    s: Subproblem, x: np.ndarray, alpha: float, tolerance: float, max_steps: int
) -> tuple[np.ndarray, float, bool]:
    """Step until the residual ||x - x_bar|| / alpha is under the tolerance. Returns x, alpha and success.

    Khobotov's theorem needs his bound to hold for the step that is taken, so alpha shrinks until it does.
    """
    at_x = mapping(s, x)
    for _ in range(max_steps):
        x_bar = _step(s, x, alpha, at_x)
        at_bar, moved = mapping(s, x_bar), _distance(s, x, x_bar)
        if moved <= tolerance * alpha:
            return x, alpha, True
        bound = BETA * moved / _distance(s, at_x, at_bar)
        if alpha <= bound:
            x = _step(s, x, alpha, at_bar)
            at_x = mapping(s, x)
        alpha = min(1.1 * alpha, 0.9 * bound)
    return x, alpha, False


@kernel
def _min_rate(s: Subproblem, p: np.ndarray) -> float:
    gains, received, _ = terms(s, p)
    return min_rate(rates_in_nats(gains, received), s.weights)


@kernel
def solve_subproblem_as_printed(
    s: Subproblem, x: np.ndarray, alpha: float, epsilon: float, max_steps: int
) -> tuple[np.ndarray, float]:
    """Lines 9 to 16 as printed: stop once the min rate moves by under epsilon. Returns x and its residual."""
    rate = _min_rate(s, unpack(x, len(s.h))[0])
    for _ in range(max_steps):
        at_x = mapping(s, x)
        x_bar = _step(s, x, alpha, at_x)
        moved = _distance(s, x, x_bar)
        step = min(BETA * moved / (_distance(s, at_x, mapping(s, x_bar)) + 1e-300), alpha)
        x = _step(s, x, step, mapping(s, _step(s, x, step, at_x)))
        last, rate = rate, _min_rate(s, unpack(x, len(s.h))[0])
        if not abs(rate - last) >= epsilon:
            break
    return x, moved / alpha
