"""The search for any number of features and stages: annealing along random lines.

Along a line in one rule's coefficients each applicant's decision flips at most once, so sorting
the nearest flips shows every rule close by. A move takes the best of them, give or take some
noise that fades. Broken limits are penalised, not forbidden. So the last rule can reach for
someone whom an earlier rule rejects, and that rule can then follow: all are searched together.
Without nesting that needs no penalty, but a move of one rule changes the later stages' tallies too.
"""

import math
from typing import NamedTuple

import numpy as np

from ipwmfs.program import SLACK, Program
from ipwmfs.rules import Answer
from ipwmfs.weights import logistic

from .._progress import Clock
from .samples import nearly_unnested, thinned
from .tally import (
    QUALIFIED,
    SHARES,
    WEIGHT,
    Arrays,
    arrays_of,
    excess,
    inlined,
    limits_at,
    sort_together,
    tight,
)

_DEFAULT_MOVES = 50_000  # for two stages
_DEFAULT_RUNS = 5  # fresh starts among them; more effort makes the runs both more and longer
_MOST_ROW_VISITS = 2e9  # caps the moves on a large log
_MOST_COMPLETERS_IN_FIRST_SAMPLE = 4_000
_SAMPLE_GROWTH = 4
_MOST_SEARCHES_PER_SAMPLE = 6
_RETRY_SHARE_OF_MOVES = 0.25
_ROW_VISITS_PER_STEP = 10_000_000  # between two looks at the clock
_FEWEST_TEMPERATURES = 20
_FIRST_TEMPERATURE = 1.3
_LAST_TEMPERATURE = 0.05
# Noise shrinks a little slower than one applicant's effect, since a move flips several.
_TEMPERATURE_SIZE_EXPONENT = 0.75
_NOISE_REACH = 8  # in temperatures; a step further below the best is not worth a draw
_MOVES_PER_RECOUNT = 128
_MOST_WEIGHTS_PER_MOVE = 3
_LAST_RULE_SHARE = 0.7  # of the moves
_PIVOTING_SHARE = 0.85
_LONG_MOVE_SHARE = 0.02
_LONG_MOVE_FACTOR = 10
_FLIPS_IN_VIEW = 16  # that a move aims for, and one more for each _ROWS_PER_FLIP_IN_VIEW
_ROWS_PER_FLIP_IN_VIEW = 100
_FIRST_RADIUS = 0.1
_LARGEST_RADIUS = 4.0
_RADIUS_CHANGE = 0.02
_LEAST_RADIUS_FACTOR = 0.25  # each move scales its radius at random
_RADIUS_FACTOR_RANGE = 1.5
_INTERVAL_MARGIN = 0.1  # the share at each end of the chosen interval that a step avoids
_FEASIBLE_SHARE = 0.6  # of the moves, which the penalties aim for
_PENALTY_CHANGE = 0.005
_LOWEST_PENALTY = 0.3
_HIGHEST_PENALTY = 100.0
_NARROWEST_INTERVAL = 1e-8  # a narrower one between two flips may be a tie, split by rounding


class Walk(NamedTuple):
    """Where the search stands. A row of `rules` ends with the offset."""

    rules: np.ndarray
    scores: np.ndarray  # stage, row
    tallies: np.ndarray  # stage, entry
    broken: np.ndarray  # stage: by how much its own limits are broken
    unnested: np.ndarray  # stage: the cost of those it passes though the stage before does not
    radius: np.ndarray  # stage: how far a move looks
    edge: np.ndarray  # stage: an applicant near the rule's boundary
    penalty: np.ndarray  # the prices of `broken` and of `unnested`
    best: np.ndarray  # one number: the precision of `best_rules`
    best_rules: np.ndarray


class Line(NamedTuple):
    """The line of the current move."""

    direction: np.ndarray  # how the rule changes per unit step
    slope: np.ndarray  # row: how its score does
    steps: np.ndarray  # the nearby steps at which a decision flips, in order
    flips: np.ndarray  # and whose it is


