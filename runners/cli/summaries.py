"""A comparison of solvers or the audit of the paper, on the terminal and in a folder."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from ..files.scenarios import EXAMPLES, load_scenario
from ..output import prose
from ..output.printed import ShortTable, Term, is_printed, term_for, write_printed
from ..output.symbols import Symbol
from ..paper.audit import CENT, Audit
from ..solve import solve
from ..studies.compare import Comparison
from ..studies.compare.scoring import OPTIMAL_GAP
from .results import write_frame, write_json
from .terminal import say, show_short_table, show_table

if TYPE_CHECKING:
    import pandas as pd

_COMPARISON_HEADER = (
    "Solver",
    "Optimal",
    "Short",
    "Failed",
    "Worst gap",
    "Violation",
    "Iter.",
    "Evals",
    "ms",
    "Version",
)
_START_WORDS = {"peak": "the peak of a grid", "initial": "the model's initial values"}
_AUDIT_HEADER = (
    "\nRow",
    Term("Paper\nprice", "Paper", Symbol("p")),
    Term("Paper\ncycle", "Paper", Symbol("T")),
    Term("Paper\nprofit", "Paper", Symbol("Π")),
    Term("Its policy\nearns", "True", Symbol("Π")),
    Term("Heuristic\nprofit", "Heuristic", Symbol("Π")),
    Term("IPOPT\nprice", "Best", Symbol("p")),
    Term("IPOPT\ncycle", "Best", Symbol("T")),
    Term("IPOPT\nprofit", "Best", Symbol("Π")),
    "\nVerdict",
)


def is_file_for_print(output: Path) -> bool:
    """Whether an output is a .tex or .md file, and not a folder of such a name."""
    return is_printed(output) and not output.is_dir()


def short_comparison(comparison: Comparison) -> ShortTable:
    """A row for each solver."""
    solvers = comparison.environment["solvers"]
    rows = [
        [
            row.solver,
            row.optimal,
            row.suboptimal,
            row.failed,
            _number_or_dash(row.worst_gap, ".1e"),
            _number_or_dash(row.worst_violation, ".0e"),
            _number_or_dash(row.median_iterations, ",.0f"),
            _number_or_dash(row.median_evaluations, ",.0f"),
            _number_or_dash(1000 * row.median_solve_time, ",.1f"),
            solvers[row.solver]["version"],
        ]
        for row in comparison.summary.itertuples()
    ]
    return ShortTable(_COMPARISON_HEADER, rows, "lrrrrrrrrl")


def _number_or_dash(value: float, format_spec: str) -> str:
    return "-" if math.isnan(value) else format(value, format_spec)


def show_comparison(comparison: Comparison) -> None:
    """The summary, and what it was measured on."""
    environment = comparison.environment
    starts = environment["starts"]
    start = _START_WORDS.get(starts) or f"{starts} random points (seed {environment['seed']})"
    scaling = "scaled" if environment["scaling"] else "not scaled"
    retries = "on" if environment["safety_net"] else "off"
    extent = "one case" if environment["by_case"] else "three cases"
    show_short_table(short_comparison(comparison))
    say()
    for row in comparison.summary.itertuples():
        if row.not_applicable:
            say(f"{row.solver} does not apply to {row.not_applicable:,} of the runs: left out.")
    count = len(environment["scenarios"])
    noun = "scenario" if count == 1 else "scenarios"
    say(
        f"{count} {noun}, {scaling}, from {start}; those with no "
        "profitable policy are not counted. "
        f"Optimal means feasible and within {OPTIMAL_GAP:g} of the best profit known. "
        f"Iterations, evaluations of profit and times are medians, for {extent}. "
        f"Retries were {retries}. "
        f"{environment['processor']}, {environment['system']}, "
        f"Python {environment['versions']['python']}."
    )


def save_comparison(comparison: Comparison, output: Path, title: bool) -> list[Path]:
    """Write a comparison, and return the files written.

    A .tex or .md file gets the summary alone. Otherwise there are four files: in a folder, or the
    runs in the file given and three named after it.
    """
    if is_file_for_print(output):
        write_printed(output, short_comparison(comparison))
        return [output]
    from ..figures import plot_profiles
    from ..figures.style import save_figure

    def path_for(name: str) -> Path:
        return output / name if output.is_dir() else output.with_name(f"{output.stem}-{name}")

    runs = path_for("runs.csv") if output.is_dir() else output
    summary = path_for("summary.csv")
    profiles = path_for("profiles.png")
    environment = path_for("environment.json")
    write_frame(comparison.runs, runs)
    write_frame(comparison.summary, summary)
    save_figure(plot_profiles(comparison, title=title), profiles)
    write_json(comparison.environment, environment)
    return [runs, summary, profiles, environment]


def short_audit(audit: Audit) -> ShortTable:
    """The published rows beside ours."""
    rows = [
        [
            _row_name(row["name"]),
            f"{row['published_price']:.3f}",
            f"{row['published_cycle_time']:.4f}",
            prose.number(row["published_profit"]),
            prose.number(row["profit_at_published"]),
            prose.number(row["heuristic.profit"]),
            f"{row['price']:.3f}",
            f"{row['cycle_time']:.4f}",
            prose.number(row["profit"]),
            row["verdict"],
        ]
        for row in audit.rows.to_dict("records")
    ]
    return ShortTable(_AUDIT_HEADER, rows, "lrrrrrrrrl")


def _row_name(name: str) -> Term:
    """An example's name; or INPUT=VALUE, which is printed with the input's symbol."""
    changed_input, equals, value = name.partition("=")
    return term_for(changed_input)._replace(plain=name, after=f"= {value}" if equals else "")


def show_audit(audit: Audit) -> None:
    """The published rows, the conclusions and the theorems."""
    counts = audit.counts
    show_short_table(short_audit(audit))
    say()
    say(
        f"Of {counts['published']} published rows, {counts['optimal']} are optimal, "
        f"{counts['reproducible']} have a profit that the equations give at the published policy, "
        f"and {counts['above_the_optimum']} are above the global optimum (each within {CENT})."
    )
    say()
    _show_conclusions(audit.conclusions)
    say()
    _show_theorems(audit.concavity)


def _show_conclusions(conclusions: "pd.DataFrame") -> None:
    """Whether each of the paper's conclusions holds, under each reading of procurement."""
    rows = []
    for conclusion, claims in conclusions.groupby("conclusion", sort=False):
        by_reading = claims.groupby("procurement", sort=False)
        verdicts = [_verdict(claims_of_reading) for _, claims_of_reading in by_reading]
        rows.append([conclusion, claims["input"].iloc[0], *verdicts])
    header = ["Conclusion", "As this rises", "With procurement = paper", "With procurement = lot"]
    show_table(header, rows, "llll")


