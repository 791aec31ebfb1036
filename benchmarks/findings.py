"""Every table and figure of docs/findings.md. `python benchmarks/findings.py NAME` makes one part.

Each study's results, with its figure, are saved under build/findings/.
"""

import itertools
import sys

from common import ROOT, SCENARIOS, header, row

import rsma_link

OUT = ROOT / "build" / "findings"
BANDS = {"ofdma": "shared", "whole-band": "whole"}
LONG = 128  # slots, of the long horizon where a study does not bring its own
EACH_SLOT = ("each slot: RSMA", "SDMA", "best other", "gain (%)")
SHARED = {"allocation": "ofdma"}
LONG_RUN = ("long run: RSMA", "best other", "gain (%)")

# The scenarios with full buffers and two horizons: the other key that each sweeps, and how a value reads.
SWEEPS = {
    "paper": ("csit.error_ratio", "kappa {:g}"),
    "overloaded": ("system.snr_db", "{:g} dB"),
    "limited-feedback": ("csit.feedback_bits", "{:g} bits"),
    "massive-mimo": ("system.antennas", "{:g} antennas"),
    "mobility": ("channel.speed_kmh", "{:g} km/h"),
    "multigroup": ("system.snr_db", "{:g} dB"),
    "urban-micro": ("system.tx_power_dbm", "{:g} dBm"),
}

# Changes to the quickstart, each made for all schemes alike.
ASSUMPTIONS = {
    "None": {},
    "30 dB, up to 256-QAM": {"system": {"snr_db": 30}},
    "30 dB, up to 1024-QAM": {"system": {"snr_db": 30}, "link": {"mcs_table": 4}},
    "Told half the error variance": {"csit": {"assumed_error_scale": 0.5}},
    "Told twice the error variance": {"csit": {"assumed_error_scale": 2}},
    "Block error rate capped at 0.01": {"scheduler": {"bler_cap": 0.01}},
    "Receivers estimate their channels": {"link": {"receiver_csi": "estimated"}},
    "52 resource blocks": {"link": {"prbs": 52}},
    "Beams and powers as designed": {"scheduler": {"beams": "as-designed"}},
}


def load(name, **changes):
    return rsma_link.Scenario.load(SCENARIOS / f"{name}.toml", **changes)


def run(name, scenario=None):
    results = rsma_link.run(scenario or load(name), progress=False)
    results.save(OUT / name, overwrite=True)
    return results


def at(table, point):
    """The rows of a table that have these values."""
    for key, value in point.items():
        table = table[table[key] == value]
    return table


def gain(results, point, scheme, baseline):
    """In per cent, with the half-width of its paired 95% interval."""
    pair = at(results.comparisons, point | {"scheme": scheme, "baseline": baseline}).iloc[0]
    return f"{100 * pair.window_gain:+.1f} ± {50 * (pair.window_gain_high - pair.window_gain_low):.1f}"


def name_of(scheme):
    return scheme if scheme == "multicast" else scheme.upper()


def throughputs(results, point):
    """The worst user's in a window, by scheme."""
    return at(results.summary, point).set_index("scheme").window_throughput


def against_the_best(results, point):
    """Three cells: RSMA's throughput, the best other scheme with its own, and the gain."""
    found = throughputs(results, point)
    best = found.drop("rsma").idxmax()
    return f"{found['rsma']:.3f}", f"{name_of(best)} {found[best]:.3f}", gain(results, point, "rsma", best)


def at_both_horizons(results, point):
    """The cells under `EACH_SLOT` and `LONG_RUN`."""
    short, long = (point | {"horizon_slots": each} for each in results.summary.horizon_slots.unique())
    rsma, *rest = against_the_best(results, short)
    return rsma, f"{throughputs(results, short)['sdma']:.3f}", *rest, *against_the_best(results, long)


def horizon():
    run("quickstart")  # for the README's figure
    schemes = ["rsma", "sdma", "oma", "noma", "multicast"]
    results = run("horizon", load("quickstart", schemes=schemes))
    header("band", "horizon (slots)", *map(name_of, schemes), "gain over SDMA (%)", "over the best other (%)")
    for band, slots in itertools.product(BANDS, results.summary.horizon_slots.unique()):
        point = {"horizon_slots": slots, "scheduler.allocation": band}
        found = throughputs(results, point)
        best = found.drop("rsma").idxmax()
        over_sdma, over_best = (gain(results, point, "rsma", baseline) for baseline in ("sdma", best))
        figures = (f"{found[each]:.3f}" for each in schemes)
        row(BANDS[band], slots, *figures, over_sdma, f"{over_best} ({name_of(best)})")


def snr():
    results = run("snr")
    header("SNR (dB)", *EACH_SLOT, *LONG_RUN)
    for snr_db in results.summary["system.snr_db"].unique():
        row(f"{snr_db:g}", *at_both_horizons(results, {"system.snr_db": snr_db}))


def scenarios():
    header("scenario", "point", *EACH_SLOT, *LONG_RUN)
    for name, (key, wording) in SWEEPS.items():
        results = run(name)
        for number, value in enumerate(results.summary[key].unique()):
            title = "" if number else f"`{name}.toml`"
            row(title, wording.format(value), *at_both_horizons(results, {key: value}))


