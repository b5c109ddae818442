"""The exact solver for two features: every threshold, then every half-plane.

Any half-plane can be slid until its edge touches a selected point, the pivot. So turning a line
once about each point lists them all. The turn is cut into sectors, and only a sector that could
hold a better feasible rule is ever sorted.

Angles run from 0 to 4 around the diamond |x| + |y| = 1, which needs no trigonometry. A line at
angle θ selects the pivot and the points at angles from θ to θ + 2.
"""

import math

import numpy as np

from ipwmfs.program import SLACK, Program
from ipwmfs.rules import Answer

from .._progress import Clock
from .tally import (
    QUALIFIED,
    SHARES,
    WEIGHT,
    Arrays,
    arrays_of,
    count,
    excess,
    inlined,
    kernel,
    limits_at,
    sort_together,
    tight,
)

_COLLINEAR = 1e-10  # directions this close differ only by the rounding of the data
_MOST_PAIRS = 2_500_000_000  # about half a minute
_PAIRS_PER_STEP = 4_000_000
# An arbitrary turn of the plane, so that no line of a grid runs along the edge of a sector.
_TURN = np.array(
    [[0.8912073600614354, -0.4535961214255773], [0.4535961214255773, 0.8912073600614354]]
)
# The best rule so far, as a record that the kernels can change in place.
_BEST = np.dtype(
    [
        ("precision", float),  # below 0 until there is a feasible rule
        ("rank", float),  # of equally precise rules, the highest is kept
        ("scramble", float),  # 0 ranks them by their rate, and a large number at random
        ("first_rule", int),
        ("pivot", int),
        ("angle", float),
    ]
)


def applies(program: Program) -> bool:
    """Whether the program has a shape, and a size, that the sweep can solve."""
    stages, n = len(program.rows), int(program.rows[-1])
    if stages > 2 or program.widths[-1] > 2 or (stages == 2 and program.widths[0] > 1):
        return False
    return n * n <= _MOST_PAIRS or n * len(_pivots(_plane(program))) <= _MOST_PAIRS


def sweep(
    program: Program, clock: Clock, enough: float = math.inf, scramble: float = 0.0
) -> Answer:
    """The proven optimum, unless time runs out or a rule with `enough` precision is found.

    Of equally precise rules it takes the one that selects most. A large number as `scramble`
    turns their angles into random ranks instead, and so draws one of them.
    """
    points, firsts = _plane(program), first_rules(program)
    pivots, n = _pivots(points), points.shape[1]
    allowed = np.ones((len(firsts), n), dtype=bool)
    for row, earlier in zip(allowed, firsts, strict=True):
        if earlier:
            row[:] = program.scores(0, earlier[0])[:n] > 0
    best = np.zeros(1, _BEST)[0]
    best["precision"], best["scramble"] = -1, scramble
    # Each step spreads its pivots over the whole plane, so that a good rule turns up early.
    steps = 1 + len(pivots) * n // _PAIRS_PER_STEP
    for step in clock.steps(range(steps), "Exact sweep"):
        _turn_about_each(arrays_of(program), points, allowed, pivots[step::steps].copy(), best)
        if best["precision"] >= enough:
            break
    proven = not clock.cut_short and bool(best["precision"] < enough)
    if best["precision"] < 0:
        return Answer(None, proven)
    last = _last_rule(program, points, best["pivot"], best["angle"])
    return Answer([*firsts[best["first_rule"]], last], proven)


def _plane(program: Program) -> np.ndarray:
    x = np.zeros((2, program.rows[-1]))
    x[: program.widths[-1]] = program.features(-1).T
    return _TURN[:, :1] * x[0] + _TURN[:, 1:] * x[1]


def _pivots(points: np.ndarray) -> np.ndarray:
    return np.unique(points[0] + 1j * points[1], return_index=True)[1]


def first_rules(program: Program) -> list[list[np.ndarray]]:
    """The loosest threshold in each direction: a looser first rule never hinders the second."""
    if len(program.rows) == 1:
        return [[]]
    width = program.widths[0]
    x = program.x[0, : program.rows[0]] if width else np.zeros(program.rows[0])
    rules = []
    for sign in (1.0, -1.0):
        threshold = _loosest_threshold(arrays_of(program), sign * x, np.argsort(-sign * x))
        if threshold == -np.inf:
            return [[np.append(np.zeros(width), 1.0)]]
        if threshold < np.inf:
            rules.append([np.array([sign, -threshold])])
    return rules


