"""A short table that is fit to print: LaTeX with booktabs, or Markdown. Text stays text."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...formulation.inputs.errors import InputError
from ...formulation.scenario import INPUTS
from .destination import replacing
from .symbols import Symbol, as_words, symbol_in
from .tex_text import tex_text

PRINTED_FORMATS = (".tex", ".md")
MOST_ROWS = 500
_ROWS_A_PAGE = 40
"""A `tabular` cannot break across pages, so a longer table goes on in another."""
_COLUMNS_A_PAGE = 8
"""A table with more is set in smaller type."""
_SMALL_COLUMNS_A_PAGE = 11
"""A table with more goes on below, with its first columns again."""
_MARKUP_IN_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$]|:(?=//)")
"""The characters that mean something, and the colon that would make an address a link."""


class Term(NamedTuple):
    """A heading or a name, as a terminal shows it and as it is printed."""

    plain: str
    """For the terminal."""
    words: str = ""
    """For print, where they come before the symbol."""
    symbol: Symbol | None = None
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
    key_columns: int = 1
    """How many of the first columns tell the rows apart."""


def term_for(name: str) -> Term:
    """An input with the paper's symbol; any other name as the symbol it spells, or in words."""
    symbols = INPUTS[name].symbols if name in INPUTS else ()
    symbol = Symbol(symbols[0][0], symbols[0][1:]) if symbols else symbol_in(name)
    return Term(name, symbol=symbol) if symbol else Term(name, words=as_words(name))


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
    tabulars = [_tabular(band, page) for band in _bands(table) for page in _pages(table)]
    for place, tabular in enumerate(tabulars):
        if place > 0:
            lines.append(r"\par\bigskip")
        lines += tabular
    lines.append(r"\endgroup")
    return lines


def _bands(table: ShortTable) -> Iterator[ShortTable]:
    """The table in as few equal parts as are narrow enough for a page, each with its keys."""
    count = len(table.header)
    keys = min(table.key_columns, _SMALL_COLUMNS_A_PAGE // 2)
    bands = math.ceil((count - keys) / (_SMALL_COLUMNS_A_PAGE - keys))
    if bands <= 1:
        yield table
        return
    width = math.ceil((count - keys) / bands)
    for first in range(keys, count, width):
        columns = [*range(keys), *range(first, min(first + width, count))]
        yield table._replace(
            header=[table.header[column] for column in columns],
            rows=[[row[column] for column in columns] for row in table.rows],
            sides="".join(table.sides[column] for column in columns),
        )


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
    lines = [r"\noindent\begin{tabular}{" + table.sides + "}"]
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
        symbol = f"${cell.symbol.in_tex()}$" if cell.symbol else ""
        return _spaced(_tex_cell(cell.words), symbol, _tex_cell(cell.after))
    return tex_text(_one_line(cell))


def _markdown(table: ShortTable) -> list[str]:
    header = [_markdown_cell(cell) for cell in table.header]
    rule = [{"l": ":--", "r": "--:"}[side] for side in table.sides]
    body = [[_markdown_cell(cell) for cell in row] for row in table.rows]
    return [f"| {' | '.join(row)} |" for row in (header, rule, *body)]


def _markdown_cell(cell: object) -> str:
    if isinstance(cell, Term):
        symbol = _markdown_symbol(cell.symbol) if cell.symbol else ""
        return _spaced(_markdown_cell(cell.words), symbol, _markdown_cell(cell.after))
    return _MARKUP_IN_MARKDOWN.sub(lambda found: "\\" + found[0], _one_line(cell))


def _markdown_symbol(symbol: Symbol) -> str:
    subscript = f"<sub>{symbol.subscript}</sub>" if symbol.subscript else ""
    return f"*{symbol.letter}*{subscript}"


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
