"""Adult, German and COMPAS, and the funnel that the paper simulates on such a data set."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.preprocessing import scale

from ipwmfs.checks import numbers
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
    """Read the features, one column each with categories as integer codes, then `a` and `y`."""
    check_choice("data set", name, DATASETS)
    table = pd.read_csv(published.DATA / f"{name.lower()}.csv.gz")
    texts = table.select_dtypes(exclude="number").columns
    return table.assign(**{text: pd.factorize(table[text], sort=True)[0] for text in texts})


def _read_own(table: pd.DataFrame) -> pd.DataFrame:
    """Copy a reader's data set as floats, laid out as `load` gives ours."""
    taken = {name: f"feature {name}" for name in ("s1", "s2", "p2")}  # by the funnel's own columns
    table = table.rename(columns=lambda name: taken.get(name, str(name)))
    names = [*(name for name in table if name not in ("a", "y")), "a", "y"]
    if len(names) < 4:
        raise ValueError("The data set needs at least two features, one for each stage.")
    # Adding 0 turns -0.0 into 0.0, which has other bytes.
    copy = pd.DataFrame({name: numbers(table, name) + 0.0 for name in names})
    for name in names:
        if not np.isfinite(copy[name]).all():
            raise ValueError(f"Column {name!r} has a blank or an infinity. Fill it or drop it.")
        if name in ("a", "y") and set(copy[name]) != {0, 1}:
            raise ValueError(f"Column {name!r} must hold both 0 and 1, and nothing else.")
    return copy.astype({"a": int, "y": int})


@dataclass(frozen=True, eq=False)
class Semisynthetic:
    """The paper's simulated funnel of two stages, on real applicants and their real outcomes.

    Args:
        dataset: ``"Adult"``, ``"German"``, ``"COMPAS"``, or a DataFrame of numbers. That needs a
            column ``a``, which is 1 for the favoured group and 0 for the other, and a column ``y``,
            which is 1 for a good outcome and 0 for a bad one. All other columns are features.
            One called ``s1``, ``s2`` or ``p2`` gets the prefix ``"feature "``.
        number: Each number splits the features between the stages anew.
        seed: Another seed gives other splits and other decisions.
    """

    dataset: str | pd.DataFrame
    number: int
    seed: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.dataset, pd.DataFrame):
            object.__setattr__(self, "dataset", _read_own(self.dataset))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Semisynthetic) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        return self.name, self.seed, *getattr(self.dataset, "columns", ())

    @cached_property
    def dataset_name(self) -> str:
        """The name, or for a DataFrame a digest of its values. The seeds depend on it."""
        if not isinstance(self.dataset, pd.DataFrame):
            return self.dataset
        return "Data-" + sha256(self.dataset.to_numpy(dtype="<f8").tobytes()).hexdigest()[:12]

    @property
    def name(self) -> str:
        return f"{self.dataset_name} {self.number}"

    @property
    def features(self) -> list[list[str]]:
        return [list(names) for names in _simulate(self).features]

    @property
    def propensities(self) -> None:
        return None

    @property
    def logged(self) -> tuple[float, float]:
        """The existing policy's precision and gap, on the whole data set."""
        return logged_figures(_simulate(self).applicants)

    @property
    def logged_rate(self) -> float:
        return float(_simulate(self).applicants.s2.mean())

    def logged_precision_at(self, rate: float) -> float:
        """Give the existing policy's precision if it took only this share: those it likes best."""
        applicants, _, completing = _simulate(self)
        best = np.argsort(-completing, kind="stable")[: round(rate * len(applicants))]
        return float(applicants.y.to_numpy()[best].mean())

    def logged_gap(self, source: str = "ours") -> float:
        """Give Table 2's tolerance. The paper has three funnels, and further ones reuse theirs."""
        check_choice("tolerance_from", source, ("ours", "published"))
        if source == "ours":
            return self.logged[1]
        check_choice("data set with a published gap", self.dataset_name, DATASETS)
        return float(published.table2().logged[self.dataset_name, (self.number - 1) % 3 + 1, "gap"])

    def sample(self, n: int, seed: int) -> Sample:
        """Draw a log of n rows. All the other rows are the new applicants."""
        applicants, (_, second), _ = _simulate(self)
        if n >= len(applicants):
            raise ValueError(
                f"{self.dataset_name} has {len(applicants):,} rows, too few for a log of {n:,}."
            )
        order = np.random.default_rng(seed).permutation(len(applicants))
        everyone, rest = (
            applicants.iloc[rows].reset_index(drop=True) for rows in np.split(order, [n])
        )
        return Sample(censor(everyone, second), everyone, rest)


class _Simulation(NamedTuple):
    applicants: pd.DataFrame
    features: tuple[list[str], list[str]]
    completing: np.ndarray  # each applicant's chance of passing both stages


@lru_cache(maxsize=32)
def _simulate(funnel: Semisynthetic) -> _Simulation:
    source = funnel.dataset
    applicants = source if isinstance(source, pd.DataFrame) else load(source)
    rng, n = np.random.default_rng(seed_from(funnel.name, funnel.seed)), len(applicants)
    features = rng.permutation(applicants.columns.drop(["a", "y"])).tolist()
    first, second = features[: len(features) // 2], features[len(features) // 2 :]

    def chance(of: str, given: list[str]) -> np.ndarray:
        x = scale(applicants[given])
        return logistic().fit(x, applicants[of]).predict_proba(x)[:, 1]

    marked_down = rng.random(n) < np.where(chance("a", first) > 0.5, 0.1, 0.2)
    score_1 = 10 * chance("y", first) - 2 * marked_down + rng.normal(size=n)
    score_2 = (
        10 * chance("y", features) + np.where(applicants.a == 1, 1.5, -1.5) + rng.normal(size=n)
    )
    p1, p2 = expit(score_1), expit(0.8 * score_2 + 0.2 * score_1)
    s1 = rng.random(n) < p1
    s2 = s1 & (rng.random(n) < p2)
    applicants = applicants.assign(s1=s1.astype(int), s2=s2.astype(int))
    return _Simulation(applicants, (first, second), p1 * p2)
