"""Keeps solvers from printing, logging or leaving files behind."""

import io
import logging
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    chdir,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
)
from pathlib import Path

from pyomo.common.log import LoggingIntercept

from ..nlp import LOCK
from .c_streams import flush_compiled_output, redirect


def quietly_unless(tee: bool, errors_too: bool = True) -> AbstractContextManager[None]:
    """`quietly`, unless the user has asked for a solver's log."""
    return nullcontext() if tee else quietly(errors_too)


@contextmanager
def quietly(errors_too: bool = True) -> Iterator[None]:
    """Swallow what Python and compiled code print or log.

    Output goes to the null device. Pyomo's capture uses a pipe, which fills and blocks for ever
    when a solver that holds the interpreter's lock prints much. The streams belong to the whole
    process, so two threads that swapped them at once would leave them lost.
    """
    with LOCK, ExitStack() as stack:
        null = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))  # noqa: PTH123
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        flush_compiled_output()
        for descriptor in (1, 2) if errors_too else (1,):
            saved = os.dup(descriptor)
            stack.callback(os.close, saved)
            stack.callback(redirect, saved, descriptor)
            redirect(null.fileno(), descriptor)
        stack.callback(flush_compiled_output)
        stack.enter_context(redirect_stdout(null))
        if errors_too:
            stack.enter_context(redirect_stderr(null))
            stack.enter_context(LoggingIntercept(io.StringIO(), "pyomo", logging.ERROR))
            stack.enter_context(warnings.catch_warnings(action="ignore"))
        yield


@contextmanager
def in_scratch_folder() -> Iterator[None]:
    """Run in a working directory that is deleted afterwards."""
    with LOCK, tempfile.TemporaryDirectory(prefix="acc-epq-") as folder, chdir(folder):
        yield


def away_from_option_files() -> AbstractContextManager[None]:
    """IPOPT and Bonmin obey option files in the working directory, without a word."""
    found = any(Path(f"{name}.opt").exists() for name in ("ipopt", "bonmin"))
    return in_scratch_folder() if found else nullcontext()
