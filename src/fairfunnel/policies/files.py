"""The policy file: JSON that holds data only."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..errors import MAX_STAGES, check_choice, check_number, quoted
from ..tables.files import read_settings, write_whole
from .rules import Rule, RuleSet

FORMAT = 1


def as_document(policy: RuleSet) -> dict[str, Any]:
    optional = ("rates", "frequencies", "recode")
    fields = {k: v for k, v in asdict(policy).items() if v is not None or k not in optional}
    return {"format": FORMAT, **fields}


def write_policy(policy: RuleSet, path: Path) -> None:
    text = json.dumps(as_document(policy), indent=2, ensure_ascii=False, allow_nan=False)
    write_whole(path, f"{text}\n".encode())


def read_policy(path: Path) -> RuleSet:
    where = f"Policy file {quoted(path.name)}"
    try:
        document = json.loads(read_settings(path), object_pairs_hook=_without_repeats)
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


def _parse(document: dict[str, Any]) -> RuleSet:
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
    if (frequencies := document.get("frequencies")) is not None:
        frequencies = _numbers(frequencies, '"frequencies"')
    if (rates := document.get("rates")) is not None:
        rates = tuple(_number(rate, "rates") for rate in _typed(rates, list, '"rates"'))
    if (recode := document.get("recode")) is not None:
        for table in _typed(recode, dict, '"recode"').values():
            values = _typed(table, dict, 'each of "recode"').values()
            if not all(isinstance(value, str | int | float) for value in values):
                raise ValueError('"recode" may hold only text and numbers.')
    means = _numbers(document.get("means", {}), '"means"')
    return RuleSet(rules, columns, means, missing, decimal, rates, frequencies, recode)
