"""How a new policy's audits, on its own log and cross-validated, compare with the truth."""

import pandas as pd

from funnelbench import Semisynthetic
from funnelbench.parallel import run_all
from funnelbench.trials import Trial

from ...audits.evaluation import audit, cross_audit
from ...errors import NoPolicyError, silenced
from ...selector import FairSelector
from ..synthetic import paper_funnel
from .truth import count, decisions


def optimism(n: int, logs: int, seed: int, scheduler: str | None = None) -> pd.DataFrame:
    """Give a row for each log of Adult, audit and figure."""
    plan = [Trial(Semisynthetic("Adult", 1, seed), n, number, seed) for number in range(logs)]
    return pd.concat(run_all(_both_audits, plan, scheduler), ignore_index=True)


@silenced()
def _both_audits(trial: Trial) -> pd.DataFrame:
    log, new = trial.sample()
    first, second = trial.funnel.features
    funnel = paper_funnel(first, second, tolerance=0.1)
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
    rows = pd.concat(both, names=["audit", "figure"])[["estimate", "low", "high", "truth"]]
    return rows.reset_index().assign(n=trial.n, trial=trial.number, seed=trial.seed)
