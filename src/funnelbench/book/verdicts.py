"""The rules by which a claim of the paper is judged."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..funnels import MIN_RATE
from .claims import CLAIMS, OWN_CLAIMS
from .population import counting_error, sampling_floor

VERDICTS = REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
QUALITATIVE, NUMBER, OWN = "qualitative", "number", "own"
# The ledger judges ten numbers, and a 95% range would often reject one of them by chance.
COVERAGE = 0.99
SIGNIFICANT = 3.0  # standard errors
NEAR_TARGET = 0.01  # of precision
LASTING = 0.05  # an error that sampling cannot explain in the largest logs
VERDICT_LOGS = 200  # with fewer logs at each size, a verdict would depend on the seed


class Result(NamedTuple):
    """Our mean, its standard error, and the range of 99% of experiments of the paper's size."""

    mean: float
    error: float
    low: float = np.nan
    high: float = np.nan

    @classmethod
    def normal(cls, mean: float, error: float, deviation: float) -> "Result":
        """For experiments that are normally distributed with this standard deviation."""
        reach = ndtri((1 + COVERAGE) / 2) * deviation
        return cls(mean, error, mean - reach, mean + reach)

    def holds(self, published: float, digits: int = 3) -> bool:
        """Whether the range holds a figure that was rounded to these digits."""
        rounding = 0.5 * 10.0**-digits
        return bool(self.low - rounding <= published <= self.high + rounding)


class Claim(NamedTuple):
    """A row of the ledger. A number has a range, and a qualitative claim a standard error."""

    claim: str
    published: str
    ours: str
    verdict: str
    kind: str = QUALITATIVE
    error: str = ""
    low: str = ""
    high: str = ""
    measure: str = ""  # what the figures are, and anything that limits the comparison
    key: str = ""  # its identifier in CLAIMS

    def measuring(self, *sentences: str) -> "Claim":
        return self._replace(measure=" ".join(sentences))


def _claim(key: str, *figures: str, **details: str) -> Claim:
    """Make a claim in the ledger's words for it. One that the ledger lacks is shown by its key."""
    claim = Claim(CLAIMS.get(key, key), *figures, **details)._replace(key=key)
    return claim._replace(kind=OWN) if key in OWN_CLAIMS else claim


def number(
    key: str,
    published: float,
    ours: Result,
    *,
    others: Iterable[Result] = (),
    effect: bool = False,
    digits: int = 3,
) -> Claim:
    """Could an experiment of the paper's size have produced this figure?

    A figure that only one of the `others` holds turns on how the paper is interpreted.
    An `effect` is a change from 0. A range that also holds 0 cannot confirm one.
    """
    if not np.isfinite(ours).all():
        verdict = INCONCLUSIVE
    elif not ours.holds(published, digits):
        fits = any(other.holds(published, digits) for other in others)
        verdict = INCONCLUSIVE if fits else NOT_REPRODUCED
    else:
        verdict = INCONCLUSIVE if effect and ours.low <= 0 <= ours.high else REPRODUCED
    theirs, mean, low, high = (_shown(x, digits) for x in (published, ours.mean, *ours[2:]))
    return _claim(key, theirs, mean, verdict, NUMBER, low=low, high=high)


def comparison(key: str, published: float | None, ours: Result) -> Claim:
    """Is a difference or a slope, which the paper says is positive, significant?

    If not, the claim fails where we can rule out even half of the published size.
    """
    if ours.mean > SIGNIFICANT * ours.error:
        verdict = REPRODUCED
    elif ours.mean + SIGNIFICANT * ours.error < (published or 0) / 2:
        verdict = NOT_REPRODUCED
    else:
        verdict = INCONCLUSIVE
    theirs = "–" if published is None else _shown(published, sign="+")
    return _claim(key, theirs, _shown(ours.mean, sign="+"), verdict, error=_shown(ours.error))


def consistency(key: str, fits: pd.DataFrame, target: float) -> Claim:
    """As one method's logs grow, do its violations vanish and its precision reach the `target`?"""
    n, excesses = fits.n.max(), ["rate_excess", "gap_excess"]
    errors = fits[excesses].assign(precision=fits.unadjusted_precision - target)
    early, late = errors[fits.n <= n / 10], errors[fits.n == n]
    before, after, margin = early.mean().abs(), late.mean().abs(), SIGNIFICANT * late.sem()
    shrinks = before - after > SIGNIFICANT * np.hypot(early.sem(), late.sem())
    allowed = [2 * counting_error(MIN_RATE, n), 2 * sampling_floor(n), NEAR_TARGET]
    if (shrinks | (after == 0))[excesses].all() and (after + margin < allowed).all():
        verdict = REPRODUCED
    elif (after - margin > np.maximum(LASTING, before / 2)).any():
        verdict = NOT_REPRODUCED
    else:
        verdict = INCONCLUSIVE
    mean, error = target + late.precision.mean(), late.precision.sem()
    return _claim(key, "–", _shown(mean), verdict, error=_shown(error)).measuring(
        f"The rules' precision from logs of {n:,}, where their target is {target:.3f}.",
        f"They miss a rate by {after.rate_excess:.3f} and the tolerance by {after.gap_excess:.3f},",
        f"against {before.rate_excess:.3f} and {before.gap_excess:.3f} on small logs.",
    )


def noisy_trend(key: str, published: float, ours: Result) -> Claim:
    """Show a slope as a comparison, but judge it as a published effect.

    That suits a slope which an experiment of the paper's size hardly measures.
    """
    verdict = number(key, published, ours, effect=True).verdict
    return comparison(key, published, ours)._replace(verdict=verdict)


def proof(key: str, agrees: Sequence[bool]) -> Claim:
    """A proved result, checked on some logs. One log that disagrees refutes it."""
    verdict = NOT_REPRODUCED if not all(agrees) else REPRODUCED if len(agrees) else INCONCLUSIVE
    return _claim(key, "–", f"{sum(agrees)} of {len(agrees)}", verdict, error="–")


def departures(
    design: Mapping[str, tuple[object, object]], counts: Mapping[str, tuple[int, int]]
) -> list[str]:
    """Why a run can give no verdicts. Each parameter has its value, then the one that is needed.

    A parameter of the `design` must equal the paper's, and a count must be at least as large.
    """

    def plain(value: object) -> object:
        return sorted(value) if isinstance(value, list | tuple) else value

    return [
        f"{name} is {ours}, where the paper has {theirs}"
        for name, (ours, theirs) in design.items()
        if plain(ours) != plain(theirs)
    ] + [
        f"{name} is {ours}, and a verdict needs at least {fewest}"
        for name, (ours, fewest) in counts.items()
        if ours < fewest
    ]


def _shown(value: float, digits: int = 3, sign: str = "") -> str:
    return f"{round(value, digits) + 0.0:{sign}.{digits}f}" if np.isfinite(value) else "–"
