import pytest
from mosek.fusion import Domain, Model

from fairfunnel import NoPolicyError
from fairfunnel.paper.solving import solve


@pytest.mark.parametrize(
    ("time_limit", "words", "proven"), [(None, "no solution", True), (0, "stopped", False)]
)
def test_the_released_helper_refuses_with_the_toolkits_error(time_limit, words, proven):
    with Model() as model:
        v = model.variable("v", 1, Domain.equalsTo(1.0))
        assert solve(model) == {"v": [1]}
        model.constraint(v, Domain.greaterThan(2.0))
        with pytest.raises(NoPolicyError, match=words) as caught:
            solve(model, "scip", time_limit)
    assert caught.value.proven == proven
