"""The whole analysis of a log, as one page that needs nothing else."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.figure import Figure
from sklearn.base import clone

from ..errors import FunnelWarning, NoPolicyError, warn
from ..estimation.estimates import Estimator
from ..logs.log import Log
from ..progress import Clock, bar
from ..selector import FairSelector, check_funnel_for_fit, learn
from . import figures, policy_findings, summaries
from ..audits.cross_validation import Point, cross_validate
from ..audits.diagnostics import diagnose_weighted
from ..audits.evaluation import tabulate
from ..audits.impact import impact_tables

TOLERANCES = (0.02, 0.05, 0.1, 0.2, 1.0)


class Report(NamedTuple):
    html: str
    findings: list[str]


def report(
    log: Log, selector: FairSelector, title: str, by: str | None, folds: int, earlier: Sequence[str]
) -> Report:
    """`earlier` are the warnings from reading the log, which the page repeats."""
    page: dict[str, Any] = {"title": title, "funnel": log.funnel, "account": log.history.account}
    page |= {"doubt": None, "trust": None, "frontier": None, "fit": None, "no_fit": None}
    with warnings.catch_warnings(record=True) as caught, bar("Report", 3) as advance:
        warnings.simplefilter("always", FunnelWarning)
        _fill(page, log, selector, by, folds, advance)
    notes = [str(note.message) for note in caught if note.category is FunnelWarning]
    page["notes"] = list(dict.fromkeys([*earlier, *notes]))
    for note in dict.fromkeys(notes):
        warn(note)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["svg"] = _inline
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return Report(environment.from_string(template).render(page), page["findings"])


def _fill(
    page: dict[str, Any],
    log: Log,
    selector: FairSelector,
    by: str | None,
    folds: int,
    advance: Callable[[], object],
) -> None:
    """Add each part of the analysis to the page, and advance the progress bar after each."""
    estimator = Estimator.of(log, selector.propensity_model, selector.max_weight)
    log, funnel = estimator.log, log.funnel
    old = estimator.existing_policy()
    tables, page["findings"] = impact_tables(log, (estimator, old), by, 0.9)
    page["impact"] = [
        each for table in tables for each in summaries.impact_summaries(table, funnel)
    ]
    page["funnel_figure"] = figures.funnel_figure(tables[0], funnel)
    advance()
    if not funnel.lacks:
        checks = diagnose_weighted(log, estimator.weights, None)
        page["existing"] = existing = tabulate(estimator, old)
        page["findings"] += [policy_findings.in_words("The existing policy", existing, funnel)]
        page["trust"] = {"figure": checks.plot(), "weights": summaries.weights_table(checks)}
    advance()
    try:
        check_funnel_for_fit(log)
        _propose(page, estimator, selector, folds)
    except (NoPolicyError, ValueError) as error:
        page["no_fit"] = page["no_fit"] or str(error)
    advance()


def _propose(
    page: dict[str, Any], estimator: Estimator, selector: FairSelector, folds: int
) -> None:
    """A refusal still gets its frontier, which shows what would work."""
    log, funnel, existing = estimator.log, estimator.log.funnel, page["existing"]
    policy, tolerances = None, [*TOLERANCES]
    try:
        policy = learn(selector, log, estimator.weights, Clock(), estimator)[0]
    except NoPolicyError as error:
        page["no_fit"] = str(error)
        page["findings"].append(f"No new policy is proposed. {error}")
        tolerances += filter(None, [error.tolerance])
    crossed = cross_validate(estimator, selector, folds, tolerances)
    curves = {"new policies": crossed}
    with warnings.catch_warnings(action="ignore", category=FunnelWarning):
        if funnel.better:
            free = clone(selector).set_params(funnel=replace(funnel, better=None))
            others = cross_validate(estimator, free, folds, tolerances)
            curves = {'keeping to "better"': crossed, 'ignoring "better"': others}
        points = [
            Point(rules, tolerance, tabulate(estimator, each.selection), each.missed)
            for rules, curve in curves.items()
            for tolerance, each in curve.items()
        ]
    page["frontier"] = {
        "figure": figures.frontier_figure(points, existing, funnel.tolerance),
        "table": summaries.frontier_table(points),
    }
    if policy is None:
        return
    chosen = crossed[funnel.tolerance].selection
    new, own = tabulate(estimator, chosen), tabulate(estimator, estimator.selection(policy))
    page["doubt"] = policy_findings.doubt(existing, new, estimator.lottery_precision())
    page["findings"][1:1] = filter(None, [page["doubt"]])
    page["findings"] += [
        policy_findings.in_words("Under cross-validation, the new policy", new, funnel),
        policy_findings.how_many(existing, new),
        policy_findings.sensitivity(estimator, chosen)[1],
    ]
    views = {"New, cross-validated": new, "Existing policy": existing, "New, on its own log": own}
    page["fit"] = {
        "rules": str(policy),
        "beside": summaries.side_by_side(views, funnel),
        "sensitivity_figure": figures.sensitivity_figure(estimator, chosen),
    }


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
