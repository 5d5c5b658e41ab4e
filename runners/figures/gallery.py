"""The figures of one scenario, by name."""

from collections.abc import Callable, Iterable
from functools import partial

from matplotlib.figure import Figure

from ...formulation.scenario import demand_is_given
from ..run import SolveOptions
from ..solution import Solution
from .cycle import has_stock_curve, plot_stock
from .profit import plot_contours, plot_profit, plot_surface
from .profit_map import refuse_given_demand
from .revenue import plot_revenue
from .tornado import plot_tornado

Drawing = Callable[..., Figure]
"""A figure that is drawn only when this is called, with `title=False` or with nothing."""

_NOT_FOR_THE_TORNADO = ("heuristic", "heuristic_step", "certify")
"""Its many solves need the optimal profit alone."""
_OF_PRICE = ("contours", "price", "surface")
"""The figures that have the price on an axis."""


def gallery(solution: Solution, options: SolveOptions, by_name: bool = False) -> dict[str, Drawing]:
    """How to draw each figure that this solution has. `options` are those it was solved with.

    The surface shows what the contours do, so it is offered only to one who asks `by_name`.
    """
    drawings = _drawings(solution, options, by_name)
    if demand_is_given(solution.scenario):
        return {name: draw for name, draw in drawings.items() if name not in _OF_PRICE}
    return drawings


def refuse_figures_of_price(solution: Solution, names: Iterable[str]) -> None:
    """Say why a given demand has no such figure, if one is among those named."""
    if any(name in _OF_PRICE for name in names):
        refuse_given_demand(solution)


def _drawings(solution: Solution, options: SolveOptions, by_name: bool) -> dict[str, Drawing]:
    extend = options.get("extend")
    contours = partial(plot_contours, solution, extend=extend)
    if solution.price is None:
        return {"contours": contours}
    tornado_options = {name: options[name] for name in options if name not in _NOT_FOR_THE_TORNADO}
    drawings: dict[str, Drawing] = {
        "stock": partial(plot_stock, solution),
        "revenue": partial(plot_revenue, solution),
        "contours": contours,
        "price": partial(plot_profit, solution, "price", extend=extend),
        "cycle": partial(plot_profit, solution, "cycle_time", extend=extend),
        "tornado": partial(plot_tornado, solution, **tornado_options),
    }
    if not has_stock_curve(solution):
        del drawings["stock"]
    if by_name:
        drawings["surface"] = partial(plot_surface, solution, extend=extend)
    return drawings
