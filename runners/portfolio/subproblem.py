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

Heuristic pricing (`price_locally`) finds columns by local solves, and gives no bound.

The Params and constraints that are named here are listed in `modelling.product_extension`.

Reference: Lübbecke and Desrosiers, "Selected Topics in Column Generation".
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...formulation.scenario import Scenario
from ..fast.block_search import climb_together, search_together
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
        self.use_names = [f"expressions.{PREFIX}use[{j}]" for j in range(len(self.link_indices))]
        self.pieces = self._pieces_of(self.scenario)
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
        given = {
            f"{PREFIX}tie_multiplier[0]": multiplier,
            f"{PREFIX}reference_cycle[0]": reference_cycle,
        }
        return self._with_pieces([_with_charges(piece, given) for piece in self.pieces])

    def with_cycle_between(self, shortest: float, longest: float) -> "Subproblem":
        """The same, for a range of cycles. It has no piece if its own limits allow none of them."""
        low = max(shortest, self.scenario.min_cycle_time or 0)
        high = min(longest, self.scenario.max_cycle_time)
        if low > high * (1 + _ROUNDING):
            return self._with_pieces([])
        limits = {"min_cycle_time": min(low, high), "max_cycle_time": high}
        pieces = self._pieces_with_cycle_limits
        return self._with_pieces([replace(one, values=_values(one, limits)) for one in pieces])

    @cached_property
    def _pieces_with_cycle_limits(self) -> list[Piece]:
        """A model has a min_cycle_time only if its scenario gives one."""
        return self._pieces_of(self.scenario.replace(min_cycle_time=0))

    def _pieces_of(self, scenario: Scenario) -> list[Piece]:
        """At zero duals, and with no branching bounds."""
        numbers = {f"{PREFIX}number[{j}]": level for j, level in enumerate(self.block.numbers)}
        sides = [f"{side}[{j}]" for side in ("above", "below") for j in range(len(self.use_names))]
        left_out = {_BUDGET_CONSTRAINT, *(PREFIX + side for side in sides)}
        pieces = self.run.models.pieces(scenario, numbers)
        return [replace(piece, dropped=left_out) for piece in pieces]

    def _with_pieces(self, pieces: list[Piece]) -> "Subproblem":
        other = copy(self)
        other.pieces = pieces
        other.most_profit = np.inf
        return other

    # Pieces

    def piece(
        self, index: int, duals: Array | None = None, bounds: Bounds = None, phase_one: bool = False
    ) -> Piece:
        """The subproblem on one piece. The constraint of an infinite bound is left out."""
        charges = {f"{PREFIX}phase_one[0]": float(phase_one)}
        if duals is not None:
            charges |= {f"{PREFIX}dual[{j}]": duals[k] for j, k in enumerate(self.link_indices)}
        piece = _with_charges(self.pieces[index], charges)
        limits = {}
        for j, (low, high) in enumerate(bounds or ()):
            for constraint, parameter, end in (("above", "low", low), ("below", "high", high)):
                if np.isfinite(end):
                    limits[f"{PREFIX}{constraint}[{j}]"] = (f"{PREFIX}{parameter}[{j}]", end)
        return _with_limits(piece, limits) if limits else piece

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
        return measure(self.pieces[index], x).violation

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

    def _columns_from(
        self, start: Column, duals: Array, bounds: Bounds, optimum: Array | None
    ) -> list[Column]:
        """By a local solve, unless its `optimum` is known, and on into each adjoining piece."""
        starts = deque([(start.piece, start.x)])
        reached = {start.piece}
        found: list[Column] = []
        while starts:
            index, x = starts.popleft()
            end = (
                self._local_optimum(index, x, duals, bounds)
                if found or optimum is None
                else optimum
            )
            if end is None:
                continue
            found.append(self.column(index, end))
            for adjoining in self.other_pieces_holding(found[-1], SOLVER_TOLERANCE):
                if adjoining not in reached:
                    reached.add(adjoining)
                    starts.append((adjoining, end))
        return found

    def _local_optimum(self, index: int, x: Array, duals: Array, bounds: Bounds) -> Array | None:
        piece = self.piece(index, duals, bounds)
        end = self.run.search_options.feasibility_solve(piece, x).x
        return None if end is None else restore_feasibility(piece, end)

    def solve(
        self,
        duals: Array,
        bounds: Bounds = None,
        known: Sequence[Column] = (),
        phase_one: bool = False,
    ) -> PricingResult:
        """Exact pricing. The result is no worse than any `known` column, which meets the bounds."""
        return next(price_together([self], duals, [bounds], [known], phase_one))

    def _conclude(
        self,
        search: Callable[[float], list[PieceResult]],
        duals: Array,
        bounds: Bounds,
        known: Sequence[Column],
        phase_one: bool,
    ) -> PricingResult:
        """Exact pricing, given the search of its pieces, which takes the value to beat."""
        value_of = partial(Column.value, duals=duals, phase_one=phase_one)
        columns = []
        value_if_dropped = -np.inf
        if self.drop_column and self.drop_column.is_within(bounds):
            columns.append(self.drop_column)
            value_if_dropped = value_of(self.drop_column)

        results = search(value_if_dropped)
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
        budget = most_charge + abs(self.most_profit)  # with room to spare
        piece = _with_limits(failed.piece, {_BUDGET_CONSTRAINT: (f"{PREFIX}budget[0]", budget)})
        return optimise([piece], self.run.search_options)[0]


