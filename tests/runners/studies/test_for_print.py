"""What a paper ends with: a table in per cent, fit to print, and evidence of a maximum."""

import inspect
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib.text import Text
from oracle import outcome
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import figures, run_batch, solve, sweep
from acc_epq.runners.figures import plot_surface, plot_sweep, write_report
from acc_epq.runners.figures.gallery import gallery
from acc_epq.runners.output import prose
from acc_epq.runners.output.printed import ShortTable, write_printed
from support import extension, recipe, rows_of


def test_every_input_and_param_changes_by_each_per_cent(lot):
    tax = {"extend": recipe("carbon_tax")}
    table = sweep(lot, percent=[-10, 0, 20], parameters={"tax_per_kg": 0.5}, **tax)
    assert (table["varied"][0], table["percent.profit"][0]) == ("(base)", 0)
    assert {"advance_discount", "max_cycle_time"}.isdisjoint(table["varied"])
    rows, base = (
        table.set_index(["varied", "percent"]),
        solve(lot, parameters={"tax_per_kg": 0.5}, **tax),
    )
    for key, changed in {
        ("unit_cost", 20): solve(lot.replace(c=12), parameters={"tax_per_kg": 0.5}, **tax),
        ("tax_per_kg", -10): solve(lot, parameters={"tax_per_kg": 0.45}, **tax),
    }.items():
        for name in ("price", "cycle_time", "lot_size", "profit"):
            expected = 100 * (getattr(changed, name) / getattr(base, name) - 1)
            assert rows.loc[key, f"percent.{name}"] == approx(expected, abs=1e-6)
    assert "percent.profit" not in run_batch(table[:2])


def test_changes_that_cannot_be_made(lot):
    with pytest.warns(UserWarning, match="backlog_fraction cannot be 1.08"):
        table = sweep(
            lot.replace(backorder_cost=4, backlog_fraction=0.9),
            "backlog_fraction",
            percent="-20%,20%",
        )
    assert table["percent"].tolist() == [0, -20]
    lost = sweep(lot, ["unit_cost"], percent=[1e4])
    assert lost["status"][1] == "unprofitable" and pd.isna(lost["percent.profit"][1])
    for vary, percent, cause in (
        ("advance_discount", 10, "a per cent cannot change"),
        ({"c": [1, 2]}, 10, "only names"),
        ((), "ten", "must be a number"),
        ("c", None, "give its values"),
    ):
        with pytest.raises(InputError, match=cause):
            sweep(lot, vary, percent=percent)


def test_the_command_writes_the_per_cents_to_every_output(cli):
    flags = "sweep", "example-1", "--percent=-10,10", "--vary", "h"
    printed = rows_of(cli(*flags).stdout)
    cli(*flags, "-o", "t.parquet")
    assert pd.read_parquet("t.parquet")["percent.profit"].tolist() == approx(
        [float(row["percent.profit"]) for row in printed]
    )
    cli(*flags, "-o", "t.tex")
    profit = f"{float(printed[1]['profit']):,.2f}"
    assert r"$h$ & $-$10\% & 0.9 & 3" in (tex := Path("t.tex").read_text()) and profit in tex


@pytest.mark.parametrize("name", ["percent", "varied"])
def test_a_param_with_the_name_of_a_sweeps_column_is_refused(lot, name):
    def fee(m):
        m.add_component(name, pyo.Param(initialize=1, mutable=True))
        m.profit -= m.component(name)

    with pytest.raises(InputError, match=f"the Param '{name}' has the name of a column"):
        sweep(lot, percent=[10], extend=fee)


def test_a_param_named_percent_is_swept_by_value_like_any_other(lot):
    def fee(m):
        m.percent = pyo.Param(initialize=1, mutable=True)
        m.profit -= m.percent

    sweep(lot, {"percent": [1, 2]}, extend=fee, output="t.md")
    assert f"{solve(lot).profit - 2:,.2f} |" in Path("t.md").read_text("utf-8")


def test_names_stay_text_in_print(lot):
    def odd(m):
        m.add_component(r"a_b&\input{x}|<b>", pyo.Param(initialize=1, mutable=True))

    for path in ("t.tex", "t.md"):
        sweep(lot, percent=[-5, 5, 10], extend=odd, output=path)
    tex, markdown = (Path(path).read_text("utf-8") for path in ("t.tex", "t.md"))
    assert tex.isascii() and r"a\_b\&\textbackslash{}" in tex and r"\input" not in tex
    assert tex.count(r"\toprule") == tex.count(r"\bottomrule") == 2
    assert r"\|\<b\>" in markdown and "| *λ* | −5% |" in markdown
    with pytest.raises(InputError, match="too many to print"):
        sweep(lot, {"c": "1:2:501"}, output="t.md")


