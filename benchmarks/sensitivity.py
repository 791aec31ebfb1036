"""Halve and double each constant of the schedulers' `Tuning`, and switch off each rule that has a switch.

Every trial meets the same channels, noise and packets as the record's own values do. The table has the change
of the study's figure with its standard error, and a star where that is over three standard errors.
"""

import argparse
import functools
import math
from typing import NamedTuple

import numpy as np
from common import header, row

import rsma_link
from rsma_link.scheduling import tuning

SCHEMES = "rsma", "sdma"
DROPS = 6
BASE = rsma_link.Scenario(drops=1, slots=192, warmup_slots=16, link={"phy": "abstract"})
PLANNED = {"link_adaptation": "goodput", "user_selection": "max-min"}
SHARED = {"allocation": "ofdma"}
UNEQUAL = {"gain_db": [5, 0, -5, -10]}
SELECTIVE = {"model": "tdl-a", "speed_kmh": 30, "delay_spread_ns": 1000}


class Study(NamedTuple):
    figure: str  # a column of the summary
    keys: dict
    loads: tuple[float, float] | None = None  # in Mbit/s for each scheme, at which a few per cent are late


def window(length, **keys):
    return Study("window_throughput", {"horizon_slots": length} | keys)


def long_run(**keys):
    return Study("min_throughput", {"scheduler": PLANNED} | keys)


def packets(loads, packet_bytes=150, deadline_ms=2, **keys):
    traffic = {"model": "poisson", "rate_mbps": 1, "packet_bytes": packet_bytes, "deadline_ms": deadline_ms}
    return Study("on_time_share", {"traffic": traffic, "slots": 300} | keys, loads)


STUDIES = {
    "horizon 1": window(1),
    "horizon 4": window(4),
    "horizon 8": window(8),
    "45 dB": window(8, system={"snr_db": 45}),
    "unequal": window(16, channel=UNEQUAL, system={"snr_db": 30}, csit={"error_ratio": 0.02}),
    "8 users": window(32, slots=96, system={"users": 8}, csit={"error_ratio": 0.02}),
    "long run": long_run(channel=UNEQUAL),
    "short drop": long_run(slots=24, drops=4, channel={"speed_kmh": 10}),
    "HARQ": long_run(link={"harq_retransmissions": 2}),
    "HARQ in windows": window(12, link={"harq_retransmissions": 2}),
    "overconfident": long_run(csit={"assumed_error_scale": 0.25}),
    "sub-bands": window(8, slots=64, channel=SELECTIVE, link={"prbs": 24}, csit={"error_ratio": 0.02}),
    "correlated": window(8, slots=64, system={"antennas": 24}, channel={"correlation": 0.9}),
    "feedback": window(8, csit={"model": "feedback", "feedback_bits": 10}),
    "joint": window(1, slots=48, link={"phy": "fast", "receiver": "joint", "prbs": 2}),
    "packets": packets((5.5, 3.7)),
    "one chance": packets((2.7, 1.3), 50, 1, system={"users": 6, "antennas": 3}, csit={"error_ratio": 0.02}),
    "unequal packets": packets((4.6, 3.6), 300, channel=UNEQUAL),
    "late ACKs": packets((5.4, 3.6), link={"feedback_delay_slots": 4}),
    "earliest deadline": packets((5.4, 4.4), scheduler={"user_selection": "earliest-deadline"}),
    "shared band": window(1, slots=48, scheduler=SHARED, system={"users": 6}),
    "wide shared band": window(4, slots=48, scheduler=SHARED, link={"prbs": 52}),
    "outer loop": long_run(scheduler={"user_selection": "max-min", "max_users": 4}, system={"antennas": 3}),
}

ACTS_IN = {  # the constants, and the studies that try them
    "signal_median interference_median signal_spread interference_spread exact_z": ("horizon 1", "horizon 8"),
    "angle_spread": ("feedback",),
    "joint_loss": ("joint",),
    "correlated_antennas hopeless_unsteered": ("correlated",),
    "offset_first_step_db offset_prior_blocks offset_last_step_db offset_forgetting": ("overconfident",),
    "implausible jump_db jump_fading": ("overconfident", "sub-bands"),
    "turn_penalty optimism": ("horizon 4",),
    "harq_salvage harq_max_z least_chance": ("HARQ",),
    "harq_slots": ("HARQ in windows",),
    "set_width set_finalists set_finalists_within set_give_up": ("8 users",),
    "ranked_bands quick_tolerance": ("sub-bands",),
    "two_tries": ("one chance",),
    "promise common_margin": ("horizon 8", "8 users", "packets"),
    "merges merge_width merge_give_up finalists part_z_scores": ("shared band",),
    "finalists_within alike_finalists_within": ("shared band",),
    "width_step width_reach": ("wide shared band",),
    "lone_reach kinds_within": ("shared band",),
    "weight_exponent utility_exponents gain_exponents least_shares": ("unequal",),
    "leakage_over_noise": ("45 dB",),
    "tolerance larger_errors smaller_errors close first_z z_scores last_resort_z slope_per_db": (
        "horizon 1",
    ),
    "most_private least_private power_factors revived": ("horizon 1", "horizon 8"),
    "hopeless hopeless_z boldest_z": ("horizon 8",),
    "level_spread piece_edges last_urgency early_urgency last_slots": ("horizon 8",),
    "piece_reach cost_exponent first_divisor divisor_growth last_divisor largest_correction": ("unequal",),
    "bits_memory rate_memory": ("unequal",),
    "patience ample ample_discount max_lead": ("long run",),
    "patience_per_slot least_patience": ("short drop",),
    "age_exponent last_chance next_chance alike": ("packets",),
    "queue_exponent rate_exponent most_for_rest part_credit": ("unequal packets",),
    "late_loss late_exponent late_urgency": ("late ACKs",),
    "deadline_priority": ("earliest deadline",),
    "price_tilt least_rate olla_first_step_db olla_last_step_db olla_recovery": ("outer loop",),
}

