"""Which input a column's heading names, and in what unit.

A heading is an input's name, symbol or synonym, and may go on with a unit: `Credit period (days)`.
What the user has chosen with `--column` comes before any of these.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.scenario import INPUTS, field_for, find_field
from .cells import Cell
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
CLOSE_SPELLING = 0.8
"""How alike, from 0 to 1, a heading must be to an input's name to be taken for a misspelling."""
_BRACKET = r"[()\[\]{}（）]"
_END_OF_NAME = re.compile(rf"[\s_,/%$€£]|{_BRACKET}|$")
"""Where a heading's name may stop and its unit begin."""
LEADING_UNIT = re.compile(r"annual|(year|quarter|month|week|dai|hour)ly|%")
_LONGEST_HEADING = 200
"""Characters. Longer text is taken for no heading, and would be slow to cut at every word."""


class Match(IntEnum):
    """How surely a heading names its input. Of two columns for one input, the surer is read."""

    LOOSE = 1
    """By a synonym, or with more words such as a unit."""
    EXACT = 2
    """By the input's own name or symbol, and nothing else."""
    CHOSEN = 3
    """By the user's `--column`."""


class Heading(NamedTuple):
    """What a heading names."""

    name: str
    unit: str = ""
    """Whatever else it says, a line for each bracket."""
    match: Match = Match.EXACT
    letter: str = ""
    """The heading's name, if that is one Latin letter, as a product's or a grade's may be."""

    @property
    def is_stray_letter(self) -> bool:
        """Whether it is a letter, but not the paper's symbol as the paper writes it: C for c."""
        return bool(self.letter) and self.letter not in INPUTS[self.name].symbols

    @property
    def is_time_or_rate(self) -> bool:
        """Whether its input is one that people give in several units, such as days or per cent."""
        return self.name in INPUTS and INPUTS[self.name].kind in ("time", "rate")


