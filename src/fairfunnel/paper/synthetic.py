"""The paper's funnel as the toolkit declares it."""

from collections.abc import Sequence

from funnelbench import synthetic
from funnelbench.funnels import MAX_RATES, MIN_RATE

from ..funnel import Funnel, Stage

# Adult's highest values, which a small log would show as codes for "unknown".
_TOP_CODES = {"weekly_hours": "99", "capital_gain": "99999"}


def paper_funnel(
    first: Sequence[str], second: Sequence[str], tolerance: float, known: bool = False
) -> Funnel:
    """The paper's experiments, declared for the toolkit."""
    stages = [
        Stage(first, "s1", MAX_RATES[0], propensity="p1" if known else None),
        Stage(second, "s2", MAX_RATES[1], MIN_RATE, propensity="p2" if known else None),
    ]
    real = {name: {top: top} for name, top in _TOP_CODES.items() if name in (*first, *second)}
    return Funnel(stages, group="a", outcome="y", tolerance=tolerance, recode=real or None)


class Synthetic(synthetic.Synthetic):
    """`funnelbench.Synthetic`, which here can also declare itself for the toolkit."""

    def funnel(self, tolerance: float = 1.0) -> Funnel:
        return paper_funnel(["x1"], ["x2"], tolerance, self.known)
