"""Which input a column's heading names, and in what unit."""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import INPUTS, field_for, find_field
from .units import UnfitUnit, changes_numbers, is_unit, unit_for

SYNONYMS = {
    "market_size": "market potential, potential demand, maximum demand, demand intercept",
    "price_sensitivity": "price coefficient, price sensitivity coefficient",
    "production_rate": "production capacity, manufacturing rate, replenishment rate, output rate",
    "deterioration_rate": "deterioration, decay rate, spoilage rate, perishability rate",
    "unit_cost": (
        "purchase cost, purchasing cost, procurement cost, production cost, purchase price, cost "
        "price, cost per unit, cost/unit, unit purchase cost, unit purchasing cost, unit "
        "procurement cost, unit production cost"
    ),
    "holding_cost": (
        "carrying cost, storage cost, inventory holding cost, inventory carrying cost, unit "
        "holding cost"
    ),
    "order_cost": "setup cost, ordering cost, cost per order, fixed order cost, replenishment cost",
    "interest_charged": "interest paid, interest payable, interest rate charged, borrowing rate",
    "interest_earned": "interest rate earned, deposit rate",
    "advance_fraction": "advance share, prepayment fraction, prepayment share",
    "cash_fraction": "cash share",
    "credit_fraction": "credit share",
    "advance_lead_time": "prepayment lead time, prepayment period",
    "credit_period": (
        "trade credit period, permissible delay, payment delay, supplier credit, supplier credit "
        "period, supplier terms, supplier payment terms, upstream credit period"
    ),
    "advance_discount": "prepayment discount",
    "min_price": "minimum price, price floor",
    "max_price": "maximum price, price cap, price ceiling",
    "min_cycle_time": "minimum cycle time",
    "max_cycle_time": "maximum cycle time",
    "max_lot_size": "maximum lot size",
    "annualisation": "annualization",
    "customer_credit_period": (
        "customer credit, customer terms, customer credit terms, customer payment terms, customer "
        "payment period, customer payment delay, customer trade credit, customer's credit period, "
        "credit to customers, downstream credit period, collection period, receivables period"
    ),
    "backorder_cost": (
        "backordering cost, backlog cost, backlogging cost, backorder penalty, unit backorder cost"
    ),
    "backlog_fraction": (
        "backlog share, backlogged share, backlogged fraction, backlogging fraction, backlogging "
        "rate, backorder fraction, backorder share, backordered fraction, fraction backordered, "
        "share backordered, fraction backlogged, share backlogged"
    ),
    "lost_sale_cost": (
        "lost sales cost, cost of lost sale, cost of a lost sale, cost per lost sale, lost sale "
        "penalty, lost sales penalty, unit lost sale cost, goodwill cost"
    ),
    "deterioration_shape": (
        "weibull shape, weibull shape parameter, shape parameter, decay shape, spoilage shape"
    ),
    "shelf_life": (
        "shelf lives, product life, product lifetime, maximum lifetime, max lifetime, storage "
        "life, maximum shelf life, max shelf life, expiry period, expiration period"
    ),
}
_SYMBOLS_AFTER_NAME = {
    "customer_credit_period": ("N",),
    "backorder_cost": ("s",),
    "backlog_fraction": ("b",),
    "lost_sale_cost": ("π",),
    "deterioration_shape": ("k", "β"),
}
"""These name no input alone. The shelf life's m is not among them, since it may mean months."""
_BY_SYNONYM = {
    name_key(word) + plural: name
    for name, words in SYNONYMS.items()
    for word in (name, *words.split(", "))
    for plural in ("", "s")
}
_BRACKETS = r"[()\[\]{}（）]"
_LONGEST = 200


class Match(IntEnum):
    """How surely a heading names its input. Of two columns for one input, the surer is read."""

    LOOSE = 1
    KKT_TOLERANCE = 2
    CHOSEN = 3


class Heading(NamedTuple):
    """What a heading names."""

    name: str
    unit: str = ""
    """Whatever else it says, a line for each bracket."""
    match: Match = Match.KKT_TOLERANCE
    letter: str = ""
    """The heading's name, if that is one Latin letter, as a product's or a grade's may be."""


