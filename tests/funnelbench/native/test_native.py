import json
import os
import signal
import subprocess
import sys
from dataclasses import asdict, replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from support import NOTIONS, ROOT, WEIGHTINGS, instance, passes, program_of, random_funnel, recount

from benchmarks.race import builder
from fairfunnel import FairSelector, Funnel, NoPolicyError, Stage
from fairfunnel.errors import UndefinedFairnessError
from fairfunnel.logs.records import read_records
from fairfunnel.optimum import fit_optimum
from fairfunnel.paper.synthetic import Synthetic
from fairfunnel.program import program_of as toolkits_program
from fairfunnel.selector import prepare
from funnelbench import native, solve
from funnelbench._progress import Clock
from funnelbench.native import annealing, sweep

EXPECTED = pd.read_csv(ROOT / "benchmarks" / "instances" / "expected.csv")


def expected(kind):
    return (
        EXPECTED.loc[EXPECTED.kind == kind, ["instance", "weighting", "precision"]]
        .to_numpy()
        .tolist()
    )


def fit(log, funnel, weighting="stagewise", **options):
    return FairSelector(funnel, method="paper", weighting=weighting, **options).fit(log)


def fit_nested(log, funnel, weighting="stagewise"):
    """As the references were computed."""
    selector = FairSelector(funnel, method="paper", weighting=weighting)
    encoded, weights = prepare(selector, read_records(log, funnel))
    program = replace(toolkits_program(encoded, weights, weighting), nesting=True)
    policy, solution = fit_optimum(encoded, program, "native", 1.0, 0, Clock())
    return SimpleNamespace(policy_=policy, solution_=solution)


@pytest.mark.parametrize(("name", "weighting", "optimum"), expected("optimum"))
def test_reference_optima(name, weighting, optimum):
    log, funnel = instance(name)
    fitted = fit_nested(log, funnel, weighting)
    holds, precision, *_ = recount(log, funnel, weighting, passes(fitted.policy_, log), True)
    assert holds
    assert fitted.solution_.status == "optimal"
    assert [precision, fitted.solution_.precision, fitted.solution_.bound] == pytest.approx(
        [optimum] * 3, abs=1e-6
    )


def test_the_infeasible_instance_is_proven_and_its_cause_named():
    with pytest.raises(NoPolicyError, match='"max_rate" of stage 2') as caught:
        fit_nested(*instance("plane-40-stagewise"))
    assert caught.value.proven


def test_the_search_comes_close_to_the_best_known():
    gaps = []
    for name, weighting, best in expected("best_known"):
        log, funnel = instance(name)
        fitted = fit_nested(log, funnel, weighting)
        assert recount(log, funnel, weighting, passes(fitted.policy_, log), True)[0]
        assert fitted.solution_.status == "feasible"
        assert fitted.solution_.bound >= best
        gaps.append(fitted.solution_.precision - best)
    assert np.mean(gaps) > -0.01


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    widths=st.lists(st.integers(1, 3), min_size=1, max_size=3),
    notion=st.sampled_from(NOTIONS),
    weighting=st.sampled_from(WEIGHTINGS),
    groups=st.integers(2, 3),
    grid=st.sampled_from([None, 1.0]),
    first_tolerance=st.sampled_from([None, 0.2]),
)
def test_every_policy_meets_its_limits_on_a_plain_recount(
    seed, widths, notion, weighting, groups, grid, first_tolerance
):
    log, funnel, _ = random_funnel(seed, 120, widths, notion, 0.15, groups, grid, first_tolerance)
    try:
        fitted = fit(log, funnel, weighting, effort=0.1)
    except NoPolicyError as error:
        assert "recount" not in str(error)
        reject()
    holds, precision, gap, rates = recount(log, funnel, weighting, passes(fitted.policy_, log))
    solution = fitted.solution_
    assert holds
    assert [solution.precision, solution.unfairness, *solution.rates] == pytest.approx(
        [precision, gap, *rates]
    )
    assert solution.precision <= solution.bound <= 1


