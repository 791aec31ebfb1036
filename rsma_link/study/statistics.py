"""From the counts of a point's drops to its rows in summary.csv and users.csv.

Slots within a drop are correlated through link adaptation, so every interval is taken over drops.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from rsma_link.phy.settings import LinkSettings
from rsma_link.simulation.tally import COMMON, PRIVATE, Tally


def _margin(samples: np.ndarray, tail: float) -> np.ndarray:
    """How far each column's true mean lies beyond its sample mean with probability `tail`, by Student's t."""
    drops = len(samples)
    if drops < 2:
        return np.full(samples.shape[1], np.nan)
    return stdtrit(drops - 1, 1 - tail) * samples.std(0, ddof=1) / np.sqrt(drops)


def mean_intervals(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """95% intervals for the mean of each column of non-negative `samples` [drops, K]."""
    mean, margin = samples.mean(0), _margin(samples, 0.025)
    return np.maximum(mean - margin, 0), mean + margin


def min_interval(samples: np.ndarray) -> tuple[float, float]:
    """A 95% interval for the least of the columns' true means.

    The least sample mean is biased low, and the worst user's own interval would too often lie wholly
    under the truth. The upper end therefore holds for all K users at once (Bonferroni).
    """
    high = samples.mean(0) + _margin(samples, 0.025 / samples.shape[1])
    return mean_intervals(samples)[0].min(), high.min()


def figures(tallies: Sequence[Tally], link: LinkSettings) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """One scheme's summary row and user rows, from one tally per drop."""
    by_stream = np.array([tally.bits / (tally.slots * link.elements) for tally in tallies])
    samples, users = by_stream.sum(1), by_stream.shape[2]
    blocks, errors, false_accepts = (
        np.sum([getattr(tally, name) for tally in tallies], 0)
        for name in ("blocks", "errors", "false_accepts")
    )
    bler = errors / np.where(blocks > 0, blocks, np.nan)
    throughput, mbps = samples.mean(0), link.elements * link.slots_per_second / 1e6

    low, high = min_interval(samples)
    summary = {
        "min_throughput": throughput.min(),
        "min_throughput_low": low,
        "min_throughput_high": high,
        "sum_throughput": throughput.sum(),
        "jain_index": throughput.mean() ** 2 / (throughput**2).mean() if throughput.any() else 1.0,
        "bound": np.mean([tally.bound / tally.slots for tally in tallies]),
        "min_throughput_mbps": throughput.min() * mbps,
        "sum_throughput_mbps": throughput.sum() * mbps,
    }
    columns = {
        "user": np.arange(users),
        "throughput": throughput,
        **dict(zip(("throughput_low", "throughput_high"), mean_intervals(samples))),
        "common_throughput": by_stream[:, COMMON].mean(0),
        "private_throughput": by_stream[:, PRIVATE].mean(0),
        "common_bler": bler[COMMON],
        "private_bler": bler[PRIVATE],
        "common_blocks": blocks[COMMON],
        "private_blocks": blocks[PRIVATE],
        "false_accepts": false_accepts.sum(0),
        "throughput_mbps": throughput * mbps,
    }
    return summary, [{name: column[user] for name, column in columns.items()} for user in range(users)]