def _last_rule(program: Program, points: np.ndarray, pivot: int, angle: float) -> np.ndarray:
    """The line at this angle, moved just off its pivot and turned back to the features' axes."""
    along = 1 - angle if angle < 2 else angle - 3
    normal = np.array([math.copysign(1 - abs(along), angle - 2), along])
    scores = normal[0] * points[0] + normal[1] * points[1]
    below = scores[scores < scores[pivot]]
    threshold = (scores[pivot] + below.max()) / 2 if len(below) else scores[pivot] - 1
    weights = normal[0] * _TURN[0] + normal[1] * _TURN[1]
    return np.append(weights[: program.widths[-1]], -threshold)


@kernel
def _loosest_threshold(program: Arrays, x: np.ndarray, descending: np.ndarray) -> float:
    """Lower a threshold past each value, and keep the last that meets the first stage's limits."""
    tally, threshold = np.zeros(SHARES + program.present[0].size), np.inf
    present, limits = program.present[0], limits_at(program.limits, 0)
    for k, i in enumerate(descending):
        count(tally, 1.0, program.weight[0, i], 0.0, program.subgroup[i], program.share[0, i])
        below = x[descending[k + 1]] if k + 1 < len(x) else -np.inf
        if below < x[i] and excess(tally, present, limits) <= SLACK:
            threshold = (x[i] + below) / 2
    return threshold


@kernel
def _turn_about_each(
    program: Arrays, points: np.ndarray, allowed: np.ndarray, pivots: np.ndarray, best: np.void
) -> None:
    """Turn a line about each pivot, under each first rule, and keep the best rule in `best`."""
    n = points.shape[1]
    sectors = 2 * (2 + int(math.sqrt(n)))
    # One more sector, for the points on the pivot. A tally ends with those the first rule rejects.
    tallies = np.empty((sectors + 1, SHARES + program.present[-1].size + 1))
    angles, head, link = np.empty(n), np.empty(sectors + 1, np.int64), np.empty(n, np.int64)
    keys, members = np.empty(n), np.empty(n, np.int64)
    for first_rule in range(len(allowed)):
        for pivot in pivots:
            if allowed[first_rule, pivot]:
                _measure_angles(points, pivot, angles)
                _fill_sectors(program, allowed[first_rule], angles, tallies, head, link)
                angle = _turn(
                    program, allowed[first_rule], angles, tallies, head, link, keys, members, best
                )
                if angle >= 0:
                    best["pivot"], best["angle"], best["first_rule"] = pivot, angle, first_rule


@tight
def _measure_angles(points: np.ndarray, pivot: int, angles: np.ndarray) -> None:
    """Each point's angle about the pivot, or 4 for one that lies on it."""
    x, y, x0, y0 = points[0], points[1], points[0, pivot], points[1, pivot]
    for i in range(len(angles)):
        dx, dy = x[i] - x0, y[i] - y0
        size = abs(dx) + abs(dy)
        angle = 1 - dx / size if dy > 0 else 3 + dx / size
        angles[i] = min(angle, 4 - 1e-14) if size > 0 else 4.0


@tight
def _fill_sectors(
    program: Arrays,
    allowed: np.ndarray,
    angles: np.ndarray,
    tallies: np.ndarray,
    head: np.ndarray,
    link: np.ndarray,
) -> None:
    """Tally each sector's points, and chain them in a list that starts at its `head`."""
    weight, qualified, subgroup, share = (
        program.weight[-1],
        program.good,
        program.subgroup,
        program.share[-1],
    )
    per_unit, rejected_earlier = (len(tallies) - 1) / 4, tallies.shape[1] - 1
    tallies[:] = 0
    head[:] = -1
    for i in range(len(angles)):
        sector = np.uint32(angles[i] * per_unit)
        tallies[sector, WEIGHT] += weight[i]
        tallies[sector, QUALIFIED] += qualified[i]
        tallies[sector, np.uint32(SHARES + subgroup[i])] += share[i]
        tallies[sector, rejected_earlier] += not allowed[i]
        link[i], head[sector] = head[sector], i


