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
from .findings import Findings, findings

_ON_THE_FIRST_SCREEN = 5  # findings, beside the verdict


def report_findings(analysis: Analysis) -> Findings:
    """What is said of a new policy takes the last of the first five places."""
    funnel, existing, proposal = analysis.records.funnel, analysis.existing, analysis.proposal
    found = findings(analysis.impact, funnel)
    if existing is None:
        return found
    leading, later = [policy_findings.in_words("The existing policy", existing, funnel)], []
    if proposal:
        new = proposal.cross_validated
        subject = "Judged by cross-validation, a policy that is fitted in the same way"
        leading.append(
            f"{policy_findings.how_many(existing, proposal.on_own_log)} "
            f"{policy_findings.in_words(subject, new, funnel)}"
        )
        if proposal.doubt:
            leading.insert(0, f"{proposal.doubt} That is judged by cross-validation.")
        later.append(policy_findings.tipping_point(proposal.sensitivity))
    elif analysis.frontier:
        leading.append(f"No new policy is proposed. {analysis.no_policy}")
    gaps = _ON_THE_FIRST_SCREEN - len(leading)
    return found._replace(details=[*found.details[:gaps], *leading, *found.details[gaps:], *later])


def report_page(analysis: Analysis, found: Findings, title: str, notes: Sequence[str]) -> str:
    """`notes` are the warnings, which the page repeats."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["svg"] = _inline
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        analysis=analysis,
        verdict=found.verdict,
        first=found.details[:_ON_THE_FIRST_SCREEN],
        further=found.details[_ON_THE_FIRST_SCREEN:],
        terms=found.terms,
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
