"""The multipliers at a checked optimum, as the Suffixes that Pyomo's solvers fill.

Each is the derivative of the model's own objective by the bound that Pyomo sees on a constraint's
body or on a variable, which is how the IPOPT executable signs them.
"""

from collections import defaultdict
from collections.abc import Iterator

import casadi as ca
import numpy as np
from pyomo.core import Block, Constraint, Suffix, Var
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct

from . import LOCK
from .compiler.bridge import Bridge
from .compiler.switches import Condition
from .multipliers import Multipliers
from .numeric import Array, AtPoint, column_of
from .piece import Piece

_WITHIN = (Block, Disjunct)


def load_duals(model: BlockData, piece: Piece, x: Array) -> None:
    """Fill those of `dual`, `ipopt_zL_out` and `ipopt_zU_out` that a model imports.

    The model is the piece's own, or another with the same names.
    """
    dual, of_lower, of_upper = (
        _cleared_suffix(model, name) for name in ("dual", "ipopt_zL_out", "ipopt_zU_out")
    )
    if dual is None and of_lower is None and of_upper is None:
        return
    with LOCK:
        rates = _rates_by_name(piece, x)
    if dual is not None:
        for constraint in model.component_data_objects(Constraint, True, descend_into=_WITHIN):
            dual[constraint] = rates[constraint.name]
    for variable in model.component_data_objects(Var, True, descend_into=_WITHIN):
        for suffix, bound in ((of_lower, "lb"), (of_upper, "ub")):
            if suffix is not None and f"{variable.name}.{bound}" in rates:
                suffix[variable] = rates[f"{variable.name}.{bound}"]


def _cleared_suffix(model: BlockData, name: str) -> Suffix | None:
    suffix = model.component(name)
    if not (isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled()):
        return None
    suffix.clear_all_values()
    return suffix


def _rates_by_name(piece: Piece, x: Array) -> defaultdict[str, float]:
    """For each constraint and bound, the objective's derivative by it; 0 if it does not bind."""
    program = piece.program
    multipliers = Multipliers(piece, x).unscaled
    priced = [
        *zip(program.conditions, multipliers.tolist(), strict=True),
        *_multipliers_of_definitions(piece, x, multipliers),
    ]
    constraints = program.model.component_data_objects(Constraint, True, descend_into=_WITHIN)
    bodies = {constraint.name: constraint.body for constraint in constraints}
    rates: defaultdict[str, float] = defaultdict(float)
    for condition, multiplier in priced:
        # A multiplier is the gain from raising the right side. Pyomo's bound may be the left one.
        is_on_the_left = (
            bodies[condition.name] is condition.right
            if condition.name in bodies
            else condition.name.endswith(".lb")
        )
        rates[condition.name] += program.sense * (-multiplier if is_on_the_left else multiplier)
    return rates


def _multipliers_of_definitions(
    piece: Piece, x: Array, multipliers: Array
) -> Iterator[tuple[Condition, float]]:
    """Each equality that defines a variable, which no solver saw, and its multiplier.

    They are those that make the Lagrangian stationary in the defined variables too.
    """
    program = piece.program
    if not program.defined:
        return
    y = ca.SX.sym("y", len(program.defined))
    bridge = Bridge()
    leaves = [*program.variables, *program.params, *(variable for variable, _ in program.defined)]
    levels = ca.vertsplit(ca.vertcat(x, piece.values[: len(program.params)], y))
    bridge.seen = {id(leaf): (leaf, level) for leaf, level in zip(leaves, levels, strict=True)}

    def slack_of(condition: Condition) -> ca.SX:
        return bridge.observe(condition.right) - bridge.observe(condition.left)

    lagrangian = bridge.observe(program.objective_expr)
    for condition, multiplier in zip(program.conditions, multipliers.tolist(), strict=True):
        if multiplier:
            lagrangian += multiplier * slack_of(condition)
    definitions = [
        Condition(equality.name, equality.expr.arg(0), equality.expr.arg(1), equality=True)
        for _, equality in program.defined
    ]
    residuals = column_of([slack_of(definition) for definition in definitions])
    slopes = AtPoint([y], [ca.gradient(lagrangian, y), ca.jacobian(residuals, y)])
    gradient, jacobian = slopes(np.array([*program.defined_values(x, piece.values).values()]))
    solved = np.linalg.solve(jacobian.reshape(len(definitions), -1).T, -gradient)
    yield from zip(definitions, solved.tolist(), strict=True)
