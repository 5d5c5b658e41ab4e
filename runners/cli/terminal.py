"""Printing: results to standard output; progress and warnings to standard error."""

import json
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def say(text: str = "") -> None:
    """A paragraph, wrapped to the terminal."""
    width = min(shutil.get_terminal_size().columns, 100)
    print(
        textwrap.fill(
            _printable(text), max(width, 40), break_long_words=False, break_on_hyphens=False
        )
    )


def tell(text: str) -> None:
    """A line on standard error."""
    print(_printable(text), file=sys.stderr)


def as_json(data: Any) -> str:
    """Strict JSON."""
    return json.dumps(data, indent=2, allow_nan=False)


def records_of(frame: Any) -> list[dict[str, Any]]:
    """A DataFrame's rows, with None where a value is missing."""
    rows: list[dict[str, Any]] = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return rows


def show_table(header: Sequence[str] | None, rows: Iterable[Sequence[object]], align: str) -> None:
    """Columns, each aligned by its letter in `align`, l or r. No number is cut to fit."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, show_header=header is not None, pad_edge=False)
    for j, side in enumerate(align):
        table.add_column(
            Text(header[j]) if header else "", justify="left" if side == "l" else "right"
        )
    for row in rows:
        table.add_row(*(Text(_printable(str(cell))) for cell in row))
    console = Console(width=2000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that draws a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=True)


def _printable(text: str) -> str:
    """Users' text must not drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)
