"""The linear and nonlinear terms of a regression, in blocks that are shrunk apart."""

from itertools import combinations

import numpy as np
from scipy.special import ndtri

from ..logs.log import Log
from ..numerics import MOST_FITTED, in_chunks

_CENTRES = np.linspace(-2, 2, 5)  # of the radial basis functions, one standard deviation apart
_WIDEST_BLOCK = 120
_SHARES = np.linspace(0.005, 0.995, 100)
LINEAR = ("offset", "features", "groups")


class Basis:
    """Of the features known at stage t, standardised as x, and their normal scores u:

    ============  ====================================================================
    offset        1
    features      x
    groups        a flag for each group, and for each level of the control
    ranks         u, which tames skewed features such as money
    radial        exp(−(u − c)²/2) for five centres c
    pairs         uⱼ uₖ
    by group      each group's flag times u
    ============  ====================================================================

    A block beyond the first three is left out if it has more columns than the `budget`.
    """

    def __init__(self, log: Log, t: int, budget: float) -> None:
        self.log, self.width = log, int(log.encoding.widths[t])
        self.present = [np.unique(labels.codes) for labels in (log.group, log.control)]
        seen = np.flatnonzero(log.depth >= t)
        x = self._standard(log.values[seen[:: len(seen) // MOST_FITTED + 1]])
        self.knots = {j: _knots(x[:, j]) for j in range(self.width) if len(np.unique(x[:, j])) > 2}
        flags = self._flags(seen[:1]).shape[1]
        sizes = {
            "ranks": len(self.knots),
            "radial": len(self.knots) * len(_CENTRES),
            "pairs": self.width * (self.width - 1) // 2,
            "by group": flags * self.width,
        }
        most = min(budget, _WIDEST_BLOCK)
        self.sizes = {"offset": 1, "features": self.width, "groups": flags}
        self.sizes |= {name: size for name, size in sizes.items() if 0 < size <= most}
        self.block = np.repeat(list(self.sizes), list(self.sizes.values()))  # of each column

    def __call__(self, values: np.ndarray, applicant: np.ndarray) -> np.ndarray:
        """The matrix for these rows of encoded features, which belong to these applicants."""
        return np.hstack(self._blocks(values, applicant))

    def _blocks(self, values: np.ndarray, applicant: np.ndarray) -> list[np.ndarray]:
        x, flags = self._standard(values), self._flags(applicant)
        u = x.copy()
        if len(self.sizes) > len(LINEAR):
            for j, knots in self.knots.items():
                u[:, j] = np.interp(x[:, j], *knots)
        ranks = u[:, list(self.knots)]
        first, second = np.array([*combinations(range(self.width), 2)], int).reshape(-1, 2).T
        blocks = {
            "offset": lambda: np.ones(len(x)),
            "features": lambda: x,
            "groups": lambda: flags,
            "ranks": lambda: ranks,
            "radial": lambda: np.exp(-((ranks[:, :, None] - _CENTRES) ** 2) / 2),
            "pairs": lambda: u[:, first] * u[:, second],
            "by group": lambda: flags[:, :, None] * u[:, None, :],
        }
        return [blocks[name]().reshape(len(x), n) for name, n in self.sizes.items()]

    def predict(self, values: np.ndarray, applicant: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The matrix times the slopes, without ever holding all its rows."""
        by_block = np.split(slopes, np.cumsum(list(self.sizes.values()))[:-1])
        parts = [
            sum(map(np.matmul, self._blocks(values[rows], applicant[rows]), by_block))
            for rows in in_chunks(applicant)
        ]
        return np.concatenate(parts)

    def _standard(self, values: np.ndarray) -> np.ndarray:
        return self.log.encoding.standardise(values)[:, : self.width]

    def _flags(self, applicant: np.ndarray) -> np.ndarray:
        """Models that did not see the group would understate gaps. Two levels share one flag."""
        flags = []
        for labels, present in zip((self.log.group, self.log.control), self.present, strict=True):
            member = labels.codes[applicant, None] == present
            flags.append(member * 1.0 if len(present) > 2 else member[:, 1:] - 0.5)
        return np.hstack(flags)


def _knots(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values of a feature, and their normal scores. A common value gets the mean of its own."""
    values, which = np.unique(np.quantile(x, _SHARES, method="inverted_cdf"), return_inverse=True)
    return values, np.bincount(which, ndtri(_SHARES)) / np.bincount(which)
