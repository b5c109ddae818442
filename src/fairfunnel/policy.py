"""The rules: one linear score per stage, in the data's own units."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .decisions import Card, Scorecard, beside, decide, passes_every_rule
from .errors import MAX_STAGES, check_choice, check_number, printable, quoted
from .tables.cells import fold
from .tables.files import read_settings, write_whole
from .tables.frames import as_frame

FORMAT = 1


@dataclass(frozen=True)
class Rule:
    """Passes an applicant whose weighted features plus the offset come to more than 0."""

    weights: Mapping[str, float]
    offset: float
    min_rate: float = 0.0
    max_rate: float = 1.0


@dataclass(frozen=True)
class Policy:
    """One linear rule per stage. Get one from ``FairSelector.policy_`` or :meth:`load`.

    Attributes:
        stages: The rules. Each has ``weights``, an ``offset``, a ``min_rate`` and a ``max_rate``.
        columns: The feature columns.
        means: The log's mean of each numeric feature, which stands in for a missing value.
        missing: The funnel's own spellings of a missing value.
        decimal: The funnel's decimal mark, if it sets one.

    Example:
        >>> import pandas as pd
        >>> policy = Policy([Rule({"score": 1.0, "degree=MSc": 5.0}, offset=-60.0)])
        >>> print(policy)
        Stage 1: pass if the total is above 0
          +1   per unit of score
          +5   if degree is MSc
          -60  to start with
        >>> policy.predict(pd.DataFrame({"score": [54, 56], "degree": ["MSc", "MSc"]}))
        array([0, 1])
    """

    stages: Sequence[Rule]
    columns: Sequence[str] = ()
    means: Mapping[str, float] = field(default_factory=dict)
    missing: Sequence[str] = ()
    decimal: str | None = None

    def predict(self, applicants: pd.DataFrame) -> np.ndarray:
        """1 for an applicant who passes every rule, else 0.

        One with nothing but blanks for a stage gets 0, unless the log had such gaps too.
        """
        return passes_every_rule(scorecard(self), as_frame(applicants))

    def apply(
        self, applicants: pd.DataFrame, *, rank: bool = False, complete: bool = False
    ) -> pd.DataFrame:
        """Decide on applicants one stage at a time, as far as their features are known.

        Args:
            applicants: A table with the first stage's features, and any later ones known so far.
            rank: Move each cut-off just far enough to keep this batch within the stage's rates.
            complete: Nothing more will come in, so a blank is a missing value and nobody waits.

        Returns:
            The table, with ``decision`` (``rejected``, ``waiting`` or ``selected``), the ``stage``
            at which it stands, its ``score`` there, and the ``reasons`` that weighed most. For a
            rejection those are the ones against the applicant.
        """
        table = as_frame(applicants)
        return beside(table, decide(scorecard(self), table, rank, complete))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the policy as JSON, whole or not at all."""
        text = json.dumps(as_document(self), indent=2, ensure_ascii=False, allow_nan=False)
        write_whole(Path(path), f"{text}\n".encode())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Policy":
        """Read a policy file. It holds data only, and nothing in it is ever run."""
        where = f"Policy file {quoted(Path(path).name)}"
        try:
            document = json.loads(read_settings(Path(path)), object_pairs_hook=_without_repeats)
            version = _typed(_typed(document, dict, "the file").get("format"), int, '"format"')
            if version <= FORMAT:
                check_number("format", version, 1)
                return _parse(document)
        except (ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f"{where} is damaged or is not a policy: {error}") from None
        raise ValueError(
            f"{where} has format {version}, which is newer than this fairfunnel reads "
            f"(format {FORMAT}). Upgrade fairfunnel."
        )

    def __str__(self) -> str:
        lines = []
        for number, rule in enumerate(self.stages, 1):
            terms = [
                (weight, self._in_words(key)) for key, weight in rule.weights.items() if weight
            ]
            terms.append((rule.offset, "to start with"))
            width = max(len(f"{weight:+.4g}") for weight, _ in terms)
            lines.append(f"Stage {number}: pass if the total is above 0")
            lines += [f"  {weight:<+{width}.4g}  {printable(words)}" for weight, words in terms]
        return "\n".join(lines)

    def _in_words(self, key: str) -> str:
        column, level = split_key(self, key)
        return f"per unit of {column}" if level is None else f"if {column} is {level}"


def as_document(policy: Policy) -> dict[str, Any]:
    return {"format": FORMAT, **asdict(policy)}


def split_key(policy: Policy, key: str) -> tuple[str, str | None]:
    """A weight's column, and its level if it has one. A column's name may hold "=" too."""
    for column in policy.columns:
        if key == column or key.startswith(f"{column}="):
            return column, key[len(column) + 1 :] or None
    column, _, level = key.partition("=")
    return column, level or None


def scorecard(policy: Policy) -> Scorecard:
    cards = []
    for rule in policy.stages:
        points: dict[str, dict[str | None, float]] = {}
        for key, weight in rule.weights.items():
            column, level = split_key(policy, key)
            points.setdefault(column, {})[level and fold(level)] = weight
        cards.append(Card(points, rule.offset, rule.min_rate, rule.max_rate))
    return Scorecard(cards, policy.means, policy.missing, policy.decimal)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError("a key is repeated.")
    return table


def _typed(value: Any, kind: type, name: str) -> Any:
    if not isinstance(value, kind) or isinstance(value, bool):
        word = {dict: "an object", list: "a list", int: "a whole number", str: "text"}[kind]
        raise ValueError(f"{name} must be {word}.")
    return value


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{quoted(name)} must be a finite number.")
    return float(value)


def _numbers(table: Any, name: str) -> dict[str, float]:
    return {key: _number(value, key) for key, value in _typed(table, dict, name).items()}


def _parse(document: dict[str, Any]) -> Policy:
    stages = _typed(document.get("stages"), list, '"stages"')
    if not 0 < len(stages) <= MAX_STAGES:
        raise ValueError(f'"stages" must hold from 1 to {MAX_STAGES} rules.')
    rules = []
    for stage in stages:
        weights = _numbers(_typed(stage, dict, "a stage").get("weights"), '"weights"')
        low, high = stage.get("min_rate", 0.0), stage.get("max_rate", 1.0)
        check_number("max_rate", high, 0, 1)
        check_number("min_rate", low, 0, high)
        rules.append(Rule(weights, _number(stage.get("offset"), "offset"), low, high))
    columns, missing = (
        tuple(
            _typed(word, str, f'each of "{key}"')
            for word in _typed(document.get(key, []), list, f'"{key}"')
        )
        for key in ("columns", "missing")
    )
    if (decimal := document.get("decimal")) is not None:
        check_choice("decimal", decimal, (".", ","))
    return Policy(rules, columns, _numbers(document.get("means", {}), '"means"'), missing, decimal)
