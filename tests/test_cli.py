import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import normal

from rsma_link import Results, solve, solve_mmf

STUDY = Path(__file__).parents[1] / "scenarios/quickstart.toml"
STORED = Path(__file__).parent / "results/stored/format1"
SMALL = ["--set", "drops=2", "--set", "slots=5", "--set", "warmup_slots=0", "--set", "system.snr_db=20"]


def python(folder, *arguments, env=None):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=folder, env=env, capture_output=True, text=True
    )


def test_a_run_prints_a_table_saves_its_folder_and_keeps_the_earlier_one(tmp_path, command):
    earlier = tmp_path / "results/quickstart/summary.csv"
    earlier.parent.mkdir(parents=True)
    earlier.write_text("earlier")
    done = command("run", STUDY, *SMALL, "--workers", 1)
    folder = tmp_path / "results/quickstart-2"
    assert (done.status, done.out) == (0, f"{Results.load(folder)}\n")
    assert "Simulating" in done.err and "results/quickstart-2" in done.err
    assert (folder / "throughput.png").read_bytes().startswith(b"\x89PNG")
    assert earlier.read_text() == "earlier"
    assert command("report", folder).status == 0
    assert "<img" in (folder / "report.html").read_text()


def test_a_dry_run_shows_the_grid_and_writes_nothing(tmp_path, command):
    (tmp_path / "s.toml").write_text("system.snr_db = 0:10:30")
    done = command("run", "s.toml", "--dry-run", "--set", "csit.error_ratio=[0,0.1]")
    assert len(done.out.splitlines()) == 2 + 8 + 2 and "8 points of rsma, sdma. About " in done.out
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_a_search_for_capacity_prints_what_it_saves_and_leaves_another_search_alone(tmp_path, command):
    (tmp_path / "s.toml").write_text(
        'schemes = "oma"\ndrops = 2\nslots = 12\nwarmup_slots = 0\nlink.phy = "abstract"'
    )
    for folder, threshold in (("s-capacity", 1), ("s-capacity-2", 2)):
        target = f"min_throughput >= {threshold}"
        done = command("capacity", "s.toml", "--target", target, "--over", "system.users", "--workers", 1)
        (users,) = pd.read_csv(tmp_path / "results" / folder / "capacity.csv").capacity
        title, table, notes = done.out.split("\n\n")
        assert target in title and table.splitlines()[-1].split()[:2] == ["OMA", str(users)]
        assert 'scheduler.allocation = "ofdma"' in " ".join(notes.split())


def test_output_survives_a_terminal_that_has_only_ascii(tmp_path):
    done = python(tmp_path, "-m", "rsma_link", "keys", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and "?45?" in done.stdout


def test_inspect_shows_each_array_with_its_shape(tmp_path, command):
    np.savez(tmp_path / "h.npz", first=np.ones((5, 2, 3), complex), second=np.ones((7, 2), complex))
    shown = command("inspect", "h.npz").out
    assert re.search(r"first.*5\D+2\D+3", shown) and re.search(r"second.*7\D+2", shown)


def test_a_wheel_has_its_examples_and_compiles_in_a_place_that_cannot_be_written(tmp_path):
    """A file in the way of each __pycache__ stands for a read-only install, even for root."""
    build = subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=STUDY.parents[1]
    )
    assert build.returncode == 0
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    for package in (tmp_path / "site").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    env = os.environ | {
        "PYTHONPATH": str(tmp_path / "site"),
        "HOME": str(tmp_path / "home"),
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path / "home"),
    }
    assert (
        str(tmp_path) in python(tmp_path, "-c", "import rsma_link; print(rsma_link.__file__)", env=env).stdout
    )
    assert "overloaded" in python(tmp_path, "-m", "rsma_link", "examples", env=env).stdout
    assert python(tmp_path, "-m", "rsma_link", "examples", "quickstart", env=env).returncode == 0
    solving = "import rsma_link; print(rsma_link.solve_mmf([[1]], 3, scheme='sdma').min_rate)"
    done = python(tmp_path, "-c", solving, env=env)  # with nowhere to cache it, each kernel is compiled anew
    assert float(done.stdout) == pytest.approx(2), done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "cannot open absent.toml"),
        ([STUDY, "--set", "system.usrs=2"], "unknown key system.usrs"),
        ([STUDY, "--set", "csit.error_ratio=nan"], "csit.error_ratio should be a finite number"),
        ([STUDY, "--set", "drops"], "--set takes KEY=VALUE"),
        ([STUDY, "--workers", "0"], "--workers"),
        ([STUDY, "--out", "."], "already holds run.json"),
        ([STUDY, "--out", "run.json"], "it is a file"),
    ],
)
def test_bad_input_exits_with_2_and_a_short_message(tmp_path, command, arguments, message):
    (tmp_path / "run.json").write_text("earlier")
    done = command("run", *arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("run.json", "earlier")]


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        (
            "from rsma_link.cli import app; app(['--help'], standalone_mode=False)",
            "tensorflow numba matplotlib",
        ),
        ("import rsma_link; rsma_link.solve_mmf([[1]], 1)", "tensorflow matplotlib pandas"),
        (
            f"import rsma_link; rsma_link.Results.load({str(STORED)!r})",
            "tensorflow numba",
        ),
    ],
)
def test_light_jobs_do_not_import_heavy_libraries(tmp_path, code, unwanted):
    done = python(tmp_path, "-c", f"{code}\nimport sys; print(*sys.modules)")
    assert done.returncode == 0, done.stderr
    assert not set(unwanted.split()) & set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("name", ["out.npz", "out.mat"])
def test_solve_writes_what_solve_mmf_finds(tmp_path, command, name):
    h = normal(np.random.default_rng(0), 5, 2, 3)
    scipy.io.savemat(tmp_path / "h.mat", {"H": h.conj().T})
    arguments = [
        "solve",
        "h.mat",
        "--snr-db",
        10,
        "--snr-db",
        20,
        "--axes",
        "antenna,user,slot",
        "--conjugate",
    ]
    done = command(*arguments, "--error-var", 0.1, "--out", name)
    expected = solve_mmf(h, 100, error_var=0.1)
    assert done.status == 0 and f"{expected.min_rate.mean():.4f}" in done.out.splitlines()[2]
    stored = (np.load if name == "out.npz" else scipy.io.loadmat)(tmp_path / name)
    np.testing.assert_allclose(stored["precoder"][1], expected.precoder)
    assert command(*arguments, "--out", name).status == 2


def test_solve_passes_on_its_objective_floors_groups_and_limits(tmp_path, command):
    h = normal(np.random.default_rng(0), 2, 3, 4)
    np.save(tmp_path / "h.npy", h)
    options = "--objective sum-rate --weights 1,3 --min-rates 1 --groups 0,0,1 --power-limit per-antenna"
    command(
        "solve",
        "h.npy",
        "--axes",
        "sample,user,antenna",
        "--snr-db",
        10,
        *options.split(),
        "--out",
        "out.npz",
    )
    expected = solve(
        h,
        10,
        objective="sum-rate",
        weights=[1, 3],
        min_rates=1,
        groups=[0, 0, 1],
        antenna_power=np.full(4, 2.5),
    )
    np.testing.assert_allclose(np.load(tmp_path / "out.npz")["precoder"], expected.precoder)