def search(program: Program, clock: Clock, effort: float, seed: int, enough: float) -> Answer:
    """Give the best rules found in a fixed amount of work, or the first with `enough` precision.

    A move costs in proportion to the rows. So a large log is searched on a sample, and the rules
    are then refined on ever larger ones.
    """
    rng, stride, strides = np.random.default_rng(seed), 1, [1]
    while program.rows[-1] / stride > _MOST_COMPLETERS_IN_FIRST_SAMPLE:
        stride *= _SAMPLE_GROWTH
        strides.insert(0, stride)
    walk, watched = None, np.zeros(program.rows[0], dtype=bool)
    for stride in strides:
        visits = _MOST_ROW_VISITS / len(strides) / (program.rows.mean() / stride)
        moves = effort * len(program.rows) / 2 * min(_DEFAULT_MOVES, visits)
        for again in range(_MOST_SEARCHES_PER_SAMPLE):
            sample = thinned(program, stride, watched)
            goal = enough if stride == 1 else math.inf
            walk = _walk(
                sample, walk, moves * (_RETRY_SHARE_OF_MOVES if again else 1), rng, clock, goal
            )
            if stride == 1 or not program.nesting:
                break
            # A sample misses the rare rows that break the nesting, so those join it.
            closest, broken = nearly_unnested(program, _standing(walk))
            watched[closest] = True
            if not broken:
                break
    if walk is None or walk.best[0] < 0:
        return Answer(None, proven=False)
    pairs = zip(walk.best_rules, program.widths, strict=True)
    return Answer([np.append(rule[:width], rule[-1]) for rule, width in pairs], proven=False)


def _standing(walk: Walk) -> np.ndarray:
    return walk.best_rules if walk.best[0] >= 0 else walk.rules


