"""Numbers as people type them: `1,500.25`, `5%`, `$10`, `30 days`."""

import math
import re
import unicodedata
from collections.abc import Iterable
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
        ("mins minute minutes", DAYS_A_YEAR * 24 * 60),
    ]
    for spelling in spellings.split()
}
_ANY_CASE = (
    "$ usd cad aud nzd sgd hkd mxn brl dollar dollars reais us$ u$s a$ au$ c$ ca$ can$"
    " r$ nz$ hk$ s$ sg$ mx$ mex$ ar$ clp$ col$ rd$ j$ tt$ ec$ n$ fj$ bz$ $u; € eur euro euros;"
    " £ gbp e£; ¥ jpy cny rmb yen yuan 円 元 圓 cn¥ jp¥; ₹ inr rs rupee rupees रु; ₩ krw 원;"
    " ₽ rub руб; ₴ uah грн; kr sek nok dkk isk dkr nkr skr; chf fr sfr; zł zl pln; kč czk; huf;"
    " ₺ tl; zar; twd nt$; idr rp rupiah; ₫ vnd vnđ đ; ฿ thb baht บาท; ₱ php; ₪ ils nis; ₦ ngn;"
    " myr; kes ksh; tzs tsh; ugx ush; ৳ bdt tk; lei; bgn лв; rsd din дин; mkd ден; ₸ kzt тг;"
    " s/; bs; fcfa cfa; dh dhs; aed د.إ; sar ر.س; ریال ريال; ghs gh₵; etb birr"
)
"""Each currency's sign, then its other spellings. Currencies that share a sign count as one."""
_THIS_CASE = (
    "$ ARS BBD BMD BND BSD BZD CLP COP CUP DOP FJD GYD JMD KYD NAD SBD SRD TTD UYU XCD;"
    " £ EGP FKP GIP SHP; ₹ LKR MUR NPR PKR SCR; ¥ CNH; ₺ TRY; bs BOB VED VES; fcfa XAF XOF;"
    " huf Ft; zar R; myr RM; s/ PEN; lei RON"
)
"""More of the same, which may be words or measures in another letter case."""
_OTHER_CODES = (
    "AFN ALL AMD ANG AOA AWG AZN BAM BHD BIF BTN BWP BYN CDF CRC CVE DJF DZD ERN GEL GMD GNF GTQ "
    "HNL HRK HTG IQD IRR JOD KGS KHR KMF KPW KWD LAK LBP LRD LSL LYD MAD MDL MGA MMK MNT MOP MRU "
    "MVR MWK MZN NIO OMR PAB PGK PYG QAR RWF SDG SLE SOS SSP STN SVC SYP SZL TJS TMT TND TOP UZS "
    "VUV WST XCG XPF YER ZMW ZWG ZWL"
)
"""The rest of ISO 4217."""


def _signs_by_spelling(table: str) -> dict[str, str]:
    """Each spelling in one of the tables above, with the sign that opens its group."""
    groups = [group.split() for group in table.split(";")]
    return {spelling: spellings[0] for spellings in groups for spelling in spellings}


_SIGN_OF = _signs_by_spelling(_ANY_CASE)
_SIGN_OF_EXACT = {code: code for code in _OTHER_CODES.split()} | {
    spelling: sign for spelling, sign in _signs_by_spelling(_THIS_CASE).items() if spelling != sign
}
_SMALL_CHANGE = "¢₥₰"
"""Signs for a hundredth or less of a currency. Taken for money, they would be out by that."""
ABBREVIATION = r"(?i:rs|rp|[dns]?kr|s?fr|bs|s/|tk|[ktu]sh|руб|грн|лв)\."
"""A currency that ends in a full stop, which is then no decimal point: Rs.500."""
_DECIMAL_POINT = r"(?i)(?:US|[AC])?\$|[€£¥₹₩]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD"
"""Beside these, 1.500 is one and a half unless a table's other numbers say otherwise."""
_NO_FRACTIONS = {"idr", "₫", "huf", "CLP", "COP", "ISK", "PYG"}
"""Prices in these are whole numbers, so a point in one most likely separates thousands."""


def _any_in_latin_letters(spellings: Iterable[str]) -> str:
    return "|".join(re.escape(spelling) for spelling in spellings if spelling[0].isascii())


LEADING_CURRENCY = f"(?i:{_any_in_latin_letters(_SIGN_OF)})|{_any_in_latin_letters(_SIGN_OF_EXACT)}"
"""A regular expression for the currencies that begin with a Latin letter."""

