"""What a new policy would gain, and how sure that is, in plain sentences."""

import math

import pandas as pd

from funnelbench._messages import listed, quoted

from ..audits.analysis import Analysis
from ..estimation.sensitivity import Sensitivity
from ..funnel import Funnel
from ..settings import as_words
from .formats import rate_text, span_text
from .stages import stage_words


def of_report(analysis: Analysis) -> list[str]:
    """The existing policy's precision, and then what a new one would gain."""
    funnel, existing, proposal = analysis.records.funnel, analysis.existing, analysis.proposal
    if existing is None:
        return []
    old = in_words("The existing policy", existing, funnel)
    if not proposal:
        refusal = [f"No new policy is proposed. {analysis.no_policy}"] if analysis.frontier else []
        return [old, *refusal]
    subject = "Judged by cross-validation, a policy that is fitted in the same way"
    return [
        *([f"{proposal.doubt} That is judged by cross-validation."] if proposal.doubt else []),
        old,
        how_many(existing, proposal.on_own_log),
        in_words(subject, proposal.cross_validated, funnel),
        tipping_point(proposal.sensitivity),
    ]


def tipping_point(sensitivity: Sensitivity) -> str:
    tipping = sensitivity.tipping_point
    if tipping == 1:
        words = (
            "Even with no hidden bias, the log shows no gain in precision over the existing policy."
        )
    elif math.isinf(tipping):
        words = "No hidden bias could wipe out the gain in precision over the existing policy."
    else:
        words = (
            f"Tipping point: a hidden bias of {tipping:.1f} would wipe out the gain in precision "
            "over the existing policy."
        )
    return (
        f"{words} For scale, leaving the strongest feature, "
        f"{quoted(sensitivity.strongest_feature)}, out of the log would cause a bias of "
        f"{sensitivity.its_bias:.1f}."
    )


def limits(table: pd.DataFrame, funnel: Funnel) -> list[str]:
    """From an audit, a sentence for each limit."""
    names = {"unfairness": "unfairness"}
    for t, words in stage_words(funnel).items():
        names[f"rate_{t}"] = f"the rate {words.place}"
        names[f"unfairness_{t}"] = f"unfairness {words.place}"
    sentences, earlier = [], table.attrs["earlier_stages"]
    for figure, (least, most) in funnel.limits.items():
        estimate, low, high = earlier[figure] if figure in earlier else table.loc[figure]
        found = (
            "cannot be estimated"
            if pd.isna(estimate)
            else f"is {estimate:.3f} ({span_text(low, high, 3)})"
        )
        allowed = f"at most {most:g}"
        if least:
            allowed = f"{least:g} to {most:g}" if most < 1 else f"at least {least:g}"
        standing, name = table.attrs["limits"][figure].capitalize(), names[figure]
        sentences.append(f"{standing}: {name} {found}, against a limit of {allowed}.")
    return sentences


def good_outcome(funnel: Funnel) -> str:
    word = (
        "yes, true or 1" if funnel.good_outcome is None else listed(as_words(funnel.good_outcome))
    )
    return f"A good outcome is {word} in {quoted(funnel.outcome)}."


def how_many(old: pd.DataFrame, new: pd.DataFrame) -> str:
    before, after = old.estimate.iloc[-1], new.estimate.iloc[-1]
    fewer = " Selecting fewer lets a policy be stricter, which may be part of any gain."
    return (
        f"The new policy selects {rate_text(after)} of applicants, where the existing policy "
        f"selected {rate_text(before)}.{fewer if after < 0.95 * before else ''}"
    )


def in_words(subject: str, table: pd.DataFrame, funnel: Funnel) -> str:
    """An audit's first two rows as a sentence."""
    precision, gap = table.loc["precision"], table.loc["unfairness"]
    words = (
        f"{subject} has a precision of {precision.estimate:.0%} ({precision.low:.0%} to "
        f"{precision.high:.0%}), which is the share of those selected who turn out well."
    )
    if pd.isna(gap.estimate):
        return words
    notion = funnel.fairness.replace("_", " ")
    span = f"{gap.low:.3f} to {gap.high:.3f}"
    return f"{words} Its unfairness, by {notion}, is {gap.estimate:.3f} ({span})."
