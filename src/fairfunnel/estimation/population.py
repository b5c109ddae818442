"""A weighted table that stands for all applicants, as if everyone had been followed to the end.

An applicant has a set of rows for each stage t that they reached. Those rows hold their real
features up to t, and imputations of the rest. Let wₜ be their weight on reaching stage t, or 0 if
they did not, and q the outcome model's probability. The doubly robust estimate of Σ h(x)·y adds up

    Σₜ (wₜ − wₜ₊₁) · mean[h q over the rows of t]  +  w_last · h q  +  w_outcome · h (y − q).

So whoever went on corrects their own imputation, on behalf of all whom they stand for. The sum is
consistent if the regressions are right, or if the propensities are. The table does not depend on
h, so any number of policies can be measured on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..logs.log import Log
from ..policies.scoring import Features
from .basis import Basis
from .imputation import impute
from .regression import fit_logistic, rows_to_fit
from .weights import Weights

_IMPUTATIONS_PER_WEIGHT, _MOST_IMPUTATIONS = 10, 100_000  # a heavy applicant gets more of them


@dataclass(frozen=True)
class Population:
    """Each array has a value for each row, unless it is marked as one for each entry of the log."""

    values: np.ndarray  # encoded features, in the data's units
    features: Features  # the same, as a policy scores them
    applicant: np.ndarray  # whom the row belongs to: an entry of the log
    counts: np.ndarray  # entry: how many applicants it stands for. The weights include this.
    weight: np.ndarray  # wₜ − wₜ₊₁, shared among the rows of t. An applicant's add up to 1.
    residual_weight: np.ndarray  # w_outcome, on the real row of a completer with an outcome
    model_weight: np.ndarray  # for the model-based estimate: 1 in all, on an applicant's last set
    fitted: np.ndarray  # the outcome model's probability
    q: np.ndarray  # the same, from a fit that left the row out
    residual: np.ndarray  # entry: y − q where y is known, else 0
    residual_variance: np.ndarray  # entry: q (1 − q) there

    def by_entry(self, values: np.ndarray) -> np.ndarray:
        """For each entry of the log, the sum over its rows."""
        return np.bincount(self.applicant, values, len(self.counts))


def build_population(log: Log, weights: Weights) -> Population:
    last = log.stages - 1
    net = weights.reach[:last] - weights.reach[1 : last + 1]  # stage, applicant
    copies = np.vstack([_imputations(net, log.group.codes), log.depth >= last])
    stage, applicant = (np.repeat(index, copies[copies > 0]) for index in np.nonzero(copies))
    part = log.counts[applicant] / copies[stage, applicant]
    values = log.values[applicant]
    for t in range(1, log.stages):
        before = slice(0, np.searchsorted(stage, t))
        if before.stop:
            impute(log, t, values[before], applicant[before], real=stage[before] == t - 1)

    observed = (stage == last) & log.labelled[applicant]
    fitted, q = _outcome_model(log, values, applicant, np.flatnonzero(observed))
    own_q = np.bincount(applicant[observed], q[observed], len(log.depth))
    return Population(
        values=values,
        features=log.encoding.decode(values),
        applicant=applicant,
        counts=log.counts,
        weight=np.vstack([net, weights.reach[last]])[stage, applicant] * part,
        residual_weight=np.where(observed, weights.reach[-1, applicant] * part, 0),
        model_weight=part * (stage == np.minimum(log.depth, last)[applicant]),
        fitted=fitted,
        q=q,
        residual=np.where(log.labelled, log.outcome - own_q, 0),
        residual_variance=own_q * (1 - own_q),
    )


def _imputations(net: np.ndarray, group: np.ndarray) -> np.ndarray:
    """How many rows each weight gets. Groups share a limit alike: the smallest decides the gap."""
    masses = np.bincount(group + 1, np.abs(net).sum(axis=0))
    per_group = _MOST_IMPUTATIONS / np.count_nonzero(np.bincount(group + 1))
    per_weight = np.minimum(per_group / (masses + 1), _IMPUTATIONS_PER_WEIGHT)
    return np.ceil(np.round(np.abs(net) * per_weight[group + 1], 6)).astype(int)


def _outcome_model(
    log: Log, values: np.ndarray, applicant: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's probability of a good outcome, and the same with the row left out.

    The fit is on completers, unweighted: under exchangeability, P(Y | x) is the same among them.
    """
    if not len(observed):
        return np.full(len(applicant), 0.5), np.full(len(applicant), 0.5)
    train = observed[rows_to_fit(log, len(observed))]
    y = log.outcome[applicant[train]]
    basis = Basis(log, log.stages - 1, budget=min(y.sum(), len(y) - y.sum()))
    model = fit_logistic(
        basis(values[train], applicant[train]), y, basis.block, log.counts[applicant[train]]
    )
    log_odds = basis.predict(values, applicant, model.coefficients)
    left_out = log_odds.copy()
    left_out[train] = model.left_out
    return expit(log_odds), expit(left_out)
