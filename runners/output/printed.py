"""A short table that is fit to print: LaTeX with booktabs, or Markdown. Text stays text."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...formulation.inputs.errors import InputError
from ...formulation.scenario import INPUTS
from .destination import replacing

PRINTED_FORMATS = (".tex", ".md")
MOST_ROWS = 500
_ROWS_A_PAGE, _COLUMNS_A_PAGE = 40, 8
_IN_TEX = {character: rf"\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, these two would be read as its options
    "*": "{*}",
    "−": "$-$",
}


class Term(NamedTuple):
    """A heading or a name, as a terminal shows it and as it is printed."""

    plain: str
    words: str = ""
    symbol: str = ""
    """Such as λ, or a Latin letter with at most one more as its subscript."""
    after: str = ""

    def __str__(self) -> str:
        return self.plain


class ShortTable(NamedTuple):
    """`sides` has l or r for each column. Each row in `groups` starts a group of rows."""

    header: Sequence[object]
    rows: Sequence[Sequence[object]]
    sides: str
    groups: Sequence[int] = ()


def term_for(name: str) -> Term:
    """An input with the paper's symbol, if it has one."""
    symbols = INPUTS[name].symbols if name in INPUTS else ()
    return Term(name, "", symbols[0]) if symbols else Term(name, name)


def is_printed(path: object) -> bool:
    """Whether an output is such a table."""
    return path is not None and Path(str(path)).suffix.lower() in PRINTED_FORMATS


def check_length(path: Path, rows: int) -> None:
    """Refuse more rows than anyone would print."""
    if rows > MOST_ROWS:
        raise InputError(f"{path}: {rows:,} rows are too many to print; the limit is {MOST_ROWS}")


def write_printed(path: Path, table: ShortTable) -> None:
    """In the format that the path's ending names."""
    lines = _latex(table) if path.suffix.lower() == ".tex" else _markdown(table)
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8", errors="replace")


def _latex(table: ShortTable) -> list[str]:
    def line(row: Sequence[object]) -> str:
        return " & ".join(map(_tex_cell, row)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}", r"\begingroup"]
    if len(table.header) > _COLUMNS_A_PAGE:
        lines.append(r"\footnotesize\setlength{\tabcolsep}{3pt}")
    first = 0
    while first < len(table.rows):  # a long table goes on in another, which may start a page
        last = first + _ROWS_A_PAGE
        if last < len(table.rows):
            last = max((i for i in table.groups if first < i <= last), default=last)
        lines += [r"\par\bigskip"] * (first > 0) + [rf"\begin{{tabular}}{{{table.sides}}}"]
        lines += [r"\toprule", line(table.header), r"\midrule"]
        for i, row in enumerate(table.rows[first:last], first):
            lines += [r"\addlinespace"] * (i in table.groups and i > first) + [line(row)]
        lines, first = [*lines, r"\bottomrule", r"\end{tabular}"], last
    return [*lines, r"\endgroup"]


def _tex_cell(cell: object) -> str:
    if isinstance(cell, Term):
        first, subscript = cell.symbol[:1], cell.symbol[1:]
        math = f"${_greek(first) or first}{f'_{subscript}' * bool(subscript)}$" * bool(first)
        return " ".join(filter(None, [_tex_cell(cell.words), math, _tex_cell(cell.after)]))
    return "".join(
        _IN_TEX.get(letter) or (f"${name}$" if (name := _greek(letter)) else letter)
        for letter in _one_line(cell)
    )


def _greek(letter: str) -> str:
    """The command for a Greek letter that has one, since pdfLaTeX cannot read the letter itself."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter or " ", ""))
    if not found or letter == "ο" or (found[1] == "CAPITAL" and letter not in "ΓΔΘΛΞΠΣΥΦΨΩ"):
        return ""
    name = found[2].lower().replace("lamda", "lambda")
    return "\\" + (name.capitalize() if found[1] == "CAPITAL" else name)


def _markdown(table: ShortTable) -> list[str]:
    rule = [{"l": ":--", "r": "--:"}[side] for side in table.sides]
    header, *rows = ([*map(_markdown_cell, row)] for row in (table.header, *table.rows))
    return [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]


def _markdown_cell(cell: object) -> str:
    if isinstance(cell, Term):
        parts = (
            _markdown_cell(cell.words),
            cell.symbol and f"*{cell.symbol}*",
            _markdown_cell(cell.after),
        )
        return " ".join(filter(None, parts))
    return re.sub(r"[\\`*_\[\]<>|&~$]|:(?=//)", r"\\\g<0>", _one_line(cell))


def _one_line(cell: object) -> str:
    """With a true minus sign in front of a number."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(cell)).split())
    return re.sub(r"^-(?=[\d.,e%+-]+$)", "−", text)