_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?)(?P<currency>{ABBREVIATION}|[^\d\s.,+-]+(?:\.[^\d\s.,+-]+)?(?:\. )?)? ?"
    r"(?P<late_sign>[+-]?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][+-]?\d{1,4})? ?(?P<unit>\D*)",
    re.ASCII,
)
"""A sign, a currency, digits, an exponent and a unit. The sign may also follow the currency."""
_LONGEST = 64
"""Characters. Longer text is no number, and would be slow to match."""

EITHER_MARK = r"[1-9]\d{0,2}[.,]\d{3}"
"""Digits such as 1,500, whose mark may be a decimal mark or a thousands separator."""


def digits_pattern(decimal: str) -> str:
    """A regular expression for digits written with the given decimal mark."""
    group = "[,' ]" if decimal == "." else "[.' ]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}"
    return rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"


def currency_of(word: str) -> str:
    """The sign of the currency that a word or sign stands for, or "" if there is none."""
    word = word.strip().removesuffix(".")
    if sign := _SIGN_OF_EXACT.get(word) or _SIGN_OF.get(word.casefold()):
        return sign
    is_currency_symbol = len(word) == 1 and unicodedata.category(word) == "Sc"
    return word if is_currency_symbol and word not in _SMALL_CHANGE else ""


def currency_in(value: object) -> str:
    """The sign of the currency that a number is typed in, or "" if there is none."""
    match = _quantity(value) if isinstance(value, str) else None
    return _currency(match) if match else ""


def read_number(value: object, kind: Kind = "plain", decimal: str | None = None) -> float:
    """Read a finite number; times come back in years. A ValueError says why not.

    Without a known `decimal` mark, a point is one, and a comma is one wherever it cannot be a
    thousands separator.

    >>> read_number("$1,500.25", "money"), read_number("2,5%", "rate")
    (1500.25, 0.025)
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


def _quantity(text: str) -> re.Match[str] | None:
    """The parts of a number with its currency or unit, or None if the text is no such thing."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    text = text.strip().removeprefix("'")
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None or (match["sign"] and match["late_sign"]):
        return None
    follows_another_word = match["currency"] and not currency_of(match["currency"])
    return None if follows_another_word else match


def _currency(match: re.Match[str]) -> str:
    """The one currency that stands before a number, after it or on both sides, as in $8 USD."""
    if match["unit"] == "KGS":  # kilograms, more often than som
        return ""
    signs = {currency_of(word) for word in match.group("currency", "unit") if word}
    return signs.pop() if len(signs) == 1 else ""


def _check_points(match: re.Match[str], currency: str, decimal: str | None) -> None:
    """Refuse a point that may be no decimal point: Rp 8.000 is eight thousand rupiah."""
    digits = match["digits"]
    before = match["currency"] or ""
    touches_a_word = before[-1:].isalpha() and match.end("currency") == match.start("digits")
    if digits.startswith(".") and touches_a_word:
        raise ValueError(f"is ambiguous; write {digits[1:]} or 0{digits}")
    may_separate_thousands = "." in digits and re.fullmatch(EITHER_MARK, digits)
    if not may_separate_thousands or decimal == ",":
        return
    is_usually_decimal = decimal or re.fullmatch(_DECIMAL_POINT, match["unit"] or before)
    has_no_fractions = {currency, before, match["unit"]} & _NO_FRACTIONS
    if has_no_fractions or not is_usually_decimal:
        raise ValueError(
            f"is ambiguous; write {digits.replace('.', '')}, or {digits} with no currency"
        )


def _read_text(text: str, kind: Kind, decimal: str | None) -> float:
    match = _quantity(text)
    if match is None:
        raise ValueError("must be a finite number")
    sign = match["sign"] + match["late_sign"]
    number = Decimal(sign + _plain(match["digits"], decimal) + (match["exponent"] or ""))
    unit = (match["currency"] or "") + match["unit"]
    if not unit:
        return float(number)
    currency = _currency(match)
    if kind in ("money", "any") and currency:
        _check_points(match, currency, decimal)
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
    has_ambiguous_comma = "," in digits and re.fullmatch(EITHER_MARK, digits)
    if has_ambiguous_comma and decimal is None:
        raise ValueError(
            f"is ambiguous; write {digits.replace(',', '')} or {digits.replace(',', '.')}"
        )
    for mark in decimal or ".,":
        if re.fullmatch(digits_pattern(mark), digits):
            return re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    if decimal:
        raise ValueError(f"is not a number with '{decimal}' as its decimal mark")
    raise ValueError("must be a number")
