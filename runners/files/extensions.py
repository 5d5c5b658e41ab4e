"""Python files that extend the model."""

import logging
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ...formulation.inputs.errors import BadParameter, ExtensionError
from .local_imports import Sources, local_imports_of, module_among
from .text import Warn, read_small_file


@dataclass(frozen=True)
class FileExtension:
    """The function `extend` of a file. It carries its sources, so any worker can run it."""

    path: str
    source: str
    local_imports: Sources = ()

    @classmethod
    def load(cls, path: Path, warn: Warn) -> "FileExtension":
        """Read the file and run its top level, so that errors there show at once."""
        source, folder = read_small_file(path, warn), path.absolute().parent
        extension = cls(str(path), source, local_imports_of(source, folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for a neighbour that is imported by a computed name
        _function(extension)
        return extension

    def __call__(self, model: Any) -> Any:
        function = _function(self)
        with _blamed_on(self):
            return function(model)


@cache
def _function(extension: FileExtension) -> Any:
    name = f"acc_epq_extension_{abs(hash(extension))}"
    module = module_among(extension.local_imports, name, extension.path)
    with _blamed_on(extension):
        exec(compile(extension.source, extension.path, "exec"), vars(module))
    if not callable(function := getattr(module, "extend", None)):
        raise ExtensionError(f"{extension.path}: it must define a function extend(m)")
    return function


@contextmanager
def _blamed_on(extension: FileExtension) -> Iterator[None]:
    """Report an error by the user's own line. What the file prints stays out of the results."""
    log = logging.getLogger("pyomo")
    level = log.level
    log.setLevel(logging.CRITICAL)  # Pyomo would log the same error at length
    try:
        with redirect_stdout(sys.stderr):
            yield
    except BadParameter:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == extension.path]
        cause = " ".join(str(error).split())[:400]
        if isinstance(error, SyntaxError) and error.filename == extension.path:
            lines, cause = [error.lineno], error.msg
        place, code = extension.path, ""
        if lines and (line := lines[-1]):
            place += f", line {line}"
            code = "\n    " + "".join(extension.source.split("\n")[line - 1 : line]).strip()
        raise ExtensionError(f"{place}: {type(error).__name__}: {cause}{code}") from error
    finally:
        log.setLevel(level)
