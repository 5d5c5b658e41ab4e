"""The way from any result to the screen or a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from .terminal import as_json, emit, warn


def present(
    result: Any, show: Callable[[Any], None] | None, json: bool = False, file: Path | None = None
) -> int:
    """Print a result as JSON or through `show`, then its warnings. Returns the exit code.

    The JSON is also saved in `file`.
    """
    from ..files.outputs import replacing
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
