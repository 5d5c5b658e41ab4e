"""The best mixture of known options, if each product could divide itself among them.

This linear program is the master problem of Dantzig and Wolfe's decomposition.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ..nlp.numeric import Array
from .priced import Option

_EXACTLY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Caps(NamedTuple):
    """The shared limits, as arrays."""

    level: Array
    equality: Array
    size: Array
    """What errors in each sum are relative to."""


class Mixture(NamedTuple):
    """If none meets the limits, it is the one that breaks them least, and its profit is −inf."""

    profit: float
    prices: Array
    parts: list[list[tuple[float, Option]]]
    """For each product, its weights and options, the heaviest first."""


def best_mixture(
    options: Sequence[Sequence[Option]], slots: Sequence[Array], caps: Caps, scale: float
) -> Mixture:
    """`scale` is about the profit of one product."""
    flat = [option for own in options for option in own]
    owners = np.repeat(np.arange(len(options)), [len(own) for own in options])
    rows = np.concatenate([slots[i] for i in owners.tolist()])
    columns = np.repeat(np.arange(len(flat)), [len(option.use) for option in flat])
    levels = np.concatenate([option.use for option in flat]) / caps.size[rows]
    use = sparse.csr_array((levels, (rows, columns)), (len(caps.level), len(flat)))
    sides = sparse.vstack(
        [sparse.eye_array(len(caps.level)), -sparse.diags_array(1.0 * caps.equality)]
    )
    one_each = sparse.csr_array((np.ones(len(flat)), (owners, np.arange(len(flat)))))
    profit = np.array([option.profit for option in flat])
    best = np.array([max(option.profit for option in own) for own in options])
    count, room = sides.shape[0], sides @ (caps.level / caps.size)

    # The last columns are by how much each side is broken.
    def solved(cost: Array, most_broken: float | None) -> Any:
        return linprog(
            cost,
            sparse.hstack([sides @ use, -sparse.eye_array(count)]),
            room,
            sparse.hstack([one_each, sparse.csr_array((len(options), count))]),
            np.ones(len(options)),
            [(0, None)] * len(flat) + [(0, most_broken)] * count,
            options=_EXACTLY,
        )

    answer = solved(np.append((best[owners] - profit) / scale, np.zeros(count)), 0)
    if answer.success:
        total = float(profit @ answer.x[: len(flat)])
    else:
        answer, total, scale = solved(np.append(0 * profit, np.ones(count)), None), -np.inf, 1.0
    if not answer.success:
        raise ArithmeticError(answer.message)
    prices = sides.T @ np.maximum(-answer.ineqlin.marginals, 0) * scale / caps.size
    parts: list[list[tuple[float, Option]]] = [[] for _ in options]
    for j in np.argsort(-answer.x[: len(flat)], kind="stable"):
        if answer.x[j] > 1e-12:
            parts[owners[j]].append((answer.x[j], flat[j]))
    return Mixture(total, prices, parts)
