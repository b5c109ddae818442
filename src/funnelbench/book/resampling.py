"""What an experiment of the paper's size could have found, by drawing its trials from many logs."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import published
from .interpretations import INTERPRETATIONS, OURS, Interpretation, under
from .verdicts import COVERAGE, Result

_EXPERIMENTS = 10_000
_TAILS = [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2]

# The keys of Table 1's results, as in `claims.TITLES`.
COMPARISONS = ["ipw_more_precise", "ipw_violates_less", "violations_fall", "precision_rises"]
COLUMNS = [
    f"{method}_{figure}"
    for method in ("ipw", "no_ipw")
    for figure in ("precision", "gap", "violations")
]


class Means(NamedTuple):
    """One method's means in each experiment (down), at each size or tolerance (across)."""

    settings: np.ndarray
    precision: np.ndarray
    gap: np.ndarray
    violation_any: np.ndarray


# From each method's Means to an experiment's results.
Summary = Callable[..., dict[str, np.ndarray]]


def results(
    rows: pd.DataFrame,
    methods: Sequence[str],
    summary: Summary,
    trials: int,
    interpretation: Interpretation = OURS,
) -> dict[str, Result]:
    """Each result's mean and range over experiments of `trials` logs."""
    experiments = summary(*(_means(under(interpretation, rows, name), trials) for name in methods))
    # From one experiment's error to that of all logs.
    shrink = (trials / rows.trial.nunique()) ** 0.5
    return {
        name: Result(values.mean(), values.std() * shrink, *values.quantile(_TAILS))
        for name, values in pd.DataFrame(experiments).items()
    }


def by_interpretation(
    rows: pd.DataFrame, methods: Sequence[str], summary: Summary, trials: int
) -> pd.DataFrame:
    """A Result for each interpretation (down) and each result (across). The book's is first."""
    table = [results(rows, methods, summary, trials, each) for each in INTERPRETATIONS]
    return pd.DataFrame(table, index=pd.Index(INTERPRETATIONS, tupleize_cols=False))


def _means(rows: pd.DataFrame, trials: int) -> Means:
    """Sizes have logs of their own, while tolerances and methods share theirs."""
    by, figures = "tolerance" if rows.tolerance.nunique() > 1 else "n", Means._fields[1:]
    wide = rows.pivot(index="trial", columns=by, values=list(figures))
    logs, settings = wide["gap"].shape
    shape = _EXPERIMENTS, trials, settings if by == "n" else 1
    picks, means = np.random.default_rng(0).integers(logs, size=shape), []
    for figure in figures:
        drawn = wide[figure].to_numpy()[picks, np.arange(settings)]
        with_policy = np.isfinite(drawn).sum(axis=1)
        # The size of the mean, which matters only where gaps have signs.
        total = np.abs(np.nansum(drawn, axis=1))
        means.append(total / np.where(with_policy, with_policy, np.nan))
    return Means(wide["gap"].columns.to_numpy(), *means)


def slope(sizes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each experiment's least-squares change for each tenfold N. It needs two sizes."""
    if len(sizes) < 2:
        return np.full(len(values), np.nan)
    decades = np.log10(sizes) - np.log10(sizes).mean()
    return (values * decades).sum(axis=1) / (decades**2).sum()


def table1(ipw: Means, no_ipw: Means) -> dict[str, np.ndarray]:
    """Table 1's columns averaged over its sizes, and the comparisons that the paper draws."""
    comparisons = [
        (ipw.precision - no_ipw.precision).mean(axis=1),
        (no_ipw.violation_any - ipw.violation_any).mean(axis=1),
        -slope(ipw.settings, ipw.violation_any),
        slope(ipw.settings, ipw.precision),
    ]
    numbers = [column.mean(axis=1) for method in (ipw, no_ipw) for column in method[1:]]
    return dict(zip(COMPARISONS + COLUMNS, comparisons + numbers, strict=True))


def judged_sizes(sizes: Sequence[int]) -> list[int]:
    """Keep the sizes at which the paper's solves finished, if there are any."""
    return [n for n in sizes if n <= published.LARGEST_FINISHED] or list(sizes)


def published_table1() -> dict[str, float]:
    """Give the same results from the paper's own table, at the sizes that are judged."""
    table = published.table1()
    table = table[table.n <= published.LARGEST_FINISHED]
    methods = (
        Means(rows.n.to_numpy(), *(rows[name].to_numpy()[None] for name in Means._fields[1:]))
        for _, rows in table.groupby("method")
    )
    return {name: float(value[0]) for name, value in table1(*methods).items()}


def experiment_means(values: pd.Series, trials: int) -> np.ndarray:
    """Give the means of many experiments, each of which draws `trials` of these values."""
    return np.random.default_rng(0).choice(values.dropna(), (_EXPERIMENTS, trials)).mean(axis=1)


def mean_of(values: pd.Series, trials: int) -> Result:
    """Give the values' mean, with its range over experiments of that many trials."""
    low, high = np.quantile(experiment_means(values, trials), _TAILS)
    return Result(values.mean(), values.sem(), low, high)


def nearest_to_quoted_gap(tolerances: Iterable[float]) -> float:
    return min(tolerances, key=lambda eta: abs(eta - published.PARETO_POINT["gap"]))


def pareto_point(ipw: Means) -> dict[str, np.ndarray]:
    """The point that stands for the abstract's. Taking the best of six would flatter."""
    point = ipw.settings.tolist().index(nearest_to_quoted_gap(ipw.settings))
    return {
        "quoted_precision": ipw.precision[:, point],
        "quoted_gap": ipw.gap[:, point],
    }


def frontier_lead(ipw: Means, no_ipw: Means) -> dict[str, np.ndarray]:
    """IPW's least precise point less No-IPW's most precise: its lead at any gap is at least so."""
    return {"lead": ipw.precision.min(axis=1) - no_ipw.precision.max(axis=1)}


def gain(result: Result, baseline: float) -> Result:
    """A result as a relative rise from a baseline that is known all but exactly."""
    mean, error, low, high = np.array(result) / baseline
    return Result(mean - 1, error, low - 1, high - 1)


def reduction(result: Result, baseline: float) -> Result:
    """A result as a relative fall from such a baseline."""
    rise = gain(result, baseline)
    return Result(-rise.mean, rise.error, -rise.high, -rise.low)
