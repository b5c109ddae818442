from unittest.mock import create_autospec

import numpy as np
import pytest
from mosek.fusion import AccSolutionStatus, Model, OptimizeError, ProblemStatus, SolutionStatus
from support import instance, paper

from fairfunnel.solvers import licensed
from fairfunnel.theorem.program import Answer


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
