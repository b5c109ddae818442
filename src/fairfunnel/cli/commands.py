"""What each subcommand does. Each returns its figures for `--json`, and the same as text."""

import json
import math
import warnings
from argparse import Namespace
from dataclasses import asdict
from textwrap import fill
from typing import Any

import pandas as pd

from ..decisions import beside, decide, feature_columns
from ..errors import check_number, quoted, warn
from ..funnel import Funnel
from ..logs.reading import load_log
from ..policy import Policy, as_document, by_column
from ..progress import Clock
from ..tables.files import check_output, write_whole
from ..tables.reading import read_sheet
from ..tables.writing import write_csv

Result = tuple[dict[str, Any], str]
_OPTIMISTIC = "On the log that a policy was fitted to, its figures are optimistic."


def fit(options: Namespace) -> Result:
    from ..reporting import policy_findings as findings
    from ..audits.evaluation import tabulate
    from ..reporting.summaries import side_by_side
    from ..estimation.estimates import Estimator
    from ..selector import FairSelector, learn, prepare

    check_output(options.out, [options.log, options.spec])
    funnel, weighting = Funnel.load(options.spec), _weighting(options)
    names = ["method", "solver", "weighting", "effort", "time_limit", "random_state", "confidence"]
    chosen = {name: getattr(options, name) for name in [*names, "scorecard"]}
    selector = FairSelector(funnel, **chosen, **weighting)
    log, clock = load_log(options.log, funnel), Clock(options.time_limit)
    log, weights = prepare(selector, log)
    policy, solution, estimator = learn(selector, log, weights, clock)
    estimator = estimator or Estimator.of(log, **weighting)
    subjects = {
        "Existing policy": estimator.existing_policy(),
        "New policy": estimator.selection(policy),
    }
    old, new = tables = [tabulate(estimator, chosen) for chosen in subjects.values()]
    if doubt := findings.doubt(old, new, estimator.lottery_precision(), log.values.shape[1]):
        warn(doubt)
    policy.save(options.out)

    notes = [f"Estimates for all applicants, with 90% intervals. {findings.good_outcome(funnel)}"]
    notes += log.history.account[:1] * bool(funnel.applicant or funnel.undecided or funnel.count)
    notes += [findings.how_many(old, new)]
    apart = {name: findings.furthest_apart(estimator, chosen) for name, chosen in subjects.items()}
    notes += [
        f"{name}: {quoted(pair[0])} is furthest ahead of {quoted(pair[1])}."
        for name, pair in apart.items()
        if pair
    ]
    if solution.bound is not None:
        notes.append(
            f"By its own weights, the paper's program has a precision of {solution.precision:.3f}, "
            f"where {solution.bound:.3f} is an upper bound."
        )
    notes += [f"{_OPTIMISTIC} See fairfunnel audit --folds 5."]
    notes += [f"Saved the {solution.status} policy as {quoted(options.out)}."]
    table = side_by_side(dict(zip(subjects, tables, strict=True)), funnel)
    figures = asdict(solution) | {
        "unfairness": None if math.isnan(solution.unfairness) else solution.unfairness,
        "policy": as_document(policy),
        "audit": _plain(new),
        "as_it_ran": _plain(old),
        "furthest_apart": apart["New policy"],
        "note": _OPTIMISTIC,
    }
    return figures, f"{policy}\n\n{_shown(table, index=False)}\n\n" + _paragraphs(notes)


