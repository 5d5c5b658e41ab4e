"""Units as headings and number formats write them, and what they do to an input's number.

A unit's text is split into words, and each word is classed as a time, a currency, a measure of
goods and so on. `unit_for` then checks that an input can take those words, and gives the factors
that turn a number as written into years and fractions.
"""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

from ...formulation.inputs.declaration import Input
from ...formulation.inputs.typed_numbers import currency_of, read_number


def _meanings_by_spelling(table: str) -> dict[str, str]:
    """Each spelling in a table, with its meaning. A meaning is one of its own spellings.

    >>> _meanings_by_spelling("box: boxes; dozen")
    {'box': 'box', 'boxes': 'box', 'dozen': 'dozen'}
    """
    groups = [group.replace(":", " ").split() for group in table.split(";")]
    return {spelling: spellings[0] for spellings in groups for spelling in spellings}


_TIMES = _meanings_by_spelling(
    "year: annum a an ans année jahr jahre año años; month: mos mth mths monat monate mois mes"
    " meses; week: woche wochen semaine semaines semana semanas; day: tag tage jour jours día días"
    " dias giorni dagen; hour: stunden heures horas; quarter: quarters qtr"
)
_TIMES_IN_A_NAME = {"min": "minutes", "minuten": "minutes", "dso": "days"}
"""Good enough for a hint, which the user sees, but not for a reading."""
_PER_TIME = {
    "yearly": "year",
    "annual": "year",
    "annually": "year",
    "pa": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
    "hourly": "hour",
}
_CURRENCIES = _meanings_by_spelling("$: us; huf: ft; ₺: try")
"""Spellings that are taken for a currency in a heading, though not beside a number."""
_GOODS = _meanings_by_spelling(
    "kg: kgs kilo kilos kilogram kilograms; g: gram grams; tonne: t ton tons tonnes; lb: lbs;"
    " litre: l litres liter liters; hl; m3; gallon: gal gallons; case: cases; box: boxes;"
    " pallet: pallets; crate: crates; carton: cartons; pack: packs; bottle: bottles; dozen"
)
_PER = ("/", "per", "pro", "par", "por")
_PERCENT = ("%", "percent", "pct", "percentage")
_SCALES = re.compile(
    r"(?!(19|20)\d\d$)\d+"  # a number that is no year, as in EUR/100 kg
    r"|[km]|mn|mio|bn|[kmt](eur|usd|gbp|chf)|(thousand|million|billion|hundred|cent|lakh)s?"
    r"|ct|¢|pence|‰|bps?|basis"
    r"|working|business|min|seconds?|fortnights?|shifts?|seasons?"
)
"""Words that change what a number means in a way that is not converted, and so are refused."""
_NEUTRAL = _meanings_by_spelling(
    "unit: units u pc pcs piece pieces item items each ea qty; order: orders cycle setup batch run"
    " lot; money: currency cu; rate: fraction share ratio decimal dimensionless; in: of calendar"
)
"""Words that belong in a unit and leave its number as it is."""


class UnfitUnit(ValueError):
    """A unit cannot be applied to an input. The message says what can."""


@dataclass(frozen=True)
class Unit:
    """How a number as written becomes one in the input's own unit."""

    divisor: float = 1
    """365 for days, 100 for per cent."""
    multiplier: float = 1
    """12 for a rate per month."""
    currency: str = ""
    goods: str = ""


@dataclass
class _Words:
    """The words of a unit, by class. A unit of time is held as how many there are in a year."""

    durations: set[float] = field(default_factory=set)
    """Times in the numerator: 365 for `days`."""
    periods: set[float] = field(default_factory=set)
    """Times in the denominator: 12 for `per month` or `monthly`."""
    currencies: set[str] = field(default_factory=set)
    goods: set[str] = field(default_factory=set)
    is_percent: bool = False
    is_scaled: bool = False
    has_unknown: bool = False
    """Whether a word means nothing here."""
    has_unknown_denominator: bool = False
    """Whether such a word follows `per`."""

    def add(self, word: str, follows_per: bool) -> None:
        """Put one word in its class."""
        if word in _PER_TIME:
            self.periods.add(_count_in_a_year(_PER_TIME[word]))
        elif count := _count_in_a_year(_TIMES.get(word, word)):
            if follows_per or self.is_percent:  # `% month` is a rate too
                self.periods.add(count)
            else:
                self.durations.add(count)
        elif word in _PERCENT:
            self.is_percent = True
        elif currency := _CURRENCIES.get(word) or currency_of(word):
            self.currencies.add(currency)
        elif word in _GOODS:
            self.goods.add(_GOODS[word])
        elif _SCALES.fullmatch(word):
            self.is_scaled = True
        elif word not in _NEUTRAL:
            self.has_unknown = True
            self.has_unknown_denominator |= follows_per


def is_unit(text: str) -> bool:
    """Whether text is made of the words of units, and of nothing else.

    >>> is_unit("EUR per kg"), is_unit("EUR per customer")
    (True, False)
    """
    return bool(_split_into_words(text)) and not _classified(text).has_unknown


def measure_named(word: str) -> str:
    """The one spelling of a measure of goods. "" for a time, a scale, a percentage or money.

    >>> [measure_named(word) for word in ("Kilos", "pcs", "trays", "k", "EUR")]
    ['kg', 'unit', 'tray', '', '']
    """
    words = _classified(word)
    if changes_numbers(word) or words.currencies:
        return ""
    spelling = word.casefold().removesuffix(".")
    return min(words.goods, default=_NEUTRAL.get(spelling, spelling.removesuffix("s")))


