"""A weighted table that stands for all applicants, as if everyone had been followed to the end.

An applicant has a set of rows for each stage t that they reached. Those rows hold their real
features up to t, and guesses at the rest. With wₜ their weight on reaching stage t, or 0 if they
did not, and q the outcome model's chance, the mean of any h(x)·y is estimated by

    Σₜ (wₜ − wₜ₊₁) · mean[h q over the rows of t]  +  w_last · h q  +  w_seen · h (y − q).

So whoever went on corrects the guess that was made for them, on behalf of all whom they stand for.
The sum is right if the regressions are, or if the propensities are. The table does not depend on
h, so any number of policies can be measured on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..logs.log import Log
from ..logs.weights import Weights
from ..numerics import MOST_FITTED, in_chunks, one_thread
from .basis import Basis
from .features import fill_in
from .outcome import DRAWS, fit_outcome

_ROWS_PER_WEIGHT, _MOST_GUESSES = 10, 100_000  # a heavy applicant gets more guesses


@dataclass(frozen=True)
class Population:
    """One entry for each row."""

    values: np.ndarray  # encoded features, in the data's units
    owner: np.ndarray  # the applicant that the row belongs to
    weight: np.ndarray  # wₜ − wₜ₊₁, shared among the rows of t. An applicant's add up to 1.
    seen: np.ndarray  # w_seen, on the one real row of a completer whose outcome is known
    plain: np.ndarray  # weights by the regressions alone: 1 in all, on an applicant's last set
    fitted: np.ndarray  # the outcome model's log-odds
    chance: np.ndarray  # q, by a fit that did not see the row, or residuals would look too small
    residual: np.ndarray  # y − q where y is known, else 0
    doubt: np.ndarray  # row, draw: how the log-odds move under a draw from the model's posterior


def complete(log: Log, weights: Weights) -> Population:
    with one_thread():
        return _complete(log, weights)


def _complete(log: Log, weights: Weights) -> Population:
    last = log.stages - 1
    net = weights.reach[:last] - weights.reach[1 : last + 1]  # stage, applicant
    # Each group gets as many guesses, since the smallest one's noise decides the gap.
    group = log.group.codes + 1
    masses = np.bincount(group, np.abs(net).sum(axis=0))
    per_weight = np.minimum(
        _MOST_GUESSES / np.count_nonzero(np.bincount(group)) / (masses + 1), _ROWS_PER_WEIGHT
    )
    guesses = np.ceil(np.round(np.abs(net) * per_weight[group], 6)).astype(int)
    counts = np.vstack([guesses, log.depth >= last])  # stage, applicant: how many rows
    level, owner = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    each = 1 / counts[level, owner]
    values = log.values[owner]
    for t in range(1, log.stages):
        before = slice(0, np.searchsorted(level, t))
        if before.stop:
            fill_in(log, t, values[before], owner[before], real=level[before] == t - 1)

    observed = (level == last) & log.labelled[owner]
    outcome = log.outcome[owner]
    fitted, logit, doubt = _outcome_model(log, values, owner, np.flatnonzero(observed))
    return Population(
        values=values,
        owner=owner,
        weight=np.vstack([net, weights.reach[last]])[level, owner] * each,
        seen=np.where(observed, weights.reach[-1, owner], 0),
        plain=each * (level == np.minimum(log.depth, last)[owner]),
        fitted=fitted,
        chance=expit(logit),
        residual=np.where(observed, outcome - expit(logit), 0),
        doubt=doubt,
    )


def _outcome_model(
    log: Log, values: np.ndarray, owner: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's log-odds, the same with the row left out, and its posterior deviations."""
    logit, doubt = np.zeros(len(owner)), np.zeros((len(owner), DRAWS), dtype=np.float32)
    if not len(observed):
        return logit, logit, doubt
    train = observed[:: len(observed) // MOST_FITTED + 1]
    y = log.outcome[owner[train]]
    basis = Basis(log, log.stages - 1, budget=min(y.sum(), len(y) - y.sum()))
    model = fit_outcome(basis(values[train], owner[train]), y, basis.block)
    for rows in in_chunks(owner):
        x = basis(values[rows], owner[rows])
        logit[rows], doubt[rows] = x @ model.coefficients, x @ model.draws
    left_out = logit.copy()
    left_out[train] = model.left_out
    return logit, left_out, doubt
