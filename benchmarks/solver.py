"""The solvers side by side: mean max-min rate, and time per problem."""

import numpy as np
import slsqp
from common import header, row, timed, use_one_core

from rsma_link import solve_mmf
from rsma_link.draws import complex_normal


def measure(h, power, kappa, method):
    if method == "slsqp":
        rates, seconds = timed(
            lambda: [slsqp.solve(each * power**0.5, np.full(len(each), kappa * power)) for each in h], 1
        )
    else:
        solve_mmf(h[0], power, error_var=kappa, method=method, max_iterations=1)
        rates, seconds = timed(
            lambda: solve_mmf(h, power, error_var=kappa, method=method).min_rate, 1 if method == "sca" else 3
        )
    return np.mean(rates), 1e3 * seconds / len(h)


def channels(count, users, antennas, kappa=0.0):
    return complex_normal(np.random.default_rng(0), (count, users, antennas)).astype(complex) * np.sqrt(
        1 - kappa
    )


def main():
    use_one_core()
    header(
        "K = Nt",
        "SNR, kappa",
        "`egfp`, ms",
        "`sca` / `egfp`, time",
        "rate",
        "SLSQP / `egfp`, time",
        "rate",
        "`egfp-paper` / `sca`, time",
    )
    for users, count in ((4, 40), (8, 20), (16, 8)):
        for snr_db, kappa in ((10, 0.0), (20, 0.1)):
            h = channels(count, users, users, kappa)
            (rate, ms), *others, (_, paper_ms) = (
                measure(h, 10 ** (snr_db / 10), kappa, method)
                for method in ("egfp", "sca", "slsqp", "egfp-paper")
            )
            ratios = [cell for other in others for cell in (f"{other[1] / ms:.0f}", f"{other[0] / rate:.4f}")]
            row(users, f"{snr_db} dB, {kappa:g}", f"{ms:.2f}", *ratios, f"{paper_ms / others[0][1]:.1%}")

    header("Nt at K = 16, 10 dB", "`egfp`, ms", "`egfp-lowdim`, ms", "`egfp-paper`, ms")
    for antennas in (16, 32, 64, 128, 256):
        row(
            antennas,
            *(
                f"{measure(channels(8, 16, antennas), 10, 0.0, method)[1]:.1f}"
                for method in ("egfp", "egfp-lowdim", "egfp-paper")
            ),
        )


if __name__ == "__main__":
    main()