def price_together(
    subproblems: Sequence[Subproblem],
    duals: Array,
    bounds: Sequence[Bounds] | None = None,
    known: Sequence[Sequence[Column]] | None = None,
    phase_one: bool = False,
) -> Iterator[PricingResult]:
    """`Subproblem.solve` for each in turn. Pieces that share a model are first searched at once."""
    bounds = bounds or [None] * len(subproblems)
    pieces = [
        [one.piece(j, duals, own, phase_one) for j in range(len(one.pieces))]
        for one, own in zip(subproblems, bounds, strict=True)
    ]
    is_plain = all(one.run.is_default_ipopt and not one.run.starts for one in subproblems)
    searched = search_together([piece for own in pieces for piece in own]) if is_plain else {}
    for i, one in enumerate(subproblems):
        search = partial(optimise, pieces[i], one.run.search_options, searched=searched)
        yield one._conclude(search, duals, bounds[i], known[i] if known else (), phase_one)


def price_locally(
    subproblems: Sequence[Subproblem],
    duals: Array,
    bounds: Sequence[Bounds],
    known: Sequence[Sequence[Column]],
) -> Iterator[list[Column]]:
    """Heuristic pricing: for each in turn, the columns that its best known one leads to.

    Columns that earn are preferred as a start, since the objective is flat where nothing sells.
    """
    starts = {}
    for i, columns in enumerate(known):
        if made := [column for column in columns if column.is_made]:
            start = max(made, key=lambda column: (column.profit > 0, column.value(duals)))
            starts[i] = (subproblems[i].piece(start.piece, duals, bounds[i]), start)
    optima = climb_together({piece: start.x for piece, start in starts.values()})
    for i, subproblem in enumerate(subproblems):
        if i in starts:
            piece, start = starts[i]
            yield subproblem._columns_from(start, duals, bounds[i], optima.get(piece))
        else:
            yield []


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


def _with_charges(piece: Piece, charges: dict[str, float]) -> Piece:
    """A piece with other values for Params of the charges."""
    return piece.with_values(_values(piece, charges))


def _with_limits(piece: Piece, limits: dict[str, tuple[str, float]]) -> Piece:
    """A piece with some constraints put to use, each with the name and value of its Param."""
    values = _values(piece, dict(limits.values()))
    return replace(piece, values=values, dropped=set(piece.dropped) - limits.keys())


def _values(piece: Piece, given: dict[str, float]) -> Array:
    values = piece.values.copy()
    for name, level in given.items():
        values[piece.program.inputs.index(name)] = level
    return values
