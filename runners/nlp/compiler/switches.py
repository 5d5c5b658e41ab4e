"""Steps and kinks. Each is a switch, and a setting of the switches is a smooth branch.

A switch is a parameter of the compiled model. At an option's number it forces that option, and the
option's conditions apply. At NATURAL, a test decides it, as in the model that the user wrote.

So Expr_if(x <= 5, a, b) gives two branches: a under the condition x ≤ 5, and b under x > 5.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import casadi as ca
from pyomo.core import is_potentially_variable
from pyomo.core.expr import EqualityExpression, SumExpression

from .. import Refusal
from .trees import Expr, as_text

NATURAL = -1
MOST_SWITCHES = 64
MOST_BRANCHES = 256
"""Each is an NLP to solve, in each case."""
_CLOSED = 1e-12
"""Relative. The side that holds a step itself ends this far inside it, to survive rounding."""
_OPEN = 4e-8
"""Relative. The other side stays clear of the step by more than the tolerance on feasibility."""
_LEAST_SIZE = 1e-5
"""Of the sides of a test, so that a step at 0 has a margin too."""

Test = Literal["<", "<=", "kink"]
"""At a kink both options give the same value, so both may hold the point itself."""
_MARGINS: dict[Test, tuple[float, float]] = {
    "<": (_CLOSED, _OPEN),
    "<=": (_OPEN, _CLOSED),
    "kink": (0, 0),
}
"""Where a test is false, and where it is true."""

Symbolic = Any
"""A CasADi scalar, or a float."""
Choice = dict[int, int]
"""The option taken at each switch that matters."""
Options = tuple[tuple[int, int], ...]
"""Pairs of a switch and its option, the outermost first."""


class Condition(NamedTuple):
    """left ≤ right, or left = right: one side of a constraint, or a bound.

    Its slack is right − left.
    """

    name: str
    left: Expr
    right: Expr
    equality: bool = False
    when: Options = ()
    """What must all be taken for it to apply."""

    def applies(self, choice: Choice) -> bool:
        """Whether a branch is subject to it."""
        return _are_taken(self.when, choice)

    @property
    def is_turned(self) -> bool:
        """Whether the sides of an equality may be the other way round than the user wrote.

        If b's class is a subclass of a's, Python evaluates `a == b` as `b == a`.
        """
        is_subclass = type(self.left) is not type(self.right)
        return is_subclass and isinstance(self.left, type(self.right))


class Operand(NamedTuple):
    """One side of a test, and its translation."""

    expr: Expr
    symbolic: Symbolic

    @property
    def key(self) -> float | int:
        """A number itself, or the hash of an expression."""
        if isinstance(self.symbolic, float):
            return self.symbolic
        return ca.SX(self.symbolic).element_hash()


class Order(NamedTuple):
    """low ≤ high, or low < high. Each is the key of an Operand."""

    low: float | int
    high: float | int
    is_strict: bool


@dataclass
class Switch:
    """A test of the variables, with the options false and true; or a Disjunction."""

    source: Any
    """The test's two sides, the lesser first; or the Disjunction."""
    names: dict[int, str]
    """Of the options that may be taken."""
    symbol: ca.SX
    orders: dict[int, Order] = field(default_factory=dict)
    """What each option of a test says of its two sides."""

    @property
    def is_test(self) -> bool:
        """Whether a point settles it."""
        return isinstance(self.source, tuple)


