"""The funnels that several experiments share, and the words in which the book shows them."""

from collections.abc import Sequence

import pandas as pd

from ..datasets import Semisynthetic
from ..marks import ManyMarks
from ..synthetic import BiasedScreening, Synthetic

TWO_MARKS: dict[str, Synthetic | BiasedScreening] = {
    "The paper's funnel": Synthetic(),
    "Biased screening": BiasedScreening(),
    "Opposite biases": BiasedScreening(second_bias=-1),
}
MANY_MARKS = {
    "12 marks": ManyMarks(),
    "3 tied marks": ManyMarks((1, 2), bias=0.3, shape="tied"),
    "16 skewed marks": ManyMarks((8, 8), bias=0.2, shape="skewed"),
    "Three stages": ManyMarks((2, 2, 2), bias=0.5),
}


def real_funnels(datasets: Sequence[str], count: int, seed: int) -> list[Semisynthetic]:
    """Give several funnels for each data set, as Table 2 has three."""
    return [Semisynthetic(name, k + 1, seed) for name in datasets for k in range(count)]


def case_of(funnels: pd.Series) -> pd.Series:
    """Turn each funnel's name into the book's words for it, or the name of its data set."""
    words = {funnel.name: case for case, funnel in {**TWO_MARKS, **MANY_MARKS}.items()}
    return funnels.replace(words).str.replace(r" \d+$", "", regex=True)
