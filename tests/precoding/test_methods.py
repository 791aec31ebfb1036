import subprocess
import sys

import numpy as np
import pytest
from support import covariances, normal, paper_rates

from rsma_link import InputError, Scenario, run, solve_mmf
from rsma_link.precoding.baselines import toolbox
from rsma_link.precoding.driver import Limits
from rsma_link.precoding.egfp import solver as egfp
from rsma_link.precoding.egfp.state import CONVERGED, RATE
from rsma_link.precoding.methods import METHODS
from rsma_link.precoding.problem import Instance
from rsma_link.precoding.start import default_start

OPTIMISERS = ["egfp-paper", "egfp-lowdim", "fp", "sca", "wmmse"]
H = normal(np.random.default_rng(0), 3, 3, 4)


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
@pytest.mark.parametrize("method", OPTIMISERS)
@pytest.mark.parametrize("keys", [{}, {"error_var": 0.1}, {"weights": [1, 2, 4]}], ids=str)
def test_independent_solvers_reach_the_same_optimum(method, scheme, keys):
    found = solve_mmf(H, 10, scheme=scheme, method=method, **keys)
    best = solve_mmf(H, 10, scheme=scheme, **keys)
    assert found.converged.all()
    assert found.min_rate == pytest.approx(best.min_rate, rel=5e-3)
    if scheme == "sdma":  # the default is exact
        assert (
            found.min_rate <= best.min_rate * (1 + 5e-3 * ("weights" in keys))
        ).all() and not found.precoder[..., 0].any()


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
@pytest.mark.parametrize("method", ["egfp-paper", "fp", "sca", "wmmse"])
def test_general_error_covariances(method, scheme):
    cov = 0.2 * covariances(np.random.default_rng(1), 3, 4)
    found, best = (solve_mmf(H[0], 10, error_cov=cov, scheme=scheme, method=m) for m in (method, "egfp"))
    assert found.min_rate == pytest.approx(best.min_rate, rel=5e-3)
    assert best.private_rates == pytest.approx(paper_rates(H[0], best.precoder, np.ones(3), cov)[1])


@pytest.mark.parametrize("method", ["egfp", "gpi", "rzf"])
def test_an_isotropic_covariance_is_a_variance(method):
    a, b = (
        solve_mmf(H, 30, method=method, **keys)
        for keys in ({"error_var": 0.1}, {"error_cov": 0.1 * np.eye(4)})
    )
    assert a.min_rate == pytest.approx(b.min_rate, rel=2e-3)


@pytest.mark.parametrize("method", ["gpi", "rzf"])
def test_the_cheap_baselines_improve_on_their_start_and_stay_under_the_optimum(method):
    h = normal(np.random.default_rng(2), 10, 4, 4)
    problems = [Instance(each * 10, np.full(4, 1.0), np.ones(4), True) for each in h]
    start = np.mean([problem.min_rate(default_start(problem)) for problem in problems])
    found, best = (solve_mmf(h, 100, error_var=0.01, method=m).min_rate for m in (method, "egfp"))
    assert found.mean() > 1.01 * start and (found <= best * 1.001).all()


def test_rzf_powers_beat_a_random_search():
    found, rng = solve_mmf(H[0], 10, method="rzf"), np.random.default_rng(3)
    problem = Instance(H[0] * np.sqrt(10), np.zeros(3), np.ones(3), True)
    beams = found.precoder / np.linalg.norm(found.precoder, axis=0)
    assert found.min_rate >= max(
        problem.min_rate(beams * np.sqrt(p)) for p in rng.dirichlet(np.ones(4), 2000)
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("h", "power"),
    [
        ([[2.0]], 1),
        (np.ones((3, 2)), 10),
        ([[1, 0], [0, 0], [0, 1]], 10),
        ([[1], [-1]], 10),
        (H[0], 0.01),
        (H[0], 1e6),
    ],
    ids=["one user", "identical", "zero user", "opposite", "-20 dB", "60 dB"],
)
def test_extremes_give_finite_feasible_answers(method, h, power):
    found = solve_mmf(h, power, method=method, max_iterations=15)
    best = solve_mmf(h, power)
    assert found.error == "" and np.linalg.norm(found.precoder) ** 2 == pytest.approx(power)
    assert 0.7 * best.min_rate <= found.min_rate <= 1.005 * best.min_rate


@pytest.mark.parametrize("method", ["egfp", "egfp-paper", "sca", "gpi"])
def test_traces_rise_to_the_result(method):
    found = solve_mmf(H, 10, method=method, trace=True)
    for i, steps in enumerate(found.iterations):
        rates, seconds = found.rate_trace[i], found.time_trace[i]
        assert (np.diff(rates[:steps]) >= 0).all() and rates[steps - 1] == pytest.approx(found.min_rate[i])
        assert (seconds[:steps] > 0).all() and np.isnan(rates[steps:]).all()


@pytest.mark.parametrize("method", ["egfp", *OPTIMISERS])
def test_a_warm_start_is_used_and_a_cut_short_run_is_not_called_converged(method):
    h = normal(np.random.default_rng(4), 4, 4)
    best = solve_mmf(h, 100)
    cold, warm = (
        solve_mmf(h, 100, method=method, max_iterations=1, start=s) for s in (None, 3 * best.precoder)
    )
    assert cold.min_rate < 0.999 * best.min_rate and (cold.iterations, cold.converged) == (1, False)
    assert warm.min_rate >= best.min_rate * (1 - 1e-9)


