import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

from rsma_link import InputError, Results, Scenario, run

SMALL = Scenario(
    drops=3, slots=8, warmup_slots=2, system={"snr_db": [20, 10]}, link={"mcs_table": [2, "all"]}
)
STORED = Path(__file__).with_name("stored")


@pytest.fixture(scope="module")
def results():
    return run(SMALL, workers=1, progress=False)


def assert_same_figures(a, b):
    pd.testing.assert_frame_equal(a.summary, b.summary, check_exact=True)
    pd.testing.assert_frame_equal(a.users, b.users, check_exact=True)


def test_the_figures_do_not_depend_on_the_workers(results):
    assert_same_figures(results, run(SMALL, workers=2, progress=False))


def test_saved_results_load_whole_and_say_how_to_run_them_again(results, tmp_path):
    results.save(tmp_path)
    loaded = Results.load(tmp_path)
    assert_same_figures(results, loaded)
    assert loaded.info == results.info
    assert_same_figures(results, run(Scenario(**loaded.info["scenario"]), workers=1, progress=False))


def test_a_result_is_overwritten_only_when_asked(results, tmp_path):
    (tmp_path / "users.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds users\.csv"):
        results.save(tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("users.csv", "mine")]
    results.save(tmp_path, overwrite=True)
    assert_same_figures(results, Results.load(tmp_path))


def test_a_result_of_format_1_opens():
    stored = Results.load(STORED / "format1")
    assert (len(stored.summary), len(stored.users), stored.info["scenario"]["seed"]) == (4, 8, 7)
    assert stored.summary.min_throughput[0] == stored.users.throughput[:2].min() > 0
    assert "RSMA" in repr(stored)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", '{"format_version": 99}', "format 99; upgrade"),
        ("run.json", "{", r"cannot read .*run\.json"),
        ("summary.csv", "a,b\n", r"summary\.csv: it lacks"),
        ("users.csv", "", r"cannot read .*users\.csv"),
    ],
)
def test_a_damaged_folder_is_named(tmp_path, name, content, message):
    shutil.copytree(STORED / "format1", tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        Results.load(tmp_path)


def test_the_plot_shows_each_curve_with_its_band_and_bound(results):
    ax = results.plot(Figure().subplots())
    first = results.summary.query("scheme == 'rsma' and `link.mcs_table` == '2'").sort_values("system.snr_db")
    assert ax.lines[0].get_label() == "RSMA, link.mcs_table = 2"
    assert ax.lines[0].get_xydata().tolist() == first[["system.snr_db", "min_throughput"]].to_numpy().tolist()
    assert list(ax.lines[1].get_ydata()) == first.bound.tolist()
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {
        *first.min_throughput_low,
        *first.min_throughput_high,
    }
    assert (len(ax.lines), len(ax.collections)) == (8, 4)


def test_one_drop_has_no_interval():
    single = run(Scenario(drops=1, slots=2, warmup_slots=0), progress=False)
    assert single.summary.min_throughput_low.isna().all()
    assert "nan" not in repr(single)
