"""Units as headers and number formats write them, and what they do to an input's number."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from ...formulation.inputs.declaration import Input
from ...formulation.inputs.typed_numbers import currency_of, read_number


def _spellings(text: str) -> dict[str, str]:
    """From `meaning: its spellings; ...`. A meaning is one of its own spellings."""
    groups = [group.replace(":", " ").split() for group in text.split(";")]
    return {word: group[0] for group in groups for word in group}


_TIMES = _spellings(
    "year: annum a an ans année jahr jahre año años; month: mos mth mths monat monate mois mes"
    " meses; week: woche wochen semaine semaines semana semanas; day: tag tage jour jours día días"
    " dias giorni dagen; hour: stunden heures horas; quarter: quarters qtr"
)
_PER_TIME = dict.fromkeys(["yearly", "annual", "annually", "pa"], "year") | {
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
    "hourly": "hour",
}
_CURRENCIES = _spellings("$: us; huf: ft; ₺: try")
"""Spellings that are taken for a currency in a heading, though not beside a number."""
_GOODS = _spellings(
    "kg: kgs kilo kilos kilogram kilograms; g: gram grams; tonne: t ton tons tonnes; lb: lbs;"
    " litre: l litres liter liters; hl; m3; gallon: gal gallons; case: cases; box: boxes;"
    " pallet: pallets; crate: crates; carton: cartons; pack: packs; bottle: bottles; dozen"
)
_PERCENT = ("%", "percent", "pct", "percentage")
_SCALES = re.compile(
    r"(?!(19|20)\d\d$)\d+|[km]|mn|mio|bn|[kmt](eur|usd|gbp|chf)|(thousand|million|billion|hundred|cent|lakh)s?"
    r"|ct|¢|pence|‰|bps?|basis|working|business|min|seconds?|fortnights?|shifts?|seasons?"
)
_PLAIN = _spellings(
    "unit: units u pc pcs piece pieces item items each ea qty; order: orders cycle setup batch run"
    " lot; money: currency cu; rate: fraction share ratio decimal dimensionless; in: of calendar"
)


class UnfitUnit(ValueError):
    """A unit cannot be applied to an input. The message says what can."""


@dataclass(frozen=True)
class Unit:
    """How a number as written becomes one in the input's own unit."""

    parts: float = 1
    """What it is divided by: 365 for days, 100 for per cent."""
    periods: float = 1
    """What it is multiplied by: 12 for a rate per month."""
    currency: str = ""
    goods: str = ""


@dataclass(frozen=True)
class _Words:
    spans: set[float]
    periods: set[float]
    currencies: set[str]
    goods: set[str]
    is_percent: bool
    is_scaled: bool
    unknown: list[bool]
    """For each word that means nothing here, whether it follows `per`."""


def is_unit(text: str) -> bool:
    """Whether text is made of the words of units, and of nothing else."""
    return bool(_tokens(text)) and not _read(text).unknown


def is_accounting_zero(text: str) -> bool:
    """Whether text is a dash beside a currency, as accountants write zero."""
    rest, dashes = re.subn(r"[-–—]\?*", "", text)
    return (
        dashes == 1 and is_unit(rest) and not changes_numbers(rest) and bool(_read(rest).currencies)
    )


def changes_numbers(text: str) -> bool:
    """Whether text mentions a time, a percentage or a scale."""
    words = _read(text)
    return bool(words.spans or words.periods or words.is_percent or words.is_scaled)


@lru_cache(1024)
def unit_for(spec: Input, text: str, lenient: bool = False) -> Unit:
    """The unit that text names. If `lenient`, words that cannot be a time or scale are remarks."""
    words, is_time = _read(text), spec.kind == "time"
    is_yearly = spec.unit.endswith("/year")
    faults = [
        words.is_scaled,
        len(words.spans) > is_time,
        len(words.periods) > is_yearly,
        words.is_percent and spec.kind != "rate",
        words.unknown and (is_time or not lenient or (is_yearly and any(words.unknown))),
        not lenient and words.currencies and "money" not in spec.unit,
        not lenient and words.goods and spec.kind in ("time", "rate"),
    ]
    if any(faults):
        allowed = (
            "minutes, hours, days, weeks, months or years" if is_time else spec.unit or "fractions"
        )
        raise UnfitUnit(allowed + " or %" * (spec.kind == "rate"))
    return Unit(
        100 if words.is_percent else min(words.spans, default=1),
        min(words.periods, default=1),
        min(words.currencies, default=""),
        min(words.goods, default=""),
    )


def _tokens(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = re.sub(r"[^\W\d_]+[$£¥₵]?", lambda found: _folded(found[0]), text)
    text = re.sub(r"\bp\. ?a\b\.?", "pa", text).replace("per cent", "%")
    text = re.sub(r"([^\W\d_]+)\^?-1\b", r"/\1", text)
    text = re.sub(r"\b0 ?(?:-|–|to|\.\.) ?1\b|(?<!\d)1 ?(?=/)", "", text)
    return re.findall(r"m3|[^\W\d_]+|\d+|[^\w\s.,:;'’\"*·×()\[\]{}–—-]", text)


def _folded(word: str) -> str:
    """A word in small letters, unless it is a currency only as it stands: PEN, not pen."""
    small, currency = word.casefold(), currency_of(word)
    if currency and not word.isalpha():
        return f" {currency}"
    return word if currency and not currency_of(small) and small not in _GOODS else small


def _read(text: str) -> _Words:
    spans, periods = set[float](), set[float]()
    currencies, goods, unknown = set[str](), set[str](), list[bool]()
    is_percent = is_scaled = False
    for part in text.split("\n"):
        is_divisor = False
        for word in _tokens(part):
            if word in ("/", "per", "pro", "par", "por"):
                is_divisor = True
            elif word in _PER_TIME:
                periods.add(_in_a_year(_PER_TIME[word]))
            elif count := _in_a_year(_TIMES.get(word, word)):
                (periods if is_divisor or is_percent else spans).add(count)
            elif word in _PERCENT:
                is_percent = True
            elif currency := _CURRENCIES.get(word) or currency_of(word):
                currencies.add(currency)
            elif word in _GOODS:
                goods.add(_GOODS[word])
            elif _SCALES.fullmatch(word):
                is_scaled = True
            elif word not in _PLAIN:
                unknown.append(is_divisor)
    return _Words(spans, periods, currencies, goods, is_percent, is_scaled, unknown)


def _in_a_year(word: str) -> float:
    """How many of a unit of time there are in a year, or 0 for any other word."""
    with suppress(ValueError):
        year = read_number(f"1 {word}", "time") if word.isalpha() else 0
        return year and round(7 / year) / 7  # exact for weeks too
    return 4 if word == "quarter" else 0