def _walk(
    program: Program,
    earlier: Walk | None,
    total: float,
    rng: np.random.Generator,
    clock: Clock,
    enough: float,
) -> Walk:
    """Make `total` moves: in several runs from fresh starts, or in one from an `earlier` walk."""
    walk, size = _new_walk(program), program.rows[0]
    if earlier is None:
        # Starts that weigh applicants alike, as the precision does, and as the fairness limit does.
        importances = np.ones(size), program.weight[-1], program.weight[-1] + program.share[-1]
        starts = [_logistic_rules(program, importance) for importance in importances]
        penalties = np.ones(2)
        runs = max(1, round(_DEFAULT_RUNS * math.sqrt(total / _DEFAULT_MOVES)))
    else:
        starts = [_standing(earlier)]
        penalties = earlier.penalty
        runs = 1
        walk.radius[:] = earlier.radius
    steps = max(
        _FEWEST_TEMPERATURES, int(total / runs * program.rows.mean() / _ROW_VISITS_PER_STEP)
    )
    moves = max(1, int(total / runs / steps))
    temperatures = np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, steps).astype(np.float32)
    temperatures /= int(program.rows[-1]) ** _TEMPERATURE_SIZE_EXPONENT
    line = Line(
        np.empty(len(program.x) + 1), np.empty(size), np.empty(size), np.empty(size, np.int64)
    )
    arrays = arrays_of(program)
    for step in clock.steps(range(runs * steps), "Search"):
        if step % steps == 0:
            # The last run goes back to the best rules so far.
            last_run = runs > 1 and step // steps == runs - 1 and walk.best[0] >= 0
            walk.rules[:] = walk.best_rules if last_run else starts[step // steps % len(starts)]
            walk.penalty[:] = penalties
        _anneal(arrays, walk, line, rng, moves, float(temperatures[step % steps]), enough)
        if walk.best[0] >= enough:
            break
    return walk


def _new_walk(program: Program) -> Walk:
    stages, shape = len(program.rows), (len(program.rows), len(program.x) + 1)
    return Walk(
        rules=np.zeros(shape),
        scores=np.zeros(program.weight.shape),
        tallies=np.zeros((stages, SHARES + program.present[0].size)),
        broken=np.zeros(stages),
        unnested=np.zeros(stages),
        radius=np.full(stages, _FIRST_RADIUS),
        edge=np.zeros(stages, dtype=np.int64),
        penalty=np.ones(2),
        best=np.full(1, -1.0),
        best_rules=np.zeros(shape),
    )


def _logistic_rules(program: Program, importance: np.ndarray) -> np.ndarray:
    """Rank by a logistic model of the outcome, with each threshold within its stage's rates."""
    n = program.rows[-1]
    qualified = program.good[:n] > 0
    importance = importance[:n] / importance[:n].mean()
    rules = np.zeros((len(program.rows), len(program.x) + 1))
    for t, width in enumerate(program.widths):
        rules[t, :width] = 1.0
        if width and qualified.any() and not qualified.all():
            fitted = logistic().fit(program.x[:width, :n].T, qualified, importance).coef_[0]
            # Rounded, because annealing would magnify a difference in the last bit.
            rules[t, :width] = np.round(fitted / (np.abs(fitted).max() or 1.0), 4)
        scores = program.scores(t, np.append(rules[t, :width], 0.0))
        low, high = program.limits[t, :2]
        rate = (low + high) / 2 if t == len(rules) - 1 else high
        weights = program.weight[t, : len(scores)]
        rules[t, -1] = 1e-5 - np.quantile(scores, 1 - rate, weights=weights, method="inverted_cdf")
    return rules


@tight
def _anneal(
    program: Arrays,
    walk: Walk,
    line: Line,
    rng: np.random.Generator,
    moves: int,
    temperature: float,
    enough: float,
) -> None:
    """Make some moves at one temperature. A penalty rises while its limits break."""
    last, (direction, slope, steps, flips) = len(program.rows) - 1, line
    for move in range(moves):
        if move % _MOVES_PER_RECOUNT == 0:
            _recount(program, walk)
        t = last if last == 0 or rng.random() < _LAST_RULE_SHARE else int(rng.random() * last)
        _draw_direction(program, walk, rng, t, direction, slope)
        radius = walk.radius[t] * (_LEAST_RADIUS_FACTOR + _RADIUS_FACTOR_RANGE * rng.random())
        if rng.random() < _LONG_MOVE_SHARE:
            radius *= _LONG_MOVE_FACTOR  # far enough to reach a lone heavy applicant
        found = _nearest_flips(walk.scores[t], slope[: program.rows[t]], radius, steps, flips)
        wanted = _FLIPS_IN_VIEW + program.rows[t] / _ROWS_PER_FLIP_IN_VIEW
        growth = 1 + _RADIUS_CHANGE if found < wanted else 1 - _RADIUS_CHANGE
        walk.radius[t] = min(_LARGEST_RADIUS, walk.radius[t] * growth)
        step = _choose_step(program, walk, rng, t, line, found, radius, temperature)
        _take_step(walk, t, step, direction, slope[: program.rows[t]])
        for k, broken in enumerate((walk.broken.sum(), walk.unnested.sum())):
            change = _PENALTY_CHANGE * (_FEASIBLE_SHARE - (broken <= SLACK))
            penalty = walk.penalty[k] * (1 + change)
            walk.penalty[k] = min(_HIGHEST_PENALTY, max(_LOWEST_PENALTY, penalty))
        if walk.best[0] >= enough:
            return


@inlined
def _reaches(program: Arrays, walk: Walk, t: int, i: int) -> bool:
    """Whether rule t decides on applicant i."""
    for earlier in range(0 if program.nesting else t):  # noqa: SIM110 (Numba has no generators)
        if walk.scores[earlier, i] <= 0:
            return False
    return True


@inlined
def _nesting_cost(program: Arrays, t: int, i: int) -> float:
    """What it costs when stage t passes applicant i and the stage before does not."""
    return (program.weight[t, i] + 1 / program.rows[t]) / 2


@tight
def _recount(program: Arrays, walk: Walk) -> None:
    """Rescale the rules and count everything afresh, so that rounding errors do not pile up."""
    for t, rule in enumerate(walk.rules):
        size = max(0.1 * abs(rule[-1]), 1e-12)
        for weight in rule[:-1]:
            size = max(size, abs(weight))
        _add_multiple(rule, 1 / size - 1, rule)
        scores, tally = walk.scores[t, : program.rows[t]], walk.tallies[t]
        scores[:] = rule[-1]
        for j in range(program.widths[t]):
            _add_multiple(scores, rule[j], program.x[j])
        tally[:], walk.unnested[t] = 0, 0
        for i in range(len(scores)):
            if scores[i] > 0 and _reaches(program, walk, t, i):
                _count_at(program, walk, t, i, 1.0)
                if t and walk.scores[t - 1, i] <= 0:
                    walk.unnested[t] += _nesting_cost(program, t, i)
        walk.broken[t] = _excess_at(program, walk, t)


@inlined
def _count_at(program: Arrays, walk: Walk, t: int, i: int, sign: float) -> None:
    """Add applicant i to stage t's tally, or with a sign of -1 take them out."""
    walk.tallies[t, WEIGHT] += sign * program.weight[t, i]
    walk.tallies[t, QUALIFIED] += sign * program.good[i]
    walk.tallies[t, SHARES + program.subgroup[i]] += sign * program.share[t, i]


@inlined
def _excess_at(program: Arrays, walk: Walk, t: int) -> float:
    return excess(walk.tallies[t], program.present[t], limits_at(program.limits, t))


@inlined
def _add_multiple(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@inlined
def _draw_direction(
    program: Arrays,
    walk: Walk,
    rng: np.random.Generator,
    t: int,
    direction: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Change a few weights. Mostly turn about someone at the boundary, which keeps the rate."""
    slope = slope[: program.rows[t]]
    direction[:], slope[:] = 0, 0
    for _ in range(min(program.widths[t], 1 + int(rng.random() * _MOST_WEIGHTS_PER_MOVE))):
        j, change = int(rng.random() * program.widths[t]), 2 * rng.random() - 1
        direction[j] += change
        _add_multiple(slope, change, program.x[j])
    turn = program.widths[t] > 0 and rng.random() < _PIVOTING_SHARE
    direction[-1] = -slope[walk.edge[t]] if turn else 2 * rng.random() - 1
    for i in range(len(slope)):
        slope[i] += direction[-1]


@inlined
def _nearest_flips(
    scores: np.ndarray, slope: np.ndarray, radius: float, steps: np.ndarray, flips: np.ndarray
) -> int:
    """The applicants whose decision flips within `radius`, sorted by the step at which it does."""
    found = 0
    for i in range(len(slope)):
        flips[found] = i
        found += abs(scores[i]) < radius * abs(slope[i])
    for k in range(found):
        steps[k] = -scores[flips[k]] / slope[flips[k]]
    sort_together(steps, flips, found)
    return found


@inlined
def _flip(program: Arrays, walk: Walk, t: int, i: int, away: bool) -> None:
    """Count applicant i's decision at stage t as flipped `away` from where it stands, or back."""
    sign = -1.0 if (walk.scores[t, i] > 0) == away else 1.0
    if not _reaches(program, walk, t, i):
        return
    _count_at(program, walk, t, i, sign)
    if not program.nesting:
        for later in range(t + 1, len(program.rows)):
            if i >= program.rows[later] or walk.scores[later, i] <= 0:
                break
            _count_at(program, walk, later, i, sign)
        return
    if t and walk.scores[t - 1, i] <= 0:
        walk.unnested[t] += sign * _nesting_cost(program, t, i)
    if t + 1 < len(program.rows) and i < program.rows[t + 1] and walk.scores[t + 1, i] > 0:
        walk.unnested[t + 1] -= sign * _nesting_cost(program, t + 1, i)


@inlined
def _choose_step(
    program: Arrays,
    walk: Walk,
    rng: np.random.Generator,
    t: int,
    line: Line,
    found: int,
    radius: float,
    temperature: float,
) -> float:
    """Visit each interval between two flips, record any best policy, and tally the chosen one."""
    end = t + 1 if program.nesting else len(program.rows)  # of the stages whose tallies change
    steps, flips, here = line.steps[:found], line.flips, 0
    while here < len(steps) and steps[here] < 0:
        _flip(program, walk, t, flips[here], True)
        here += 1
    walk.broken[t:end] = 0
    elsewhere = walk.broken.sum()
    chosen, chosen_step, top, left = here, 0.0, -np.inf, -radius
    record, record_step = walk.best[0], 0.0
    for k in range(len(steps) + 1):
        right = steps[k] if k < len(steps) else radius
        if right - left > _NARROWEST_INTERVAL and walk.tallies[-1, WEIGHT] > 0:
            precision = walk.tallies[-1, QUALIFIED] / walk.tallies[-1, WEIGHT]
            broken, unnested = elsewhere, walk.unnested.sum()
            for stage in range(t, end):
                broken += _excess_at(program, walk, stage)
            if broken + unnested <= SLACK and precision > record:
                record, record_step = precision, (left + right) / 2
            merit = precision - walk.penalty[0] * broken - walk.penalty[1] * unnested
            if merit > top - _NOISE_REACH * temperature:
                merit += temperature * rng.standard_exponential()
                if merit > top:
                    chosen, top = k, merit
                    place = _INTERVAL_MARGIN + (1 - 2 * _INTERVAL_MARGIN) * rng.random()
                    chosen_step = left + place * (right - left)
        if k < len(steps):
            _flip(program, walk, t, flips[k], k >= here)
        left = right
    for k in range(chosen, len(steps)):
        _flip(program, walk, t, flips[k], k < here)
    for stage in range(t, end):
        walk.broken[stage] = _excess_at(program, walk, stage)
    if record > walk.best[0]:
        _record(program, walk, line, t, record, record_step)
    if len(steps):
        walk.edge[t] = flips[min(chosen, len(steps) - 1)]
    return chosen_step


@tight
def _record(program: Arrays, walk: Walk, line: Line, t: int, precision: float, step: float) -> None:
    """Keep the rules at this step as the best, unless some decision hangs on rounding."""
    for stage in range(len(walk.rules)):
        for i in range(program.rows[stage]):
            if (
                abs(walk.scores[stage, i] + (step * line.slope[i] if stage == t else 0.0))
                < _NARROWEST_INTERVAL / 10
            ):
                return
    walk.best[0] = precision
    for stage in range(len(walk.rules)):
        for j, change in enumerate(line.direction):
            walk.best_rules[stage, j] = walk.rules[stage, j] + (stage == t) * step * change


@inlined
def _take_step(walk: Walk, t: int, step: float, direction: np.ndarray, slope: np.ndarray) -> None:
    _add_multiple(walk.rules[t], step, direction)
    _add_multiple(walk.scores[t, : len(slope)], step, slope)
