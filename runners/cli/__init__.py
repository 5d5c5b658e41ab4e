"""The command line. Commands import what they need when they run, so that help is instant."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from ..studies.allocator import keep_temporaries_mapped
from . import compare, demand, portfolio, research, robust, scenario, tables
from .registration import register
from .terminal import divert_compiled_output

_COMMANDS = (
    scenario.solve,
    scenario.evaluate,
    scenario.init,
    scenario.report,
    scenario.plot,
    tables.batch,
    tables.sweep,
    compare.compare,
    research.solvers,
    research.export,
    research.reproduce,
    portfolio.portfolio,
    robust.robust,
    demand.fit,
)
"""In the order that --help lists them."""

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in _COMMANDS:
    register(app, command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"acc-epq {version('acc-epq')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """The best price and cycle time for perishable goods paid for in advance, in cash and on
    credit (Tsao et al., 2019).

    \b
    Examples:
      acc-epq solve example-1 --set procurement=lot
      acc-epq init mine.toml
      acc-epq report mine.toml -o report.html
      acc-epq batch table.csv -o results.xlsx

    Exit codes: 0 answered; 1 infeasible, failed, or some row not answered; 2 bad input.
    """


def main() -> None:
    """The `acc-epq` command."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the matrices are tiny, so threads only cost time
    divert_compiled_output()
    if isinstance(sys.stderr, io.TextIOWrapper):
        sys.stderr.reconfigure(errors="replace")
    # Imports make many objects and no garbage, so searching them for cycles only costs time.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    keep_temporaries_mapped()
    app(prog_name="acc-epq")
