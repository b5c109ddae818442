"""The stable method from start to end: a policy within the limits, or a refusal."""

from ..errors import listed, warn
from ..estimation.estimates import Estimator
from ..estimation.positivity import warn_of_unsupported
from ..estimation.subgroups import require_comparison
from ..numerics import SLACK
from ..policies.rules import split_key
from ..policy import Policy
from .design import check_directions
from .fit import StableFit
from .refusal import refusal


def stable_policy(fit: StableFit) -> Policy:
    log = fit.estimator.log
    check_directions(log.encoding, fit.better)
    if min(log.funnel.tolerances) < 1:
        require_comparison(log)
    result = fit.nearest(log.funnel)
    if not result.holds:
        raise refusal(fit, result)
    if set(log.funnel.feature_columns) - set(fit.better):
        _warn_of_reversals(result.policy, fit.unconstrained.policy, fit)
    _warn_if_below_a_lottery(fit.estimator, result.policy)
    warn_of_unsupported(log, fit.estimator.weights, result.policy)
    return result.policy


def _warn_if_below_a_lottery(estimator: Estimator, policy: Policy) -> None:
    precision = estimator.precision(estimator.selection(policy)).value[0]
    lottery = estimator.lottery_precision()
    if precision < lottery - SLACK and (estimator.log.outcome == 1).any():
        warn(
            f"The policy's precision, {precision:.3f}, is below a lottery's, {lottery:.3f}. "
            'A tight tolerance can force that, and so can a wrong direction in "better".'
        )


def _warn_of_reversals(fair: Policy, unconstrained: Policy, fit: StableFit) -> None:
    """A weight against a merit is often the cheapest way to close a gap."""
    reversals = [
        split_key(fair, key)[0]
        for rule, other in zip(fair.stages, unconstrained.stages, strict=True)
        for key, weight in rule.weights.items()
        if weight * other.weights.get(key, 0) < 0
    ]
    if names := [name for name in dict.fromkeys(reversals) if name not in fit.better]:
        warn(
            f"To meet the tolerance, the policy reverses the sign of {listed(names, len(names))}, "
            "compared with the fit that has no fairness limit. If you know which values of a "
            'feature are better, declare that in "better".'
        )
