"""Numbers as people type them: `1,500.25`, `5%`, `$10`, `30 days`."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Literal

Kind = Literal["plain", "money", "rate", "time", "any"]

DAYS_A_YEAR = 365
_UNITS_A_YEAR = {
    spelling: count
    for spellings, count in [
        ("y yr yrs year years", 1),
        ("mo month months", 12),
        ("w wk wks week weeks", DAYS_A_YEAR / 7),
        ("d day days", DAYS_A_YEAR),
        ("h hr hrs hour hours", DAYS_A_YEAR * 24),
    ]
    for spelling in spellings.split()
}
_CURRENCY = r"(?:US|[ACR])?\$|[€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?)(?P<currency>{_CURRENCY})? ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?P<exponent>e[+-]?\d{1,4})? ?(?P<unit>\D*)",
    re.IGNORECASE | re.ASCII,
)
_LONGEST = 64

EITHER_MARK = r"[1-9]\d{0,2}[.,]\d{3}"
"""Digits such as 1,500, whose mark may be a decimal mark or a thousands separator."""


def digits_pattern(decimal: str) -> str:
    """A regular expression for digits written with the given decimal mark."""
    group = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    return rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"


def read_number(value: object, kind: Kind = "plain", decimal: str | None = None) -> float:
    """Read a finite number; times come back in years. A ValueError says why not.

    Without a known `decimal` mark, a point is one, and a comma is one wherever it cannot be a
    thousands separator.
    """
    if isinstance(value, str):
        number = _read_text(value, kind, decimal)
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise ValueError("must be a number")
    if not math.isfinite(number):
        raise ValueError("must be a finite number")
    return number


def _read_text(text: str, kind: Kind, decimal: str | None) -> float:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text = text.strip().removeprefix("'")
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        raise ValueError("must be a finite number")
    number = Decimal(match["sign"] + _plain(match["digits"], decimal) + (match["exponent"] or ""))
    unit = (match["currency"] or "") + match["unit"]
    if not unit or (kind in ("money", "any") and re.fullmatch(_CURRENCY, unit, re.IGNORECASE)):
        return float(number)
    if kind in ("rate", "any") and unit == "%":
        return float(number / 100)
    if kind in ("time", "any") and unit.lower() in _UNITS_A_YEAR:
        return float(number) / _UNITS_A_YEAR[unit.lower()]
    allowed = {
        "plain": "a plain number",
        "money": "a number, with or without a currency sign",
        "rate": "a number or a percentage",
        "time": "a number of years, or of hours, days, weeks or months",
        "any": "a number, a percentage, a sum of money or a time",
    }
    raise ValueError(f"cannot be given in '{unit}'; it must be {allowed[kind]}")


def _plain(digits: str, decimal: str | None) -> str:
    """The digits with a decimal point and no separators."""
    if decimal is None and "," in digits and re.fullmatch(EITHER_MARK, digits):
        raise ValueError(
            f"is ambiguous; write {digits.replace(',', '')} or {digits.replace(',', '.')}"
        )
    for mark in decimal or ".,":
        if re.fullmatch(digits_pattern(mark), digits):
            return re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    if decimal:
        raise ValueError(f"is not a number with '{decimal}' as its decimal mark")
    raise ValueError("must be a number")