def assumptions():
    quickstart = load(
        "quickstart",
        schemes=["rsma", "sdma", "oma", "multicast"],
        horizon_slots=[1, LONG],
        drops=8,
        scheduler=SHARED,
        link={"phy": "abstract"},
    )
    header("change", *EACH_SLOT, *LONG_RUN)
    for number, (change, keys) in enumerate(ASSUMPTIONS.items()):
        row(change, *at_both_horizons(run(f"assumption-{number}", quickstart.replace(**keys)), {}))


def defaults():
    """The outer loop, which serves every user in every slot, beside the scheduler that plans."""
    outer_loop = {"link_adaptation": "olla", "user_selection": "all", "allocation": "whole-band"}
    schemes = ("rsma", "sdma", "oma")
    scenario = load(
        "quickstart",
        schemes=schemes,
        horizon_slots=[1, LONG],
        scheduler=SHARED,
        drops=6,
        warmup_slots=64,
        csit={"error_ratio": [0.1, 0.3]},
        link={"phy": "abstract"},
        variants={f"{scheme}-olla": {"scheme": scheme, "scheduler": outer_loop} for scheme in schemes},
    )
    results = run("defaults", scenario)
    outer_loop_columns = "default: RSMA", "SDMA", "OMA", "gain over the better (%)"
    header("horizon (slots)", "kappa", *outer_loop_columns, "planning: RSMA", "SDMA", "OMA")
    for point in results.summary[["horizon_slots", "csit.error_ratio"]].drop_duplicates().to_dict("records"):
        found = throughputs(results, point)
        better = found[["sdma-olla", "oma-olla"]].idxmax()
        row(
            *point.values(),
            *(f"{found[f'{scheme}-olla']:.3f}" for scheme in schemes),
            gain(results, point, "rsma-olla", better),
            *(f"{found[scheme]:.3f}" for scheme in schemes),
        )


def with_interval(figures, column, form):
    value, low, high = (format(figures[column + end], form) for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})"


def bler():
    summary = run("bler").summary
    header("SNR (dB)", "RSMA, common", "RSMA, private", "SDMA")
    for snr_db, rows in summary.groupby("system.snr_db"):
        rsma, sdma = rows.to_dict("records")
        streams = (rsma, "common_bler"), (rsma, "private_bler"), (sdma, "private_bler")
        row(f"{snr_db:g}", *(with_interval(*stream, ".3f") for stream in streams))


def traffic():
    for name, key, heading in (
        ("low-latency", "traffic.rate_mbps", "load (Mbit/s)"),
        ("xr", "system.users", "users"),
    ):
        results = run(name)
        header(
            heading, "RSMA, on time (%)", "SDMA", "difference (points)", "RSMA, satisfied users (%)", "SDMA"
        )
        for value, rows in results.summary.groupby(key):
            pair = at(results.comparisons, {key: value, "scheme": "rsma"}).iloc[0]
            half_width = (pair.on_time_difference_high - pair.on_time_difference_low) / 2
            row(
                f"{value:g}",
                *(f"{100 * share:.1f}" for share in rows.on_time_share),
                f"{100 * pair.on_time_difference:+.1f} ± {100 * half_width:.1f}",
                *(f"{100 * share:.0f}" for share in rows.satisfied_share),
            )


def deadlines():
    slot_ms = 0.5
    scenario = load(
        "low-latency",
        schemes=["rsma", "sdma", "multicast"],
        drops=6,
        slots=400,
        warmup_slots=60,
        scheduler={"allocation": list(BANDS)},
        link={"phy": "abstract"},
        traffic={"deadline_ms": [slot_ms * slots for slots in (2, 4, 16)], "rate_mbps": 5},
    )
    found = rsma_link.capacity(scenario, tolerance=0.01, progress=False)
    found.save(OUT / "deadlines", overwrite=True)
    header(
        "band", "deadline (slots)", "RSMA", "SDMA", "multicast", "gain over SDMA (%)", "over multicast (%)"
    )
    for (band, deadline_ms), rows in found.summary.groupby(["scheduler.allocation", "traffic.deadline_ms"]):
        rsma, *others = rows.to_dict("records")
        loads = [with_interval(each, "capacity", "g") if each["capacity"] else 0 for each in (rsma, *others)]
        gains = [
            f"{100 * (rsma['capacity'] / each['capacity'] - 1):+.0f}" if each["capacity"] else ""
            for each in others
        ]
        row(BANDS[band], f"{deadline_ms / slot_ms:g}", *loads, *gains)


def abstract():
    """How far the abstract PHY is from the fast one, for RSMA and SDMA."""
    header("scenario", "worst user in a window", "sum throughput")
    for name in ("quickstart", "limited-feedback", "mobility"):
        scenario = load(name, schemes=["rsma", "sdma"], horizon_slots=[1, 64], drops=4, scheduler=SHARED)
        fast, predicted = (
            run(f"{name}-{phy}", scenario.replace(link={"phy": phy})).summary for phy in ("fast", "abstract")
        )
        gaps = [predicted[column] / fast[column] - 1 for column in ("window_throughput", "sum_throughput")]
        row(f"`{name}.toml`", *(f"{gap.min():+.1%} to {gap.max():+.1%}" for gap in gaps))


PARTS = (horizon, snr, scenarios, assumptions, defaults, bler, traffic, deadlines, abstract)


def main(names=()):
    parts = {part.__name__: part for part in PARTS}
    if unknown := set(names) - set(parts):
        sys.exit(f"there is no part {', '.join(sorted(unknown))}; choose among {', '.join(parts)}")
    for name in names or parts:
        print(f"\n### {name}", flush=True)
        parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
