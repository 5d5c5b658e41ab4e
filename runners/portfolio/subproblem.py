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

The Params and constraints that are named here are listed in `modelling.product_extension`.

Reference: Lübbecke and Desrosiers, "Selected Topics in Column Generation".
"""

from collections import deque
from collections.abc import Sequence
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
"""Branching bounds: the (low, high) of each of a product's uses. None is no restriction."""

_NO_PIECE = -1
_BUDGET_CONSTRAINT = f"{PREFIX}affordable"
_ROUNDING = 1e-11
"""Relative. A column that was solved on a branching bound must count as within it."""
_PHASE_ONE_MARGIN = 0.01
"""Relative. Phase 1 is often too flat for its optimum to be confirmed. The best value that was
seen, raised by this share, then stands for the optimum."""


class Column(NamedTuple):
    """One policy of one product, as the master problem sees it."""

    piece: int
    """The index of the piece that x lies in, if the product is made."""
    x: Array
    profit: float
    link_indices: Array
    """The linking constraints that the product has a term in."""
    use: Array
    """Its term in each of them."""

    @property
    def is_made(self) -> bool:
        """False for the column that drops the product."""
        return self.piece != _NO_PIECE

    def value(self, duals: Array, phase_one: bool = False) -> float:
        """The subproblem's objective."""
        profit = 0.0 if phase_one else self.profit
        return float(profit - duals[self.link_indices] @ self.use)

    def is_within(self, bounds: Bounds) -> bool:
        """Whether it meets the branching bounds."""
        return bounds is None or all(
            low - _ROUNDING * abs(use) <= use <= high + _ROUNDING * abs(use)
            for use, (low, high) in zip(self.use.tolist(), bounds, strict=True)
        )


Plan = list[Column]
"""One column for each product, in the order of the table."""


def profit_of(plan: Plan) -> float:
    """The total annual profit."""
    return sum(column.profit for column in plan)


class PricingResult(NamedTuple):
    """The result of a pricing subproblem."""

    value: float
    """An upper bound on its objective: −inf if it is infeasible, inf if none is known."""
    columns: list[Column]
    """The local optima, best first."""
    fault: str
    """Why a piece that could hold the optimum was not solved. Empty if there is no such piece."""
    is_feasible: bool
    """Whether the product has any policy, other than being dropped."""

    @property
    def best(self) -> Column:
        """The best column, for a result that is known to have one."""
        return self.columns[0]

    @property
    def best_made(self) -> Column | None:
        """The best column in which the product is not dropped."""
        return next((column for column in self.columns if column.is_made), None)


