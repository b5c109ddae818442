"""Adult, German and COMPAS, and the funnel that the paper simulates on such a data set."""

from collections.abc import Iterable
from dataclasses import dataclass, field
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

_MOST_LEVELS = 100
_ADULT_TRAINING_ROWS = 32_561  # as in the paper's Table 3
# The favoured group (a = 1) and the good outcome (y = 1).
DATASETS = {
    "Adult": ("men", "income over 50,000 dollars"),
    "German": ("men", "good credit"),
    "COMPAS": ("not African-American", "no new offence in two years"),
}


def read(name: str) -> pd.DataFrame:
    """Read one of our data sets, with its categories as text."""
    check_choice("data set", name, DATASETS)
    return pd.read_csv(published.DATA / f"{name.lower()}.csv.gz")


def load(name: str) -> pd.DataFrame:
    """Read the features, one column each with categories as integer codes, then `a` and `y`."""
    table = read(name)
    texts = table.select_dtypes(exclude="number").columns
    return table.assign(**{text: pd.factorize(table[text], sort=True)[0] for text in texts})


def _read_own(table: pd.DataFrame) -> tuple[pd.DataFrame, list[list[str]]]:
    """Copy a reader's data set as floats, laid out as `load` gives ours.

    Also gives the columns of each feature, of which a category has one for each level.
    """
    taken = {name: f"feature {name}" for name in ("s1", "s2", "p2")}  # by the funnel's own columns
    table = table.rename(columns=lambda name: taken.get(name, str(name)))
    features = [_encoded(table, name) for name in table if name not in ("a", "y")]
    if len(features) < 2:
        raise ValueError("The data set needs at least two features, one for each stage.")
    ends = pd.DataFrame({name: numbers(table, name) for name in ("a", "y")})
    copy = pd.concat([*features, ends], axis=1) + 0.0  # which turns -0.0 into 0.0, with other bytes
    if copy.columns.has_duplicates:
        raise ValueError(f"Column {copy.columns[copy.columns.duplicated()][0]!r} occurs twice.")
    for name in copy:
        if not np.isfinite(copy[name]).all():
            raise ValueError(f"Column {name!r} has a blank or an infinity. Fill it or drop it.")
        if name in ("a", "y") and set(copy[name]) != {0, 1}:
            raise ValueError(f"Column {name!r} must hold both 0 and 1, and nothing else.")
    return copy.astype({"a": int, "y": int}), [list(feature) for feature in features]


