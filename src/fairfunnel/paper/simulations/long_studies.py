"""The long studies of the default method. `make bench` stores them, and a notebook can rerun them.

Their arguments are parameters of the chapter on policies for new applicants.
"""

from collections.abc import Sequence

import pandas as pd

from funnelbench.parallel import run_all
from funnelbench.protocol import decisions
from funnelbench.trials import Trial, design

from ...audits.evaluation import audit, cross_audit
from ...errors import NoPolicyError, silenced
from ...selector import FairSelector
from ..datasets import Semisynthetic
from ..declared import paper_funnel
from ..synthetic import Synthetic
from .comparison import compare, means
from .truth import count

_FAIR = ["IPW", "Fairlearn", "Stable"]


def against_rivals(
    sizes: Sequence[int],
    trials: int,
    datasets: Sequence[str],
    processes: int,
    trials_per_process: int,
    small_size: int,
    large_size: int,
    large_tolerance: float,
    test_size: int,
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Synthetic logs with no fairness limit, then small and large logs of the real data sets."""
    options, cases = {"seed": seed, "new": test_size}, {}
    for n in sizes:
        plan = design(Synthetic(), [n], ["IPW", "Logistic", "Stable"], [1.0], trials, **options)
        cases[f"Synthetic, N = {n:,}, no limit"] = plan
    for name in datasets:
        for number in range(1, processes + 1):
            process = Semisynthetic(name, number, seed)
            limits = [(small_size, process.logged_gap(), "the existing gap")]
            if name != "German":  # which has too few rows
                limits.append((large_size, large_tolerance, f"{large_tolerance:g}"))
            for n, tolerance, words in limits:
                plan = design(process, [n], _FAIR, [tolerance], trials_per_process, **options)
                cases.setdefault(f"{name}, N = {n:,}, η = {words}", []).extend(plan)
    return means({case: compare(plan, scheduler) for case, plan in cases.items()})


def with_confidence(
    confidence: float,
    confidence_size: int,
    confidence_tolerance: float,
    confidence_trials: int,
    test_size: int,
    seed: int,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """The same synthetic logs, fitted without and with the confidence."""
    settings = [confidence_size], ["Stable"], [confidence_tolerance], confidence_trials
    plan = design(Synthetic(), *settings, seed=seed, new=test_size)
    levels = {"none": None, f"{confidence:g}": confidence}
    return means({case: compare(plan, scheduler, confidence=c) for case, c in levels.items()})


def optimism(
    audit_size: int, audit_logs: int, seed: int, scheduler: str | None = None
) -> pd.DataFrame:
    """How a new policy's audits, on its own log and cross-validated, compare with the truth."""
    process = Semisynthetic("Adult", 1, seed)
    plan = design(process, [audit_size], ["Stable"], [0.1], audit_logs, seed=seed)
    rows = pd.concat(run_all(_both_audits, plan, scheduler))
    rows["error"], rows["covers"] = (
        rows.estimate - rows.truth,
        rows.truth.between(rows.low, rows.high),
    )
    by_kind = rows.groupby(["figure", "audit"], sort=False)
    scores = by_kind.agg(
        bias=("error", "mean"),
        se=("error", "sem"),
        covers=("covers", "mean"),
        first_log=("error", "first"),  # which the tests recompute
    )
    return scores.reset_index()


@silenced()
def _both_audits(trial: Trial) -> pd.DataFrame:
    (log, _, new), funnel = trial.sample(), paper_funnel(*trial.process.features, trial.tolerance)
    try:
        selector = FairSelector(funnel).fit(log)
    except NoPolicyError:
        return pd.DataFrame()
    true = count(decisions(selector.policy_, new), pd.DataFrame(new), funnel)[:2]
    tables = {
        "on its own log": audit(log, funnel, selector.policy_),
        "cross-validated": cross_audit(log, selector),
    }
    both = {name: table.head(2).assign(truth=true) for name, table in tables.items()}
    return pd.concat(both, names=["audit", "figure"]).reset_index()
