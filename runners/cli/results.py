"""The way from any result to the screen or a file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .terminal import as_json, emit, tell, warn


def present(
    result: Any, show: Callable[[Any], None] | None, json: bool = False, file: Path | None = None
) -> int:
    """Print a result as JSON or through `show`, then its warnings. Returns the exit code.

    The JSON is also saved in `file`.
    """
    from ..output.destination import replacing
    from ..result import ANSWERS, Result

    if file:
        with replacing(file) as draft:
            draft.write_text(as_json(result) + "\n", "utf-8")
    if json:
        emit(as_json(result))
    elif show:
        show(result)
    for warning in getattr(result, "warnings", ()):
        warn(warning)
    return int(isinstance(result, Result) and result.status not in ANSWERS)


def check_outputs(
    table: Path | None, plot: Path | None, inputs: Iterable[object], more: Iterable[str] = ()
) -> None:
    """Refuse, before any work is done, a table or a figure that could not be written."""
    from ..output.destination import FIGURE_FORMATS, check_output
    from ..output.writers import TABLE_FORMATS

    for path, formats in ((table, (*more, *TABLE_FORMATS)), (plot, FIGURE_FORMATS)):
        if path:
            check_output(path, formats, inputs)


def save_rows(frame: Any, path: Path) -> None:
    """Write a DataFrame, and say so."""
    from ..output.writers import frame_parts, write_table

    write_table(path, *frame_parts(frame))
    tell(f"Wrote {path}.")


def save_plot(name: str, result: Any, path: Path, *arguments: Any, **options: Any) -> None:
    """Draw a result with the function of that name in `figures`, and say so."""
    from .. import figures
    from ..figures.style import save_figure

    save_figure(getattr(figures, name)(result, *arguments, **options), path)
    tell(f"Wrote {path}.")