def _encoded(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Give a feature's numbers, or a flag for each of its levels, among which a blank is one."""
    column = table[name].reset_index(drop=True)
    # In a column of mostly numbers, a word is a mistake and no level.
    is_text = 2 * pd.to_numeric(column, errors="coerce").count() < column.count()
    if not (is_text or column.dtype == "category"):
        return pd.DataFrame({name: numbers(table, name)})
    if column.nunique() > _MOST_LEVELS:
        raise ValueError(
            f"Column {name!r} has {column.nunique():,} levels, and the limit is {_MOST_LEVELS}. "
            "If it is an ID, drop it."
        )
    levels = column.astype(object).fillna("(missing)").astype(str)
    return pd.get_dummies(levels, prefix=name, prefix_sep="=", dtype=float)


@dataclass(frozen=True, eq=False, init=False)
class Semisynthetic:
    """The paper's simulated funnel of two stages, on real applicants and their real outcomes.

    Args:
        dataset: ``"Adult"``, ``"German"``, ``"COMPAS"``, or a DataFrame. That needs a
            column ``a``, which is 1 for the favoured group and 0 for the other, and a column ``y``,
            which is 1 for a good outcome and 0 for a bad one. All other columns are features.
            One called ``s1``, ``s2`` or ``p2`` gets the prefix ``"feature "``. A text or
            categorical column is revealed whole at one stage, with a column for each level.
        number: Each number splits the features between the stages anew.
        seed: Another seed gives other splits and other decisions.
        name: What to call the data set. The funnel's name is this and the number, and fixes its
            logs. The default for a DataFrame is a digest of its values.
        swapped: Which of ``"a"`` and ``"y"`` have their 0 and 1 exchanged.
        classes: Whether the existing policy scores by a predicted class, and not a probability.
        factor: What it multiplies that prediction by. The paper's is 10.
    """

    dataset: str | pd.DataFrame
    number: int
    seed: int
    swapped: tuple[str, ...]
    classes: bool
    factor: float
    _name: str | None = field(default=None, init=False)
    _columns: list[list[str]] | None = field(default=None, init=False)  # of each feature

    def __init__(
        self,
        dataset: str | pd.DataFrame,
        number: int,
        seed: int = 0,
        name: str | None = None,
        *,
        swapped: Iterable[str] = (),
        classes: bool = False,
        factor: float = 10,
    ) -> None:
        swapped = tuple(sorted(set(swapped)))
        for column in swapped:
            check_choice("swapped column", column, ("a", "y"))
        vars(self).update(swapped=swapped, classes=classes, factor=factor)
        table, columns = (
            _read_own(dataset) if isinstance(dataset, pd.DataFrame) else (dataset, None)
        )
        vars(self).update(dataset=table, number=number, seed=seed, _name=name, _columns=columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Semisynthetic) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        policy = self.swapped, self.classes, self.factor
        return self.name, self._source, self.seed, policy, *getattr(self.dataset, "columns", ())

    @property
    def dataset_name(self) -> str:
        return self._name or self._source

    @cached_property
    def _source(self) -> str:
        """Our name of the data set, or for a DataFrame a digest of its values."""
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
        check_choice("data set with a published gap", self._source, DATASETS)
        return float(published.table2().logged[self._source, (self.number - 1) % 3 + 1, "gap"])

    def sample(self, n: int, seed: int) -> Sample:
        """Draw a log of n rows. All the other rows are the new applicants.

        Adult has the paper's split: logs come from its first 32,561 rows, and the last 12,661 are
        the new applicants.
        """
        applicants, (_, second), _ = _simulate(self)
        is_split = self._source == "Adult"
        available = _ADULT_TRAINING_ROWS if is_split else len(applicants) - 1
        if n > available:
            raise ValueError(
                f"{self.dataset_name} has {available:,} rows to spare, too few for a log of {n:,}."
            )
        order = np.random.default_rng(seed).permutation(available if is_split else len(applicants))
        tested = np.arange(available, len(applicants)) if is_split else order[n:]
        everyone, rest = (
            applicants.iloc[rows].reset_index(drop=True) for rows in (order[:n], tested)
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
    applicants = applicants.assign(**{name: 1 - applicants[name] for name in funnel.swapped})
    rng, n = np.random.default_rng(seed_from(funnel.name, funnel.seed)), len(applicants)
    columns = funnel._columns or [[name] for name in applicants.columns.drop(["a", "y"])]
    halves = np.split(rng.permutation(len(columns)), [len(columns) // 2])
    first, second = ([name for j in half for name in columns[j]] for half in halves)
    features = first + second

    def chance(of: str, given: list[str]) -> np.ndarray:
        x = scale(applicants[given])
        return logistic().fit(x, applicants[of]).predict_proba(x)[:, 1]

    def merit(given: list[str]) -> np.ndarray:
        predicted = chance("y", given)
        return funnel.factor * (predicted > 0.5 if funnel.classes else predicted)

    marked_down = rng.random(n) < np.where(chance("a", first) > 0.5, 0.1, 0.2)
    score_1 = merit(first) - 2 * marked_down + rng.normal(size=n)
    score_2 = merit(features) + np.where(applicants.a == 1, 1.5, -1.5) + rng.normal(size=n)
    p1, p2 = expit(score_1), expit(0.8 * score_2 + 0.2 * score_1)
    s1 = rng.random(n) < p1
    s2 = s1 & (rng.random(n) < p2)
    applicants = applicants.assign(s1=s1.astype(int), s2=s2.astype(int))
    return _Simulation(applicants, (first, second), p1 * p2)