def time_named(text: str) -> str:
    """The first unit of time among the words of a heading, or "". One letter does not count.

    >>> [time_named(text) for text in ("Days to expiry", "setup_min", "Rüstzeit (h)", "Klasse D")]
    ['days', 'minutes', 'hours', '']
    """
    text = re.sub(r"(?i)[(\[]h[)\]]", " hours", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    for word in _split_into_words(text):
        spelling = _TIMES_IN_A_NAME.get(word) or _TIMES.get(word, word)
        if len(word) > 2 and _count_in_a_year(spelling):
            return f"{spelling.removesuffix('s')}s"
    return ""


def is_accounting_zero(text: str) -> bool:
    """Whether text is a dash beside a currency, such as `$ -`, as accountants write zero."""
    rest, dashes = re.subn(r"[-–—]\?*", "", text)
    if dashes != 1 or not is_unit(rest):
        return False
    return not changes_numbers(rest) and bool(_classified(rest).currencies)


def changes_numbers(text: str) -> bool:
    """Whether text mentions a time, a percentage or a scale."""
    words = _classified(text)
    return bool(words.durations or words.periods or words.is_percent or words.is_scaled)


@lru_cache(1024)
def unit_for(spec: Input, text: str, lenient: bool = False) -> Unit:
    """The unit that text names for an input, or else an UnfitUnit error.

    If `lenient`, words that cannot be a time or a scale are taken for remarks.

    >>> from acc_epq.formulation.scenario import INPUTS
    >>> unit_for(INPUTS["interest_charged"], "% per month")
    Unit(divisor=100, multiplier=12.0, currency='', goods='')
    """
    words = _classified(text)
    if not (_can_be_converted(words, spec) and _other_words_fit(words, spec, lenient)):
        raise UnfitUnit(_allowed_units(spec))
    return Unit(
        divisor=100 if words.is_percent else min(words.durations, default=1),
        multiplier=min(words.periods, default=1),
        currency=min(words.currencies, default=""),
        goods=min(words.goods, default=""),
    )


def _is_per_year(spec: Input) -> bool:
    return spec.unit.endswith("/year")


def _can_be_converted(words: _Words, spec: Input) -> bool:
    """Whether an input can take those of a unit's words that change its number."""
    if words.is_scaled:
        return False
    if words.is_percent and spec.kind != "rate":
        return False
    most_durations = 1 if spec.kind == "time" else 0
    most_periods = 1 if _is_per_year(spec) else 0
    return len(words.durations) <= most_durations and len(words.periods) <= most_periods


def _other_words_fit(words: _Words, spec: Input, lenient: bool) -> bool:
    """Whether an input can take a unit's currency, its goods and its unknown words."""
    if lenient:
        may_be_a_duration = spec.kind == "time" and words.has_unknown
        may_be_a_period = _is_per_year(spec) and words.has_unknown_denominator
        return not (may_be_a_duration or may_be_a_period)
    has_stray_currency = words.currencies and "money" not in spec.unit
    has_stray_goods = words.goods and spec.kind in ("time", "rate")
    return not (words.has_unknown or has_stray_currency or has_stray_goods)


def _allowed_units(spec: Input) -> str:
    if spec.kind == "time":
        return "minutes, hours, days, weeks, months or years"
    own = spec.unit or "fractions"
    return f"{own} or %" if spec.kind == "rate" else own


def _classified(text: str) -> _Words:
    """The words of a unit. Each line is one bracket of a heading, and `per` reaches to its end."""
    words = _Words()
    for line in text.split("\n"):
        follows_per = False
        for word in _split_into_words(line):
            if word in _PER:
                follows_per = True
            else:
                words.add(word, follows_per)
    return words


def _split_into_words(text: str) -> list[str]:
    """The words, numbers and signs in a unit, each in its plainest spelling.

    >>> _split_into_words("Per cent p.a."), _split_into_words("day⁻¹"), _split_into_words("(0-1)")
    (['%', 'pa'], ['/', 'day'], [])
    """
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"[^\W\d_]+[$£¥₵]?", lambda word: _in_lower_case(word[0]), text)
    text = re.sub(r"\bp\. ?a\b\.?", "pa", text).replace("per cent", "%")
    text = re.sub(r"([^\W\d_]+)\^?-1\b", r"/\1", text)  # day^-1 is /day
    # The range 0-1 of a fraction, and the 1 of 1/year, are no scales.
    text = re.sub(r"\b0 ?(?:-|–|to|\.\.) ?1\b|(?<!\d)1 ?(?=/)", "", text)
    return re.findall(r"m3|[^\W\d_]+|\d+|[^\w\s.,:;'’\"*·×()\[\]{}–—-]", text)


def _in_lower_case(word: str) -> str:
    """A word in small letters, unless it is a currency only as it stands: PEN, not pen."""
    lower = word.casefold()
    currency = currency_of(word)
    if not currency:
        return lower
    if not word.isalpha():  # HK$ would be split in two, so its sign stands for it
        return f" {currency}"
    return lower if currency_of(lower) or lower in _GOODS else word


def _count_in_a_year(word: str) -> float:
    """How many of a unit of time there are in a year, or 0 for any other word."""
    if word == "quarter":
        return 4
    if not word.isalpha():
        return 0
    try:
        years = read_number(f"1 {word}", "time")
    except ValueError:
        return 0
    return round(7 / years) / 7  # seven years hold a whole number of each unit, weeks too
