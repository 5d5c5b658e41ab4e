"""Steps and kinks. Each is a switch, and a setting of the switches is a smooth branch.

A switch is a parameter of the compiled model. At an option's number it forces that option, and the
option's conditions apply. At NATURAL, a test decides it, as in the model that the user wrote.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
from pyomo.core import is_potentially_variable
from pyomo.core.expr import EqualityExpression, SumExpression

from .. import Refusal
from .trees import Expr, as_text

NATURAL = -1
MOST_SWITCHES, MOST_BRANCHES = 64, 256
# A branch ends this far inside its step, relatively. A side that holds the step itself needs only
# survive rounding. The other must stay clear of it by more than the tolerance on feasibility.
_CLOSED, _OPEN = 1e-12, 4e-8

Choice = dict[int, int]
"""The option taken at each switch that matters."""


class Row(NamedTuple):
    """left ≤ right, or left = right. Its slack is right − left."""

    name: str
    left: Expr
    right: Expr
    equality: bool = False
    when: tuple[tuple[int, int], ...] = ()
    """The (switch, option) pairs that must all be taken for it to apply."""


class Order(NamedTuple):
    """low ≤ high, or low < high. Each is a float, or the hash of an expression."""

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
        self.rows: list[Row] = []
        self.truths: dict[int, Any] = {}
        """By id, the CasADi form of each test in the Pyomo model, for copies of one branch."""
        self.is_closed = False
        """Once true, a new test stays as it is written."""
        self._known: dict[Any, Any] = {}
        self._by_sides: dict[Any, Switch] = {}

    def add(self, source: Any, names: dict[int, str]) -> Switch:
        """A new switch."""
        self.append(Switch(source, names, ca.SX.sym(f"switch{len(self)}")))
        return self[-1]

    def relation(self, node: Expr, *made: Any) -> Any:
        """Whether an inequality, a range or an equality holds."""
        sides = list(zip(node.args, made, strict=True))
        if isinstance(node, EqualityExpression):
            return self._test(sides, False) * self._test(sides[::-1], False)
        strict = node.strict if isinstance(node.strict, tuple) else [node.strict]
        tests = [self._test(pair, s) for pair, s in zip(pairwise(sides), strict, strict=True)]
        return tests[0] * tests[1] if len(tests) > 1 else tests[0]

    def size(self, node: Expr, made: Any) -> Any:
        """abs()."""
        self.truths[id(node)] = truth = self._test([(0, 0.0), (node.arg(0), made)], None)
        return ca.if_else(truth, made, -made)

    def extreme(self, node: Expr, greatest: bool, *made: Any) -> Any:
        """The greatest or least of several."""
        best, place = made[0], ca.SX(0)
        for i in range(1, len(made)):
            sides = [
                (type(node)(node.args[:i]) if i > 1 else node.arg(0), best),
                (node.arg(i), made[i]),
            ]
            wins = self._test(sides[:: 1 if greatest else -1], None)
            best, place = ca.if_else(wins, made[i], best), ca.if_else(wins, i, place)
        self.truths[id(node)] = place
        return best

    def _test(self, sides: Sequence[tuple[Expr, Any]], strict: bool | None) -> Any:
        """Whether one side is at most, or below, the other. `strict` is None at a kink."""
        (left, a), (right, b) = sides
        natural = ca.lt(a, b) if strict else ca.le(a, b)
        if self.is_closed or not (is_potentially_variable(left) or is_potentially_variable(right)):
            return natural
        key: Any = (
            *(x if isinstance(x, float) else ca.SX(x).element_hash() for x in (a, b)),
            strict,
        )
        if key not in self._known and (switch := self._by_sides.get((id(left), id(right), strict))):
            # The same test, met before while a variable in it was still being worked out.
            self._known[key] = ca.if_else(switch.symbol == NATURAL, natural, switch.symbol), a, b
        if key not in self._known:
            margins = {None: (0, 0), False: (_OPEN, _CLOSED), True: (_CLOSED, _OPEN)}[strict]
            options = {0: _side(right, left, margins[0]), 1: _side(left, right, margins[1])}
            for option, condition in options.items():
                self.rows.append(condition._replace(when=((len(self), option),)))
            switch = self.add(
                (left, right), {o: condition.name for o, condition in options.items()}
            )
            self._by_sides[id(left), id(right), strict] = switch
            switch.orders = {
                0: Order(key[1], key[0], strict is False),
                1: Order(key[0], key[1], strict is True),
            }
            self._known[key] = ca.if_else(switch.symbol == NATURAL, natural, switch.symbol), a, b
        return self._known[key][0]

    def branches(self, objective: ca.SX, slack: ca.SX, conditions: Sequence[Row]) -> list[Choice]:
        """Every setting of the switches that can be reached, and does not contradict itself."""
        if len(self) > MOST_SWITCHES:
            raise Refusal(
                f"{len(self):,} steps, kinks and disjunctions; the limit is {MOST_SWITCHES}"
            )
        found = []
        outputs, needs = ca.vertcat(objective, slack), [(), *(c.when for c in conditions)]
        for choice in self._settings(outputs, needs, {}):
            found.append(choice)
            if len(found) > MOST_BRANCHES:
                raise Refusal(
                    f"the {len(self)} steps and kinks, from '{self[0].names[max(self[0].names)]}' "
                    f"on, make more than the limit of {MOST_BRANCHES} pieces; nest the Expr_ifs, "
                    "or bound each kink by a Var and two Constraints"
                )
        return found

    def _settings(self, outputs: ca.SX, needs: list[Any], choice: Choice) -> Iterator[Choice]:
        """A test comes before those in its branches, which it can put out of reach."""
        rows = [row for row, when in enumerate(needs) if choice.items() >= set(when)]
        live = outputs[rows]
        # A Disjunction is reached once all the options that it lies within are taken.
        reached = {when[-1][0] for when in needs if when and choice.items() >= set(when[:-1])}
        matters = (
            i
            for i, switch in enumerate(self)
            if i not in choice
            and (ca.depends_on(live, switch.symbol) if switch.is_test else i in reached)
        )
        if (i := next(matters, None)) is None:
            yield choice
            return
        for option in self[i].names:
            if self._in_order(taken := choice | {i: option}):
                yield from self._settings(
                    ca.substitute(outputs, self[i].symbol, option), needs, taken
                )

    def _in_order(self, choice: Choice) -> bool:
        """False if the tests say that something lies below itself, as x < y ≤ z ≤ x does."""
        orders = [self[i].orders[option] for i, option in choice.items() if self[i].orders]
        numbers = {side for order in orders for side in order[:2] if isinstance(side, float)}
        orders += [Order(low, high, True) for low, high in pairwise(sorted(numbers))]
        for strict in (order for order in orders if order.is_strict):
            above = {strict.high}
            while more := {order.high for order in orders if order.low in above} - above:
                above |= more
            if strict.low in above:
                return False
        return True


def _side(left: Expr, right: Expr, margin: float) -> Row:
    """left ≤ right by a margin. A bare variable against a constant stays a simple bound."""
    sign = "<" if margin == _OPEN else "<="
    name = f"{as_text(left)} {sign} {as_text(right)}"
    if not is_potentially_variable(left):
        name = f"{as_text(right)} {sign.replace('<', '>')} {as_text(left)}"
    sides = [side for side in (left, right) if not getattr(side, "is_variable_type", bool)()]
    is_bound = len(sides) == 1 and not is_potentially_variable(sides[0])
    if not margin or (is_bound and margin == _CLOSED):
        return Row(name, left, right)
    sides = sides if is_bound else [left, right]
    terms = [
        t for side in sides for t in (side.args if isinstance(side, SumExpression) else [side])
    ]
    room = margin * sum(term**2 for term in [1e-5, *terms]) ** 0.5
    if is_potentially_variable(left):
        return Row(name, left, right - room)
    return Row(name, left + room, right)
