"""One product's best policy when each shared limit has a price, as the engine finds it."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..nlp.kkt import SOLVER_TOLERANCE, measure, restore_feasibility
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.search import PieceResult, optimise
from ..run import Run
from .changes import OURS
from .splitting import Member

Box = tuple[tuple[float, float], ...] | None
"""The range that each of a product's uses is held to. None is no restriction."""
_AFFORDABLE = f"{OURS}affordable"


class Option(NamedTuple):
    """Something that a product can do."""

    piece: int | None
    """None if it is dropped."""
    x: Array
    profit: float
    use: Array
    """One for each of the product's slots."""


class Reply(NamedTuple):
    """A product's answer to some prices."""

    worth: float
    """The most that profit less charges can be: −inf if nothing is allowed, inf if not known."""
    options: list[Option]
    """The local optima, best first."""
    fault: str = ""
    is_feasible: bool = True
    """Whether the product has any policy at all."""

    @property
    def made(self) -> Option | None:
        """The best option in which the product is not dropped."""
        return next((option for option in self.options if option.piece is not None), None)


class Priced:
    """A product's pieces, with its uses of the shared limits charged for."""

    def __init__(self, member: Member, run: Run) -> None:
        self.member, self.run, self.slots = member, run, np.array(member.slots, int)
        numbers = {f"{OURS}number[{j}]": level for j, level in enumerate(member.numbers)}
        self.pieces = run.models.pieces(member.product.scenario, numbers)
        self.use_names = [f"expressions.{OURS}use[{j}]" for j in range(len(self.slots))]
        self.peak = np.inf
        """The most that it can earn, once that is known."""
        self.idle = None
        if member.idle is not None:
            self.idle = Option(None, np.empty(0), 0.0, np.array(member.idle))

    def instance(
        self, piece: int, prices: Array | None = None, box: Box = None, earns: bool = True
    ) -> Piece:
        """A piece at the limits' prices. Unless it `earns`, its objective is the charges alone."""
        whole, dropped = self.pieces[piece], {_AFFORDABLE}
        given = {"ignored[0]": float(not earns)}
        for j, (low, high) in enumerate(box or self.whole_box):
            given[f"price[{j}]"] = 0.0 if prices is None else prices[self.slots[j]]
            for rule, name, end in (("above", "low", low), ("below", "high", high)):
                given[f"{name}[{j}]"] = end if np.isfinite(end) else 0.0
                if not np.isfinite(end):
                    dropped.add(f"{OURS}{rule}[{j}]")
        values, inputs = whole.values.copy(), whole.program.inputs
        for name, level in given.items():
            values[inputs.index(OURS + name)] = level
        return replace(whole, values=values, dropped=dropped)

    @property
    def whole_box(self) -> tuple[tuple[float, float], ...]:
        """Ranges that restrict nothing."""
        return ((-np.inf, np.inf),) * len(self.slots)

    def pieces_at(self, prices: Array | None, box: Box = None, earns: bool = True) -> list[Piece]:
        """Every piece, as `instance` gives it."""
        return [self.instance(j, prices, box, earns) for j in range(len(self.pieces))]

    def option(self, piece: int, x: Array) -> Option:
        """A point, with what it earns and uses."""
        instance = self.pieces[piece]
        reported = instance.program.report(x, instance.values)
        use = np.array([reported[name] for name in self.use_names])
        return Option(piece, x, reported[f"expressions.{OURS}earned"], use)

    def worth(self, option: Option, prices: Array, earns: bool = True) -> float:
        """Profit less charges."""
        return float(earns * option.profit - prices[self.slots] @ option.use)

    def climbs(self, prices: Array, box: Box, known: list[Option]) -> list[Option]:
        """From the best known option, and on across boundaries. Cheap, but it proves nothing."""
        made = [option for option in known if option.piece is not None]
        # Where nothing is sold the objective is flat, so a climb from there finds nothing.
        best = max(made, key=lambda o: (o.profit > 0, self.worth(o, prices)), default=None)
        waiting, reached = [(best.piece or 0, best.x)] if best else [], []
        left = set(range(len(self.pieces))) - {piece for piece, _ in waiting}
        for piece, start in waiting:
            instance = self.instance(piece, prices, box)
            end = self.run.search_options.feasibility_solve(instance, start).x
            if end is not None and (x := restore_feasibility(instance, end)) is not None:
                reached.append(self.option(piece, x))
                beside = left & self.pieces_holding(piece, x, SOLVER_TOLERANCE)
                waiting += [(other, x) for other in sorted(beside)]
                left -= beside
        return reached

    def pieces_holding(self, piece: int, x: Array, tolerance: float) -> set[int]:
        """The other pieces in which a piece's point lies."""
        own = self.pieces[piece].program.column
        return {
            j
            for j, other in enumerate(self._uncharged)
            if j != piece
            and other.program.column == own
            and measure(other, x).violation <= tolerance
        }

    @cached_property
    def _uncharged(self) -> list[Piece]:
        return [self.instance(piece) for piece in range(len(self.pieces))]

    def reply(self, prices: Array, box: Box, earns: bool, known: list[Option]) -> Reply:
        """Search every piece. `known` options within the box must not beat what is found."""
        worth = partial(self.worth, prices=prices, earns=earns)
        options = [self.idle] if self.idle and within(self.idle.use, box) else []
        floor = max(map(worth, options), default=-np.inf)
        outcomes = optimise(self.pieces_at(prices, box, earns), self.run.search_options, floor)
        for j, outcome in enumerate(outcomes):
            if rival := max((o for o in known if o.piece == j), key=worth, default=None):
                self._match(outcome, rival.x, worth(rival))
        most, fault = max([*map(worth, options), *(o.best_feasible for o in outcomes)]), ""
        for j, outcome in enumerate(outcomes):
            if outcome.status == "failed" and earns and np.isfinite(budget := self.peak - most):
                outcome = self._within_budget(outcome.piece, budget)
            if outcome.status == "failed" and (earns or outcome.cut_short):
                fault = f"case {outcome.piece.program.case}: {outcome.message}"
            peaks = {f"{peak.objective:.10g}": peak.x for peak in outcome.local_optima}
            options += [self.option(j, x) for x in peaks.values()]
            # The charges alone are often too flat to confirm a least value, so room is left.
            doubt = 0.01 * abs(outcome.best_feasible) if outcome.status == "failed" else 0.0
            most = max(most, outcome.best_feasible + doubt)
        if earns and box is None and not (fault or prices[self.slots].any()):
            self.peak = most
        is_feasible = any(outcome.status != "infeasible" for outcome in outcomes)
        options.sort(key=worth, reverse=True)
        return Reply(np.inf if fault else most, options, fault, is_feasible)

    def _within_budget(self, piece: Piece, budget: float) -> PieceResult:
        """High prices make a hopeless piece hard to solve, but easy to rule out.

        To be the best, a policy cannot be charged more than the product's profit could make up for.
        """
        values = piece.values.copy()
        values[piece.program.inputs.index(f"{OURS}budget[0]")] = budget + abs(self.peak)
        limited = replace(piece, values=values, dropped={*piece.dropped} - {_AFFORDABLE})
        return optimise([limited], self.run.search_options)[0]

    def _match(self, outcome: PieceResult, x: Array, objective: float) -> None:
        if outcome.set_aside and objective <= outcome.best_feasible:
            return
        if not (outcome.best and objective <= outcome.best.objective + 1e-9 * outcome.best.size):
            outcome.best_feasible, outcome.set_aside = max(outcome.best_feasible, objective), False
            outcome.local_solve(x, self.run.search_options)


def within(use: Array, box: Box) -> bool:
    """Whether uses lie in their ranges, but for rounding."""
    return box is None or all(
        low - 1e-11 * abs(level) <= level <= high + 1e-11 * abs(level)
        for level, (low, high) in zip(use.tolist(), box, strict=True)
    )
