"""A steadier estimate of each group's share selected, for groups with few outcomes on record.

Twenty qualified completers fix a group's share only to about ±0.1, and a search that trusted that
figure would tilt its rules to cancel noise. But all applicants show how the groups' features
differ, and so how far apart a rule should set them. That forecast is the prior. It is vague for a
rule that leans on proxies of the group, and gives way to the direct estimate as the log grows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..logs.log import Log
from .estimates import Estimate
from .population import Population

_PROXY_DOUBT = 1.4  # a feature's shift within a stratum may differ by this times its overall shift
_LEAST_DOUBT = 0.025  # in a share of one half, whatever the rule
_MOST_PULL = (
    2.5  # standard errors: Efron and Morris's limit on how far a prior may move an estimate
)
_WINDOW = 0.8  # standard deviations of a score, around its cut-off


class Shifts(NamedTuple):
    """How each group's standardised features differ from everybody's: group, feature."""

    overall: np.ndarray
    within: np.ndarray  # among applicants of the same stratum


def group_shifts(log: Log, population: Population, rows: np.ndarray, x: np.ndarray) -> Shifts:
    """From the population's plain `rows`, whose standardised features are `x`."""
    owner, mass, chance = (
        population.owner[rows],
        population.plain[rows],
        expit(population.logit[rows]),
    )
    group, groups = population.group[owner], len(log.group.names)
    if log.funnel.notion.outcomes:
        strata = [mass * chance, mass * (1 - chance)]
    else:
        strata = [
            mass * (population.control[owner] == level) for level in range(len(log.control.names))
        ]
    size = np.array([np.bincount(group + 1, part, groups + 1)[1:] for part in strata])
    sums = np.array(
        [
            [np.bincount(group + 1, part * column, groups + 1)[1:] for column in x.T]
            for part in strata
        ]
    )
    sums = sums.reshape(len(strata), -1, groups).transpose(0, 2, 1)
    members = size.sum(axis=0) + 1e-9
    overall = sums.sum(axis=0) / members[:, None]

    # Analysis of covariance: a subgroup's mean is its stratum's level plus its group's shift.
    mix = size / (size.sum(axis=1, keepdims=True) + 1e-9)
    normal = np.diag(members + 1e-3) - size.T @ mix
    within = np.linalg.solve(normal, sums.sum(axis=0) - mix.T @ sums.sum(axis=1))
    return Shifts(*(shift - members @ shift / members.sum() for shift in (overall, within)))


class Sensitivity(NamedTuple):
    """How the share that passes every rule moves as each feature shifts: policy, feature."""

    slope: np.ndarray
    reliance: np.ndarray  # its square, plus what a large shift could do at an earlier stage


def sensitivities(
    rules: list[np.ndarray], sample: np.ndarray, masses: np.ndarray
) -> list[Sensitivity]:
    """One for each row of `masses`, which weights the sample."""
    passes, edges, far = [], [], np.zeros((len(rules[0]), sample.shape[1]))
    for rule in rules:
        scores = sample[:, : rule.shape[1] - 1] @ rule[:, :-1].T + rule[:, -1]
        window = _WINDOW * scores.std(axis=0) + 1e-9
        passes.append(np.clip(scores / window + 0.5, 0, 1))
        edges.append(6 * passes[-1] * (1 - passes[-1]) / window)  # a bump of area 1 at the cut-off
        if rule is not rules[-1]:  # it can reject a whole cluster that lies far from its cut-off
            rate = passes[-1].mean(axis=0)
            far[:, : rule.shape[1] - 1] += (
                rule[:, :-1].T * rate * (1 - rate) * _WINDOW / window
            ).T ** 2
    total = np.zeros((len(masses), len(rules[0]), sample.shape[1]))
    for t, (rule, edge) in enumerate(zip(rules, edges, strict=True)):
        density = masses @ math.prod(passes[:t] + passes[t + 1 :], start=edge)
        total[:, :, : rule.shape[1] - 1] += density[:, :, None] * rule[:, :-1]
    return [Sensitivity(slope, slope**2 + far) for slope in total]


def shrink(
    direct: Estimate, sizes: np.ndarray, sensitivity: Sensitivity, shifts: Shifts
) -> Estimate:
    """The posterior of the subgroups' shares, from their `direct` estimates: subgroup, policy."""
    share, error = (part.reshape(-1, len(shifts.within), part.shape[-1]) for part in direct)
    lead = shifts.within @ sensitivity.slope.T
    sizes = sizes.reshape(*share.shape[:2], 1)
    usual = (share * sizes).sum(axis=1, keepdims=True) / sizes.sum(axis=1, keepdims=True)
    # A few outcomes that happen to agree make a small subgroup look surer than it is.
    error = np.maximum(error, np.sqrt(usual * (1 - usual) / sizes))
    doubt = _PROXY_DOUBT**2 * (shifts.overall**2 @ sensitivity.reliance.T) + _LEAST_DOUBT**2 * (
        4 * usual * (1 - usual) + 1e-3
    )
    prior = lead + np.average(share - lead, axis=1, weights=1 / (doubt + error**2), keepdims=True)
    trust = doubt / (doubt + error**2)
    pull = np.clip((1 - trust) * (prior - share), -_MOST_PULL * error, _MOST_PULL * error)
    posterior = np.clip(share + pull, 0, 1), error * np.sqrt(trust)
    return Estimate(*(part.reshape(direct.value.shape) for part in posterior))
