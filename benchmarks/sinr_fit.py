"""Fit the goodput scheduler's model of the SINR (equation 2 of docs/scheduling.md) to exact quantiles.

It prints the fitted constants beside those in `Tuning`, and then what each set predicts of random SINRs.
"""

import numpy as np
from common import header, row
from scipy import optimize, stats

from rsma_link.scheduling.tuning import Tuning

TAIL = 0.08  # the quantile that the spread is fitted to: about the error rate that goodput settles on
TAIL_Z = stats.norm.isf(TAIL)
CHECKED_RISKS = 0.3, TAIL, 0.02, 0.005

SIGNAL_VARIANCES = np.linspace(0.02, 1, 50)  # u: from a gain that is known well to a Rayleigh one
INTERFERER_COUNTS = np.array([1, 1.5, 2, 3, 5, 8])  # the gamma distribution's shape
INTERFERENCE_SHARES = np.linspace(0.3, 1, 15)  # I / D
ANTENNAS = np.arange(2, 17)


def signal(u):
    """The power of a Rician gain, with a mean of 1 and the variance u."""
    unknown = 1 - np.sqrt(1 - u)
    return stats.ncx2(2, 2 * (1 - unknown) / unknown, scale=unknown / 2)


def disturbance(interferers, share):
    """Noise and gamma-distributed interference with a mean of 1, of which the interference has this share."""
    return stats.gamma(interferers, loc=1 - share, scale=share / interferers)


def least_squares(values, *terms):
    """The factors on the `terms` whose sum has the least relative error."""
    return tuple(np.linalg.lstsq(np.column_stack(terms) / values[:, None], np.ones(len(values)))[0])


def fit():
    """The fitted fields of `Tuning`, by name."""
    u = SIGNAL_VARIANCES
    interferers, share = (each.ravel() for each in np.meshgrid(INTERFERER_COUNTS, INTERFERENCE_SHARES))
    v, wanted, unwanted = share**2 / interferers, signal(u), disturbance(interferers, share)
    signal_spread = np.log(wanted.median() / wanted.ppf(TAIL)) / TAIL_Z
    unwanted_spread = np.log(unwanted.isf(TAIL) / unwanted.median()) / TAIL_Z
    # The squared sine to the nearest of many random directions has Weibull's distribution.
    sines = stats.weibull_min(ANTENNAS - 1)
    variation = sines.std() / sines.mean()
    angle = optimize.least_squares(lambda x: x[0] / (ANTENNAS - x[1]) / variation - 1, [1, 0])
    return {
        "signal_median": least_squares(1 - wanted.median(), u, u**2),
        "interference_median": least_squares(1 - unwanted.median(), v / share)[0],
        "signal_spread": least_squares(signal_spread**2, u, u**2),
        "interference_spread": least_squares(unwanted_spread**2, v, -v * share),
        "angle_spread": tuple(angle.x),
    }


def true_risks(tuning, draws=100_000):
    """[cases, risks] how often an SINR falls under the level at which the model sees each checked risk."""
    rng, risks = np.random.default_rng(0), []
    for u in (0.05, 0.2, 0.5, 0.9):
        for interferers, share in ((1, 0.3), (1, 0.9), (3, 0.6), (3, 0.95)):
            v = share**2 / interferers
            median = 1 - np.dot(tuning.signal_median, [u, u**2])
            median /= 1 - tuning.interference_median * v / share
            variance = np.dot(tuning.signal_spread, [u, u**2])
            variance += np.dot(tuning.interference_spread, [v, -v * share])
            levels = median * np.exp(np.sqrt(variance) * stats.norm.ppf(CHECKED_RISKS))
            sinr = signal(u).rvs(draws, rng) / disturbance(interferers, share).rvs(draws, rng)
            risks.append((sinr[:, None] < levels).mean(0))
    return np.array(risks)


def main():
    record, fitted = Tuning(), fit()
    header("constant", "in the record", "fitted")
    for name, value in fitted.items():
        pair = getattr(record, name), value
        row(name, *(", ".join(f"{number:.3g}" for number in np.atleast_1d(each)) for each in pair))

    header("risk in the model", "true risk with the record: mean (range)", "with the fit")
    risks = [true_risks(each).T for each in (record, record._replace(**fitted))]
    for risk, *found in zip(CHECKED_RISKS, *risks):
        row(f"{risk:.1%}", *(f"{each.mean():.1%} ({each.min():.1%} to {each.max():.1%})" for each in found))


if __name__ == "__main__":
    main()
