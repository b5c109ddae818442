"""The whole analysis of a log, as one page that needs nothing else."""

import io
import re
import warnings
from collections.abc import Sequence
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure

from ..audits.analysis import Analysis
from . import figures, policy_findings, summaries
from .findings import findings


def report_findings(analysis: Analysis) -> list[str]:
    funnel, existing, proposal = analysis.records.funnel, analysis.existing, analysis.proposal
    sentences = findings(analysis.impact[0], funnel, *analysis.impact[1:])
    if existing is None:
        return sentences
    sentences.append(policy_findings.in_words("The existing policy", existing, funnel))
    if proposal:
        new = proposal.cross_validated
        sentences[1:1] = [proposal.doubt] if proposal.doubt else []
        sentences += [
            policy_findings.in_words("Under cross-validation, the new policy", new, funnel),
            policy_findings.how_many(existing, new),
            policy_findings.tipping_point(proposal.sensitivity),
        ]
    elif analysis.frontier:
        sentences.append(f"No new policy is proposed. {analysis.no_policy}")
    return sentences


def report_page(analysis: Analysis, sentences: list[str], title: str, notes: Sequence[str]) -> str:
    """`notes` are the warnings, which the page repeats."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["svg"] = _inline
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        analysis=analysis,
        findings=sentences,
        title=title,
        notes=notes,
        figures=figures,
        summaries=summaries,
    )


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
