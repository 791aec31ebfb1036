"""Time and memory as a run grows, and the urban micro scenario's stages."""

import resource
import tempfile

from common import SCENARIOS, header, new_process, row, use_one_core

import rsma_link


def measure(name, keys):
    """Seconds, peak MB and stage times of one worker. Start-up and compilation are left out of the times."""
    use_one_core()
    scenario = rsma_link.Scenario.load(SCENARIOS / f"{name}.toml", warmup_slots=0, **keys)
    with tempfile.TemporaryDirectory() as folder:
        options = {"workers": 1, "progress": False, "out": folder, "overwrite": True}
        rsma_link.run(scenario.replace(drops=1, slots=2), **options)
        info = rsma_link.run(scenario, **options).info
    return (
        info["wall_seconds"],
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        info["stage_seconds"],
    )


def in_a_new_process(*arguments):
    with new_process() as pool:
        return pool.submit(measure, *arguments).result()


def main():
    header("quickstart at 20 dB: drops, slots", "seconds", "peak MB")
    for drops, slots in ((5, 200), (5, 2000), (50, 200)):
        seconds, megabytes, _ = in_a_new_process(
            "quickstart", {"drops": drops, "slots": slots, "system.snr_db": 20}
        )
        row(f"{drops}, {slots}", f"{seconds:.1f}", f"{megabytes:.0f}")

    runs = {
        slots: in_a_new_process(
            "urban-micro",
            {"drops": 1, "slots": slots, "schemes": "rsma", "scheduler.link_adaptation": "olla"},
        )
        for slots in (40, 400)
    }
    header("urban micro, RSMA with `olla`: slots", "slots per second", "peak MB", *runs[40][2])
    for slots, (seconds, megabytes, stages) in runs.items():
        row(
            slots,
            f"{slots / seconds:.1f}",
            f"{megabytes:.0f}",
            *(f"{each / sum(stages.values()):.0%}" for each in stages.values()),
        )
