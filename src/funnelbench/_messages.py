"""Checks of arguments, and the words of their errors. The toolkit uses them too."""

import math
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from importlib import import_module
from numbers import Real


def quoted(text: object) -> str:
    """Users' text for a message: in quotes, on one line, and short."""
    shown = printable(str(text))
    return f'"{shown if len(shown) <= 80 else shown[:77] + "..."}"'


def printable(text: str) -> str:
    """The text with line breaks and terminal control codes spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def listed(names: Iterable[object], most: int = 5) -> str:
    shown = list(names)
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(map(quoted, shown[:most])) + rest


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def suggestion(word: object, choices: Iterable[str]) -> str:
    nearest = get_close_matches(str(word).lower(), list(choices), n=1, cutoff=0.5)
    return f" Did you mean {quoted(nearest[0])}?" if nearest else ""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f'"{name}" must be one of {listed(choices, 9)}, not {quoted(value)}.'
            + suggestion(value, choices)
        )


def check_number(
    name: str, value: object, low: float, high: float = math.inf, *, strict: bool = False
) -> None:
    """Refuse anything but a finite number from `low` to `high`, ends excluded if `strict`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and (low < number < high if strict else low <= number <= high)):
        span = f"above {low:g}" if strict else f"of at least {low:g}"
        if high < math.inf:
            span += f" and below {high:g}" if strict else f" and at most {high:g}"
        raise ValueError(f'"{name}" must be a number {span}, not {value!r}.')


def require_mosek(user: str) -> None:
    try:
        import_module("mosek")
    except ImportError:
        raise ImportError(
            f"{user} needs the mosek package to build the conic model, and it is not installed. "
            'It has no wheel for Intel Macs or Python 3.15. solver="native" works without it.'
        ) from None