def brute_force(log, funnel, weighting):
    """On a grid of whole numbers, directions with small whole weights give every half-plane."""
    x1, x2 = log.x10.to_numpy(), log.x20.to_numpy()

    def cuts(scores):
        return [scores >= value for value in np.unique(scores[~np.isnan(scores)])]

    firsts = [*cuts(x1), *cuts(-x1)]
    reach = range(-12, 13)
    seconds = {
        cut.tobytes(): cut for a, b in product(reach, reach) for cut in cuts(a * x1 + b * x2)
    }
    loose = replace(
        funnel, stages=[replace(funnel.stages[0], max_rate=1, tolerance=None), funnel.stages[1]]
    )
    found = []
    for second in seconds.values():
        everyone = np.ones(len(log), dtype=bool)
        if weighting == "stagewise" or recount(log, loose, weighting, [everyone, second])[0]:
            counts = (recount(log, funnel, weighting, [first, second]) for first in firsts)
            found += [precision for holds, precision, *_ in counts if holds]
    return max(found, default=None)


@pytest.mark.parametrize(("seed", "notion"), list(enumerate(NOTIONS)))
def test_the_sweep_equals_brute_force_on_tied_and_collinear_points(seed, notion):
    weighting = WEIGHTINGS[seed % 3]
    log, funnel, _ = random_funnel(seed, 50, [1, 1], notion, 0.2, grid=1.0, first_tolerance=0.25)
    log[["x10", "x20"]] = log[["x10", "x20"]].clip(-2, 2)
    best = brute_force(log, funnel, weighting)
    in_tenths = log.assign(x10=log.x10 * 0.1 + 7, x20=log.x20 * 0.3)  # collinear only to rounding
    if best is None:
        with pytest.raises(NoPolicyError):
            fit(in_tenths, funnel, weighting)
    else:
        assert fit(in_tenths, funnel, weighting).solution_.precision == pytest.approx(best)


@given(
    seed=st.integers(0, 10**6), notion=st.sampled_from(NOTIONS), grid=st.sampled_from([None, 2.0])
)
def test_the_bound_is_never_below_the_optimum(seed, notion, grid):
    log, funnel, _ = random_funnel(seed, 80, [1, 1], notion, 0.3, grid=grid)
    try:
        fitted = fit(log, funnel)
    except (NoPolicyError, UndefinedFairnessError):
        reject()
    assert native.upper_bound(program_of(fitted, log)) >= fitted.solution_.precision - 1e-9


def test_the_bound_is_below_one_when_too_few_are_qualified():
    log, funnel, _ = random_funnel(0, 400, [2, 2], "demographic_parity", 1.0)
    log["y"] = log.y.where(log.y.isna() | (log.index % 5 == 0), 0)
    bound = fit(log, funnel, "none", effort=0.1).solution_.bound
    assert bound == pytest.approx(log.y.mean() / 0.2)


def test_the_last_rule_has_the_widest_margin():
    log, funnel = instance("plane-200-stagewise")
    fitted = fit(log, funnel)
    done = log[log.y.notna()]
    scale = log[["x1", "x2"]].std(ddof=0).to_numpy()
    x, selected = done[["x1", "x2"]].to_numpy() / scale, passes(fitted.policy_, done)[1]
    angles = np.linspace(0, 2 * np.pi, 100_000)
    directions = np.array([np.cos(angles), np.sin(angles)])
    margins = (x[selected] @ directions).min(axis=0) - (x[~selected] @ directions).max(axis=0)
    ours = np.array(list(fitted.policy_.stages[1].weights.values())) * scale
    assert ours == pytest.approx(directions[:, margins.argmax()], abs=1e-4)


