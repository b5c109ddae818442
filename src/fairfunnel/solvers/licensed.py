"""The Fusion model, solved by MOSEK itself. This is the only code that needs a licence."""

from mosek.fusion import AccSolutionStatus, Model, OptimizeError, ProblemStatus, SolutionStatus

from ..progress import Clock
from ..theorem.conic import TOLERANCE, constants, off_the_boundary, theorem
from ..theorem.program import Answer, Program


class LicenceError(RuntimeError):
    """MOSEK found no valid licence."""


def solve(program: Program, clock: Clock, seed: int) -> Answer:
    epsilon, big_m, offset_limit = constants(program)
    with theorem(program, epsilon, big_m, offset_limit) as model:  # disposes of the model
        model.setSolverParam("mioTolAbsRelaxInt", TOLERANCE)
        model.setSolverParam("mioTolFeas", TOLERANCE)
        model.setSolverParam("mioTolRelGap", 0.0)  # by default "optimal" allows a small gap
        model.setSolverParam("mioSeed", seed % 2**31)
        model.setSolverParam("optimizerMaxTime", float(min(clock.remaining, 1e20)))
        try:
            clock.wait_for(model.solve, model.breakSolver, "MOSEK")
        except OptimizeError as error:
            if "licens" not in str(error).lower():
                raise
            raise LicenceError(
                "MOSEK found no valid licence. Get a free academic one at "
                "https://www.mosek.com/products/academic-licenses/ or a trial at "
                'https://www.mosek.com/try/, or use solver="native" or solver="scip".'
            ) from None
        clock.cut_short = not clock.remaining
        return read_answer(model, len(program.rows), epsilon)


def read_answer(model: Model, stages: int, epsilon: float) -> Answer:
    """A time limit is no error to MOSEK: the status is then Feasible with a point, else Unknown."""
    status = model.getPrimalSolutionStatus()
    if status not in (SolutionStatus.Optimal, SolutionStatus.Feasible):
        return Answer(None, proven=model.getProblemStatus() == ProblemStatus.PrimalInfeasible)
    model.acceptedSolutionStatus(AccSolutionStatus.Feasible)  # or level() insists on Optimal
    rules = [model.getVariable(f"Wb{t + 1}").level() for t in range(stages)]
    has_bound = model.getSolverIntInfo("mioObjBoundDefined") > 0
    bound = 1 / max(1.0, model.getSolverDoubleInfo("mioObjBound")) if has_bound else 1.0
    return Answer(off_the_boundary(rules, epsilon), status == SolutionStatus.Optimal, bound)
