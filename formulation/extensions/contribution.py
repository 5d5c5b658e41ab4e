"""What extensions put on a model, apart from what was there already."""

from pyomo.core import Constraint, Expression, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression

from ..integrals import Expr
from .dependence import named_parts

Contents = dict[str, Expr]
"""Expressions and numbers by their place in a model, such as `profit` or `price.ub`."""


def contents_of(block: BlockData, prefix: str = "") -> Contents:
    """Each expression and number that makes a model what it is."""
    contents: Contents = {}
    for part in block.component_data_objects(active=True, descend_into=False):
        place = prefix + part.local_name
        if isinstance(part, BlockData):
            contents |= contents_of(part, f"{place}.")
        elif part.ctype in (Expression, Constraint):
            contents[place] = part.expr
        elif part.ctype is Var:
            # The bounds as they were stated. `lower` and `upper` merge them with the domain's,
            # into a new expression at each call.
            contents[f"{place}.lb"] = part._lb
            contents[f"{place}.ub"] = part._ub
            contents[f"{place}.domain"] = part.domain.name
            contents[f"{place}.fixed"] = part.value if part.fixed else None
    return contents


def record_contribution(m: BlockData, before: Contents) -> None:
    """Note on `m.extension_activity` how the model now differs from its contents before."""

    def is_same(one: Expr, other: Expr) -> bool:
        return one is other or (isinstance(one, str) and one == other)

    activity = m.extension_activity
    now = contents_of(m)
    changed = [place for place in now | before if not is_same(now.get(place), before.get(place))]
    activity.as_built = {id(part): (part, place) for place, part in before.items()}
    activity.contribution = [(place, now.get(place)) for place in changed]
    activity.contribution += activity.declared.items()
    activity.contribution += [(name, m.component(name).value) for name in sorted(activity.written)]


def our_names(m: BlockData) -> list[str]:
    """The names of a model's components, without those that extensions added."""
    is_extended = hasattr(m, "extension_activity")
    return list(m.extension_activity.ours if is_extended else m.component_map())


def added_expressions(m: BlockData) -> dict[str, Expr]:
    """The named Expressions that extensions added."""
    ours = set(our_names(m))
    added = {}
    for part in m.component_data_objects(Expression, active=True):
        is_ours = part.parent_block() is m and part.parent_component().local_name in ours
        if not is_ours and part.expr is not None:
            added[part.getname(True, relative_to=m)] = part
    return added


def added_cash_flows(m: BlockData) -> dict[str, Expr]:
    """What extensions added to annual profit, signed, by the name of the Expression added."""
    total = m.profit.expr
    terms = list(total.args) if isinstance(total, SumExpression) else [total]
    places_of_base = [place for place, term in enumerate(terms) if term is m.base_profit]
    if not places_of_base:
        return {"other": m.profit - m.base_profit}
    del terms[places_of_base[0]]
    names = {id(part): name for name, part in added_expressions(m).items()}
    flows: dict[str, Expr] = {}
    for term in terms:
        names_in_term = {names[id(part)] for part in named_parts(term) if id(part) in names}
        name = names_in_term.pop() if len(names_in_term) == 1 else "other"
        flows[name] = flows.get(name, 0) + term
    return flows
