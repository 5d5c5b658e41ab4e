"""The laws and the integrals that extensions state, each read once."""

import re
from collections.abc import Sequence
from numbers import Real

from pyomo.core.base.block import BlockData

from ..integrals import Expr
from .expressions import NotLinear, are_written_alike, linear_parts
from .integrands import Integrand, StatedIntegral
from .reading import Law, Reader, Unreadable, check_count, placeholder, reading, stated_by

LAWS = {
    "decay_law": ("age",),
    "demand_law": ("age", "stock"),
    "holding_law": ("age",),
    "price_law": ("age",),
    "backlog_law": ("wait",),
}
"""Each law's name on the model, and what it is a function of."""
_LOOKS_LIKE = {
    "decay_law": "deca?y|deteri|spoil|perish|theta|hazard",
    "demand_law": "demand|sales",
    "holding_law": "hold|carry|storage",
    "price_law": "pric|markdown",
    "backlog_law": "backlog|backorder",
}
"""For each law, a pattern for the names that a user may have meant it by."""


class Laws:
    """What a model's extensions have stated, and whether its decay is Weibull's.

    The laws of age are held by part: decay, demand, display, holding and price. Demand is
    demand(age) + display(age)·stock.
    """

    def __init__(
        self, m: BlockData, is_weibull: bool, integrals: Sequence[StatedIntegral] = ()
    ) -> None:
        self.is_weibull = is_weibull
        self._placeholders = {name: placeholder(name) for name in ("age", "stock", "wait")}
        self._end_of_production = m.production_time - getattr(m, "backlog_time", 0)
        self.of_age = Reader(self._placeholders["age"])
        self.of_wait = Reader(self._placeholders["wait"])
        self.stated: dict[str, Expr] = {}
        """By the law's name, its expression of the placeholders."""
        self.parts: dict[str, Law] = {}
        self.backlog: Law | None = None
        for name in LAWS:
            if name in vars(m):
                with reading(name):
                    self._read(name, getattr(m, name))
        check_count(self.of_age.break_points, "the laws have")
        check_count(self.of_wait.break_points, "m.backlog_law has")
        self.integrands = [Integrand(m, integral) for integral in integrals]

    @property
    def follow_the_stock(self) -> bool:
        """Whether any of them needs the stock at every age."""
        return bool(self.is_weibull or self.parts or self.integrands)

    @property
    def shape_the_stock(self) -> bool:
        """Whether production time depends on them."""
        return self.is_weibull or "decay" in self.parts or "demand" in self.parts

    @property
    def shape_the_sales(self) -> bool:
        """Whether the money that comes in changes with age."""
        return "demand" in self.parts or "price" in self.parts

    def is_end_of_production(self, point: Expr) -> bool:
        """This one break point may depend on the laws, since it is a milestone of the cycle."""
        return are_written_alike(point, self._end_of_production)

    def _read(self, name: str, function: object) -> None:
        placeholders = [self._placeholders[argument] for argument in LAWS[name]]
        stated = self.stated[name] = stated_by(function, placeholders, f"m.{name} = {{}}")
        if name == "backlog_law":
            self.backlog = self.of_wait.law_of(stated)
        elif name == "demand_law":
            self._read_demand(stated)
        else:
            self.parts[name.removesuffix("_law")] = self.of_age.law_of(stated)

    def _read_demand(self, stated: Expr) -> None:
        try:
            demand, display = linear_parts(stated, self._placeholders["stock"])
        except NotLinear:
            raise Unreadable("must be linear in stock, as in m.demand + 0.3 * stock") from None
        ignores_stock = isinstance(display, Real) and display == 0
        if not ignores_stock:
            self.parts["display"] = self.of_age.law_of(display)
        self.parts["demand"] = self.of_age.law_of(demand)


def law_meant_by(name: str) -> str | None:
    """The law that a name looks like."""
    return next((law for law, words in _LOOKS_LIKE.items() if re.search(words, name.lower())), None)


def advice_on_law(name: str) -> str:
    """What to write in place of a function under this name."""
    if law := law_meant_by(name):
        return f"write m.{law} = lambda {', '.join(LAWS[law])}: ..."
    return f"the laws are {', '.join(LAWS)}"