class Vocabulary:
    """The names that a header may use: the `wanted` ones, or else the inputs and parameters.

    >>> heading = Vocabulary({}).find("Set-up costs (EUR per order)")
    >>> heading.name, heading.unit
    ('order_cost', 'EUR per order')
    """

    def __init__(
        self,
        chosen: Mapping[str, str | None],
        parameters: Collection[str] = (),
        wanted: Sequence[str] = (),
    ) -> None:
        self.wanted = {name_key(name): name for name in wanted}
        """The columns of a table that holds no scenarios, such as a sales history."""
        self.parameters = parameters
        """The names of an extension's Params."""
        self.chosen = {
            name_key(text): self._read_choice(text, target) for text, target in chosen.items()
        }
        """What `--column` makes of each heading. None leaves its column unread."""
        self._cache: dict[str, Heading | None] = {}

    def find(self, cell: Cell) -> Heading | None:
        """What a cell names, if anything."""
        if not isinstance(cell, str) or len(cell) > _LONGEST_HEADING:
            return None
        if cell not in self._cache:
            self._cache[cell] = self._parse(cell)
        return self._cache[cell]

    def input_in(self, cell: Cell) -> Heading | None:
        """The same, leaving out `name`, which is no input."""
        found = self.find(cell)
        if found is None:
            return None
        return found if self.wanted or found.name != "name" else None

    def inputs_in(self, cells: Sequence[Cell]) -> dict[int, Heading]:
        """The inputs that a row of cells names, by place."""
        headings = enumerate(map(self.input_in, cells))
        return {place: heading for place, heading in headings if heading}

    def _parse(self, text: str) -> Heading | None:
        if self.wanted:
            name = self.wanted.get(name_key(text))
            return Heading(name) if name else None
        if name_key(text) in self.chosen:
            return self._chosen_with_unit(text)
        text = text.strip().strip("*`:\0")  # Markdown's marks, and the colon of a label
        cuts = [end.start() for end in _END_OF_NAME.finditer(text)]
        for cut in reversed(cuts):  # the longest name first
            stem = text[:cut]
            rest = text[cut:]
            if name_key(stem) in self.chosen and re.match(rf"\s*{_BRACKET}", rest):
                return self._chosen_with_unit(stem, rest)
            if found := self._name_then_unit(stem, rest):
                return found
        return self._unit_then_name(text)

    def _name_alone(self, text: str) -> Heading | None:
        """What text names as a whole: a parameter, an input, or an input's synonym."""
        key = name_key(text)
        parameters = [name for name in self.parameters if name_key(name) == key]
        if text.strip() in parameters:
            return Heading(text.strip())
        field = find_field(text)
        # A parameter comes before an input's symbol, but not before an input's full name.
        if field and (not parameters or name_key(field) == key):
            is_latin_letter = len(key) == 1 and key.isascii()
            return Heading(field, letter=text.strip() if is_latin_letter else "")
        if len(parameters) == 1:
            return Heading(parameters[0])
        if key in _BY_SYNONYM:
            return Heading(_BY_SYNONYM[key], match=Match.LOOSE)
        return None

    def _name_then_unit(self, stem: str, rest: str) -> Heading | None:
        """What `stem` names, if the `rest` is nothing, is in brackets, or is plainly a unit."""
        found = self._name_alone(stem)
        if found is None or not name_key(rest):
            return found
        if found.name == "name":
            return None
        unbracketed, *bracketed = (part.strip(" \n_,") for part in re.split(_BRACKET, rest))
        if not self._may_follow_name(unbracketed, found):
            return None
        lines = [
            " ".join(part.split())
            for part in (unbracketed, *bracketed)
            if part and not self._is_symbol_of(part, found)
        ]
        found = found._replace(unit="\n".join(lines), match=Match.LOOSE)
        if found.letter and lines:
            return found if _letter_means_input(found, bool(unbracketed)) else None
        return found

    def _may_follow_name(self, words: str, found: Heading) -> bool:
        """Whether a heading still names its input with these words after it, in no brackets."""
        if words.isdigit():  # a second column of one name, as pandas and this program number it
            return False
        if not words or self._is_symbol_of(words, found):
            return True
        if is_unit(words):
            return True
        return not found.letter and changes_numbers(words)

    def _is_symbol_of(self, text: str, found: Heading) -> bool:
        """Whether text only names the same input again, as the h of `Holding cost (h)` does."""
        if text in _SYMBOLS_AFTER_NAME.get(found.name, ()):
            return True
        named = self._name_alone(text)
        return named is not None and named.name == found.name

    def _unit_then_name(self, text: str) -> Heading | None:
        """What a heading such as `monthly holding cost` names."""
        words = re.split(r"[\s_]+", text, maxsplit=1)
        unit = words[0]
        if not LEADING_UNIT.fullmatch(unit.lower()):
            return None
        found = self.input_in("".join(words[1:]))
        if not found or found.letter:
            return None
        return found._replace(unit=f"{found.unit}\n{unit}".strip(), match=Match.LOOSE)

    def _read_choice(self, text: str, target: str | None) -> Heading | None:
        """What `--column "text=target"` makes of a heading. The target may end in a unit."""
        if not target:
            return None
        name, _, unit = target.replace("[", "(").partition("(")
        name = name.strip(" )]")
        try:
            found = self._name_alone(name) or Heading(field_for(name))
        except InputError as error:
            raise InputError(f"--column {shown(f'{text}={target}')}: {error}") from None
        return Heading(found.name, unit.strip(" )]"), Match.CHOSEN)

    def _chosen_with_unit(self, stem: str, rest: str = "") -> Heading | None:
        """The choice for `stem`, in the unit given with the choice or else in the heading's."""
        found = self.chosen[name_key(stem)]
        if found is None or found.unit:
            return found
        unbracketed, *bracketed = re.split(_BRACKET, stem + rest)
        lines = [part.strip() for part in (_unit_at_end(unbracketed), *bracketed)]
        return found._replace(unit="\n".join(line for line in lines if line))


def _letter_means_input(found: Heading, has_unbracketed_words: bool) -> bool:
    """Whether a letter with a unit stands for its input. It may be anything, as in `H (cm)`.

    The paper's own symbol with its unit in brackets needs only one of two signs: that the unit
    fits the input, or that it changes numbers. Any other letter needs a unit that fits, and that
    has a currency or changes numbers.
    """
    is_papers_symbol = not (found.is_stray_letter or has_unbracketed_words)
    try:
        unit = unit_for(INPUTS[found.name], found.unit)
    except UnfitUnit:
        return is_papers_symbol and changes_numbers(found.unit)
    return is_papers_symbol or bool(unit.currency) or changes_numbers(found.unit)


def _unit_at_end(text: str) -> str:
    """The longest end of some text that is a unit, or "". One letter does not count.

    >>> _unit_at_end("Ziel in days"), _unit_at_end("Zins%"), _unit_at_end("Klasse A")
    ('in days', '%', '')
    """
    words = re.split(r"[\s_,]+|(?=[%/])", text.strip())
    for start in range(len(words)):
        end = " ".join(words[start:])
        if end == "%" or (len(end) > 1 and is_unit(end)):
            return end
    return ""