class Subproblem:
    """One product's pricing subproblem, for any duals and branching bounds."""

    def __init__(self, block: ProductBlock, run: Run) -> None:
        self.block = block
        self.run = run
        self.name = block.product.name
        self.scenario = block.product.scenario
        self.link_indices = np.array(block.link_indices, int)
        numbers = {f"{PREFIX}number[{j}]": level for j, level in enumerate(block.numbers)}
        self.pieces = run.models.pieces(self.scenario, numbers)
        self.use_names = [f"expressions.{PREFIX}use[{j}]" for j in range(len(self.link_indices))]
        self.no_bounds = ((-np.inf, np.inf),) * len(self.link_indices)
        self.most_profit = np.inf
        """The optimum at zero duals, once that is known."""
        self.drop_column: Column | None = None
        """None if the product must be made."""
        if block.use_if_dropped is not None:
            self.drop_column = Column(
                piece=_NO_PIECE,
                x=np.empty(0),
                profit=0.0,
                link_indices=self.link_indices,
                use=block.use_if_dropped,
            )

    # Related subproblems, for a product that shares its cycle

    def with_tie_charge(self, multiplier: float, reference_cycle: float) -> "Subproblem":
        """The same, with multiplier · ln(cycle_time / reference_cycle) taken from profit."""
        given = {"tie_multiplier[0]": multiplier, "reference_cycle[0]": reference_cycle}
        return self._with_pieces([_with_parameters(piece, given, set()) for piece in self.pieces])

    def with_cycle_between(self, shortest: float, longest: float) -> "Subproblem":
        """The same, for a range of cycles. It has no piece if its own limits allow none of them."""
        low = max(shortest, self.scenario.min_cycle_time or 0)
        high = min(longest, self.scenario.max_cycle_time)
        if low > high * (1 + _ROUNDING):
            return self._with_pieces([])
        scenario = self.scenario.replace(min_cycle_time=min(low, high), max_cycle_time=high)
        product = self.block.product._replace(scenario=scenario)
        return Subproblem(self.block._replace(product=product), self.run)

    def _with_pieces(self, pieces: list[Piece]) -> "Subproblem":
        other = copy(self)
        other.pieces = pieces
        other.most_profit = np.inf
        vars(other).pop("pieces_at_zero", None)  # `cached_property` then computes it anew
        return other

    # Pieces

    def piece(
        self, index: int, duals: Array | None = None, bounds: Bounds = None, phase_one: bool = False
    ) -> Piece:
        """The subproblem on one piece. The constraint of an infinite bound is left out."""
        given = {"phase_one[0]": float(phase_one)}
        left_out = {_BUDGET_CONSTRAINT}
        for j, (low, high) in enumerate(bounds or self.no_bounds):
            given[f"dual[{j}]"] = 0.0 if duals is None else duals[self.link_indices[j]]
            for constraint, parameter, end in (("above", "low", low), ("below", "high", high)):
                if np.isfinite(end):
                    given[f"{parameter}[{j}]"] = end
                else:
                    given[f"{parameter}[{j}]"] = 0.0
                    left_out.add(f"{PREFIX}{constraint}[{j}]")
        return _with_parameters(self.pieces[index], given, left_out)

    @cached_property
    def pieces_at_zero(self) -> list[Piece]:
        """Every piece, at zero duals and with no branching bounds."""
        return [self.piece(j) for j in range(len(self.pieces))]

    def pieces_like(self, index: int) -> list[int]:
        """The pieces that have the same variables as one, itself included."""
        variables = self.pieces[index].program.column
        return [j for j, other in enumerate(self.pieces) if other.program.column == variables]

    def other_pieces_holding(self, column: Column, tolerance: float) -> list[int]:
        """The pieces, besides its own, in which a column's point is feasible."""
        others = [j for j in self.pieces_like(column.piece) if j != column.piece]
        return [j for j in others if self.violation(j, column.x) <= tolerance]

    def violation(self, index: int, x: Array) -> float:
        """By how much, relatively, a point breaks the product's own constraints on one piece."""
        return measure(self.pieces_at_zero[index], x).violation

    def cycle_position(self, index: int) -> int:
        """Where the cycle time stands in a point of one piece."""
        return int(self.pieces[index].program.column["cycle_time"])

    # Columns

    def column(self, index: int, x: Array) -> Column:
        """The column of a point of one piece."""
        piece = self.pieces[index]
        reported = piece.program.report(x, piece.values)
        profit = reported[f"expressions.{PREFIX}earned"]
        use = np.array([reported[name] for name in self.use_names])
        return Column(index, x, profit, self.link_indices, use)

    def revalued(self, column: Column) -> Column:
        """A column from another subproblem of this product, with this one's profit and uses."""
        if column.is_made:
            return self.column(column.piece, column.x)
        return self.drop_column or column

    # Pricing

    def solve_locally(self, duals: Array, bounds: Bounds, known: list[Column]) -> list[Column]:
        """Heuristic pricing: from the best known column, and on into each adjoining piece.

        Columns that earn are preferred as a start, since the objective is flat where nothing sells.
        """
        made = [column for column in known if column.is_made]
        if not made:
            return []
        best = max(made, key=lambda column: (column.profit > 0, column.value(duals)))
        starts = deque([(best.piece, best.x)])
        reached = {best.piece}
        found = []
        while starts:
            index, start = starts.popleft()
            piece = self.piece(index, duals, bounds)
            end = self.run.search_options.feasibility_solve(piece, start).x
            x = None if end is None else restore_feasibility(piece, end)
            if x is None:
                continue
            column = self.column(index, x)
            found.append(column)
            for adjoining in self.other_pieces_holding(column, SOLVER_TOLERANCE):
                if adjoining not in reached:
                    reached.add(adjoining)
                    starts.append((adjoining, x))
        return found

    def solve(
        self,
        duals: Array,
        bounds: Bounds = None,
        known: Sequence[Column] = (),
        phase_one: bool = False,
    ) -> PricingResult:
        """Exact pricing. The result is no worse than any `known` column, which meets the bounds."""
        value_of = partial(Column.value, duals=duals, phase_one=phase_one)
        columns = []
        value_if_dropped = -np.inf
        if self.drop_column and self.drop_column.is_within(bounds):
            columns.append(self.drop_column)
            value_if_dropped = value_of(self.drop_column)

        pieces = [self.piece(j, duals, bounds, phase_one) for j in range(len(self.pieces))]
        results = optimise(pieces, self.run.search_options, floor=value_if_dropped)
        for j, result in enumerate(results):
            if in_this_piece := [column for column in known if column.piece == j]:
                rival = max(in_this_piece, key=value_of)
                self._solve_from_if_better(result, rival.x, value_of(rival))

        is_feasible = any(result.status != "infeasible" for result in results)
        best_value = max([value_if_dropped, *(result.best_feasible for result in results)])
        fault = ""
        for j, result in enumerate(results):
            if result.status == "failed" and not phase_one:
                result = self._retry_within_budget(result, best_value)
            fault = _fault_of(result, phase_one) or fault
            columns += [self.column(j, x) for x in _distinct_optima(result)]
            best_value = max(best_value, _value_reached(result))

        is_unlinked = bounds is None and not duals[self.link_indices].any()
        if is_unlinked and not (phase_one or fault):
            self.most_profit = best_value
        columns.sort(key=value_of, reverse=True)
        return PricingResult(np.inf if fault else best_value, columns, fault, is_feasible)

    def _solve_from_if_better(self, result: PieceResult, x: Array, objective: float) -> None:
        """Add a local solve from x, if the multistart found nothing as good."""
        if result.set_aside and objective <= result.best_feasible:
            return
        best = result.best
        if best and objective <= best.objective + KKT_TOLERANCE * best.size:
            return
        result.best_feasible = max(result.best_feasible, objective)
        result.set_aside = False
        result.local_solve(x, self.run.search_options)

    def _retry_within_budget(self, failed: PieceResult, best_value: float) -> PieceResult:
        """The piece searched again, under a bound on duals · use that cuts off no optimum.

        High duals make a hopeless piece hard to solve, but easy to rule out. At the optimum,
        duals · use is at most the greatest profit less the best value so far.
        """
        most_charge = self.most_profit - best_value
        if not np.isfinite(most_charge):
            return failed
        given = {"budget[0]": most_charge + abs(self.most_profit)}  # with room to spare
        left_out = set(failed.piece.dropped) - {_BUDGET_CONSTRAINT}
        piece = _with_parameters(failed.piece, given, left_out)
        return optimise([piece], self.run.search_options)[0]


def _fault_of(result: PieceResult, phase_one: bool) -> str:
    """Why a piece gives no bound; empty if it gives one. In phase 1 a margin makes up for it."""
    has_a_margin = phase_one and not result.cut_short
    if result.status != "failed" or has_a_margin:
        return ""
    return f"case {result.piece.program.case}: {result.message}"


def _value_reached(result: PieceResult) -> float:
    """The best objective seen on a piece, with a margin if it is not confirmed as optimal."""
    margin = _PHASE_ONE_MARGIN * abs(result.best_feasible) if result.status == "failed" else 0.0
    return result.best_feasible + margin


def _distinct_optima(result: PieceResult) -> list[Array]:
    """A piece's local optima. Those whose objectives agree to ten digits count as one."""
    by_objective = {f"{point.objective:.10g}": point.x for point in result.local_optima}
    return list(by_objective.values())


def _with_parameters(piece: Piece, given: dict[str, float], left_out: set[str]) -> Piece:
    """A piece with other values for some of our Params, and without the named constraints."""
    values = piece.values.copy()
    for name, level in given.items():
        values[piece.program.inputs.index(PREFIX + name)] = level
    return replace(piece, values=values, dropped=left_out)
