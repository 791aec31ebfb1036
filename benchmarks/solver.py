"""The solvers side by side: mean max-min rate, and time per problem."""

import statistics
import time

import numpy as np
from common import header, in_turns, row, timed, use_one_core

from rsma_link import solve_mmf
from rsma_link.draws import complex_normal


def measure(h, power, kappa, method):
    """The mean rate, and ms for each problem of one batch."""

    def solve(h):
        if method == "slsqp":
            import slsqp  # not at the top: `in_turns` also loads this module beside the baseline's package

            return [slsqp.solve(each * power**0.5, np.full(len(each), kappa * power)) for each in h]
        return solve_mmf(h, power, error_var=kappa, method=method).min_rate

    solve(h[:1])
    rates, seconds = timed(lambda: solve(h), 20 if method == "egfp" else 1)
    return np.mean(rates), 1e3 * seconds / len(h)


def channels(count, users, antennas, kappa=0.0):
    h = complex_normal(np.random.default_rng(0), (count, users, antennas))
    return h.astype(complex) * np.sqrt(1 - kappa)


def one_call_ms():
    """The CPU time of a call for one problem at K = Nt = 4, as the mean over two settings."""
    began, count = time.process_time(), 500
    for power, kappa in ((10.0, 0.0), (100.0, 0.1)):
        for h in channels(count, 4, 4, kappa):
            solve_mmf(h, power, error_var=kappa)
    return 1e3 * (time.process_time() - began) / (2 * count)


def one_call():
    """How many times as fast as in the baseline one call is."""
    old, new = map(np.mean, in_turns(one_call_ms, rounds=8))
    header("one call at K = Nt = 4", "baseline", "now")
    row("ms", f"{old:.3f}", f"{new:.3f}")
    return old / new


def main():
    use_one_core()
    header(
        "K = Nt",
        "SNR, kappa",
        "`egfp`, ms",
        "one a call",
        "`sca`, time",
        "rate",
        "SLSQP, time",
        "rate",
        "`egfp-paper` over `sca`, time",
    )
    over_sca, over_slsqp = [], []
    for users, count in ((4, 60), (8, 30), (16, 10)):
        for snr_db, kappa in ((10, 0.0), (20, 0.1)):
            h, power = channels(count, users, users, kappa), 10 ** (snr_db / 10)
            (sca_rate, sca_ms), (rate, ms), (slsqp_rate, slsqp_ms), (_, paper_ms) = (
                measure(h, power, kappa, method) for method in ("sca", "egfp", "slsqp", "egfp-paper")
            )
            alone_ms = np.mean([measure(each[None], power, kappa, "egfp")[1] for each in h])
            over_sca.append(sca_ms / ms)
            over_slsqp.append(slsqp_ms / ms)
            sca = f"{over_sca[-1]:.0f}", f"{sca_rate / rate:.4f}"
            peer = f"{over_slsqp[-1]:.0f}", f"{slsqp_rate / rate:.4f}"
            row(
                users,
                f"{snr_db} dB, {kappa:g}",
                f"{ms:.2f}",
                f"{alone_ms:.2f}",
                *sca,
                *peer,
                f"{paper_ms / sca_ms:.1%}",
            )

    antennas = 16, 32, 64, 128, 256
    header("ms at K = 16 and 10 dB, for Nt =", *antennas)
    for method in ("egfp", "egfp-lowdim", "egfp-paper"):
        row(
            f"`{method}`",
            *(f"{measure(channels(10, 16, each), 10, 0.0, method)[1]:.3g}" for each in antennas),
        )
    return [
        ("one `solve_mmf` call over the baseline's", one_call(), 0.8),
        ("solver over `sca`, least of K = Nt = 4, 8, 16", min(over_sca), 100),
        ("solver over SLSQP, geometric mean", statistics.geometric_mean(over_slsqp), 100),
    ]
