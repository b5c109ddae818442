"""Learn and audit fair, readable rules for multi-stage selection from a biased log."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .audits.evaluation import audit, cross_audit
    from .diagnostics import diagnose
    from .errors import NoPolicyError
    from .funnel import Funnel, Stage
    from .logs.reading import read_log
    from .policy import Policy
    from .reporting.impact import impact
    from .selector import FairSelector

__all__ = [
    "FairSelector",
    "Funnel",
    "NoPolicyError",
    "Policy",
    "Stage",
    "audit",
    "cross_audit",
    "diagnose",
    "impact",
    "read_log",
]

_HOMES = {
    "FairSelector": "selector",
    "Funnel": "funnel",
    "NoPolicyError": "errors",
    "Policy": "policy",
    "Stage": "funnel",
    "audit": "audits.evaluation",
    "cross_audit": "audits.evaluation",
    "diagnose": "diagnostics",
    "impact": "reporting.impact",
    "read_log": "logs.reading",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `import fairfunnel` and `--help` are instant.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