OFF = {  # the value at which a constant's rule does nothing
    **dict.fromkeys(("exact_z", "joint_loss", "offset_prior_blocks", "offset_forgetting", "jump_db"), 0),
    **dict.fromkeys(("jump_fading", "turn_penalty", "harq_salvage", "harq_slots"), 0),
    **dict.fromkeys(("two_tries", "common_margin", "slope_per_db", "optimism"), 0),
    **dict.fromkeys(("ample_discount", "part_credit", "late_loss"), 0),
    **dict.fromkeys(("least_chance", "olla_recovery"), 0),
    **dict.fromkeys(("promise", "close", "leakage_over_noise", "piece_reach", "last_divisor"), math.inf),
    **dict.fromkeys(("largest_correction", "most_for_rest"), math.inf),
    **dict.fromkeys(("set_finalists_within", "kinds_within"), 1),
    "larger_errors": (),
    "smaller_errors": (),
    "hopeless_unsteered": tuning.Tuning().hopeless,
    "last_urgency": tuning.Tuning().early_urgency,
    "late_urgency": 1,
    "rate_memory": 10**9,
}


def scaled(name, factor):
    """A constant times the factor. Those that are factors themselves are raised to it."""
    value = np.array(getattr(tuning.Tuning(), name))
    if name in ("power_factors", "larger_errors", "smaller_errors", "ample", "width_step", "width_reach"):
        return value**factor
    return min(value * factor, 0.95) if name == "most_private" else value * factor  # which is a share


def figures(name, drops, **fields):
    """[drops, schemes] a study's figure with these constants."""
    study = STUDIES[name]
    scenario = BASE.replace(**study.keys)
    parts = [scenario.replace(schemes=SCHEMES)]
    if study.loads:
        parts = [
            scenario.replace(schemes=[s], traffic={"rate_mbps": x}) for s, x in zip(SCHEMES, study.loads)
        ]

    def of_seed(seed):
        runs = (rsma_link.run(part.replace(seed=seed), workers=1, progress=False) for part in parts)
        return np.concatenate([each.summary[study.figure] for each in runs])

    with tuning.changed(**fields):
        return np.array([of_seed(seed) for seed in range(drops)])


usual_figures = functools.cache(figures)


def changes(study, drops, **fields):
    """A cell for each scheme."""
    usual = usual_figures(study, drops)
    paired = (figures(study, drops, **fields) - usual) / usual.mean(0)
    return [
        f"{100 * mean:+.1f} ± {100 * error:.1f}{' *' * bool(abs(mean) > 3 * error)}" if error else "same"
        for mean, error in zip(paired.mean(0), paired.std(0, ddof=1) / math.sqrt(drops))
    ]


def main(names=tuning.Tuning._fields, drops=DROPS):
    studies = {name: where for group, where in ACTS_IN.items() for name in group.split()}
    trials = [f"{scheme.upper()} {how}" for how in ("halved", "doubled", "off") for scheme in SCHEMES]
    header("change in %", "study", *trials)
    for name in names:
        values = [scaled(name, 0.5), scaled(name, 2)] + ([OFF[name]] if name in OFF else [])
        for study in studies[name]:
            cells = [cell for value in values for cell in changes(study, drops, **{name: value})]
            row(f"`{name}`", study, *cells, *[""] * (len(trials) - len(cells)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CONSTANT", help="by default all of them")
    parser.add_argument("--drops", type=int, default=DROPS, help="for each trial")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(tuning.Tuning._fields):
        parser.error(f"there is no constant {', '.join(unknown)}")
    if arguments.drops < 2:
        parser.error("a standard error needs at least 2 drops")
    main(arguments.names or tuning.Tuning._fields, arguments.drops)
