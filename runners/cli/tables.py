"""Commands that solve many scenarios."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from .options import Base, Json, Solving, Source, output_option, varied
from .results import check_outputs, save_plot
from .table_flags import ScenarioFormat
from .terminal import is_terminal, printing, progress_bar, results_to, say, show_table, tell, warn

if TYPE_CHECKING:
    from ..run import Run
    from ..studies.batch import Results
    from ..tables.table import Reading

_MOST_SHOWN = 60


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
    jobs: Annotated[int, Option("--jobs", "-j", metavar="N", help="How many processes to use.")] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None

    def claim_output(self, *inputs: object) -> AbstractContextManager[None]:
        """Refuse an output that cannot be written or is being written, before any work is done."""
        from ..output import checkpoint, destination, writers

        if self.output:
            destination.check_output(self.output, writers.TABLE_FORMATS, inputs)
        return checkpoint.claimed(self.output)

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"heuristic": self.heuristic}

    @contextmanager
    def solved(
        self, table: Any, reading: "Reading", run: "Run", swept: bool
    ) -> Iterator["Results"]:
        """Solve a table, and say how to go on if the run is cut off."""
        from ..studies.batch import Batch, solved
        from ..studies.workers import WorkerLost, cluster

        with ExitStack() as stack:
            try:
                with (
                    cluster(self.scheduler) if self.scheduler else nullcontext() as executor,
                    progress_bar("Solving") as progress,
                ):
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
                    results = stack.enter_context(solved(table, reading, batch))
            except (KeyboardInterrupt, WorkerLost) as error:
                saved = (
                    "Finished rows are saved: run again with --resume."
                    if self.output
                    else "With -o, a run can be resumed."
                )
                tell(f"Stopped: {str(error) or 'interrupted'}. {saved}")
                raise typer.Exit(1 if isinstance(error, WorkerLost) else 130) from None
            yield results

    def print_rows(self, results: "Results") -> None:
        """JSON if asked for; or else CSV, unless the rows went to a file."""
        from ..output.writers import write_text

        if self.json or not self.output:
            with printing():
                sys.stdout.flush()
                form = ".json" if self.json else ".csv"
                write_text(sys.stdout.buffer, form, results.schema, results.parts())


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
        running.solved(table, form.reading(), run, False) as results,
    ):
        running.print_rows(results)
        return _tally(results, running)


def sweep(
    scenario: Source,
    *,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help="A,B,C or LOW:HIGH:COUNT, or LOW:HIGH to draw from. Repeatable.",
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
    from ..studies.percent import CHANGE, IN_PERCENT
    from ..studies.short_tables import short_sweep
    from ..studies.sweep import SUMMARISED, Design, sweep_table
    from ..tables.table import Reading

    check_outputs(None, plot, [scenario])
    run = running.scenario_run(scenario)
    points, axes = sweep_table(run, Design(varied(vary), method, samples, percent), warn)
    printed = running.output if is_printed(running.output) else None
    if printed:
        check_output(printed, PRINTED_FORMATS, [scenario])
        check_length(printed, len(points))
    rows = replace(running, output=None) if printed else running
    with rows.claim_output(scenario), rows.solved(points, Reading(), run, True) as results:
        percents = [CHANGE, *(f"{CHANGE}.{name}" for name in IN_PERCENT)]
        frame = results.to_frame(
            {*axes, *SUMMARISED, *percents, "varied", "procurement", "status", "case"}
        )
        is_drawn = samples is not None or method in ("random", "lhs")
        is_short = len(frame) <= _MOST_SHOWN or percent is not None
        if printed:
            write_printed(printed, short_sweep(frame, axes))
        if is_terminal() and is_short and not (running.json or running.output):
            show_table(*short_sweep(frame, axes)[:3])
        else:
            running.print_rows(results)
        if is_drawn:
            _show_quantiles(frame, beside_rows=running.json or not running.output)
        if plot:
            save_plot("plot_sweep", frame, plot, *axes)
        return _tally(results, running)


def _show_quantiles(frame: Any, beside_rows: bool) -> None:
    """On standard error if the rows themselves are on standard output."""
    from contextlib import nullcontext

    from ..output.prose import number
    from ..studies.sweep import summarise

    summary = summarise(frame)[["mean", "5%", "25%", "50%", "75%", "95%"]]
    rows = [[name, *(number(value, 2, 4) for value in row)] for name, row in summary.iterrows()]
    with results_to(sys.stderr) if beside_rows else nullcontext():
        say(f"Over the {(frame['status'] == 'optimal').sum():,} rows that are optimal:")
        show_table(["", *summary.columns], rows, "lrrrrrr")


def _tally(results: "Results", running: Running) -> int:
    """Say how the rows came out. Returns the exit code."""
    import pyarrow as pa
    import pyarrow.compute as pc

    from ..result import ANSWERS

    counts = {name: Counter[str]() for name in ("status", "solver", "procurement")}
    faults: list[str] = []
    done = 0
    for part in results.parts({*counts, "message"}):
        for name, counter in counts.items():
            counter.update(
                {c["values"]: c["counts"] for c in part[name].value_counts().to_pylist()}
            )
        is_answered = pc.is_in(part["status"], pa.array(ANSWERS))
        for i in pc.indices_nonzero(pc.invert(is_answered))[: 5 - len(faults)].to_pylist():
            status = part["status"][i].as_py()
            place = f"{results.table.source}," if status == "invalid" else f"result {done + i + 1}:"
            faults.append(f"{status}: {place} {part['message'][i]}")
        done += len(part)
    tally = ", ".join(f"{count:,} {status}" for status, count in counts["status"].most_common())
    tell(
        f"{done:,} row{'s' * (done != 1)}: {tally}."
        + (f" Wrote {running.output}." if running.output else "")
    )
    if running.solver.lower() == "newton" and counts["solver"]["ipopt"]:
        tell(f"{counts['solver']['ipopt']:,} of them went from newton to ipopt.")
    if counts["procurement"]["paper"]:
        tell("Note: procurement = paper does not pay for the goods; see profit_if_lot_paid.")
    for fault in faults:
        tell(fault)
    return int(bool(faults))
