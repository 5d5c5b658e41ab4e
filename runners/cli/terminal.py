"""Printing: results to standard output; progress and warnings to standard error.

Extensions and solvers print too, and must not spoil the JSON or CSV on standard output. So while a
command runs, whatever is printed goes to standard error, except within `printing()`:

- `results_to` redirects Python's `sys.stdout`, and remembers where results go.
- `divert_compiled_output` redirects file descriptor 1, for compiled code and workers.
"""

import errno
import json
import os
import re
import shutil
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from datetime import timedelta
from typing import IO, TYPE_CHECKING

from ..solvers.c_streams import redirect

if TYPE_CHECKING:
    from ..output.printed import ShortTable

_RESULTS: ContextVar[IO[str] | None] = ContextVar("results")
"""Where results go, while `sys.stdout` is standard error."""
_STDOUT = 1
_STDERR = 2
"""The last of the three standard file descriptors."""
_NARROWEST_TEXT = 40
_WIDEST_TEXT = 100
_WIDEST_TABLE = 2000
"""Rich cuts or wraps cells to fit its console, so it is given one far wider than a terminal."""
_LEAST_SECONDS_BETWEEN_LINES = 10.0
_MOST_SECONDS_BETWEEN_LINES = 600.0
"""Of progress, where standard error is a file."""
_SECONDS_OF_SILENCE = 4.0


def say(text: str = "") -> None:
    """A paragraph of results, wrapped to the terminal."""
    columns = shutil.get_terminal_size().columns
    width = max(min(columns, _WIDEST_TEXT), _NARROWEST_TEXT)
    emit(textwrap.fill(_printable(text), width, break_long_words=False, break_on_hyphens=False))


def emit(text: str) -> None:
    """Results, as they are."""
    with printing():
        print(text)


@contextmanager
def printing() -> Iterator[None]:
    """Write to standard output in this block. If that is closed or full, one line says so.

    A reader that has seen enough, such as `head`, is no error, and files are still written.
    """
    from ..output.destination import CannotWrite, writing

    results = _RESULTS.get(sys.stdout)
    if results is None:
        raise CannotWrite("standard output: cannot write it: it is closed")
    with writing("standard output"), redirect_stdout(results):
        try:
            yield
            sys.stdout.flush()
        except OSError as error:
            _abandon(sys.stdout)
            if not _is_broken_pipe(error):
                raise


def _is_broken_pipe(error: OSError) -> bool:
    """Whether no one reads the pipe any more. Windows reports that as an invalid argument."""
    return isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)


def tell(text: str) -> None:
    """A line on standard error. The work goes on if no one is there to read it."""
    try:
        if sys.stderr is not None:
            print(_printable(text), file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def warn(message: str) -> None:
    """A warning on standard error."""
    tell(f"warning: {message}")


def plug_closed_streams() -> None:
    """Open the null device in place of each standard stream that is closed.

    A new file gets the lowest free descriptor. If that were a standard stream's, a solver would
    print into the file.
    """
    descriptor = os.open(os.devnull, os.O_RDWR)
    while descriptor <= _STDERR:
        os.set_inheritable(descriptor, True)
        if descriptor == _STDERR and sys.stderr is None:
            sys.stderr = os.fdopen(_STDERR, "w")
        descriptor = os.open(os.devnull, os.O_RDWR)
    os.close(descriptor)


@contextmanager
def results_to(stream: IO[str] | None) -> Iterator[None]:
    """In this block, results go there. All else that Python prints goes to standard error."""
    token = _RESULTS.set(stream)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _RESULTS.reset(token)


def is_terminal() -> bool:
    """Whether results go to a terminal."""
    results = _RESULTS.get(sys.stdout)
    return bool(results and results.isatty())


def divert_compiled_output() -> None:
    """For the rest of the process, compiled code and workers print to standard error.

    They write to descriptor 1, so `sys.stdout` moves to a copy of it.
    """
    plug_closed_streams()
    original = sys.__stdout__
    if original is not None and original is sys.stdout:
        original.flush()
        copy = os.fdopen(os.dup(_STDOUT), "w", encoding=original.encoding, errors="replace")
        sys.stdout = sys.__stdout__ = copy  # type: ignore[misc]
    redirect(_STDERR, _STDOUT)


def _abandon(stream: IO[str]) -> None:
    """Point a broken stream at the null device. Python would retry it on exit, and complain."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def as_json(data: object) -> str:
    """Strict JSON."""
    from ..result import Record, plain

    content = data.to_dict() if isinstance(data, Record) else plain(data)
    return json.dumps(content, indent=2, allow_nan=False)


def show_table(
    header: Sequence[object] | None, rows: Iterable[Sequence[object]], align: str
) -> None:
    """Columns, each aligned by its letter in `align`, l or r. No number is cut to fit."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, show_header=header is not None, pad_edge=False)
    for column, side in enumerate(align):
        heading = Text(str(header[column])) if header else ""
        table.add_column(heading, justify="left" if side == "l" else "right")
    for row in rows:
        table.add_row(*(Text(_printable(str(cell))) for cell in row))
    console = Console(width=_WIDEST_TABLE)
    with console.capture() as captured:
        console.print(table)
    emit("\n".join(line.rstrip() for line in captured.get().splitlines()))


def show_short_table(table: "ShortTable") -> None:
    """A table that can also be written for print."""
    show_table(table.header, table.rows, table.sides)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that draws a bar on a terminal, and writes lines to a file."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield _ProgressLines(label)
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=None)

        def draw(done: int, total: int) -> None:
            try:
                bar.update(task, completed=done, total=total, refresh=True)
            except OSError:  # the terminal has gone
                _abandon(sys.stderr)

        yield draw


class _ProgressLines:
    """A line of progress now and then. A short run has none, and a long one fewer as it goes on."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.began = time.monotonic()
        self.due = _LEAST_SECONDS_BETWEEN_LINES

    def __call__(self, done: int, total: int) -> None:
        elapsed = time.monotonic() - self.began
        if elapsed < self.due:
            return
        self.due = elapsed + _wait_after(elapsed)
        tell(f"{self.label}: {done:,} of {total:,} after {timedelta(seconds=int(elapsed))}.")


@contextmanager
def signs_of_life() -> Iterator[None]:
    """A line now and then, if work that has no steps to count takes more than a few seconds."""
    is_over = threading.Event()
    began = time.monotonic()

    def beat() -> None:
        wait = _SECONDS_OF_SILENCE
        while not is_over.wait(wait):
            elapsed = time.monotonic() - began
            tell(f"Still solving after {timedelta(seconds=int(elapsed))}.")
            wait = _wait_after(elapsed)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _wait_after(elapsed: float) -> float:
    return min(max(elapsed / 4, _LEAST_SECONDS_BETWEEN_LINES), _MOST_SECONDS_BETWEEN_LINES)


def _printable(text: str) -> str:
    """Text with spaces for its control characters, so that it cannot drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)
