"""The subcommands. Each imports its own analysis, so that it waits for no other's libraries."""

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from funnelbench._messages import check_number, quoted

from ..errors import warnings_given
from ..funnel import Funnel
from ..policies.decisions import beside, decide
from ..policies.rules import first_stages
from ..policy import Policy
from ..reporting.plain_text import Printout, as_json, of_decisions, paragraphs
from ..tables.files import check_output, write_whole
from ..tables.reading import read_sheet
from ..tables.writing import write_csv

if TYPE_CHECKING:
    from ..selector import FairSelector


def fit(options: Namespace) -> Printout:
    from ..audits.analysis import fit_and_audit
    from ..logs.reading import load_records
    from ..reporting.printouts import of_fit

    check_output(options.out, [options.log, options.spec])
    flags = "method", "solver", "weighting", "effort", "time_limit", "random_state", "confidence"
    selector = _selector(options, *flags)
    fitted = fit_and_audit(selector, load_records(options.log, selector.funnel))
    fitted.policy.save(options.out)
    return of_fit(fitted, options.out)


def audit(options: Namespace) -> Printout:
    from ..audits.analysis import audit_in_full
    from ..logs.reading import load_records
    from ..reporting.printouts import of_audit

    if options.out:
        check_output(options.out, filter(None, [options.log, options.spec, options.policy]))
    selector = _selector(options)
    policy = Policy.load(options.policy) if options.policy else None
    audited = audit_in_full(
        load_records(options.log, selector.funnel, policy),
        selector,
        policy=policy,
        folds=options.folds,
        by=options.by,
        confidence=options.confidence,
        hidden_bias=options.hidden_bias,
    )
    if options.out:
        write_csv(audited.impact.exported(), options.out)
    return of_audit(audited, options.confidence, options.hidden_bias)


def report(options: Namespace) -> Printout:
    from ..audits.analysis import analyse
    from ..logs.reading import load_records
    from ..reporting.report import report_of

    check_output(options.out, [options.log, options.spec])
    check_number("folds", options.folds, 2)
    selector = _selector(options)
    analysis = analyse(
        load_records(options.log, selector.funnel), selector, options.by, options.folds
    )
    page, sentences = report_of(analysis, options.log.name, warnings_given())
    write_whole(options.out, page.encode(errors="replace"))
    pooled = list(as_json(analysis.impact.pooled).values())
    figures = {"findings": sentences, "pooled": pooled}
    saved = f"Saved the report as {quoted(options.out)}."
    return Printout(figures, f"{paragraphs(sentences)}\n\n{saved}")


def apply(options: Namespace) -> Printout:
    check_output(options.out, [options.policy, options.applicants])
    policy = Policy.load(options.policy)
    policy = replace(policy, decimal=options.decimal or policy.decimal)
    sheet = read_sheet(options.applicants, first_stages(policy), options.encoding, options.sheet)
    flags = options.rank, options.complete, options.random_state
    decided = decide(policy, sheet.table, *flags, sheet.point_may_group)
    write_csv(beside(sheet.table, decided), options.out)
    return of_decisions(decided, len(policy.stages), quoted(options.out))


def _selector(options: Namespace, *flags: str) -> "FairSelector":
    from ..selector import FairSelector

    names = "scorecard", "max_features", "propensity_model", "max_weight", *flags
    return FairSelector(
        Funnel.load(options.spec), **{name: getattr(options, name) for name in names}
    )
