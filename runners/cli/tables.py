"""Commands that solve many scenarios."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from .options import Base, Json, Keywords, NoTitle, Solving, Source, output_option, varied
from .results import check_outputs, save_plot
from .table_flags import ScenarioFormat
from .terminal import (
    is_terminal,
    printing,
    progress_bar,
    results_to,
    say,
    show_short_table,
    show_table,
    tell,
    warn,
)

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from ..run import Run
    from ..studies.batch import Results
    from ..tables.table import Reading

_MOST_SHOWN = 60
"""Rows of a sweep in a short table on the terminal. A longer sweep is printed as CSV."""
_MOST_UNANSWERED_SHOWN = 5
"""The results hold every row's message, so only the first few are repeated after a run."""
_INTERRUPTED = 130
"""The exit code that shells give after Ctrl-C: 128 + SIGINT."""


@dataclass
class Running(Solving):
    """Where a run's work is done, and where its results go."""

    heuristic: Annotated[
        bool, Option("--heuristic", help="Add the heuristic's answer and gap.")
    ] = False
    output: Annotated[
        Path | None,
        output_option(
            "A .csv, .tsv, .xlsx, .parquet or .jsonl file [default: CSV on standard output]."
        ),
    ] = None
    json: Json = False
    resume: Annotated[bool, Option("--resume", help="Complete a run that was cut off.")] = False
    jobs: Annotated[
        int, Option("--jobs", "-j", metavar="N", help="How many processes; -1 for every core.")
    ] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None

    def claim_output(self, *inputs: object) -> AbstractContextManager[None]:
        """Refuse an output that cannot be written or is being written, before any work is done."""
        from ..output import checkpoint, destination, writers

        if self.output:
            destination.check_output(self.output, writers.TABLE_FORMATS, inputs)
        return checkpoint.claimed(self.output)

    def arguments(self) -> Keywords:
        return super().arguments() | {"heuristic": self.heuristic}

    @contextmanager
    def solved(
        self, table: "Path | pd.DataFrame", reading: "Reading", run: "Run", *, swept: bool
    ) -> Iterator["Results"]:
        """Solve a table, and say how to go on if the run is cut off.

        The cluster and the progress bar are closed once the rows are solved. The results last for
        the `with` block.
        """
        from ..studies.batch import Batch, solved
        from ..studies.workers import WorkerLost, cluster

        with ExitStack() as open_results:
            try:
                workers = cluster(self.scheduler) if self.scheduler else nullcontext()
                with workers as executor, progress_bar("Solving") as progress:
                    batch = Batch(
                        run,
                        output=self.output,
                        resume=self.resume,
                        jobs=self.jobs,
                        executor=executor,
                        warn=warn,
                        progress=progress,
                        tell=tell,
                        swept=swept,
                    )
                    results = open_results.enter_context(solved(table, reading, batch))
            except (KeyboardInterrupt, WorkerLost) as error:
                self._tell_how_to_resume(reason=str(error) or "interrupted")
                raise typer.Exit(1 if isinstance(error, WorkerLost) else _INTERRUPTED) from None
            yield results

    def _tell_how_to_resume(self, reason: str) -> None:
        if self.output:
            tell(f"Stopped: {reason}. Finished rows are saved: run again with --resume.")
        else:
            tell(f"Stopped: {reason}. With -o, a run can be resumed.")

    @property
    def prints_rows(self) -> bool:
        """Whether the rows go to standard output."""
        return self.json or not self.output

    def print_rows(self, results: "Results") -> None:
        """JSON if asked for; or else CSV, unless the rows went to a file."""
        from ..output.writers import write_text

        if self.prints_rows:
            with printing():
                sys.stdout.flush()
                suffix = ".json" if self.json else ".csv"
                write_text(sys.stdout.buffer, suffix, results.schema, results.parts())


def batch(
    table: Annotated[Path, Argument(help="A CSV file, a workbook, Parquet, or earlier results.")],
    *,
    base: Base = None,
    running: Running,
    form: ScenarioFormat,
) -> int:
    """Solve every row of a table.

    Other columns are carried through. --set replaces an input in every row.

    \b
    Examples:
      acc-epq batch table.csv -o results.xlsx
      acc-epq batch costs.csv --base example-1 --heuristic
      acc-epq batch large.csv --solver newton --jobs 4 -o results.parquet --resume
    """
    run = running.table_run(base)
    with (
        running.claim_output(table, base),
        running.solved(table, form.reading(), run, swept=False) as results,
    ):
        running.print_rows(results)
        return _tally(results, running)


