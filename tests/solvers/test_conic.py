from itertools import product
from unittest.mock import create_autospec

import numpy as np
import pytest
from mosek.fusion import AccSolutionStatus, Model, OptimizeError, ProblemStatus, SolutionStatus
from support import NOTIONS, WEIGHTINGS, instance, passes, program_of, random_funnel, recount

from fairfunnel import FairSelector, NoPolicyError
from fairfunnel.logs.log import as_log
from fairfunnel.paper.trials import check_against_fusion
from fairfunnel.progress import Clock
from fairfunnel.solvers import licensed, native, scip
from fairfunnel.solvers.task import read_task, violation
from fairfunnel.theorem import conic
from fairfunnel.theorem.program import Answer


def paper(funnel, **options):
    return FairSelector(funnel, method="paper", **{"weighting": "paper"} | options)


def test_scip_finds_the_reference_optimum_without_the_native_solver(monkeypatch):
    monkeypatch.delattr(native, "solve")
    log, funnel = instance("plane-100-paper")
    solution = paper(funnel, solver="scip").fit(log).solution_
    assert (solution.status, solution.precision) == ("optimal", pytest.approx(0.906195, abs=1e-6))


SHAPES = [[2], [1, 1], [1, 1, 1], [1], [2, 1]]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(product(NOTIONS, WEIGHTINGS))))
def test_the_native_solver_agrees_with_scip(seed, case):
    notion, weighting = case
    log, funnel, _ = random_funnel(seed, 26, SHAPES[seed % 5], notion, 0.3, grid=0.25)
    fits = {}
    for solver in ("scip", "native"):
        try:
            fits[solver] = paper(funnel, solver=solver, weighting=weighting, effort=0.3).fit(log)
        except NoPolicyError as error:
            assert error.proven or solver == "native"
            continue
        assert recount(log, funnel, weighting, passes(fits[solver].policy_, log))[0]
    assert len(fits) != 1
    if fits:
        ours, theirs = fits["native"].solution_, fits["scip"].solution_
        assert theirs.status == "optimal"
        assert ours.precision <= theirs.precision + 1e-6 <= ours.bound + 2e-6
        assert ours.status == "feasible" or ours.precision == pytest.approx(theirs.precision)
        program = program_of(fits["native"], log)
        assert check_against_fusion(as_log(log, funnel), program, fits["native"].policy_) <= 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_proposition_1_a_wide_margin_is_feasible_and_conservative(seed, monkeypatch):
    log, funnel, _ = random_funnel(seed, 30, [1, 1], "equal_opportunity", 0.3)
    optimum = paper(funnel).fit(log).solution_.precision
    program, found = program_of(paper(funnel), log), []
    for ratio in (1e-5, 3e-3, 1e-2):
        monkeypatch.setattr(conic, "_EPSILON_OVER_M", ratio)
        if rules := scip.solve(program, Clock(), 0).rules:
            decisions = [program.scores(t, rule) > 0 for t, rule in enumerate(rules)]
            assert program.allows(decisions)
            found.append(round(program.precision(decisions[-1]), 9))
    assert found[0] == pytest.approx(optimum)
    assert found == sorted(found, reverse=True)


def test_the_check_against_fusion_can_fail():
    log, funnel = instance("plane-100-paper")
    program = program_of(paper(funnel), log)
    first, last = native.solve(program, Clock(), 1, 0).rules
    assert violation(program, [first, last]) < 1e-9
    assert violation(program, [first, last + np.array([0, 0, 1.0])]) > 0.01  # selects too many
    assert violation(program, [-first, last]) >= 1  # not nested


def test_a_score_of_zero_cannot_count_as_selected():
    log, funnel = instance("plane-100-paper")
    with paper(funnel).conic_model(log) as model:
        task = read_task(model)
    point = np.zeros(len(task.names))
    point[[*task.variable("p1"), *task.variable("p2")]] = 1

    def broken_rows():
        rows = task.rows @ point
        return int(((rows < task.row_bounds[0]) | (rows > task.row_bounds[1] + 1e-9)).sum())

    before = broken_rows()
    point[task.variable("g1")[0]] = 1
    assert broken_rows() == before + 1


