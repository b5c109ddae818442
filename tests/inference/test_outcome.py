import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from fairfunnel.inference.outcome import _newton


def test_the_outcome_model_is_scikit_learns_logistic_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 3))
    y = (x[:, 0] + rng.normal(size=300) > 0.5) * 1.0
    ours = _newton(np.column_stack([x, np.ones(300)]), y, 0.5, np.zeros(4)).coefficients
    theirs = LogisticRegression(C=0.5, tol=1e-10).fit(x, y)
    assert ours == pytest.approx([*theirs.coef_[0], *theirs.intercept_], abs=1e-4)