def sweep(  # noqa: PLR0913
    scenario: Source,
    *,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A,B,C or LOW:HIGH:COUNT, or with --samples LOW:HIGH to draw from. Repeatable.",
        ),
    ] = None,
    percent: Annotated[
        str | None,
        Option(
            metavar="A,B,C", help="Change each input in turn, or each bare --vary NAME, by these."
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="grid, one-at-a-time, random or lhs (Latin hypercube) "
            "[default: grid, or random with --samples].",
        ),
    ] = None,
    samples: Annotated[int | None, Option(metavar="N", help="How many rows to draw.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw profit as a .png, .svg or .pdf.")
    ] = None,
    no_title: NoTitle = False,
    running: Running,
) -> int:
    """Solve a scenario while some inputs vary.

    If one payment fraction varies, the other two keep their ratio. If two vary, the third is the
    rest. A terminal gets a short table; a pipe gets CSV. -o also takes .tex and .md, for print.

    \b
    Examples:
      acc-epq sweep example-1 --vary mu=0:0.3:7 --vary c=8,10,12 --plot map.png
      acc-epq sweep example-1 --percent=-20,-10,10,20 -o table.tex
      acc-epq sweep example-1 --vary theta=0:2 --samples 500 --method lhs -o draws.csv
    """
    from ..output.destination import check_output
    from ..output.printed import PRINTED_FORMATS, check_length, is_printed, write_printed
    from ..studies.short_tables import short_sweep
    from ..studies.sweep import Design, sweep_table
    from ..tables.table import Reading

    check_outputs(table=None, plot=plot, inputs=[scenario])
    run = running.scenario_run(scenario)
    design = Design(vary=varied(vary), method=method, samples=samples, percent=percent)
    points, varied_names = sweep_table(run, design, warn)
    printed_file = running.output if is_printed(running.output) else None
    if printed_file:
        check_output(printed_file, PRINTED_FORMATS, [scenario])
        check_length(printed_file, len(points))
    # A table for print is made from the finished rows, so the run itself then writes no file.
    solving = replace(running, output=None) if printed_file else running
    with (
        solving.claim_output(scenario),
        solving.solved(points, Reading(), run, swept=True) as results,
    ):
        frame = results.to_frame(_summary_columns(varied_names, results.schema.names))
        if printed_file:
            write_printed(printed_file, short_sweep(frame, varied_names))
        is_short = len(frame) <= _MOST_SHOWN or percent is not None
        asks_for_rows = running.json or running.output
        is_read_on_screen = is_terminal() and not asks_for_rows
        if is_short and is_read_on_screen:
            show_short_table(short_sweep(frame, varied_names))
        else:
            running.print_rows(results)
        is_random = samples is not None or method in ("random", "lhs")
        if is_random:
            _show_quantiles(frame, on_stderr=running.prints_rows)
        if plot:
            save_plot("plot_sweep", frame, plot, *varied_names, title=not no_title)
        return _tally(results, running)


def _summary_columns(varied_names: list[str], columns: list[str]) -> set[str]:
    """The columns that a sweep's short table, quantiles and figure read."""
    from ..studies.percent import CHANGE, further_decisions
    from ..studies.sweep import SUMMARISED

    percentages = [name for name in columns if name.partition(".")[0] == CHANGE]
    outcomes = [*SUMMARISED, *further_decisions(columns), *percentages, "status", "case"]
    return {*varied_names, *outcomes, "varied", "procurement", "backorder_cost", "annual_cost"}


def _show_quantiles(frame: "pd.DataFrame", on_stderr: bool) -> None:
    """The mean and quantiles of the policy and its profit, over a random sample."""
    from ..output.prose import number
    from ..studies.sweep import summarise

    summary = summarise(frame)[["mean", "5%", "25%", "50%", "75%", "95%"]]
    rows = []
    for name, statistics in summary.iterrows():
        rows.append([name, *(number(value, 2, 4) for value in statistics)])
    optimal_rows = (frame["status"] == "optimal").sum()
    with results_to(sys.stderr) if on_stderr else nullcontext():
        say(f"Over the {optimal_rows:,} rows that are optimal:")
        show_table(["", *summary.columns], rows, "lrrrrrr")


def _tally(results: "Results", running: Running) -> int:
    """Say how the rows came out. Returns the exit code."""
    tally = _Tally(source=results.table.source)
    for part in results.parts({"status", "solver", "procurement", "message"}):
        tally.add(part)

    noun = "row" if tally.rows == 1 else "rows"
    statuses = ", ".join(f"{count:,} {status}" for status, count in tally.statuses.most_common())
    written = f" Wrote {running.output}." if running.output else ""
    tell(f"{tally.rows:,} {noun}: {statuses}.{written}")
    if running.solver.lower() == "newton" and tally.solvers["ipopt"]:
        tell(f"{tally.solvers['ipopt']:,} of them went from newton to ipopt.")
    if tally.procurements["paper"]:
        tell("Note: procurement = paper does not pay for the goods; see profit_if_lot_paid.")
    for line in tally.unanswered:
        tell(line)
    return 1 if tally.unanswered else 0


class _Tally:
    """Counts of a run's results, taken a part at a time so that they need not fit in memory."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.rows = 0
        self.statuses = Counter[str]()
        self.solvers = Counter[str]()
        self.procurements = Counter[str]()
        self.unanswered: list[str] = []
        """A line on each of the first few rows that have no answer."""

    def add(self, part: "pa.Table") -> None:
        """Count the next part."""
        self.statuses.update(_value_counts(part["status"]))
        self.solvers.update(_value_counts(part["solver"]))
        self.procurements.update(_value_counts(part["procurement"]))
        self._note_unanswered(part)
        self.rows += len(part)

    def _note_unanswered(self, part: "pa.Table") -> None:
        import pyarrow as pa
        import pyarrow.compute as pc

        from ..result import ANSWERS

        is_answered = pc.is_in(part["status"], pa.array(ANSWERS))
        unanswered_rows = pc.indices_nonzero(pc.invert(is_answered))
        room = _MOST_UNANSWERED_SHOWN - len(self.unanswered)
        for row in unanswered_rows[:room].to_pylist():
            status = part["status"][row].as_py()
            # The message of an invalid row opens with its place in the input.
            place = f"{self.source}," if status == "invalid" else f"result {self.rows + row + 1}:"
            self.unanswered.append(f"{status}: {place} {part['message'][row]}")


def _value_counts(column: "pa.ChunkedArray") -> dict[str, int]:
    return {entry["values"]: entry["counts"] for entry in column.value_counts().to_pylist()}