@pytest.mark.parametrize(("suffix", "cone"), [("ptf", "RQUAD"), ("cbf", "QR")])
def test_the_model_can_be_written(suffix, cone, tmp_path):
    log, funnel = instance("plane-100-paper")
    with paper(funnel).conic_model(log) as model:
        model.writeTask(str(tmp_path / f"model.{suffix}"))
    assert cone in (tmp_path / f"model.{suffix}").read_text()


def test_scip_out_of_time_proves_nothing():
    log, funnel = instance("adult-200-paper")
    with pytest.raises(NoPolicyError, match="time limit") as caught:
        paper(funnel, solver="scip", time_limit=0.01).fit(log)
    assert not caught.value.proven


def test_mosek_finds_the_reference_optimum():
    log, funnel = instance("plane-100-paper")
    try:
        solution = paper(funnel, solver="mosek").fit(log).solution_
    except licensed.LicenceError:
        pytest.skip("needs a MOSEK licence")
    assert (solution.status, solution.precision) == ("optimal", pytest.approx(0.906195, abs=1e-6))


@pytest.mark.parametrize(
    "reason",
    [
        "rescode.err_missing_license_file(1008): License cannot be located",
        "rescode.err_license_expired(1001): The license has expired",
        "rescode.err_license_max(1016): Maximum number of licenses is reached",
        "rescode.err_flexlm(1014): The manager reported an error",
    ],
)
def test_a_licence_error_gives_moseks_reason_and_what_to_do(reason, monkeypatch):
    def refuse(model):
        raise OptimizeError(reason)

    monkeypatch.setattr(Model, "solve", refuse)
    log, funnel = instance("plane-100-paper")
    with pytest.raises(RuntimeError, match=r"academic.*trial.*native.*scip") as caught:
        paper(funnel, solver="mosek").fit(log)
    assert reason in str(caught.value)


@pytest.mark.parametrize(
    ("problem", "proven"), [(ProblemStatus.PrimalInfeasible, True), (ProblemStatus.Unknown, False)]
)
def test_reading_a_mock_of_mosek_without_a_point(problem, proven):
    model = create_autospec(Model, instance=True)
    model.getPrimalSolutionStatus.return_value = SolutionStatus.Unknown
    model.getProblemStatus.return_value = problem
    assert licensed.read_answer(model, 1, 0.1) == Answer(None, proven)


@pytest.mark.parametrize(
    ("status", "proven"), [(SolutionStatus.Optimal, True), (SolutionStatus.Feasible, False)]
)
def test_reading_a_mock_of_mosek_with_a_point(status, proven):
    model = create_autospec(Model, instance=True)
    model.getPrimalSolutionStatus.return_value = status
    model.getVariable.return_value.level.return_value = np.array([1.0, 0.5])
    model.getSolverIntInfo.return_value, model.getSolverDoubleInfo.return_value = 1, 1.25
    answer = licensed.read_answer(model, 1, 0.1)
    model.acceptedSolutionStatus.assert_called_with(AccSolutionStatus.Feasible)
    assert (answer.rules[0].tolist(), answer.proven, answer.bound) == ([1.0, 0.45], proven, 0.8)


def test_an_outlier_that_makes_epsilon_coarse_voids_the_proof():
    log, funnel, _ = random_funnel(0, 26, [2], "demographic_parity", 0.3)
    log.loc[log.y.first_valid_index(), "x10"] = 1e7
    with pytest.warns(UserWarning, match="too coarse"):
        solution = paper(funnel, solver="scip", time_limit=20).fit(log).solution_
    assert (solution.status, solution.bound) == ("feasible", 1)


def test_scip_survives_a_large_model():
    """With its NLP solver enabled, SCIP corrupts memory on this log and ends the process."""
    log, funnel = instance("adult-1000-stagewise")
    program = program_of(paper(funnel, weighting="stagewise"), log)
    assert not scip.solve(program, Clock(22), 0).proven
