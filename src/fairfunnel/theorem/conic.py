"""The paper's theorem, a mixed binary conic program, in MOSEK Fusion."""

from collections.abc import Sequence

import numpy as np
from mosek.fusion import Domain, Expr, Matrix, Model, ObjectiveSense
from scipy import sparse

from ..logs.subgroups import ordered_pairs
from .program import Program

TOLERANCE = 1e-7  # how far solvers may leave a binary from 0 or 1, and a row from its bound
_EPSILON_OVER_M = 1e-5  # far above TOLERANCE, or an almost-zero binary could open a big-M row


def theorem(program: Program, epsilon: float, big_m: float, offset_limit: float) -> Model:
    """The theorem's model. Weights β sum to 1 here, so its totals eᵀβ drop out."""
    model = Model("fairfunnel")
    f = model.variable("f", 1, Domain.greaterThan(1.0))  # 1 ≤ f
    model.objective("inverse_precision", ObjectiveSense.Minimize, Expr.sum(f))

    rejected_before = None
    for t, (min_rate, max_rate, ratio, slack) in enumerate(program.limits):
        x, name = program.features(t), t + 1
        n, beta = len(x), program.weight[t, : len(x)]

        # The rule (W, b), then gᵢ = 1 if it selects applicant i and pᵢ = 1 if it does not.
        box = np.append(np.ones(x.shape[1]), offset_limit)
        rule = model.variable(f"Wb{name}", len(box), Domain.inRange(-box, box))
        g = model.variable(f"g{name}", n, Domain.binary())
        p = model.variable(f"p{name}", n, Domain.binary())
        score = Expr.mul(Matrix.dense(np.column_stack([x, np.ones(n)])), rule)

        # −M(1 − g) ≤ W·x + b ≤ M g   and   ε − (W·x + b) ≤ M p
        model.constraint(
            f"big_m_g{name}", Expr.sub(score, Expr.mul(big_m, g)), Domain.inRange(-big_m, 0.0)
        )
        model.constraint(
            f"big_m_p{name}", Expr.add(score, Expr.mul(big_m, p)), Domain.greaterThan(epsilon)
        )

        # Not in the theorem: without it, a score of exactly 0 could count as selected.
        model.constraint(f"off_boundary{name}", Expr.add(g, p), Domain.lessThan(1.0))

        # gᵀβ ≤ highest rate   and   pᵀβ ≤ 1 − lowest rate
        model.constraint(f"max_rate{name}", Expr.dot(beta, g), Domain.lessThan(max_rate))
        model.constraint(f"min_rate{name}", Expr.dot(beta, p), Domain.lessThan(1 - min_rate))

        # gₜ + pₜ₋₁ ≤ e
        if rejected_before is not None:
            both = Expr.add(g, rejected_before.slice(0, n))
            model.constraint(f"nesting{name}", both, Domain.lessThan(1.0))
        rejected_before = p

        # For each pair (a, a′): share of a selected + share of a′ rejected − 1 ≤ η
        if (pairs := _pairs(program, t)) is not None:
            gaps = Expr.add(Expr.mul(ratio, Expr.mul(pairs[0], g)), Expr.mul(pairs[1], p))
            model.constraint(f"fairness{name}", gaps, Domain.lessThan(1 + slack))

    # Σ βᵢ gᵢ² ≤ f Σ βᵢ gᵢ yᵢ at the last stage. Fusion's cone is 2uv ≥ |z|², hence the half.
    half_qualified = Expr.dot(program.good[:n] / 2, g)
    cone = Expr.vstack(f, half_qualified, Expr.mulElm(np.sqrt(beta), g))
    model.constraint("precision", cone, Domain.inRotatedQCone())
    return model


def _pairs(program: Program, t: int) -> tuple[Matrix, Matrix] | None:
    """A row for each ordered pair of groups in a stratum: the first's shares, and the second's."""
    present, n = program.present[t], program.rows[t]
    pairs = ordered_pairs(present)
    if not pairs:
        return None
    shares = sparse.csr_array(
        (program.share[t, :n], (program.subgroup[:n], np.arange(n))), (present.size, n)
    )
    first, second = (shares[side].tocoo() for side in np.array(pairs).T)
    return _sparse(first), _sparse(second)


def _sparse(rows: sparse.coo_array) -> Matrix:
    i, j = (index.astype(np.int32) for index in rows.coords)
    return Matrix.sparse(*map(int, rows.shape), i, j, rows.data)


def constants(program: Program) -> tuple[float, float, float]:
    """ε, M and the offset's limit. With weights in [-1, 1], no W·x is beyond the largest |x|₁."""
    reach = float(np.abs(program.x).sum(axis=0).max()) + 1
    return _EPSILON_OVER_M * 2 * reach, 2 * reach, reach


def resolves(program: Program) -> bool:
    """Whether ε is small against each feature's spread. An outlier squeezes the rest together."""
    spreads = [
        np.ptp(np.quantile(values, [0.25, 0.75]))
        for values in map(np.unique, program.x)
        if len(values) > 1
    ]
    return constants(program)[0] < 0.01 * min(spreads, default=np.inf)


def off_the_boundary(rules: Sequence[np.ndarray], epsilon: float) -> list[np.ndarray]:
    """A solution's scores are at most 0 or at least ε. Cut midway, where rounding cannot matter."""
    return [np.append(rule[:-1], rule[-1] - epsilon / 2) for rule in rules]
