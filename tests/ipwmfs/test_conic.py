import inspect

import numpy as np
import pytest
from support import instance, paper, program_of, random_funnel

from funnelbench import native
from funnelbench._progress import Clock
from funnelbench.native.verification import violation
from ipwmfs import NoSolutionError, conic, solve
from ipwmfs.translation import read_task, variable_columns


@pytest.mark.parametrize("seed", range(3))
def test_proposition_1_a_wide_margin_is_feasible_and_conservative(seed, monkeypatch):
    log, funnel, _ = random_funnel(seed, 30, [1, 1], "equal_opportunity", 0.3)
    optimum = paper(funnel).fit(log).solution_.precision
    program, found = program_of(paper(funnel), log), []
    for ratio in (1e-5, 3e-3, 1e-2):
        monkeypatch.setattr(conic, "_EPSILON_OVER_M", ratio)
        try:
            found.append(round(solve(program).precision, 9))
        except NoSolutionError as error:
            assert "recount" not in str(error)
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
        task, columns = read_task(model), variable_columns(model)
    point = np.zeros(len(task.cost))
    point[[*columns["p1"], *columns["p2"]]] = 1

    def broken_rows():
        rows = task.rows @ point
        return int(((rows < task.row_bounds[0]) | (rows > task.row_bounds[1] + 1e-9)).sum())

    before = broken_rows()
    point[columns["g1"][0]] = 1
    assert broken_rows() == before + 1


@pytest.mark.parametrize(("suffix", "cone"), [("ptf", "RQUAD"), ("cbf", "QR")])
def test_the_model_can_be_written(suffix, cone, tmp_path):
    log, funnel = instance("plane-100-paper")
    with paper(funnel).conic_model(log) as model:
        model.writeTask(str(tmp_path / f"model.{suffix}"))
    assert cone in (tmp_path / f"model.{suffix}").read_text()


def test_the_theorem_fits_the_books_page():
    assert max(map(len, inspect.getsourcelines(conic.theorem)[0])) <= 80
