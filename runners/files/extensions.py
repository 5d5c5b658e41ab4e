"""Python files that extend the model."""

import logging
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from ...formulation.inputs.errors import BadParameter, ExtensionError
from .local_imports import Sources, local_imports_of, new_module
from .text import Warn, read_small_file

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData

_LONGEST_CAUSE = 400
"""Characters of an error's own text that a message repeats."""


@dataclass(frozen=True)
class FileExtension:
    """The function `extend` of a file. It carries its sources, so any worker can run it."""

    path: str
    source: str
    local_imports: Sources = ()

    @classmethod
    def load(cls, path: Path, warn: Warn) -> "FileExtension":
        """Read the file and run its top level, so that errors there show at once."""
        source = read_small_file(path, warn)
        folder = path.absolute().parent
        extension = cls(str(path), source, local_imports_of(source, folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for a neighbour that is imported by a computed name
        _extend_function(extension)
        return extension

    def __call__(self, model: "BlockData") -> object:
        extend = _extend_function(self)
        with _running_users_code(self):
            return extend(model)


@cache
def _extend_function(extension: FileExtension) -> Callable[["BlockData"], object]:
    """The file's function `extend`. The file's top level is run once in each process."""
    name = f"acc_epq_extension_{abs(hash(extension))}"
    module = new_module(name, extension.path, extension.local_imports)
    with _running_users_code(extension):
        exec(compile(extension.source, extension.path, "exec"), vars(module))
    extend = getattr(module, "extend", None)
    if not callable(extend):
        raise ExtensionError(f"{extension.path}: it must define a function extend(m)")
    return extend


@contextmanager
def _running_users_code(extension: FileExtension) -> Iterator[None]:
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
        raise ExtensionError(_message_for(error, extension)) from error
    finally:
        log.setLevel(level)


def _message_for(error: BaseException, extension: FileExtension) -> str:
    """The error, with the number and the code of the last line of the file that led to it."""
    if isinstance(error, SyntaxError) and error.filename == extension.path:
        line = error.lineno
        cause = error.msg
    else:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == extension.path]
        line = lines[-1] if lines else None
        cause = " ".join(str(error).split())[:_LONGEST_CAUSE]
    what = f"{type(error).__name__}: {cause}"
    if not line:
        return f"{extension.path}: {what}"
    source_lines = extension.source.split("\n")
    code = source_lines[line - 1].strip() if line <= len(source_lines) else ""
    return f"{extension.path}, line {line}: {what}\n    {code}"
