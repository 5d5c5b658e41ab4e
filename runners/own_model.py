"""Solving a Pyomo model of the user's own, such as several products in Blocks."""

from collections.abc import Mapping
from typing import Any

from pyomo.core.base.block import BlockData

from ..formulation.errors import InputError
from .nlp.instance import Instance
from .nlp.multipliers import Pricing
from .nlp.program import Program
from .pieces.compiled import LOCK
from .pieces.conflict import explain_conflict, find_conflict
from .pieces.search import multi_starts, search_from
from .settings import Settings
from .solution import ModelResult, finite
from .solvers.registry import OWN


def solve_model(
    model: BlockData,
    *,
    solver: Any = "ipopt",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> ModelResult:
    """Solve any small Pyomo NLP with the same starts and checks as `solve`.

    The variables receive their values only if the status is `optimal`. A shadow price is the
    improvement of the objective, whichever its sense.
    """
    settings = Settings(solver, solver_options or {}, time_limit, starts=starts, seed=seed)
    if settings.engine.name in OWN:
        raise InputError(f"the solver {settings.engine.name} works only on scenarios")
    with LOCK:
        program = Program(model)
        instance = Instance(program, program.current_values())
        points = multi_starts(instance, [program.current_point()], settings)
        search = search_from(instance, points, settings)
        if search.status == "infeasible":
            bounds = [name for name in program.names.tolist() if name.endswith((".lb", ".ub"))]
            conflict = find_conflict([instance], bounds, settings)
            message = explain_conflict(conflict)
            return ModelResult(status="infeasible", message=message, conflict=conflict)
        if not (best := search.best):
            return ModelResult(status="failed", message=search.message)
        pricing = Pricing(instance, best.x)
        shadow_prices = {
            name: finite(pricing.shadow_price(name)) for name in program.names.tolist()
        }
    for variable, level in zip(program.variables, best.x.tolist(), strict=True):
        variable.set_value(level, skip_validation=True)
    return ModelResult(
        status="optimal",
        objective=program.sense * best.goal,
        shadow_prices=shadow_prices,
        warnings=list(filter(None, [search.disagreement()])),
    )
