"""The documented path of what `diagnose` returns."""

from .audits.diagnostics import Diagnostics, diagnose

__all__ = ["Diagnostics", "diagnose"]
