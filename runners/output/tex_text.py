"""Any text as LaTeX that pdfLaTeX compiles with no package. It stays text, whatever it holds."""

import re
import unicodedata
from itertools import groupby

from .symbols import greek_command

_ESCAPED = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as its options
    "*": "{*}",
}
_MATHEMATICS = {
    "−": "-",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "≡": r"\equiv",
    "±": r"\pm",
    "×": r"\times",
    "·": r"\cdot",
    "⋅": r"\cdot",
    "∞": r"\infty",
    "√": r"\surd",
    "∑": r"\Sigma",
    "∏": r"\Pi",
    "∫": r"\int",
    "∂": r"\partial",
    "∆": r"\Delta",
    "∇": r"\nabla",
    "∈": r"\in",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "′": "{}'",
    "µ": r"\mu",  # the micro sign
    "ς": r"\varsigma",
    "ϑ": r"\vartheta",
    "ϕ": r"\phi",
    "ϵ": r"\epsilon",
    "ℓ": r"\ell",
}
_SCRIPTS = {"<sub>": "_", "<super>": "^"}
_KNOWN_TO_PDFLATEX = "¡¢£¥§©®°¼½¾¿ÆØßæø÷ıŁłŒœ–—‘’“”†•…‰€™"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
"""Those that LaTeX's default fonts have. The ogonek, for one, they lack."""
_LAST_OF_LATIN_A = "\u017f"


def tex_text(text: str) -> str:
    r"""Text with its markup escaped, and its mathematical characters set as mathematics.

    >>> print(tex_text("CO₂ ≤ 5% of m²"), tex_text("x₁₂"))
    CO$_{2}$ $\leq$ 5\% of m$^{2}$ x$_{12}$
    """
    parts = []
    for script, run in groupby(unicodedata.normalize("NFC", text), key=_script_of):
        if script:
            raised_or_lowered = unicodedata.normalize("NFKC", "".join(run)).replace("−", "-")
            parts.append(f"${script}{{{raised_or_lowered}}}$")
        else:
            parts += map(_tex_character, run)
    return "".join(parts)


def _script_of(character: str) -> str:
    """TeX's mark for a subscript or a superscript, if the character is a simple one."""
    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    is_simple = re.fullmatch("[A-Za-z0-9+=()−]", unicodedata.normalize("NFKC", character))
    return _SCRIPTS.get(kind, "") if is_simple else ""


def _tex_character(character: str) -> str:
    if character in _ESCAPED:
        return _ESCAPED[character]
    if mathematics := _MATHEMATICS.get(character) or greek_command(character):
        return f"${mathematics}$"
    if character.isascii() or character in _KNOWN_TO_PDFLATEX or _is_accented_latin(character):
        return character
    # XeLaTeX and LuaLaTeX can set any character. pdfLaTeX would stop, so it gets the number.
    return rf"\ifdefined\Umathchar {character}\else[U+{ord(character):04X}]\fi{{}}"


def _is_accented_latin(character: str) -> bool:
    decomposed = unicodedata.normalize("NFD", character)
    letter = decomposed[0]
    accents = decomposed[1:]
    has_known_accents = bool(accents) and all(accent in _ACCENTS for accent in accents)
    return character <= _LAST_OF_LATIN_A and letter.isascii() and has_known_accents
