"""What each command prints: its figures for `--json`, and the same as text."""

import math
from dataclasses import asdict
from pathlib import Path

from funnelbench._messages import quoted

from ..audits.analysis import AuditedFit, FullAudit
from ..audits.summary import summarise
from ..policies.files import as_document
from . import policy_findings
from .findings import findings
from .plain_text import Printout, as_json, as_text, paragraphs
from .summaries import impact_summaries, levels_left_out, side_by_side, weights_table

OPTIMISTIC = "On the log that a policy was fitted to, its figures are optimistic."


def of_fit(fit: AuditedFit, saved_as: Path) -> Printout:
    funnel, solution, (existing, new) = fit.records.funnel, fit.solution, fit.comparison
    outcome = policy_findings.good_outcome(funnel)
    notes = [f"Estimates for all applicants, with 90% intervals. {outcome}"]
    if funnel.applicant or funnel.undecided or funnel.count:
        notes.append(fit.records.source.account[0])
    notes.append(policy_findings.how_many(existing, new))
    for name, pair in {"Existing policy": fit.existing_apart, "New policy": fit.new_apart}.items():
        if pair:
            notes.append(f"{name}: {quoted(pair[0])} is furthest ahead of {quoted(pair[1])}.")
    if solution.bound is not None:
        notes.append(
            f"By its own weights, the paper's program has a precision of {solution.precision:.3f}, "
            f"where {solution.bound:.3f} is an upper bound."
        )
    notes.append(f"{OPTIMISTIC} See fairfunnel audit --folds 5.")
    notes.append(f"Saved the {solution.status} policy as {quoted(saved_as)}.")
    table = side_by_side({"Existing policy": existing, "New policy": new}, funnel)
    figures = asdict(solution) | {
        "unfairness": None if math.isnan(solution.unfairness) else solution.unfairness,
        "policy": as_document(fit.policy),
        "audit": as_json(new),
        "as_it_ran": as_json(existing),
        "furthest_apart": fit.new_apart,
        "note": OPTIMISTIC,
    }
    return Printout(figures, f"{fit.policy}\n\n{as_text(table)}\n\n{paragraphs(notes)}")


def of_audit(audit: FullAudit, confidence: float, hidden_bias: float) -> Printout:
    funnel, account = audit.records.funnel, audit.records.source.account
    sentences = findings(summarise(audit.impact), audit.impact, funnel)
    figures = as_json(audit.figures) | {
        "stages": as_json(audit.weights.stages),
        "missing": audit.weights.missing,
        "impact": list(as_json(audit.impact.exported()).values()),
        "pooled": list(as_json(audit.impact.pooled).values()),
        "findings": sentences,
        "reading": account,
        "limits": audit.figures.attrs["limits"],
    }
    subject = "The policy, on all applicants" if audit.policy else "The existing policy"
    if audit.is_cross_validated:
        subject = "The default fit, cross-validated"
    parts = [f"{subject}, with {100 * confidence:.10g}% intervals"]
    if (audit.policy or audit.is_cross_validated) and funnel.limits:
        parts.append(paragraphs(policy_findings.limits(audit.figures, funnel)))
    parts.append(paragraphs(sentences))
    parts += [f"{title}\n{as_text(rows)}" for title, rows in impact_summaries(audit.impact, funnel)]
    if left_out := levels_left_out(audit.impact):
        parts.append(paragraphs([left_out]))
    shown = audit.figures if funnel.outcome else audit.figures.dropna(subset="estimate")
    bias = f", hidden bias up to {hidden_bias:g}" if hidden_bias > 1 else ""
    notion = f" ({funnel.fairness}{bias})" if "unfairness" in shown.index else ""
    parts += [f"In all{notion}", as_text(shown, index=True)]
    if audit.sensitivity:
        tipping, feature, its_bias = audit.sensitivity
        figures["tipping_point"] = None if math.isinf(tipping) else tipping
        figures["strongest_feature"] = {"name": feature, "hidden_bias": its_bias}
        parts.append(paragraphs([policy_findings.tipping_point(audit.sensitivity)]))
    if funnel.shows_the_qualified:
        parts += ["Weights", as_text(weights_table(audit.weights))]
    parts += ["How the log was read", paragraphs(account)]
    if audit.policy:
        parts.append("If the policy was fitted to this same log, these figures are optimistic.")
    return Printout(figures, "\n\n".join(parts))
