"""What each shared limit is worth: its multiplier, if that fits every product and no other does."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from ..nlp.kkt import SOLVER_TOLERANCE
from ..nlp.numeric import Array
from .changes import OURS
from .priced import Option, Priced
from .search import Search
from .splitting import Limit

_NO_ONE_PRICE = "no one price fits, as when limits bind together or hold whole numbers"
_REVERSIBLE = "Python hides which side was on the right; write it as left - right == 0"


def shadow_prices(
    search: Search, plan: list[Option], limits: Sequence[Limit]
) -> tuple[dict[str, float | None], list[str]]:
    """By name, with a warning for each that is None."""
    binds = search.binds(plan)
    prices = np.zeros(len(limits)) if search.prices is None else search.prices
    unsure = binds & (search.prices is None)
    if not search.is_slack:
        moves = np.zeros((len(limits), len(limits)))
        for product, option in zip(search.products, plan, strict=True):
            if option.piece is not None:
                pull, changes = _along_open_ways(product, option, prices)
                unsure[product.slots] |= pull > 1e-3
                changes /= search.caps.size[product.slots, None]
                moves[np.ix_(product.slots, product.slots)] += changes @ changes.T
        # Multipliers can trade against each other along any direction that no product can feel.
        values, axes = np.linalg.eigh(moves[np.ix_(binds, binds)])
        unfelt = axes[:, values <= 1e-14 * values.max(initial=0) + 1e-24]
        unsure[binds] |= (np.abs(unfelt) > 1e-6).any(axis=1)
    rates: dict[str, float | None] = {}
    warnings = {}
    for limit, price, is_unsure in zip(limits, prices.tolist(), unsure, strict=True):
        if is_unsure or limit.is_reversible:
            cause = _REVERSIBLE if limit.is_reversible else _NO_ONE_PRICE
            warnings[limit.name] = f"'{limit.name}' has no shadow price: {cause}"
        # A range is two limits under one name.
        rate = rates.get(limit.name) or price + 0.0
        rates[limit.name] = None if limit.name in warnings else rate
    return rates, list(warnings.values())


def _along_open_ways(product: Priced, option: Option, prices: Array) -> tuple[float, Array]:
    """Where a product's own limits leave it free: its steepest gain, and how its uses change."""
    instance = product.instance(option.piece or 0, prices)
    program, local = instance.program, instance.linearise(option.x)
    jacobian = local.jacobian[:, ~program.integer]
    ways = null_space(
        jacobian[instance.used & (program.equality | (local.slack <= SOLVER_TOLERANCE))], 1e-9
    )
    names = program.names.tolist()
    rows = [names.index(f"{OURS}above[{j}]") for j in range(len(product.slots))]
    pull = np.abs(local.gradient[~program.integer] @ ways).max(initial=0)
    return float(pull), jacobian[rows] * local.row_scale[rows, None] @ ways
