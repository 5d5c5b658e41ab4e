"""Each product's option in the plan, as the Solution that `solve` would give for it."""

from typing import Any

import numpy as np

from ...formulation.cases import CASE_CONSTRAINTS
from ..nlp.conflict import find_conflict
from ..nlp.kkt import KKT_TOLERANCE, check_kkt, measure
from ..nlp.numeric import Array
from ..nlp.search import PieceResult
from ..pieces.compiled import GUARDS
from ..pieces.description import INACCURATE, describe, is_accurate
from ..pieces.sensitivities import sensitivity_fields
from ..solution import NO_POLICY, Solution
from .changes import OURS
from .priced import Option, Priced

_AT_THE_EDGE = "its best policy runs to the edge of the search; set max_price and min_cycle_time"


def refined(product: Priced, option: Option, prices: Array) -> Option:
    """The option to full precision, if it is a peak of profit less charges."""
    if option.piece is None:
        return option
    verdict = check_kkt(product.instance(option.piece, prices), option.x)
    is_near = np.allclose(verdict.x, option.x, rtol=1e-3, atol=0)
    return product.option(option.piece, verdict.x) if is_near and not verdict.fault else option


def outcomes_at(product: Priced, option: Option, prices: Array | None) -> list[PieceResult]:
    """The option's own piece, then any other in which it is a peak too, as on a boundary."""
    pieces, own = product.pieces_at(prices), option.piece or 0
    here = measure(pieces[own], option.x)
    outcomes = [PieceResult(pieces[own], [here])]
    for j in sorted(product.pieces_holding(own, option.x, KKT_TOLERANCE)):
        there = check_kkt(pieces[j], option.x)
        if not there.fault and abs(there.objective - here.objective) <= KKT_TOLERANCE * here.size:
            outcomes.append(PieceResult(pieces[j], [there]))
    return outcomes


def solution_of(product: Priced, option: Option, prices: Array | None, status: str) -> Solution:
    """A product that is made. Without `prices`, its own limits get no shadow prices."""
    instance, scenario = product.instance(option.piece or 0), product.member.product.scenario
    if not is_accurate(instance, option.x):
        return without_policy(product, "failed", f"{INACCURATE}; lower max_cycle_time")
    fields = describe(instance, option.x)
    fields |= sensitivity_fields(outcomes_at(product, option, prices), with_inputs=False)
    sells = fields["demand"] > 1e-9 * min(scenario.market_size, scenario.production_rate)
    if not sells or {"price.ub", "cycle_time.lb"} & set(fields["binding"]):
        return without_policy(product, "failed", _AT_THE_EDGE)
    names = _rule_names(product)
    rates: dict[str, Any] = {}
    for name, rate in fields["shadow_prices"].items():
        name, rate = names.get(name, name), None if prices is None else rate
        rates[name] = rates.get(name) or rate  # a range is two rules under one name
    fields["shadow_prices"] = rates
    fields["binding"] = [names.get(name, name) for name in fields["binding"]]
    fields["branches"] = [_as_written(text, product) for text in fields["branches"]]
    for group in ("added_cash_flows", "expressions", "parameters"):
        fields[group] = {n: level for n, level in fields[group].items() if not n.startswith(OURS)}
    return _solution(product, status=status, **fields)


def without_policy(product: Priced, status: str, message: str = "") -> Solution:
    """A product that is not made."""
    profit = 0.0 if status == "dropped" else None
    return _solution(product, status=status, message=message, **NO_POLICY | {"profit": profit})


def own_conflict(product: Priced) -> list[str]:
    """The limits and rules that allow a product no policy."""
    pieces = product.pieces_at(None)
    keep = {*GUARDS, *CASE_CONSTRAINTS, *pieces[0].dropped}
    found = find_conflict(pieces, keep, product.run.search_options)
    names = _rule_names(product)
    return list(dict.fromkeys(names.get(name, name) for name in found))


def _as_written(text: str, product: Priced) -> str:
    for j, level in enumerate(product.member.numbers):
        text = text.replace(f"{OURS}number[{j}]", f"{level:g}")
    return text.replace(f"{OURS}earned", "profit")


def _rule_names(product: Priced) -> dict[str, str]:
    return {f"{OURS}rule[{j}]": own for j, (own, _) in enumerate(product.member.rule_names)}


def _solution(product: Priced, **fields: Any) -> Solution:
    engine = product.run.engine
    return Solution(
        **fields,
        scenario=product.member.product.scenario,
        cases=[],
        solver=engine.name,
        solver_version=engine.version,
        iterations=None,
        solve_time=0.0,
    )