def _verdict(claims: "pd.DataFrame") -> str:
    wrong = [f"{claim.outcome} {claim.found}" for claim in claims.itertuples() if not claim.holds]
    return f"fails: {', '.join(wrong)}" if wrong else "holds"


def _show_theorems(concavity: "pd.DataFrame") -> None:
    """At how many points each theorem of concavity fails, and one of them."""
    rows = []
    for check in concavity.itertuples():
        if check.holds:
            counterexample = "none found"
        else:
            counterexample = (
                f"{check.scenario}, p = {check.price:g}, T = {check.cycle_time:g}: "
                f"second derivative {check.second_derivative:+.3g}"
            )
        theorem = f"{check.theorem}: concave in {check.concave_in}"
        convex_points = f"{check.convex_points:,} of {check.points:,}"
        rows.append([theorem, check.procurement, check.case, convex_points, counterexample])
    show_table(["Theorem", "Reading", "Case", "Convex points", "Counterexample"], rows, "llrrl")


def save_audit(audit: Audit, folder: Path, title: bool) -> None:
    """The three tables, and each example's stock and profit as the paper's Figs. 1–11 have them."""
    from ..figures.gallery import gallery
    from ..figures.style import save_figure

    for name, frame in vars(audit).items():
        write_frame(frame, folder / f"{name}.csv")
    for example in EXAMPLES:
        solution = solve(load_scenario(example), heuristic=True)
        drawings = gallery(solution, options={})
        for name in ("stock", "price", "cycle", "contours"):
            draw = drawings[name]
            save_figure(draw(title=title), folder / f"{example}-{name}.png")
