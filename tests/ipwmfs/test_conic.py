import numpy as np
import pytest
from support import plane_program, two_marks, two_stage_program

import funnelbench
from ipwmfs import conic, conic_model, solve
from ipwmfs.translation import read_task, variable_columns


def test_proposition_1_a_wider_margin_is_feasible_and_conservative(monkeypatch):
    losses = []
    for seed in range(4):
        program = two_stage_program(two_marks(50, seed), max_rates=[1, 0.95], min_rate=0.6)
        optimum, found = funnelbench.solve(program).precision, []
        for ratio in (1e-5, 1e-2, 4e-2):
            monkeypatch.setattr(conic, "_EPSILON_OVER_M", ratio)
            found.append(round(solve(program, strengthen=False).precision, 9))
        assert found[0] == pytest.approx(optimum)
        assert found == sorted(found, reverse=True)
        losses.append(found[0] - found[-1])
    assert max(losses) > 0  # or no margin was wide enough to test anything


def test_a_score_of_zero_cannot_count_as_selected():
    with conic_model(plane_program()) as model:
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
    with conic_model(plane_program()) as model:
        model.writeTask(str(tmp_path / f"model.{suffix}"))
    assert cone in (tmp_path / f"model.{suffix}").read_text()
