"""Adult, German and COMPAS, and the funnel that the paper simulates on them."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.preprocessing import scale

from ipwmfs.weights import logistic

from . import published
from ._messages import check_choice
from .funnels import Sample, censor, logged_figures, seed_from

# The favoured group (a = 1) and the good outcome (y = 1).
DATASETS = {
    "Adult": ("men", "income over 50,000 dollars"),
    "German": ("men", "good credit"),
    "COMPAS": ("not African-American", "no new offence in two years"),
}


def load(name: str) -> pd.DataFrame:
    """The features, one column each with categories as integer codes, then `a` and `y`."""
    check_choice("data set", name, DATASETS)
    table = pd.read_csv(published.DATA / f"{name.lower()}.csv.gz")
    texts = table.select_dtypes(exclude="number").columns
    return table.assign(**{text: pd.factorize(table[text], sort=True)[0] for text in texts})


@dataclass(frozen=True)
class Semisynthetic:
    """Real people and outcomes in a simulated funnel. Each `number` splits the features anew."""

    dataset: str
    number: int
    seed: int = 0

    @property
    def name(self) -> str:
        return f"{self.dataset} {self.number}"

    @property
    def features(self) -> list[list[str]]:
        return [list(names) for names in _simulate(self).features]

    @property
    def propensities(self) -> None:
        return None

    @property
    def logged(self) -> tuple[float, float]:
        """The precision and the gap of the simulated funnel, on the whole data set."""
        return logged_figures(_simulate(self).people)

    @property
    def logged_rate(self) -> float:
        return float(_simulate(self).people.s2.mean())

    def logged_precision_at(self, rate: float) -> float:
        """The existing policy's precision if it took only this share: those it likes best."""
        people, _, completing = _simulate(self)
        best = np.argsort(-completing, kind="stable")[: round(rate * len(people))]
        return float(people.y.to_numpy()[best].mean())

    def logged_gap(self, source: str = "ours") -> float:
        """Table 2's tolerance. The paper has three processes, and further ones reuse theirs."""
        check_choice("tolerance_from", source, ("ours", "published"))
        if source == "ours":
            return self.logged[1]
        return float(
            published.table2().logged[self.dataset, (self.number - 1) % 3 + 1, "unfairness"]
        )

    def sample(self, n: int, seed: int) -> Sample:
        """A log of n rows. All the other rows are the new applicants."""
        people, (_, second), _ = _simulate(self)
        if n >= len(people):
            raise ValueError(
                f"{self.dataset} has {len(people):,} rows, too few for a log of {n:,}."
            )
        order = np.random.default_rng(seed).permutation(len(people))
        everyone, rest = (people.iloc[rows].reset_index(drop=True) for rows in np.split(order, [n]))
        return Sample(censor(everyone, second), everyone, rest)


class _Simulation(NamedTuple):
    people: pd.DataFrame
    features: tuple[list[str], list[str]]
    completing: np.ndarray  # each applicant's chance of passing both stages


@cache
def _simulate(process: Semisynthetic) -> _Simulation:
    people = load(process.dataset)
    rng, n = np.random.default_rng(seed_from(process.name, process.seed)), len(people)
    features = rng.permutation(people.columns.drop(["a", "y"])).tolist()
    first, second = features[: len(features) // 2], features[len(features) // 2 :]

    def chance(of: str, given: list[str]) -> np.ndarray:
        x = scale(people[given])
        return logistic().fit(x, people[of]).predict_proba(x)[:, 1]

    marked_down = rng.random(n) < np.where(chance("a", first) > 0.5, 0.1, 0.2)
    score_1 = 10 * chance("y", first) - 2 * marked_down + rng.normal(size=n)
    score_2 = 10 * chance("y", features) + np.where(people.a == 1, 1.5, -1.5) + rng.normal(size=n)
    p1, p2 = expit(score_1), expit(0.8 * score_2 + 0.2 * score_1)
    s1 = rng.random(n) < p1
    s2 = s1 & (rng.random(n) < p2)
    people = people.assign(s1=s1.astype(int), s2=s2.astype(int))
    return _Simulation(people, (first, second), p1 * p2)
