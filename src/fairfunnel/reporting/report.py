"""The whole analysis of a log, as one page that needs nothing else."""

import io
import re
import warnings
from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..audits.analysis import Analysis
from ..audits.summary import summarise
from . import figures, policy_findings, summaries
from .findings import findings


class Report(NamedTuple):
    page: str
    findings: list[str]  # with the sentences on the policies before the terms


def report_of(analysis: Analysis, title: str, notes: Sequence[str]) -> Report:
    """`notes` are the warnings, which the page repeats."""
    summary, of_policies = summarise(analysis.impact), policy_findings.of_report(analysis)
    verdict, *gaps, terms = findings(summary, analysis.impact, analysis.records.funnel)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["svg"] = _inline
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        analysis=analysis,
        summary=summary,
        verdict=verdict,
        of_policies=of_policies,
        title=title,
        notes=notes,
        figures=figures,
        summaries=summaries,
    )
    return Report(page, [verdict, *gaps, *of_policies, terms])


def _inline(figure: Figure) -> Markup:
    """SVG in which labels stay text, which matplotlib escapes, and the browser's fonts show."""
    drawing = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            drawing, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    svg = drawing.getvalue()
    # Inside a page it needs no preamble, and no addresses of namespaces.
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2))
