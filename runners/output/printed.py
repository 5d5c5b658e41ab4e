"""A short table that is fit to print: LaTeX with booktabs, or Markdown. Text stays text."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...formulation.inputs.errors import InputError
from ...formulation.scenario import INPUTS
from .destination import replacing

PRINTED_FORMATS = (".tex", ".md")
MOST_ROWS = 500
_ROWS_A_PAGE = 40
"""A `tabular` cannot break across pages, so a longer table goes on in another."""
_COLUMNS_A_PAGE = 8
"""A table with more is set in smaller type."""
_GREEK_CAPITALS_IN_TEX = "ΓΔΘΛΞΠΣΥΦΨΩ"
"""The others look like Latin letters, and have no command. Nor has the small omicron."""
_MARKUP_IN_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$]|:(?=//)")
"""The characters that mean something, and the colon that would make an address a link."""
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
    """For the terminal."""
    words: str = ""
    """For print, where they come before the symbol."""
    symbol: str = ""
    """Such as λ, or a Latin letter with at most one more as its subscript."""
    after: str = ""
    """For print: words after the symbol."""

    def __str__(self) -> str:
        return self.plain


class ShortTable(NamedTuple):
    """A table whose cells are text or Terms."""

    header: Sequence[object]
    rows: Sequence[Sequence[object]]
    sides: str
    """For each column, l or r: the side to which it is aligned."""
    groups: Sequence[int] = ()
    """The places of the rows that start a new group."""


def term_for(name: str) -> Term:
    """An input with the paper's symbol, if it has one."""
    symbols = INPUTS[name].symbols if name in INPUTS else ()
    return Term(name, symbol=symbols[0]) if symbols else Term(name, words=name)


def is_printed(path: object) -> bool:
    """Whether an output's name asks for a table to print."""
    return path is not None and Path(str(path)).suffix.lower() in PRINTED_FORMATS


def check_length(path: Path, rows: int) -> None:
    """Refuse more rows than anyone would print."""
    if rows > MOST_ROWS:
        raise InputError(f"{path}: {rows:,} rows are too many to print; the limit is {MOST_ROWS}")


def write_printed(path: Path, table: ShortTable) -> None:
    """Write a table in the format that the path's ending names."""
    lines = _latex(table) if path.suffix.lower() == ".tex" else _markdown(table)
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", "utf-8", errors="replace")


def _latex(table: ShortTable) -> list[str]:
    lines = [r"% Needs \usepackage{booktabs}", r"\begingroup"]
    if len(table.header) > _COLUMNS_A_PAGE:
        lines.append(r"\footnotesize\setlength{\tabcolsep}{3pt}")
    for page in _pages(table):
        if page.start > 0:
            lines.append(r"\par\bigskip")
        lines += _tabular(table, page)
    lines.append(r"\endgroup")
    return lines


def _pages(table: ShortTable) -> Iterator[range]:
    """The rows of each page. A page ends between two groups if it can."""
    count = len(table.rows)
    start = 0
    while start < count:
        stop = min(start + _ROWS_A_PAGE, count)
        if stop < count:
            group_starts = [row for row in table.groups if start < row <= stop]
            stop = max(group_starts, default=stop)
        yield range(start, stop)
        start = stop


def _tabular(table: ShortTable, page: range) -> list[str]:
    """The header and the rows of one page, with a space between groups."""
    lines = [r"\begin{tabular}{" + table.sides + "}"]
    lines += [r"\toprule", _tex_row(table.header), r"\midrule"]
    for row in page:
        if row in table.groups and row > page.start:
            lines.append(r"\addlinespace")
        lines.append(_tex_row(table.rows[row]))
    lines += [r"\bottomrule", r"\end{tabular}"]
    return lines


def _tex_row(cells: Sequence[object]) -> str:
    return " & ".join(map(_tex_cell, cells)) + r" \\"


def _tex_cell(cell: object) -> str:
    if isinstance(cell, Term):
        return _spaced(_tex_cell(cell.words), _tex_symbol(cell.symbol), _tex_cell(cell.after))
    return "".join(map(_tex_character, _one_line(cell)))


def _tex_symbol(symbol: str) -> str:
    r"""A Term's symbol as mathematics.

    >>> print(_tex_symbol("Ic"), _tex_symbol("λ"))
    $I_c$ $\lambda$
    """
    if not symbol:
        return ""
    letter = _greek_command(symbol[0]) or symbol[0]
    subscript = symbol[1:]
    return f"${letter}_{subscript}$" if subscript else f"${letter}$"


def _tex_character(character: str) -> str:
    if character in _IN_TEX:
        return _IN_TEX[character]
    command = _greek_command(character)
    return f"${command}$" if command else character


def _greek_command(letter: str) -> str:
    """The command for a Greek letter that has one, since pdfLaTeX cannot read the letter itself."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not found:
        return ""
    size, unicode_name = found.groups()
    name = unicode_name.lower().replace("lamda", "lambda")
    if size == "CAPITAL":
        return "\\" + name.capitalize() if letter in _GREEK_CAPITALS_IN_TEX else ""
    return "" if name == "omicron" else "\\" + name


def _markdown(table: ShortTable) -> list[str]:
    header = [_markdown_cell(cell) for cell in table.header]
    rule = [{"l": ":--", "r": "--:"}[side] for side in table.sides]
    body = [[_markdown_cell(cell) for cell in row] for row in table.rows]
    return [f"| {' | '.join(row)} |" for row in (header, rule, *body)]


def _markdown_cell(cell: object) -> str:
    if isinstance(cell, Term):
        symbol = f"*{cell.symbol}*" if cell.symbol else ""
        return _spaced(_markdown_cell(cell.words), symbol, _markdown_cell(cell.after))
    return _MARKUP_IN_MARKDOWN.sub(lambda found: "\\" + found[0], _one_line(cell))


def _spaced(*parts: str) -> str:
    """The parts that are not empty, with a space between them."""
    return " ".join(part for part in parts if part)


def _one_line(cell: object) -> str:
    r"""A cell as one line of printable text, with a true minus sign in front of a number.

    >>> _one_line("Paper\nprice"), _one_line("-2.5%"), _one_line("-")
    ('Paper price', '−2.5%', '-')
    """
    printable = "".join(letter if letter.isprintable() else " " for letter in str(cell))
    text = " ".join(printable.split())
    return re.sub(r"^-(?=[\d.,e%+-]+$)", "−", text)