@inlined
def _is_better(precision: float, rank: float, best: np.void) -> bool:
    return precision > best["precision"] or (precision == best["precision"] and rank > best["rank"])


@kernel
def _turn(
    program: Arrays,
    allowed: np.ndarray,
    angles: np.ndarray,
    tallies: np.ndarray,
    head: np.ndarray,
    link: np.ndarray,
    keys: np.ndarray,
    members: np.ndarray,
    best: np.void,
) -> float:
    """Turn through every sector. Returns the angle at which `best` was last improved, or -1.

    While the line is in one sector, only that sector and the opposite one are in doubt. The most
    they can offer is all of their qualified weight and none of the rest.
    """
    sectors, found = len(tallies) - 1, -1.0
    low, high = program.limits[-1, 0] - SLACK, program.limits[-1, 1] + SLACK
    sure, tally = tallies[sectors].copy(), np.empty(tallies.shape[1])
    for sector in range(sectors // 2):
        for k in range(len(sure)):
            sure[k] += tallies[sector, k]
    for sector in range(sectors):
        opposite = sector + sectors // 2 if sector < sectors // 2 else sector - sectors // 2
        for k in range(len(sure)):
            tally[k] = sure[k]
            sure[k] -= tallies[sector, k]
        most = tally[WEIGHT] + tallies[opposite, WEIGHT]
        if sure[-1] == 0 and sure[WEIGHT] <= high and most >= low:
            qualified = tally[QUALIFIED] + tallies[opposite, QUALIFIED]
            precision = qualified / max(sure[WEIGHT] - sure[QUALIFIED] + qualified, low)
            if _is_better(precision, 1.0 if best["scramble"] else most, best):
                n = _crossings(angles, head, link, sector, opposite, keys, members)
                start, end = 4 * sector / sectors, 4 * (sector + 1) / sectors
                angle = _cross(program, allowed, tally, keys[:n], members, start, end, best)
                found = max(found, angle)
        for k in range(len(sure)):
            sure[k] += tallies[opposite, k]
    return found


@tight
def _crossings(
    angles: np.ndarray,
    head: np.ndarray,
    link: np.ndarray,
    sector: int,
    opposite: int,
    keys: np.ndarray,
    members: np.ndarray,
) -> int:
    """Sort the sector's points, which leave (stored as ~i), with the opposite's, which enter."""
    n, i = 0, head[sector]
    while i >= 0:
        keys[n], members[n] = angles[i], ~i
        n, i = n + 1, link[i]
    i = head[opposite]
    while i >= 0:
        keys[n], members[n] = angles[i] + (2 if opposite < sector else -2), i
        n, i = n + 1, link[i]
    sort_together(keys, members, n)
    return n


@tight
def _cross(
    program: Arrays,
    allowed: np.ndarray,
    tally: np.ndarray,
    keys: np.ndarray,
    members: np.ndarray,
    start: float,
    end: float,
    best: np.void,
) -> float:
    """Move the line across one sector, and try the rule in each gap between two crossings."""
    weight, qualified, subgroup, share = (
        program.weight[-1],
        program.good,
        program.subgroup,
        program.share[-1],
    )
    present, limits, found = program.present[-1], limits_at(program.limits, -1), -1.0
    for k in range(len(keys) + 1):
        stop = keys[k] if k < len(keys) else end
        if stop - start > _COLLINEAR and tally[-1] == 0 and tally[WEIGHT] > 0:
            precision, angle = tally[QUALIFIED] / tally[WEIGHT], (start + stop) / 2
            rank = angle * best["scramble"] % 1 if best["scramble"] else tally[WEIGHT]
            if _is_better(precision, rank, best) and excess(tally, present, limits) <= SLACK:
                best["precision"], best["rank"], found = precision, rank, angle
        if k < len(keys):
            i, sign = (members[k], 1.0) if members[k] >= 0 else (~members[k], -1.0)
            count(tally, sign, weight[i], qualified[i], subgroup[i], share[i])
            tally[-1] += sign * (not allowed[i])
        start = stop
    return found
