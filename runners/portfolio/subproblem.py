"""The pricing subproblem: one product's best policy at given duals of the linking constraints.

    maximise    profit(x) − duals · use(x)
    subject to  the product's own constraints, and the branching bounds on use(x)

The maximum is over every piece of the product's model, and over dropping the product. In phase 1,
which asks only whether the linking constraints can be met, profit is left out.

Exact pricing (`Subproblem.solve`):
1. Run the multistart on every piece, with the value of dropping the product as a cutoff.
2. Solve locally from any known column that is better than what was found.
3. Try again to rule out each piece that failed, under a bound on duals · use.
4. Return each local optimum as a column, and the best value.

Heuristic pricing (`Subproblem.solve_locally`) finds columns by local solves, and gives no bound.

Reference: Lübbecke and Desrosiers, "Selected Topics in Column Generation".
"""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..nlp.kkt import KKT_TOLERANCE, SOLVER_TOLERANCE, measure, restore_feasibility
from ..nlp.multistart import PieceResult
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.search import optimise
from ..run import Run
from .modelling.decomposition import ProductBlock
from .modelling.product_extension import PREFIX

Bounds = tuple[tuple[float, float], ...] | None
"""Branching bounds: the range of each of a product's uses. None is no restriction."""

_BUDGET_ROW = f"{PREFIX}affordable"
_ROUNDING = 1e-11  # relative; a column solved on a branching bound must count as within it
_PHASE_ONE_MARGIN = 0.01  # relative; phase 1 is often too flat for its optimum to be confirmed


class Column(NamedTuple):
    """One policy of one product, as the master problem sees it."""

    piece: int | None
    """The index of the piece that x lies in. None if the product is dropped."""
    x: Array
    profit: float
    rows: Array
    """The indices of the linking constraints that the product has a term in."""
    use: Array
    """Its term in each of them."""

    def value(self, duals: Array, phase_one: bool = False) -> float:
        """The subproblem's objective."""
        return float((0.0 if phase_one else self.profit) - duals[self.rows] @ self.use)

    def is_within(self, bounds: Bounds) -> bool:
        """Whether it meets the branching bounds."""
        return bounds is None or all(
            low - _ROUNDING * abs(use) <= use <= high + _ROUNDING * abs(use)
            for use, (low, high) in zip(self.use.tolist(), bounds, strict=True)
        )


class PricingResult(NamedTuple):
    """The result of a pricing subproblem."""

    value: float
    """An upper bound on its objective: −inf if it is infeasible, inf if none is known."""
    columns: list[Column]
    """The local optima, best first."""
    fault: str
    is_feasible: bool
    """Whether the product has any policy, other than being dropped."""

    @property
    def best_made(self) -> Column | None:
        """The best column in which the product is not dropped."""
        return next((column for column in self.columns if column.piece is not None), None)