@pytest.mark.slow
def test_a_comparison_and_the_audit_in_print(cli):
    cli("compare", "example-1", "--solver", "slsqp", "--repeats", 1, "-o", "c.md")
    assert "| slsqp | 1 | 0 | 0 |" in Path("c.md").read_text("utf-8")
    cli("reproduce", "-o", "audit.tex")
    assert r"$\lambda$ = 0.1 & 10.054" in Path("audit.tex").read_text()


def test_the_eigenvalues_are_those_of_finite_differences(lot, cli):
    best = solve(lot)
    x, steps = np.array([best.price, best.cycle_time]), np.diag([1e-2, 1e-4])

    def curvature(u, v):
        corners = [
            a * b * outcome(lot, *(x + a * u + b * v)).profit for a in (1, -1) for b in (1, -1)
        ]
        return sum(corners) / (4 * u.sum() * v.sum())

    hessian = [[curvature(u, v) for u in steps] for v in steps]
    assert best.reduced_hessian_eigenvalues == approx(np.linalg.eigvalsh(hessian), rel=1e-4)
    assert "Hessian" not in cli("solve", "example-1").stdout
    assert "strict local" in " ".join(cli("solve", "example-1", "--sensitivity").stdout.split())
    assert solve(lot.replace(max_price=25, max_cycle_time=0.05)).reduced_hessian_eigenvalues == []


def test_the_curvature_is_taken_along_a_binding_constraint(lot):
    capped = lot.replace(max_lot_size=30)
    best = solve(capped)
    sides = [
        solve(capped.replace(min_price=p, max_price=p))
        for p in best.price + np.array([-0.01, 0.01])
    ]
    length = np.hypot(0.01, (sides[0].cycle_time - sides[1].cycle_time) / 2)
    bend = (sides[0].profit + sides[1].profit - 2 * best.profit) / length**2
    assert best.reduced_hessian_eigenvalues == approx([bend], rel=1e-4)


@pytest.mark.slow
def test_the_surface_and_the_report_show_the_users_own_model(lot):
    best = write_report(lot, "r.html", extend=recipe("cold_room"))
    assert f"eigenvalue {best.reduced_hessian_eigenvalues[0]:.5g}," in Path("r.html").read_text(
        "utf-8"
    )
    figure = plot_surface(best, extend=recipe("cold_room"))
    assert "Not allowed" in [text.get_text() for text in figure.legends[0].texts]
    assert figure.axes[0].lines[0].get_data_3d()[2] == [best.profit]


def greek_model(m):
    m.theta_0 = pyo.Param(initialize=0.5, mutable=True)
    m.add_component("CO₂ ≤ cap", pyo.Param(initialize=2, mutable=True))
    m.ad_spend = pyo.Var(bounds=(1, 900))
    m.k1 = pyo.Var(bounds=(0, 5))
    m.profit += 80 * m.theta_0 * pyo.sqrt(m.ad_spend) - m.ad_spend
    m.profit -= (m.k1 - m.component("CO₂ ≤ cap")) ** 2


@pytest.mark.slow
def test_a_per_cent_table_shows_every_decision(lot, cli):
    options = {"extend": greek_model, "decide": {"production_rate": (900, 3000)}}
    short = lot.replace(backorder_cost=4)
    table = sweep(short, ["theta_0", "h"], percent=[10], output="t.md", **options)
    assert table["percent.variables.ad_spend"].tolist() == approx([0, 21, 0], abs=1e-5)
    waits = [solve(short.replace(h=h), **options).stockout_time for h in (1, 1.1)]
    assert table["percent.stockout_time"][2] == approx(100 * (waits[1] / waits[0] - 1), abs=1e-5)
    header, _, _, changed, _ = Path("t.md").read_text("utf-8").splitlines()
    for heading in ("Stockout *w*", "% *w*", "% *P*", "% ad spend", "% *k*<sub>1</sub>"):
        assert f"| {heading} |" in header
    assert changed.startswith("| *θ*<sub>0</sub> | +10% | 0.55 |")
    assert "| 484.00 |" in changed and "| +21.00 |" in changed

    flags = "--set", "backorder_cost=4", "--decide", "P=900:3000", "--vary", "h", "--percent=10"
    cli("sweep", "example-1", *flags, "-o", "t.tex")
    levels, changes = Path("t.tex").read_text("utf-8").split(r"\bigskip")  # too wide for one
    assert r"Stockout $w$ & $P$ & Profit $\Pi$ \\" in levels
    assert r"Input & Change & \% $p$ & \% $T$ & \% $w$ & \% $P$" in changes