class Switches(list[Switch]):
    """The switches of one model, in the order in which they are met."""

    def __init__(self) -> None:
        self.conditions: list[Condition] = []
        self.kinks: dict[int, Symbolic] = {}
        """By the id of each abs, min or max in the Pyomo model, the option that it takes."""
        self.parameters: set[int] = set()
        """The hashes of the Params' symbols."""
        self.is_closed = False
        """Once true, a new test stays as it is written."""
        self._truths: dict[tuple[float, float, Test], tuple[Symbolic, Operand, Operand]] = {}
        """Each test's truth, by the keys of its sides. Holding the sides keeps those unique."""
        self._by_pyomo_sides: dict[tuple[int, int, Test], Switch] = {}

    def add(self, source: object, names: dict[int, str]) -> Switch:
        """A new switch."""
        self.append(Switch(source, names, ca.SX.sym(f"switch{len(self)}")))
        return self[-1]

    def indicator_of(self, options: Options) -> Symbolic:
        """1 where all these options are taken, and else 0."""
        return math.prod(self[number].symbol == option for number, option in options)

    # Translating the operations that hold a test. Each takes its arguments as translated.

    def relation(self, node: Expr, *arguments: Symbolic) -> Symbolic:
        """Whether an inequality, a range or an equality holds."""
        sides = list(map(Operand, node.args, arguments))
        if isinstance(node, EqualityExpression):
            left, right = sides
            return self._truth(left, right, "<=") * self._truth(right, left, "<=")
        are_strict = node.strict if isinstance(node.strict, tuple) else [node.strict]
        truths = [
            self._truth(left, right, "<" if is_strict else "<=")
            for (left, right), is_strict in zip(pairwise(sides), are_strict, strict=True)
        ]
        return truths[0] * truths[1] if len(truths) > 1 else truths[0]

    def absolute(self, node: Expr, argument: Symbolic) -> Symbolic:
        """abs()."""
        is_positive = self._truth(Operand(0, 0.0), Operand(node.arg(0), argument), "kink")
        self.kinks[id(node)] = is_positive
        return ca.if_else(is_positive, argument, -argument)

    def extreme(self, node: Expr, is_maximum: bool, *arguments: Symbolic) -> Symbolic:
        """The greatest or least of several. Each in turn is set against the best before it."""
        best = arguments[0]
        place = ca.SX(0)
        for i in range(1, len(arguments)):
            holder = Operand(type(node)(node.args[:i]) if i > 1 else node.arg(0), best)
            rival = Operand(node.arg(i), arguments[i])
            lesser, greater = (holder, rival) if is_maximum else (rival, holder)
            rival_wins = self._truth(lesser, greater, "kink")
            best = ca.if_else(rival_wins, arguments[i], best)
            place = ca.if_else(rival_wins, i, place)
        self.kinks[id(node)] = place
        return best

    def _truth(self, left: Operand, right: Operand, test: Test) -> Symbolic:
        """Whether left lies below right. If variables move them, a switch can force the answer."""
        natural = (ca.lt if test == "<" else ca.le)(left.symbolic, right.symbolic)
        if self.is_closed or not (self._can_move(left) or self._can_move(right)):
            return natural
        key = (left.key, right.key, test)
        if key not in self._truths:
            # A test is translated twice if a variable in it was at first still being worked out.
            as_written = (id(left.expr), id(right.expr), test)
            if as_written not in self._by_pyomo_sides:
                self._by_pyomo_sides[as_written] = self._add_test(left, right, test)
            symbol = self._by_pyomo_sides[as_written].symbol
            self._truths[key] = (ca.if_else(symbol == NATURAL, natural, symbol), left, right)
        return self._truths[key][0]

    def _can_move(self, side: Operand) -> bool:
        """Pyomo takes any named Expression for variable, though it may hold only Params."""
        if not is_potentially_variable(side.expr):
            return False
        symbols = ca.symvar(ca.SX(side.symbolic))
        return any(symbol.element_hash() not in self.parameters for symbol in symbols)

    def _add_test(self, left: Operand, right: Operand, test: Test) -> Switch:
        """A new switch, with the condition of each option: 0 for false and 1 for true."""
        margin_if_false, margin_if_true = _MARGINS[test]
        conditions = {
            0: _below(right.expr, left.expr, margin_if_false),
            1: _below(left.expr, right.expr, margin_if_true),
        }
        for option, condition in conditions.items():
            self.conditions.append(condition._replace(when=((len(self), option),)))
        names = {option: condition.name for option, condition in conditions.items()}
        switch = self.add((left.expr, right.expr), names)
        switch.orders = {
            0: Order(right.key, left.key, is_strict=test == "<="),
            1: Order(left.key, right.key, is_strict=test == "<"),
        }
        return switch

    # Listing the branches

    def branches(
        self, objective: ca.SX, slack: ca.SX, conditions: Sequence[Condition]
    ) -> list[Choice]:
        """Every setting of the switches that can be reached, and does not contradict itself."""
        if len(self) > MOST_SWITCHES:
            raise Refusal(
                f"{len(self):,} steps, kinks and disjunctions; the limit is {MOST_SWITCHES}"
            )
        found = []
        outputs = ca.vertcat(objective, slack)
        whens = [(), *(condition.when for condition in conditions)]
        for choice in self._settings(outputs, whens, {}):
            found.append(choice)
            if len(found) > MOST_BRANCHES:
                first = self[0].names[max(self[0].names)]
                raise Refusal(
                    f"the {len(self)} steps and kinks, from '{first}' on, make more than the "
                    f"limit of {MOST_BRANCHES} pieces; nest the Expr_ifs, "
                    "or bound each kink by a Var and two Constraints"
                )
        return found

    def _settings(self, outputs: ca.SX, whens: list[Options], choice: Choice) -> Iterator[Choice]:
        """Each way to complete a choice, depth first. `whens` say when each output applies."""
        number = self._next_that_matters(outputs, whens, choice)
        if number is None:
            yield choice
            return
        switch = self[number]
        for option in switch.names:
            taken = choice | {number: option}
            if self._is_consistent(taken):
                simplified = ca.substitute(outputs, switch.symbol, option)
                yield from self._settings(simplified, whens, taken)

    def _next_that_matters(
        self, outputs: ca.SX, whens: list[Options], choice: Choice
    ) -> int | None:
        """The first switch that is not yet set, and that those set so far leave within reach."""
        live = outputs[[i for i, when in enumerate(whens) if _are_taken(when, choice)]]
        # A Disjunction is reached once all the options that it lies within are taken.
        reached = {when[-1][0] for when in whens if when and _are_taken(when[:-1], choice)}
        for number, switch in enumerate(self):
            if number in choice:
                continue
            matters = ca.depends_on(live, switch.symbol) if switch.is_test else number in reached
            if matters:
                return number
        return None

    def _is_consistent(self, choice: Choice) -> bool:
        """False if the tests say that something lies below itself, as x < y ≤ z ≤ x does."""
        orders = [self[i].orders[option] for i, option in choice.items() if self[i].orders]
        sides = {side for order in orders for side in (order.low, order.high)}
        numbers = sorted(side for side in sides if isinstance(side, float))
        orders += [Order(low, high, is_strict=True) for low, high in pairwise(numbers)]

        def at_or_above(side: float) -> set[float]:
            found = {side}
            while more := {order.high for order in orders if order.low in found} - found:
                found |= more
            return found

        return not any(order.is_strict and order.low in at_or_above(order.high) for order in orders)