def test_a_slow_crawl_is_not_called_converged():
    start = np.c_[np.ones(4), np.linalg.pinv(H[0])] * [1, 1, 1, 1]
    found = solve_mmf(H[0], 1e6, method="wmmse", start=start, max_iterations=40, trace=True)
    assert np.diff(found.rate_trace)[-1] < 1e-3 < solve_mmf(H[0], 1e6).min_rate / found.min_rate - 1
    assert not found.converged


def test_one_failure_is_reported_and_costs_the_others_nothing(monkeypatch):
    expected, solve = solve_mmf(H, 10, method="sca"), toolbox.Programme.solve

    def fail_on_the_second(self, problem, *parameters):
        if np.isclose(np.linalg.norm(problem.h), np.linalg.norm(H[1]) * np.sqrt(10)):
            raise ArithmeticError("no luck")
        return solve(self, problem, *parameters)

    monkeypatch.setattr(toolbox.Programme, "solve", fail_on_the_second)
    with pytest.warns(RuntimeWarning, match="1 of 3 problems"):
        found = solve_mmf(H, 10, method="sca")
    assert (found.error.tolist(), found.converged.tolist()) == (["", "no luck", ""], [True, False, True])
    assert found.min_rate[::2] == pytest.approx(expected.min_rate[::2], rel=1e-5) and found.min_rate[1] > 0


def test_weights_set_the_ratios_of_the_rates():
    found = solve_mmf(H[0], 100, weights=[2, 0, 6])
    rates = found.common_rates + found.private_rates
    assert rates == pytest.approx([rates[0], 0, 3 * rates[0]], rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"error_cov": np.eye(4), "method": "egfp-lowdim"}, "span of the estimates"),
        ({"error_cov": np.eye(4), "error_var": 0.1}, "not both"),
        ({"error_cov": np.eye(3)}, r"error_cov has shape \(3, 3\)"),
        ({"error_cov": np.tri(4)}, "Hermitian"),
        ({"error_cov": -np.eye(4)}, "positive semidefinite"),
        ({"start": np.ones((4, 3))}, "start has shape"),
        ({"weights": [1, -1, 1]}, "weights must be"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_options_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        solve_mmf(H, 10, **keys)


def test_a_missing_extra_names_the_command_that_installs_it():
    code = "import sys, rsma_link as r; sys.modules['cvxpy'] = None; r.Scenario(scheduler={'method': 'sca'})"
    assert (
        'pip install ".[toolbox]"'
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


def test_every_method_runs_through_the_link():
    keys = {"system": {"users": 2, "antennas": 2}, "scheduler": {"method": list(METHODS)}}
    summary = run(Scenario(drops=1, slots=8, warmup_slots=0, **keys), workers=1, progress=False).summary
    rsma, sdma = (
        summary[summary.scheme == scheme].set_index("scheduler.method") for scheme in ("rsma", "sdma")
    )
    assert (rsma.min_throughput > 0.3).all() and rsma.bound["rzf"] < rsma.bound["egfp"]
    assert sdma.min_throughput.nunique() == 1  # SDMA always has its global optimum


@pytest.mark.parametrize(
    "snr_db", [-40, 0, 30, 52, 70, 100]
)  # the Gram matrix serves up to 60 dB with its gain
@pytest.mark.parametrize(("users", "antennas"), [(4, 4), (5, 2), (7, 2), (3, 4)])
@pytest.mark.parametrize("is_quick", [False, True])
def test_the_rate_that_the_default_solver_reports_is_that_of_its_beams(snr_db, users, antennas, is_quick):
    rng, power = np.random.default_rng(users), 10 ** (snr_db / 10)
    h, weights = normal(rng, 6, users, antennas) * power**0.5, rng.uniform(0.5, 1.5, (6, users))
    leak = np.arange(6)[:, None] * np.full(users, 0.02 * power)
    if is_quick:  # the problems share the lanes
        weights[:] = weights[0]
    solved = egfp.solve_batch(Instance(h, leak, weights, True), Limits(5e-4, None, False, is_quick))
    assert solved.outcomes[:, CONVERGED].all()
    for n, rate in enumerate(solved.outcomes[:, RATE]):
        errors = leak[n, :, None, None] * np.eye(antennas)
        common, private = paper_rates(h[n], solved.beams[n], np.ones(users), errors)
        missing = np.maximum(rate / np.log(2) * weights[n] - private, 0).sum()
        assert missing == pytest.approx(common.min(), abs=1e-4 * rate)


@pytest.mark.parametrize("bands", [1, 2, 3, 5, 13])
def test_sub_bands_that_share_the_lanes_come_close_to_their_own_optima(bands):
    h = 10 * normal(np.random.default_rng(bands), 60 // bands, bands, 4, 4)
    problems = [Instance(each, np.full((bands, 4), 5.0), np.ones((bands, 4)), True) for each in h]
    full, quick = (
        np.array([egfp.solve_batch(each, limits).outcomes[:, RATE] for each in problems])
        for limits in (Limits(5e-4, None, False), Limits(5e-3, None, False, is_quick=True))
    )
    assert (quick / full).mean() > 0.995
    assert (quick / full).mean(0).min() > 0.98  # whichever lanes a sub-band has
