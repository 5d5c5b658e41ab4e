"""Keeps solvers from printing, logging or leaving files behind."""

import io
import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager

from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output


@contextmanager
def quietly() -> Iterator[None]:
    """Swallow what Python and compiled code print or log."""
    with (
        capture_output(io.StringIO(), capture_fd=True),
        LoggingIntercept(io.StringIO(), "pyomo", logging.ERROR),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


@contextmanager
def in_scratch_folder() -> Iterator[None]:
    """Run in a working directory that is deleted afterwards."""
    with tempfile.TemporaryDirectory(prefix="acc-epq-") as folder, chdir(folder):
        yield
