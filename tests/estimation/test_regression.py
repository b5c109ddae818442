import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from fairfunnel.estimation.regression import fit_logistic, newton_step


def sample(n, bend=0.0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 3))
    y = (rng.random(n) < expit(x[:, 0] - 0.5 + bend * (x[:, 1] ** 2 - 1))) * 1.0
    blocks = np.array(["offset", *["features"] * 3, *["radial"] * 3])
    return np.column_stack([np.ones(n), x, x**2 - 1]), y, blocks


def test_newtons_steps_reach_scikit_learns_logistic_regression():
    x, y, _ = sample(300)
    beta = np.zeros(7)
    for _ in range(10):
        beta, _ = newton_step(x, y, np.array([0, *[2.0] * 6]), beta)
    theirs = LogisticRegression(C=0.5, tol=1e-10).fit(x[:, 1:], y)
    assert beta == pytest.approx([*theirs.intercept_, *theirs.coef_[0]], abs=1e-4)


@pytest.mark.parametrize("bend", [0, 1])
def test_the_model_is_as_nonlinear_as_the_outcome(bend):
    x, y, blocks = sample(4000, bend)
    model = fit_logistic(x, y, blocks)
    assert model.coefficients[4:] == pytest.approx([0, bend, 0], abs=0.08)


def test_a_left_out_chance_is_that_of_a_fit_without_the_row():
    x, y, blocks = sample(150)
    model = fit_logistic(x, y, blocks)
    again = [
        x[i] @ fit_logistic(*(np.delete(a, i, 0) for a in (x, y)), blocks)[0] for i in range(20)
    ]
    moved = np.abs(x[:20] @ model.coefficients - again).mean()
    assert np.abs(model.left_out[:20] - again).mean() < moved / 4
