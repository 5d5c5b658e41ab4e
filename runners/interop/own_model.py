"""Solving a Pyomo model of the user's own, such as several products in Blocks."""

from pyomo.core.base.block import BlockData

from ...formulation.extensions.mistakes import refuse_absent_input
from ...formulation.inputs.errors import InputError
from ...formulation.scenario import DECLARED
from ..nlp.compiler.program import Program
from ..nlp.conflict import explain_conflict, find_conflict
from ..nlp.duals import load_duals
from ..nlp.multipliers import Multipliers
from ..nlp.multistart import PieceResult
from ..nlp.piece import Piece
from ..nlp.search import best_of, optimise
from ..result import finite
from ..run import Run
from ..solution import ModelResult
from ..solvers.calling import engine_in_use
from ..solvers.interface import SolverOptions
from ..solvers.logs import with_log
from ..solvers.registry import OWN, SolverChoice, get_solver


def solve_model(  # noqa: PLR0913
    model: BlockData,
    *,
    solver: SolverChoice = "ipopt",
    solver_options: SolverOptions | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
    tee: bool = False,
) -> ModelResult:
    """Solve any small Pyomo NLP with the same starts and checks as `solve`.

    Args:
        model: It needs one active Objective. Its variables receive their values only if the
            status is `optimal`, and so does its Suffix `dual`, if it has one.
        solver: As for `solve`, but neither `newton` nor `heuristic`.
        solver_options: Passed to the solver.
        time_limit: Seconds allowed to each call of the solver.
        starts: How many seeded starts each smooth branch of the model gets.
        seed: Fixes those starts.
        tee: Print the solver's log of each call.

    Returns:
        The `status`, `message`, `objective`, `shadow_prices`, `conflict` and `warnings`. A shadow
        price is the improvement of the objective, whichever its sense.

    Raises:
        InputError: An argument is wrong, or the model has a part that cannot be solved here.

    Example:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.lot = pyo.Var(bounds=(1, 100))
        >>> m.cost = pyo.Objective(expr=400 / m.lot + m.lot)
        >>> result = solve_model(m)
        >>> result.status, round(result.objective, 6), round(m.lot.value, 6)
        ('optimal', 40.0, 20.0)
    """
    run = Run(
        solver=with_log(get_solver(solver)) if tee else solver,
        solver_options=solver_options,
        time_limit=time_limit,
        starts=starts,
        seed=seed,
    )
    if run.engine.name in OWN:
        raise InputError(f"the solver {run.engine.name} works only on scenarios")
    _refuse_absent_inputs(model)
    with engine_in_use():
        program = Program(model)
        values = program.current_values()
        pieces = [Piece(program, values, choice) for choice in program.branches]
        outcomes = optimise(pieces, run.search_options)
        for outcome in outcomes:
            if outcome.status == "failed":
                return ModelResult(status="failed", message=outcome.message)
        if best_of(outcomes):
            return _load_optimum(program, outcomes)
        bounds = [name for name in program.names.tolist() if name.endswith((".lb", ".ub"))]
        conflict = find_conflict(pieces, bounds, run.search_options)
    return ModelResult(status="infeasible", message=explain_conflict(conflict), conflict=conflict)


def _refuse_absent_inputs(model: BlockData) -> None:
    """A Block of the user's takes a value for a limit that its case was built without."""
    for block in model.block_data_objects():
        is_a_case = {"case", "base_profit"} <= vars(block).keys()
        if is_a_case:
            for name in DECLARED.keys() & vars(block).keys():
                refuse_absent_input(block, name, getattr(block, name))


def _load_optimum(program: Program, outcomes: list[PieceResult]) -> ModelResult:
    """Put the best point on the model. Where branches tie, a constraint gets its best price."""
    optima = [Multipliers(outcome.piece, outcome.optimum.x) for outcome in best_of(outcomes)]
    first = optima[0]
    rates = {name: max(at.shadow_price(name) for at in optima) for name in first.constraints}
    disagreements = [outcome.disagreement() for outcome in outcomes]
    load_duals(program.load(first.x, first.piece.values), first.piece, first.x)
    return ModelResult(
        status="optimal",
        objective=program.sense * float(first.piece.linearise(first.x).objective),
        shadow_prices={name: finite(rate) for name, rate in rates.items()},
        warnings=[*first.warnings, *filter(None, disagreements)],
    )