def audit(options: Namespace) -> Result:
    from ..audits import evaluation
    from ..audits.cross_validation import cross_validate
    from ..audits.diagnostics import diagnose_weighted
    from ..audits.impact import impact_tables
    from ..reporting.policy_findings import sensitivity
    from ..reporting.summaries import impact_summaries, weights_table
    from ..estimation.estimates import Estimator
    from ..selector import FairSelector

    evaluation.check_levels(options.confidence, options.hidden_bias)
    funnel, weighting = Funnel.load(options.spec), _weighting(options)
    policy = Policy.load(options.policy) if options.policy else None
    estimator = Estimator.of(load_log(options.log, funnel), **weighting)
    log = estimator.log
    if options.folds is None:
        chosen = evaluation.selected_by(estimator, policy)
        subject = "The policy, on all applicants" if policy else "The existing policy"
    else:
        selector = FairSelector(funnel, scorecard=options.scorecard, **weighting)
        chosen = cross_validate(estimator, selector, options.folds)[funnel.tolerance].selection
        subject = "The default fit, cross-validated"
    impacts, findings = impact_tables(log, (estimator, chosen), options.by, options.confidence)
    table = evaluation.tabulate(estimator, chosen, options.confidence, options.hidden_bias)
    checks = diagnose_weighted(log, estimator.weights, policy)
    figures = _plain(table) | {"stages": _plain(checks.stages), "missing": checks.missing}
    figures |= {"impact": list(_plain(impacts[-1]).values()), "findings": findings}
    figures |= {"reading": log.history.account}

    bias = f", hidden bias up to {options.hidden_bias:g}" * (options.hidden_bias > 1)
    parts = [f"{subject}, with {options.confidence:.0%} intervals", _paragraphs(findings)]
    for title, rows in (each for one in impacts for each in impact_summaries(one, funnel)):
        parts.append(f"{title}\n{_shown(rows, index=False)}")
    parts += [f"In all ({funnel.fairness}{bias})", _shown(table)]
    if chosen.policies and funnel.outcome:
        numbers, words = sensitivity(estimator, chosen)
        figures, parts = figures | numbers, [*parts, _paragraphs([words])]
    if not funnel.lacks:
        parts += ["Weights", _shown(weights_table(checks), index=False)]
    parts += ["How the log was read", _paragraphs(log.history.account)]
    return figures, "\n\n".join(parts + [_OPTIMISTIC] * bool(policy))


def report(options: Namespace) -> Result:
    from ..reporting.report import report
    from ..selector import FairSelector

    check_output(options.out, [options.log, options.spec])
    check_number("folds", options.folds, 2)
    with warnings.catch_warnings(record=True) as caught:
        funnel = Funnel.load(options.spec)
        log = load_log(options.log, funnel)
    notes = [str(note.message) for note in caught]
    for note in notes:
        warn(note)
    selector = FairSelector(funnel, scorecard=options.scorecard, **_weighting(options))
    page = report(log, selector, options.log.name, options.by, options.folds, notes)
    write_whole(options.out, page.html.encode(errors="replace"))
    saved = f"Saved the report as {quoted(options.out)}."
    return {"findings": page.findings}, f"{_paragraphs(page.findings)}\n\n{saved}"


def apply(options: Namespace) -> Result:
    check_output(options.out, [options.policy, options.applicants])
    policy = by_column(Policy.load(options.policy))
    policy = policy._replace(decimal=options.decimal or policy.decimal)
    table, delimiter = read_sheet(
        options.applicants, feature_columns(policy), options.encoding, options.sheet
    )
    decided = decide(
        policy, table, options.rank, options.complete, options.random_state, delimiter == ";"
    )
    write_csv(beside(table, decided), options.out)
    counts = (
        pd.crosstab(decided.stage, decided.decision)
        .reindex(
            index=range(1, len(policy.stages) + 1),
            columns=["rejected", "waiting", "selected"],
            fill_value=0,
        )
        .rename_axis(index="stage", columns=None)
    )
    saved = f"Saved {len(decided):,} decisions as {quoted(options.out)}."
    text = f"{_shown(counts.reset_index(), index=False)}\n\n{saved}"
    totals = {name: int(total) for name, total in counts.sum().items()}
    return {"applicants": len(decided), **totals, "stages": _plain(counts)}, text


def _weighting(options: Namespace) -> dict[str, Any]:
    return {"propensity_model": options.propensity_model, "max_weight": options.max_weight}


def _shown(table: pd.DataFrame, index: bool = True) -> str:
    return table.to_string(index=index, float_format="{:.3f}".format, na_rep="undefined")


def _plain(table: pd.DataFrame) -> dict[str, Any]:
    return json.loads(table.to_json(orient="index", double_precision=15))


def _paragraphs(lines: list[str]) -> str:
    return "\n".join(fill(line, 100, subsequent_indent="  ") for line in lines)