class Subproblem:
    """One product's pricing subproblem, for any duals and branching bounds."""

    def __init__(self, block: ProductBlock, run: Run) -> None:
        self.block, self.run, self.rows = block, run, np.array(block.rows, int)
        self.name, self.scenario = block.product.name, block.product.scenario
        numbers = {f"{PREFIX}number[{j}]": level for j, level in enumerate(block.numbers)}
        self.pieces = run.models.pieces(self.scenario, numbers)
        self.use_names = [f"expressions.{PREFIX}use[{j}]" for j in range(len(self.rows))]
        self.no_bounds = ((-np.inf, np.inf),) * len(self.rows)
        self.most_profit = np.inf
        """The optimum at zero duals, once that is known."""
        self.drop_column = None
        if block.use_if_dropped is not None:
            self.drop_column = Column(None, np.empty(0), 0.0, self.rows, block.use_if_dropped)

    def tilted(self, tilt: float, pivot: float) -> "Subproblem":
        """The same, with profit charged tilt · ln(cycle_time / pivot)."""
        other, given = copy(self), {"tilt[0]": tilt, "pivot[0]": pivot}
        vars(other).pop("pieces_at_zero", None)
        other.pieces = [_with_parameters(piece, given, set()) for piece in self.pieces]
        other.most_profit = np.inf
        return other

    def within(self, shortest: float, longest: float) -> "Subproblem":
        """The same, for a range of cycles. It has no piece if its own limits allow none of them."""
        own = self.scenario
        low, high = max(shortest, own.min_cycle_time or 0), min(longest, own.max_cycle_time)
        if low > high * (1 + _ROUNDING):
            other = self.tilted(0, 1)
            other.pieces = []
            return other
        limited = own.replace(min_cycle_time=min(low, high), max_cycle_time=high)
        block = self.block._replace(product=self.block.product._replace(scenario=limited))
        return Subproblem(block, self.run)

    def piece(
        self, index: int, duals: Array | None = None, bounds: Bounds = None, phase_one: bool = False
    ) -> Piece:
        """The subproblem on one piece. The rows of infinite bounds are left out."""
        given, dropped = {"phase_one[0]": float(phase_one)}, {_BUDGET_ROW}
        for j, (low, high) in enumerate(bounds or self.no_bounds):
            given[f"dual[{j}]"] = 0.0 if duals is None else duals[self.rows[j]]
            for row, name, end in (("above", "low", low), ("below", "high", high)):
                given[f"{name}[{j}]"] = end if np.isfinite(end) else 0.0
                if not np.isfinite(end):
                    dropped.add(f"{PREFIX}{row}[{j}]")
        return _with_parameters(self.pieces[index], given, dropped)

    @cached_property
    def pieces_at_zero(self) -> list[Piece]:
        """Every piece, at zero duals and with no branching bounds."""
        return [self.piece(j) for j in range(len(self.pieces))]

    def pieces_holding(self, index: int, x: Array, tolerance: float) -> set[int]:
        """The other pieces in which a point of one piece lies."""
        variables = self.pieces[index].program.column
        alike = [j for j, other in enumerate(self.pieces) if other.program.column == variables]
        others = set(alike) - {index}
        return {j for j in others if measure(self.pieces_at_zero[j], x).violation <= tolerance}

    def column(self, index: int, x: Array) -> Column:
        """The column of a point of one piece."""
        reported = self.pieces[index].program.report(x, self.pieces[index].values)
        use = np.array([reported[name] for name in self.use_names])
        return Column(index, x, reported[f"expressions.{PREFIX}earned"], self.rows, use)

    def solve_locally(self, duals: Array, bounds: Bounds, known: list[Column]) -> list[Column]:
        """Heuristic pricing: from the best known column, and on into each adjoining piece.

        Columns that earn are preferred as a start, since the objective is flat where nothing sells.
        """
        made = [column for column in known if column.piece is not None]
        best = max(made, key=lambda c: (c.profit > 0, c.value(duals)), default=None)
        queue, found = [(best.piece or 0, best.x)] if best else [], []
        for index, start in queue:
            piece = self.piece(index, duals, bounds)
            end = self.run.search_options.feasibility_solve(piece, start).x
            if end is not None and (x := restore_feasibility(piece, end)) is not None:
                found.append(self.column(index, x))
                adjoining = self.pieces_holding(index, x, SOLVER_TOLERANCE)
                queue += [(j, x) for j in sorted(adjoining - {j for j, _ in queue})]
        return found

    def solve(
        self, duals: Array, bounds: Bounds, known: list[Column], phase_one: bool = False
    ) -> PricingResult:
        """Exact pricing. The result is no worse than any `known` column, which meets the bounds."""
        value = partial(Column.value, duals=duals, phase_one=phase_one)
        drop = self.drop_column
        columns = [drop] if drop and drop.is_within(bounds) else []
        cutoff = max(map(value, columns), default=-np.inf)
        pieces = [self.piece(j, duals, bounds, phase_one) for j in range(len(self.pieces))]
        results = optimise(pieces, self.run.search_options, cutoff)
        for j, result in enumerate(results):
            if rival := max((c for c in known if c.piece == j), key=value, default=None):
                self._solve_from_if_better(result, rival.x, value(rival))

        best, fault = max([cutoff, *(result.best_feasible for result in results)]), ""
        is_feasible = any(result.status != "infeasible" for result in results)
        for j, result in enumerate(results):
            if result.status == "failed" and not phase_one:
                result = self._retry_within_budget(result, self.most_profit - best)
            failed = result.status == "failed"
            if failed and (result.cut_short or not phase_one):
                fault = f"case {result.piece.program.case}: {result.message}"
            distinct = {f"{point.objective:.10g}": point.x for point in result.local_optima}
            columns += [self.column(j, x) for x in distinct.values()]
            margin = _PHASE_ONE_MARGIN * abs(result.best_feasible) if failed else 0.0
            best = max(best, result.best_feasible + margin)

        if bounds is None and not (phase_one or fault or duals[self.rows].any()):
            self.most_profit = best
        columns.sort(key=value, reverse=True)
        return PricingResult(np.inf if fault else best, columns, fault, is_feasible)

    def _retry_within_budget(self, failed: PieceResult, budget: float) -> PieceResult:
        """High duals make a hopeless piece hard to solve, but easy to rule out.

        At the optimum, duals · use is at most the greatest profit less the best value so far.
        """
        if not np.isfinite(budget):
            return failed
        given = {"budget[0]": budget + abs(self.most_profit)}
        piece = _with_parameters(failed.piece, given, {*failed.piece.dropped} - {_BUDGET_ROW})
        return optimise([piece], self.run.search_options)[0]

    def _solve_from_if_better(self, result: PieceResult, x: Array, objective: float) -> None:
        """Add a local solve from x, if the multistart found nothing as good."""
        if result.set_aside and objective <= result.best_feasible:
            return
        best = result.best
        if not (best and objective <= best.objective + KKT_TOLERANCE * best.size):
            result.best_feasible, result.set_aside = max(result.best_feasible, objective), False
            result.local_solve(x, self.run.search_options)


def _with_parameters(piece: Piece, given: dict[str, float], dropped: set[str]) -> Piece:
    values = piece.values.copy()
    for name, level in given.items():
        values[piece.program.inputs.index(PREFIX + name)] = level
    return replace(piece, values=values, dropped=dropped)
