"""`ipwmfs.solve_model` under the name that earlier copies of the teaching chapter import."""

import numpy as np
from mosek.fusion import Model

import ipwmfs

from ..errors import NoPolicyError


def solve(
    model: Model, solver: str = "scip", time_limit: float | None = None
) -> dict[str, np.ndarray]:
    """Do as `ipwmfs.solve_model` does, but refuse with the toolkit's error."""
    try:
        return ipwmfs.solve_model(model, solver, time_limit)
    except ipwmfs.NoSolutionError as error:
        raise NoPolicyError(str(error), error.proven) from None
