"""A name from the model as print shows it: a symbol such as θ₀, or else words."""

import re
import unicodedata
from typing import NamedTuple

_GREEK_CAPITALS_IN_TEX = "ΓΔΘΛΞΠΣΥΦΨΩ"
"""The others look like Latin letters, and have no command. Nor has the small omicron."""
_LIKE_A_SYMBOL = re.compile(
    r"""
    (?P<letter> [^\W\d_]+? )
    (?: (?P<digits> [0-9]+ ) | _ (?P<word> [A-Za-z0-9]{1,4} ) | \[ (?P<index> [0-9,]+ ) \] )?
    """,
    re.VERBOSE,
)
_IDENTIFIER = re.compile(r"[^\W\d][\w.]*(\[[\w, ']*\])?")


class Symbol(NamedTuple):
    """A Latin or Greek letter, and its subscript if it has one."""

    letter: str
    subscript: str = ""

    def in_tex(self) -> str:
        r"""For mathematics mode, in LaTeX or in Matplotlib.

        >>> print(Symbol("θ", "0").in_tex(), Symbol("I", "c").in_tex(), Symbol("c", "max").in_tex())
        \theta_0 I_c c_{\mathrm{max}}
        """
        letter = greek_command(self.letter) or self.letter
        if len(self.subscript) > 1:
            return rf"{letter}_{{\mathrm{{{self.subscript}}}}}"
        return f"{letter}_{self.subscript}" if self.subscript else letter


def symbol_in(name: str) -> Symbol | None:
    """The symbol that a name spells, if it spells one.

    >>> [tuple(symbol_in(name)) for name in ("theta_0", "Delta", "k2", "λ_max", "x[1]")]
    [('θ', '0'), ('Δ', ''), ('k', '2'), ('λ', 'max'), ('x', '1')]
    >>> symbol_in("tax_rate"), symbol_in("co2")
    (None, None)
    """
    found = _LIKE_A_SYMBOL.fullmatch(name)
    if not found:
        return None
    letter = _greek_letter(found["letter"]) or found["letter"]
    is_a_letter = len(letter) == 1 and (letter.isascii() or greek_command(letter))
    subscript = found["digits"] or found["word"] or found["index"] or ""
    return Symbol(letter, subscript) if is_a_letter else None


def as_words(name: str) -> str:
    """A Python name with spaces for its underscores and dots. Any other text stays as it is.

    >>> as_words("carbon.tax_per_kg"), as_words("a_b & c")
    ('carbon tax per kg', 'a_b & c')
    """
    return " ".join(re.split("[_.]+", name)).strip() if _IDENTIFIER.fullmatch(name) else name


def greek_command(letter: str) -> str:
    """The command for a Greek letter that has one, since pdfLaTeX cannot read the letter itself."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not found or not "Α" <= letter <= "ω":
        return ""
    size, unicode_name = found.groups()
    name = unicode_name.lower().replace("lamda", "lambda")
    if size == "CAPITAL":
        return "\\" + name.capitalize() if letter in _GREEK_CAPITALS_IN_TEX else ""
    return "" if name == "omicron" else "\\" + name


def _greek_letter(word: str) -> str:
    """The letter that a word such as theta or Delta names, or else nothing."""
    if not (word.islower() or word.istitle()):
        return ""
    size = "CAPITAL" if word.istitle() else "SMALL"
    spelling = word.upper().replace("LAMBDA", "LAMDA")  # as Unicode has it
    try:
        return unicodedata.lookup(f"GREEK {size} LETTER {spelling}")
    except KeyError:
        return ""