def test_a_rate_exactly_at_its_limit_is_allowed():
    log = pd.DataFrame({"x": range(20), "a": [0, 1] * 10, "s": 1, "y": [0] * 13 + [1] * 7})
    funnel = Funnel([Stage(["x"], "s", min_rate=0.35, max_rate=0.35)], "a", "y")
    solution = fit(log, funnel).solution_
    assert (solution.precision, *solution.rates) == pytest.approx((1, 0.35))


def test_the_error_gives_the_smallest_tolerance_that_works():
    log, funnel = instance("plane-200-stagewise")
    funnel = replace(funnel, fairness="demographic_parity")

    def printed(tolerance):  # without nesting, some rules meet even the tightest of these
        return fit(log, replace(funnel, tolerance=tolerance), weighting="paper")

    with pytest.raises(NoPolicyError, match="fairness tolerance of 1e-06 is in the way") as caught:
        printed(1e-6)
    smallest = caught.value.tolerance
    assert caught.value.proven
    assert printed(smallest).solution_.unfairness <= smallest
    with pytest.raises(NoPolicyError):
        printed(round(smallest - 0.001, 3))


def test_a_log_too_large_for_the_sweep_goes_to_the_search(monkeypatch):
    exact = fit(*instance("plane-200-stagewise")).solution_
    monkeypatch.setattr(sweep, "_MOST_PAIRS", 100)
    solution = fit(*instance("plane-200-stagewise")).solution_
    assert (exact.status, solution.status) == ("optimal", "feasible")
    assert exact.precision - 0.019 < solution.precision <= exact.precision
    solution = solve(builder("plane-200-stagewise")(), check_in_fusion=False)
    assert not solution.proven
    assert 0.89 < solution.precision <= 0.909363


def test_the_time_limit_returns_the_best_so_far_without_a_proof():
    process = Synthetic(known=True)
    log = process.sample(20_000, 0).log
    fitted = fit(log, process.funnel(0.05), time_limit=1e-3)
    assert fitted.solution_.status == "feasible"
    assert recount(log, process.funnel(0.05), "stagewise", passes(fitted.policy_, log))[0]
    # Without its limit this fit would run for days.
    assert fit(*instance("adult-200-stagewise"), effort=1e6, time_limit=1).solution_.precision > 0.5


FIT = """
import json, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
from dataclasses import asdict
from support import program_of, instance
from fairfunnel import FairSelector
log, funnel = instance("adult-200-stagewise")
fits = [FairSelector(funnel, method=m).fit(log) for m in ("paper", "stable")]
print(json.dumps([asdict(fit.policy_) for fit in fits]), flush=True)
if "forever" in sys.argv:
    FairSelector(funnel, method="paper", effort=1e6).fit(log)
"""


def start(*arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")} | variables
    return subprocess.Popen(
        [sys.executable, "-c", FIT, *arguments],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_a_generic_processor_and_other_thread_counts_give_the_same_policy(tmp_path):
    log, funnel = instance("adult-200-stagewise")
    here = [asdict(FairSelector(funnel, method=m).fit(log).policy_) for m in ("paper", "stable")]
    there = start(
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=str(tmp_path),
        OMP_NUM_THREADS="1",
        OPENBLAS_NUM_THREADS="1",
    )
    assert json.loads(there.communicate()[0]) == json.loads(json.dumps(here))


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_fit_that_would_run_for_days():
    with start("forever") as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(1)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=120)[1]
        finally:
            child.kill()


def test_ten_times_the_rows_give_as_good_a_policy_from_the_same_work(monkeypatch):
    monkeypatch.setattr(annealing, "_MOST_ROW_VISITS", 1e8)
    log, funnel, _ = random_funnel(0, 100_000, [4, 5], "equal_opportunity", 0.03)
    new = random_funnel(1, 100_000, [4, 5], "equal_opportunity", 0.03)[2]
    few, many = (new.y[fit(rows, funnel).predict(new) == 1].mean() for rows in (log[:10_000], log))
    assert many >= few - 0.003