class Vocabulary:
    """The names that a header may use: the `wanted` ones, or else the inputs and parameters."""

    def __init__(
        self,
        chosen: Mapping[str, str | None],
        parameters: Collection[str] = (),
        wanted: Sequence[str] = (),
    ) -> None:
        self.wanted = {name_key(name): name for name in wanted}
        self.parameters = parameters
        self.chosen = {name_key(text): self._choice(text, to) for text, to in chosen.items()}
        self._found: dict[str, Heading | None] = {}

    def find(self, cell: object) -> Heading | None:
        """What a cell names, if anything."""
        if not isinstance(cell, str) or len(cell) > _LONGEST:
            return None
        if cell not in self._found:
            self._found[cell] = self._find(cell)
        return self._found[cell]

    def input_in(self, cell: object) -> Heading | None:
        """The same, leaving out `name`, which is no input."""
        found = self.find(cell)
        return found if found and (self.wanted or found.name != "name") else None

    def _find(self, text: str) -> Heading | None:
        if self.wanted:
            name = self.wanted.get(name_key(text))
            return Heading(name) if name else None
        if name_key(text) in self.chosen:
            return self._chosen_for(text)
        text = text.strip().strip("*`:\0")
        cuts = [found.start() for found in re.finditer(rf"[\s_,/%$€£]|{_BRACKETS}|$", text)]
        for cut in reversed(cuts):
            stem, rest = text[:cut], text[cut:]
            if name_key(stem) in self.chosen and re.match(rf"\s*{_BRACKETS}", rest):
                return self._chosen_for(stem, rest)
            if found := self._named(stem):
                if not name_key(rest):
                    return found
                if found.name != "name" and (found := self._with_unit(found, rest)):
                    return found
        return self._led_by_unit(text)

    def _named(self, text: str) -> Heading | None:
        key = name_key(text)
        letter = text.strip() if len(key) == 1 and key.isascii() else ""
        alike = [name for name in self.parameters if name_key(name) == key]
        if text.strip() in alike:
            return Heading(text.strip())
        if (field := find_field(text)) and (not alike or name_key(field) == key):
            return Heading(field, letter=letter)
        if len(alike) == 1:
            return Heading(alike[0])
        return Heading(_BY_SYNONYM[key], match=Match.LOOSE) if key in _BY_SYNONYM else None

    def _with_unit(self, found: Heading, rest: str) -> Heading | None:
        """A name followed by more. That must be in brackets, or be plainly a unit."""

        def is_symbol(part: str) -> bool:
            is_own = part in _SYMBOLS_AFTER_NAME.get(found.name, ())
            return is_own or getattr(self._named(part), "name", None) == found.name

        bare, *parts = (part.strip(" \n_,") for part in re.split(_BRACKETS, rest))
        is_plain = not bare or is_symbol(bare) or is_unit(bare)
        if not is_plain and (found.letter or not changes_numbers(bare)):
            return None
        if bare.isdigit():  # a second column of one name, as pandas and this program number it
            return None
        lines = [" ".join(part.split()) for part in (bare, *parts) if part and not is_symbol(part)]
        found = found._replace(unit="\n".join(lines), match=Match.LOOSE)
        if not (lines and found.letter):
            return found
        # A letter may be anything, as in H (cm). The paper's own symbol is given more credit.
        is_firm = found.letter in INPUTS[found.name].symbols and not bare
        try:
            unit = unit_for(INPUTS[found.name], found.unit)
        except UnfitUnit:
            return found if is_firm and changes_numbers(found.unit) else None
        return found if is_firm or unit.currency or changes_numbers(found.unit) else None

    def _led_by_unit(self, text: str) -> Heading | None:
        """Such as `monthly holding cost`, or a symbol before its name."""
        first, rest = [*re.split(r"[\s_]+", text, maxsplit=1), ""][:2]
        is_period = re.fullmatch(r"annual|(year|quarter|month|week|dai|hour)ly|%", first.lower())
        found = self.input_in(rest) if is_period else None
        if not found or found.letter:
            return None
        return found._replace(unit=f"{found.unit}\n{first}".strip(), match=Match.LOOSE)

    def _choice(self, text: str, target: str | None) -> Heading | None:
        if not target:
            return None
        name, _, unit = (part.strip(" )]") for part in re.sub(r"\[", "(", target).partition("("))
        try:
            found = self._named(name) or Heading(field_for(name))
        except InputError as error:
            raise InputError(f"--column {shown(f'{text}={target}')}: {error}") from None
        return Heading(found.name, unit, Match.CHOSEN)

    def _chosen_for(self, text: str, rest: str = "") -> Heading | None:
        """The unit is the one given with the choice, or else the heading's."""
        found = self.chosen[name_key(text)]
        if found is None or found.unit:
            return found
        bare, *parts = re.split(_BRACKETS, text + rest)
        words = re.split(r"[\s_,]+|(?=[%/])", bare.strip())
        ends = (" ".join(words[i:]) for i in range(len(words)))
        unit = next((end for end in ends if (len(end) > 1 and is_unit(end)) or end == "%"), "")
        return found._replace(unit="\n".join(filter(None, map(str.strip, [unit, *parts]))))