def _are_taken(options: Options, choice: Choice) -> bool:
    return choice.items() >= set(options)


def _below(left: Expr, right: Expr, margin: float) -> Condition:
    """left ≤ right by a margin. A bare variable against a constant stays a simple bound."""
    sign = "<" if margin == _OPEN else "<="
    if is_potentially_variable(left):
        name = f"{as_text(left)} {sign} {as_text(right)}"
    else:
        name = f"{as_text(right)} {sign.replace('<', '>')} {as_text(left)}"
    not_bare = [side for side in (left, right) if not _is_bare_variable(side)]
    is_bound = len(not_bare) == 1 and not is_potentially_variable(not_bare[0])
    is_met_exactly = is_bound and margin == _CLOSED  # a solver's point is clipped to its bounds
    if not margin or is_met_exactly:
        return Condition(name, left, right)
    room = margin * _size_of(not_bare if is_bound else [left, right])
    if is_potentially_variable(left):
        return Condition(name, left, right - room)
    return Condition(name, left + room, right)


def _is_bare_variable(side: Expr) -> bool:
    return hasattr(side, "is_variable_type") and side.is_variable_type()


def _size_of(sides: list[Expr]) -> Expr:
    """The norm of the sides' terms. A sum's own value may be far less than its rounding."""
    terms = [_LEAST_SIZE]
    for side in sides:
        terms += side.args if isinstance(side, SumExpression) else [side]
    return sum(term**2 for term in terms) ** 0.5
