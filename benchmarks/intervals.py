"""How often the 95% intervals hold the long-run value, on Rayleigh fading and in an urban macro cell.

The cell's drops are simulated once, in about ten minutes, and kept in .cache/intervals.json.
Delete that file to simulate them again. Each trial is a study of a few drops that are drawn from this pool,
and the long-run value is that of the whole pool.
"""

import json
from dataclasses import replace

import numpy as np
from common import ROOT, header, row

import rsma_link
from rsma_link.results import metrics
from rsma_link.results.figures import spread_out
from rsma_link.results.rows import PointDrops, describe, measure
from rsma_link.results.statistics import difference, gain
from rsma_link.running.progress import to_record
from rsma_link.running.search import Search, Target
from rsma_link.running.worker import run_here
from rsma_link.simulation.drop import Job

POOL, POOL_DROPS = ROOT / ".cache" / "intervals.json", 450
DROPS, TRIALS = (4, 8, 20), 400
SCHEMES = {"rsma": "rsma", "sdma": "sdma"}
CELL = rsma_link.Scenario(
    slots=100,
    warmup_slots=10,
    system={"tx_power_dbm": 35},  # for each PRB, as much as the default band has
    channel={"model": "uma"},
    link={"phy": "abstract", "prbs": 4},
)
LOADS_MBPS = {f"deadline, {load:g} Mbit/s": load for load in (0.25, 0.5, 1, 2, 4)}
POISSON = {"model": "poisson", "rate_mbps": 1}
TIMED = POISSON | {"deadline_ms": 4}
FTP = {"model": "ftp3", "rate_mbps": 1, "packet_bytes": 2000}
OTHER_FIGURES = (
    "on_time_share",
    "delay_mean_ms",
    "packet_throughput_mbps",
    "delay_p95_ms",
    "satisfied_share",
)
OTHER_FIGURES += ("sum_throughput", "window_throughput")
CASES = {
    **{name: {"traffic": TIMED | {"rate_mbps": load}} for name, load in LOADS_MBPS.items()},
    "deadline, 10 dB more power": {"traffic": TIMED, "system.tx_power_dbm": 45},
    "XR": {"traffic": {"model": "xr", "rate_mbps": 1, "deadline_ms": 10}},
    "no deadline": {"traffic": POISSON},
    "no deadline, 10 dB more power": {"traffic": POISSON, "system.tx_power_dbm": 45},
    "FTP": {"traffic": FTP},
    "FTP, 10 dB less power": {"traffic": FTP, "system.tx_power_dbm": 25},
    "full buffers": {"horizon_slots": 20},
}


def pool():
    """For each case, its settings and the records of all its drops."""
    grid = [CELL.replace(**keys)._grid[0] for keys in CASES.values()]
    points = [point.settings for point in grid]
    if not POOL.exists():
        drops = (run_here(Job(points, SCHEMES, grid[0].source, drop)) for drop in range(POOL_DROPS))
        records = [list(map(to_record, drop.outcomes)) for drop in drops]
        POOL.parent.mkdir(exist_ok=True)
        POOL.write_text(json.dumps(records))
    return dict(zip(CASES, zip(points, zip(*json.loads(POOL.read_text())))))


def study(settings, records):
    return PointDrops({}, settings, list(SCHEMES), records, redraws_users=True)


def figures(settings, records):
    """RSMA's summary in a study of these drops, with the comparison with SDMA that the table shows."""
    ours, other = (measure(study(settings, records), scheme).summary for scheme in SCHEMES)
    metric = metrics.leading([replace(describe(study(settings, records), "rsma"), figures=ours)])
    compare = difference if metric.is_share else gain
    return metric.column, ours | {"gain": compare(ours[metric.column], other[metric.column])}


def shares(values):
    return ", ".join(f"{value:.1%}" for value in values)


def in_a_cell(cases):
    """Prints the coverage of each case. Returns the summaries of its whole pool and of its trials."""
    rng, found = np.random.default_rng(0), {}
    draws = [rng.integers(POOL_DROPS, size=(TRIALS, drops)) for drops in DROPS]
    header(
        "case",
        "leading figure",
        "value",
        f"coverage at {DROPS} drops",
        "median width",
        "of the gain",
        "of others, least",
    )
    for name, (settings, records) in cases.items():
        leading, truth = figures(settings, records)
        trials = [[figures(settings, [records[n] for n in each])[1] for each in sized] for sized in draws]
        found[name] = truth, trials
        held = {
            column: [
                np.mean([each[column].low <= truth[column].value <= each[column].high for each in sized])
                for sized in trials
            ]
            for column in ("gain", leading, *OTHER_FIGURES)
            if column in truth
        }
        widths = (np.median([each[leading].high - each[leading].low for each in sized]) for sized in trials)
        row(
            name,
            f"`{leading}`",
            f"{truth[leading].value:.3f}",
            shares(held.pop(leading)),
            ", ".join(f"{width:.2f}" for width in widths),
            shares(held.pop("gain")),
            f"{min(map(min, held.values())):.1%}, `{min(held, key=lambda column: min(held[column]))}`",
        )
    return found


def capacities(found):
    """A search among the pool's loads, each of which is known by its place from 1."""
    truths, trials = zip(*(found[name] for name in LOADS_MBPS))

    def search(target, summaries):
        def judge(place):
            return target.judge(spread_out(summaries[place - 1])) if place <= len(summaries) else None

        return Search(judge, whole=True, tolerance=0).run(3)

    header("target", "capacity (Mbit/s)", f"coverage at {DROPS} drops")
    for target in map(
        Target.parse, ("on_time_share >= 0.97", "on_time_share >= 0.95", "on_time_share >= 0.8")
    ):
        place = search(target, truths).capacity
        searches = ([search(target, by_load) for by_load in zip(*sized)] for sized in zip(*trials))
        held = (np.mean([each.low <= place < each.high for each in sized]) for sized in searches)
        row(f"`{target}`", [0, *LOADS_MBPS.values()][place], shares(held))


def on_rayleigh():
    """Over 1,000 seeds of a run with 8 equal users."""
    scenario = rsma_link.Scenario(
        seed=range(1000),
        schemes="sdma",
        drops=10,
        slots=10,
        warmup_slots=0,
        system={"users": 8, "antennas": 8},
        scheduler={"link_adaptation": "backoff"},
        link={"phy": "abstract"},
    )
    results = rsma_link.run(scenario, progress=False)
    summary, users = results.summary, results.users
    bler = (summary.private_bler * summary.private_blocks).sum() / summary.private_blocks.sum()
    header("interval", "coverage")
    for table, name, truth in (
        (summary, "min_throughput", users.throughput.mean()),  # of every user, and so of their minimum
        (users, "throughput", users.throughput.mean()),
        (summary, "window_throughput", summary.window_throughput.mean()),
        (summary, "private_bler", bler),
    ):
        row(f"`{name}`", f"{((table[f'{name}_low'] <= truth) & (truth <= table[f'{name}_high'])).mean():.1%}")


def main():
    on_rayleigh()
    capacities(in_a_cell(pool()))