def test_a_decision_that_is_zero_in_the_base_has_no_per_cent(lot):
    fixed = extension("m.spare = pyo.Var(bounds=(0, 1)); m.profit -= m.spare")
    table = sweep(lot, ["h"], percent=[10], extend=fixed)
    assert table["percent.variables.spare"].isna().all()


def test_names_and_signs_are_set_as_mathematics(lot):
    sweep(lot, ["theta_0", "CO₂ ≤ cap"], percent=[10], extend=greek_model, output="t.tex")
    tex = Path("t.tex").read_text("utf-8")
    assert tex.isascii()
    assert r"$\theta_0$ & +10" in tex and r"CO$_{2}$ $\leq$ cap & +10" in tex


@pytest.mark.slow
def test_pdflatex_compiles_a_table_and_any_character(lot):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    sweep(lot, {"P": [2000, "inf"], "theta_0": [1]}, extend=greek_model, output="t.tex")
    characters = [chr(code) for code in (*range(0x20, 0x2400), 0x4E2D, 0x1F95B)]
    rows = [["".join(characters[first : first + 20])] for first in range(0, len(characters), 20)]
    write_printed(Path("all.tex"), ShortTable(["[x]"], rows, "l"))
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}"
        r"\begin{document}\input{t}\par\input{all}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    ran = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert ran.returncode == 0, ran.stdout[-600:]


def texts_of(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


@pytest.mark.parametrize("vary", [{"P": "1500,3000,inf"}, {"P": "1500,inf", "c": "8,10"}])
def test_a_sweep_is_drawn_with_infinity_at_its_own_tick(lot, vary):
    results = sweep(lot, vary)
    figure = plot_sweep(results, *vary)
    axes = figure.axes[0]
    assert axes.get_xticklabels()[-1].get_text() == "∞"
    highest_finite = results["production_rate"].unique()[-2]
    assert highest_finite < axes.get_xticks()[-1] < axes.get_xlim()[1]
    if len(vary) == 1:
        assert axes.lines[-1].get_ydata().tolist() == [results["profit"].iloc[-1]]


@pytest.mark.parametrize(
    "flags", ["--vary P=inf", "--set P=inf --vary P=900 --vary h=2 --method one-at-a-time"]
)
def test_the_command_draws_any_sweep_with_infinity(cli, flags):
    cli("sweep", "example-1", *flags.split(), "--plot", "p.svg", "--no-title")
    drawing = Path("p.svg").read_text("utf-8")
    assert "<!-- ∞ -->" in drawing and "The optimum across" not in drawing


def test_every_figure_can_go_without_its_title():
    drawing = [name for name in figures.__all__ if name.startswith("plot_")]
    assert all("title" in inspect.signature(getattr(figures, name)).parameters for name in drawing)


@pytest.mark.slow
def test_no_figure_or_sentence_has_a_raw_name_or_production_where_lots_arrive_at_once(lot, cli):
    at_once = lot.replace(P="inf", shelf_life=0.5, max_price=29, backorder_cost=9)
    options = {"extend": [recipe("cold_room"), recipe("carbon_tax")]}
    best = write_report(at_once, "r.html", **options)
    page = Path("r.html").read_text("utf-8")
    texts = re.findall(r"(?s)<(?:p|figcaption)\b[^>]*>(.*?)</", page)
    assert "which has no backorder cost." in page
    texts += [row[0] for row in prose.case_rows(best)]
    texts += [prose.what_binds(best), prose.no_advice(solve(at_once.replace(O=1e7)))]
    for draw in gallery(best, options, by_name=True).values():
        figure = draw(title=False)
        assert not figure.get_suptitle()
        texts += texts_of(figure)
    texts.append(gallery(best, options)["stock"]().get_suptitle())
    assert len(texts) > 100
    for text in texts:
        assert not re.search(r"produc|\bmade\b|tₚ|t_p", text), text
        assert "_" not in re.sub(r"\$.*?\$", "", text), text

    screen = cli("solve", "example-1", "--set", "P=inf", "--set", "max_lot_size=40").stdout
    assert "produc" not in screen and "Binding: the largest lot allowed" in " ".join(screen.split())


def test_a_conflict_is_told_in_words_and_then_by_name(cli):
    screen = " ".join(cli("solve", "example-1", "--set", "max_price=8", code=1).stdout.split())
    assert "covers unit cost and the highest price allowed cannot hold together." in screen
    assert "In conflict price_covers_cost, max_price" in screen
