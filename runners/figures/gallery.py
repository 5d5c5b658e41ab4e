"""The figures of one scenario, by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from ..solution import Solution
from .cycle import has_stock_curve, plot_revenue, plot_stock
from .profit import plot_contours, plot_profit, plot_surface
from .studies import plot_tornado


def gallery(
    solution: Solution, options: dict[str, Any], by_name: bool = False
) -> dict[str, Callable[[], Figure]]:
    """How to draw each figure that this solution has. `options` are those it was solved with.

    The surface shows what the contours do, so it is drawn only `by_name`.
    """
    extend = options.get("extend")
    contours = {"contours": partial(plot_contours, solution, extend=extend)}
    if solution.price is None:
        return dict(contours)
    again = {
        k: v for k, v in options.items() if k not in ("heuristic", "heuristic_step", "certify")
    }
    return {
        **({"stock": partial(plot_stock, solution)} if has_stock_curve(solution) else {}),
        "revenue": partial(plot_revenue, solution),
        **contours,
        "price": partial(plot_profit, solution, "price", extend=extend),
        "cycle": partial(plot_profit, solution, "cycle_time", extend=extend),
        "tornado": partial(plot_tornado, solution, **again),
        **({"surface": partial(plot_surface, solution, extend=extend)} if by_name else {}),
    }
