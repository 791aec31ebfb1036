"""Two workers against one on a long run, and how long the command takes to start."""

import os
import subprocess
import sys
import tempfile

from common import SCENARIOS, header, row, timed

import rsma_link


def command_seconds(*arguments, **environment):
    command = [sys.executable, "-m", "rsma_link", *map(str, arguments)]
    return timed(
        lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    )[1]


def main():
    quickstart, seconds = SCENARIOS / "quickstart.toml", {1: 0.0, 2: 0.0}
    header("command", "seconds")
    row("`rsma-link --help`", f"{command_seconds('--help'):.1f}")
    with tempfile.TemporaryDirectory() as folder:
        demo = "run", quickstart, "--out", f"{folder}/out", "--overwrite", "--workers", 2
        for name in ("the quickstart on two workers, first run", "every later run"):
            row(name, f"{command_seconds(*demo, NUMBA_CACHE_DIR=f'{folder}/cache'):.0f}")

    scenario = rsma_link.Scenario.load(quickstart, drops=40)
    for workers in seconds:  # start-up is left out
        rsma_link.run(scenario.replace(drops=4), workers=workers, progress=False)
    for workers in (2, 1, 1, 2) * 2:  # in this order, drift cancels
        seconds[workers] += timed(lambda n=workers: rsma_link.run(scenario, workers=n, progress=False))[1]
    print(
        f"\n160 drops of the quickstart take {seconds[1]:.0f} s on one worker, and {seconds[2]:.0f} s on two."
    )
    return [("two workers over one", seconds[1] / seconds[2], 1.8)]
