"""Profit over arrays of policies, for figures and numerical checks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...formulation.equations import CASE_CONSTRAINTS
from ..nlp.numeric import Array
from ..nlp.referee import EXACT
from .compiled import GUARDS, CaseInstance


class Landscape(NamedTuple):
    """Each array has the shape of the policies."""

    profit: Array
    """NaN where demand is above capacity, since the equations have no meaning there."""
    case: Array
    slacks: dict[str, Array]
    """Of each limit and constraint, as a share of its sides; negative where it is broken."""
    equalities: set[str]


def survey(
    cases: Sequence[CaseInstance], price: Array, cycle_time: Array, added: dict[str, float]
) -> Landscape:
    """Evaluate each policy in the case it falls in. Added variables are held at `added`."""
    price, cycle_time = np.broadcast_arrays(price, cycle_time)
    profit, number = np.full(price.shape, np.nan), np.zeros(price.shape, int)
    slacks: dict[str, Array] = {}
    for case in cases:
        program = case.program
        built = zip(program.variables[2:], program.current_point()[2:], strict=True)
        arguments = (
            price,
            cycle_time,
            *(added.get(v.name, level) for v, level in built),
            *case.values,
        )
        rows = np.array(program.relative_slacks(*arguments))
        inside = (number == 0) & (rows[np.isin(program.names, CASE_CONSTRAINTS)] >= -EXACT).all(
            axis=0
        )
        profit[inside], number[inside] = program.goals(*arguments)[0][inside], program.case
        for name in dict.fromkeys(program.names.tolist()):
            if name not in (*GUARDS, *CASE_CONSTRAINTS):
                least = rows[program.names == name].min(axis=0)
                slacks[name] = np.where(inside, least, slacks.get(name, least))
    profit[~(slacks.get("demand_within_capacity", np.zeros(price.shape)) >= -EXACT)] = np.nan
    return Landscape(profit, number, slacks, set(program.names[program.equality].tolist()))
