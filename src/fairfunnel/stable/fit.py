"""Search a small family for the policy that the judge expects to do best."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import NoPolicyError
from ..funnel import Funnel
from ..logs.log import Log
from ..logs.weights import Weights
from ..numerics import one_thread
from ..obstacles import explain
from ..policy import Policy
from ..progress import Clock
from ..solution import Solution
from .estimates import comparable_pairs
from .family import Family, Space, family_for
from .judge import INFEASIBLE, Judge
from .population import complete

_FEWEST_ROWS, _DRAWS, _MOST_ROWS = 5_000, 3, 20_000  # filled-in rows, and draws per applicant
_GENERATIONS, _CANDIDATES = 16, 18
_SEARCH_ON = 20_000  # applicants; on a larger log the search only finishes on all of them

Losses = Callable[[np.ndarray], np.ndarray]


def fit_stable(
    log: Log, weights: Weights, confidence: float | None, effort: float, seed: int, clock: Clock
) -> tuple[Policy, Solution]:
    with one_thread():
        pairs = comparable_pairs(log, required=min(log.funnel.tolerances) < 1)
        rows = np.clip(_DRAWS * len(log.depth) * (log.stages - 1), _FEWEST_ROWS, _MOST_ROWS)
        population = complete(log, weights, int(rows))
        stride = math.ceil(len(log.depth) / _SEARCH_ON)
        populations = [population.every(stride), population] if stride > 1 else [population]
        family = family_for(log, population)
        judges = [Judge(log, family, each, pairs) for each in populations]

        def find(funnel: Funnel, confidence: float | None) -> np.ndarray | None:
            losses = [
                partial(judge.losses, funnel=funnel, confidence=confidence) for judge in judges
            ]
            return _search(losses, family, funnel, effort, seed, clock)

        parameters = find(log.funnel, confidence)
        if parameters is None:
            raise _refusal(log, lambda *limits: find(*limits) is not None, confidence, clock)
        rules = family.rules(parameters[None])
        policy = log.encoding.policy([rule[0] for rule in rules], log.funnel)
        running = np.logical_and.accumulate(
            log.encoding.passes(policy, population.values)
        ).T.astype(float)
        return policy, Solution(
            status="feasible",
            precision=judges[-1].estimator.precision(running[:, -1])[0],
            bound=None,
            unfairness=judges[-1].unfairness(rules),
            rates=tuple(judges[-1].estimator.rate(running).value[0].tolist()),
        )


def _refusal(
    log: Log, works: Callable[[Funnel, float | None], bool], confidence: float | None, clock: Clock
) -> NoPolicyError:
    too_small = confidence is not None and not clock.cut_short and works(log.funnel, None)
    error = explain(log.funnel, lambda funnel: works(funnel, confidence), False, clock)
    if not too_small:
        return error
    return NoPolicyError(
        f"The log is too small to support confidence={confidence:g}: with {len(log.depth):,} "
        f"applicants, the limits can be met by estimate, but not that surely. {error}",
        tolerance=error.tolerance,
    )


def _search(
    losses: Sequence[Losses], family: Family, funnel: Funnel, effort: float, seed: int, clock: Clock
) -> np.ndarray | None:
    """Search the small family, and only if it has no feasible policy let every weight move."""
    rng = np.random.default_rng(seed)
    for widened in (False, True):
        space = family.space(funnel, widened)
        work = effort * _GENERATIONS * min(5, max(1, len(space.guess) / 4) ** 0.7) * (1 + widened)
        best, least = _evolve(losses[0], space, work, rng, clock)
        for on_all in losses[1:]:
            nearby = space._replace(
                guess=best, doubt=np.minimum(space.doubt, np.maximum(space.doubt / 10, 0.004))
            )
            best, least = _evolve(on_all, nearby, min(work / 2, 12 * effort), rng, clock)
        if least <= INFEASIBLE or clock.cut_short:
            break
    return best if least <= INFEASIBLE else None


def _evolve(
    losses: Losses, space: Space, generations: float, rng: np.random.Generator, clock: Clock
) -> tuple[np.ndarray, float]:
    """Draw candidates from a normal distribution, and move it toward the best of them.

    This is an evolution strategy with a rank-μ update of the covariance. It uses only the order of
    the losses, so the last bits of arithmetic do not steer it.
    """
    centre, spread = space.guess, np.diag(space.doubt**2)
    best, least = centre, math.inf
    say = np.log(_CANDIDATES / 3 + 1) - np.log(np.arange(1, _CANDIDATES // 3 + 1))
    say /= say.sum()
    learning = min(0.35, 3 / (len(centre) + 4))
    for _ in clock.steps(range(math.ceil(generations)), "Stable fit"):
        steps = rng.standard_normal((_CANDIDATES, len(centre))) @ np.linalg.cholesky(spread).T
        steps[0] = 0
        candidates = np.clip(centre + steps, space.low, space.high)
        scores = losses(candidates)
        order = np.argsort(scores, kind="stable")[: len(say)]
        if scores[order[0]] < least:
            best, least = candidates[order[0]], float(scores[order[0]])
        elite = candidates[order] - centre
        centre = centre + say @ elite
        spread = (1 - learning) * spread + learning * (elite.T * say) @ elite
        spread += np.diag(1e-8 * space.doubt**2)
    return best, least
