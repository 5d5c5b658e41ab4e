"""A comparison or the audit, on the terminal and in a folder."""

import math
from pathlib import Path
from typing import Any

from ..files.scenarios import EXAMPLES, load_scenario
from ..output import prose
from ..output.destination import replacing
from ..output.printed import ShortTable, Term, is_printed, term_for, write_printed
from ..output.writers import frame_parts, write_table
from ..paper.audit import CENT, Audit
from ..solve import solve
from ..studies.compare import OPTIMAL_GAP, Comparison
from .terminal import as_json, say, show_table


def short_comparison(comparison: Comparison) -> ShortTable:
    """A row for each solver."""

    def shown(value: float, form: str) -> str:
        return "-" if math.isnan(value) else format(value, form)

    setup, rows = comparison.environment, []
    for row in comparison.summary.itertuples():
        rows.append(
            [
                row.solver,
                row.optimal,
                row.suboptimal,
                row.failed,
                shown(row.worst_gap, ".1e"),
                shown(row.worst_violation, ".0e"),
                shown(row.median_iterations, ",.0f"),
                shown(1000 * row.median_solve_time, ",.1f"),
                setup["solvers"][row.solver]["version"],
            ]
        )
    return ShortTable(
        [
            "Solver",
            "Optimal",
            "Short",
            "Failed",
            "Worst gap",
            "Violation",
            "Iter.",
            "ms",
            "Version",
        ],
        rows,
        "lrrrrrrrl",
    )


def show_comparison(comparison: Comparison) -> None:
    """The summary, and what it was measured on."""
    setup = comparison.environment
    show_table(*short_comparison(comparison)[:3])
    say()
    say(
        f"{len(comparison.runs) // len(comparison.summary)} scenarios; those with no profitable "
        f"policy are not counted. Optimal means feasible and within {OPTIMAL_GAP:g} of the best "
        "profit known. Iterations and times are medians, for three cases. Retries were "
        f"{'on' if setup['safety_net'] else 'off'}. {setup['processor']}, {setup['system']}, "
        f"Python {setup['versions']['python']}."
    )


def save_comparison(comparison: Comparison, output: Path) -> str:
    """Into a folder, or into a table file and others named after it. Returns their names."""
    if is_printed(output) and not output.is_dir():
        write_printed(output, short_comparison(comparison))
        return str(output)
    from ..figures import plot_profiles
    from ..figures.style import save_figure

    others = ("summary.csv", "profiles.png", "environment.json")
    if output.is_dir():
        paths = [output / name for name in ("runs.csv", *others)]
    else:
        paths = [output, *(output.with_name(f"{output.stem}-{name}") for name in others)]
    write_table(paths[0], *frame_parts(comparison.runs))
    write_table(paths[1], *frame_parts(comparison.summary))
    save_figure(plot_profiles(comparison), paths[2])
    with replacing(paths[3]) as draft:
        draft.write_text(as_json(comparison.environment) + "\n", "utf-8")
    return ", ".join(map(str, paths))


def short_audit(audit: Audit) -> ShortTable:
    """The published rows beside ours."""
    rows = [
        [
            _row_name(r["name"]),
            f"{r['published_price']:.3f}",
            f"{r['published_cycle_time']:.4f}",
            *(
                prose.number(r[name])
                for name in ("published_profit", "profit_at_published", "heuristic.profit")
            ),
            f"{r['price']:.3f}",
            f"{r['cycle_time']:.4f}",
            prose.number(r["profit"]),
            r["verdict"],
        ]
        for r in audit.rows.to_dict("records")
    ]
    header = [
        "\nRow",
        Term("Paper\nprice", "Paper", "p"),
        Term("Paper\ncycle", "Paper", "T"),
        Term("Paper\nprofit", "Paper", "Π"),
        Term("Its policy\nearns", "True", "Π"),
        Term("Heuristic\nprofit", "Heuristic", "Π"),
        Term("IPOPT\nprice", "Best", "p"),
        Term("IPOPT\ncycle", "Best", "T"),
        Term("IPOPT\nprofit", "Best", "Π"),
        "\nVerdict",
    ]
    return ShortTable(header, rows, "lrrrrrrrrl")


def _row_name(name: str) -> Term:
    changed, equals, value = name.partition("=")
    return term_for(changed)._replace(plain=name, after=f"= {value}" if equals else "")


def show_audit(audit: Audit) -> None:
    """The published rows, the conclusions and the theorems."""
    show_table(*short_audit(audit)[:3])
    counts = audit.counts
    say()
    say(
        f"Of {counts['published']} published rows, {counts['optimal']} are optimal, "
        f"{counts['reproducible']} have a profit that the equations give at the published policy, "
        f"and {counts['above_the_optimum']} are above the global optimum (each within {CENT})."
    )
    say()
    claims = [
        [
            name,
            own["input"].iloc[0],
            *(_outcome(reading) for _, reading in own.groupby("procurement", sort=False)),
        ]
        for name, own in audit.conclusions.groupby("conclusion", sort=False)
    ]
    show_table(
        ["Conclusion", "As this rises", "With procurement = paper", "With procurement = lot"],
        claims,
        "llll",
    )
    say()
    theorems = [
        [
            f"{r.theorem}: concave in {r.concave_in}",
            r.procurement,
            r.case,
            f"{r.convex_points:,} of {r.points:,}",
            "none found"
            if r.holds
            else f"{r.scenario}, p = {r.price:g}, T = {r.cycle_time:g}: "
            f"second derivative {r.second_derivative:+.3g}",
        ]
        for r in audit.concavity.itertuples()
    ]
    show_table(["Theorem", "Reading", "Case", "Convex points", "Counterexample"], theorems, "llrrl")


def _outcome(claims: Any) -> str:
    wrong = [f"{claim.outcome} {claim.found}" for claim in claims.itertuples() if not claim.holds]
    return f"fails: {', '.join(wrong)}" if wrong else "holds"


def save_audit(audit: Audit, folder: Path) -> None:
    """The three tables, and each example's stock and profit as the paper's Figs. 1–11 have them."""
    from ..figures.gallery import gallery
    from ..figures.style import save_figure

    for name, frame in vars(audit).items():
        write_table(folder / f"{name}.csv", *frame_parts(frame))
    for example in EXAMPLES:
        drawings = gallery(solve(load_scenario(example), heuristic=True), {})
        for name in ("stock", "price", "cycle", "contours"):
            save_figure(drawings[name](), folder / f"{example}-{name}.png")
