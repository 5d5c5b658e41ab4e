"""What extensions put on a model, apart from what was there already."""

from typing import Any

from pyomo.core import Constraint, Expression, Var
from pyomo.core.base.block import BlockData


def contents_of(block: BlockData, prefix: str = "") -> dict[str, Any]:
    """Each expression and number that makes a model what it is, by its place."""
    contents: dict[str, Any] = {}
    for part in block.component_data_objects(active=True, descend_into=False):
        place = prefix + part.local_name
        if isinstance(part, BlockData):
            contents |= contents_of(part, f"{place}.")
        elif part.ctype in (Expression, Constraint):
            contents[place] = part.expr
        elif part.ctype is Var:
            # The public properties would build new bounds, and count as a look at the value.
            contents |= {f"{place}.lb": part._lb, f"{place}.ub": part._ub}
            contents |= {f"{place}.domain": part.domain.name}
            contents |= {f"{place}.fixed": part._value if part.fixed else None}
    return contents


def record_contribution(m: BlockData, before: dict[str, Any]) -> None:
    """Note on `m.extension_activity` how the model now differs from its contents before."""

    def is_same(one: Any, other: Any) -> bool:
        return one is other or (isinstance(one, str) and one == other)

    activity, now = m.extension_activity, contents_of(m)
    activity.as_built = {id(part): (part, place) for place, part in before.items()}
    changed = (place for place in now | before if not is_same(now.get(place), before.get(place)))
    activity.contribution = [(place, now.get(place)) for place in changed]
    activity.contribution += activity.declared.items()
    activity.contribution += [(name, m.component(name)._value) for name in sorted(activity.written)]
