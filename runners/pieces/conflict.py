"""Which constraints cannot hold together."""

from collections.abc import Callable, Collection, Sequence

from ...formulation.equations import CASE_CONSTRAINTS
from ...formulation.scenario import LONGEST_CYCLE
from ..nlp.instance import Instance
from ..settings import Settings
from .compiled import GUARDS, CaseInstance
from .search import multi_starts

_MOST = 40
_LIFTED = {
    "price_covers_cost": ("unit_cost", 0.0),
    "min_price": ("min_price", 0.0),
    "max_price": ("max_price", 1e100),
    "min_cycle_time": ("min_cycle_time", 0.0),
    "max_cycle_time": ("max_cycle_time", LONGEST_CYCLE),
    "max_lot_size": ("max_lot_size", 1e100),
}
"""For each built-in condition, an input and a value at which it no longer restricts."""


def case_conflict(cases: Sequence[CaseInstance], settings: Settings) -> list[str]:
    """The conflict among a scenario's conditions. Unextended, it needs no solver."""
    inputs = cases[0].program.inputs
    if cases[0].program.extended:
        return find_conflict(cases, {*GUARDS, *CASE_CONSTRAINTS}, settings)

    def feasible_without(dropped: set[str]) -> bool:
        lifted = dict(_LIFTED[name] for name in dropped)
        values = (dict(zip(inputs, cases[0].values, strict=True)) | lifted).values()
        return any(case.program.region.prices(*values)[0] for case in cases)

    conflict = _needed(
        [n for n, (field, _) in _LIFTED.items() if field in inputs], feasible_without
    )
    # Capacity cannot be lifted, and is the only other floor under the price.
    return ["demand_within_capacity", *conflict] if conflict == ["max_price"] else conflict


def find_conflict(
    alternatives: Sequence[Instance], keep: Collection[str], settings: Settings
) -> list[str]:
    """A set of conditions that no alternative can meet, from which none can be spared.

    Conditions in `keep` are never named. With too many to try, the answer is empty.
    """
    names = dict.fromkeys(name for item in alternatives for name in item.program.names.tolist())
    suspects = [name for name in names if name not in keep]

    def feasible_without(dropped: set[str]) -> bool:
        relaxed = (Instance(item.program, item.values, dropped) for item in alternatives)
        return any(multi_starts(i, [i.program.current_point()], settings) for i in relaxed)

    return _needed(suspects, feasible_without) if len(suspects) <= _MOST else []


def _needed(suspects: list[str], feasible_without: Callable[[set[str]], bool]) -> list[str]:
    """Each suspect is dropped in turn, and stays dropped if the rest are still infeasible."""
    dropped: set[str] = set()
    for name in suspects:
        if not feasible_without(dropped | {name}):
            dropped.add(name)
    return [name for name in suspects if name not in dropped]


def explain_conflict(conflict: list[str]) -> str:
    """The conflict as a sentence."""
    if len(conflict) > 1:
        return f"{', '.join(conflict[:-1])} and {conflict[-1]} cannot hold together"
    if conflict:
        return f"{conflict[0]} cannot be met"
    return "no point was found that meets every constraint and where profit is a number"
