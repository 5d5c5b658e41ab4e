"""The way from any result to the screen or a file."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from .terminal import as_json, emit, tell, warn

if TYPE_CHECKING:
    import pandas as pd

AnyResult = TypeVar("AnyResult")


def present(
    result: AnyResult,
    show: Callable[[AnyResult], None] | None,
    json: bool = False,
    file: Path | None = None,
) -> int:
    """Print a result as JSON or through `show`, then its warnings. Returns the exit code.

    The JSON is also saved in `file`.
    """
    from ..result import ANSWERS, Result

    if file:
        write_json(result, file)
    if json:
        emit(as_json(result))
    elif show:
        show(result)
    for warning in getattr(result, "warnings", ()):
        warn(warning)
    is_unanswered = isinstance(result, Result) and result.status not in ANSWERS
    return 1 if is_unanswered else 0


def names_a_file(output: Path) -> bool:
    """Whether an output that may be a file or a folder is meant as a file."""
    return bool(output.suffix) and not output.is_dir()


def check_outputs(
    table: Path | None, plot: Path | None, inputs: Iterable[object], more: Iterable[str] = ()
) -> None:
    """Refuse, before any work is done, a table or a figure that could not be written.

    Neither may be one of the `inputs`. The table may also end in one of the suffixes in `more`.
    """
    from ..output.destination import FIGURE_FORMATS, check_output
    from ..output.writers import TABLE_FORMATS

    if table:
        check_output(table, (*more, *TABLE_FORMATS), inputs)
    if plot:
        check_output(plot, FIGURE_FORMATS, inputs)


def write_json(content: object, path: Path) -> None:
    """Write a result, or plain data, as strict JSON."""
    from ..output.destination import replacing

    with replacing(path) as draft:
        draft.write_text(as_json(content) + "\n", "utf-8")


def write_frame(frame: "pd.DataFrame", path: Path) -> None:
    """Write a DataFrame in the format that the name ends in."""
    from ..output.writers import frame_parts, write_table

    schema, parts = frame_parts(frame)
    write_table(path, schema, parts)


def save_rows(frame: "pd.DataFrame", path: Path) -> None:
    """Write a DataFrame, and say so."""
    write_frame(frame, path)
    tell(f"Wrote {path}.")


def save_plot(name: str, result: object, path: Path, *arguments: object, **options: object) -> None:
    """Draw a result with the function of that name in `figures`, and say so.

    The function is named, not passed, so that Matplotlib is loaded only if a figure is drawn.
    """
    from .. import figures
    from ..figures.style import save_figure

    draw = getattr(figures, name)
    save_figure(draw(result, *arguments, **options), path)
    tell(f"Wrote {path}.")
