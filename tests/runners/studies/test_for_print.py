"""What a paper ends with: a table in per cent, fit to print, and evidence of a maximum."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from oracle import outcome
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import run_batch, solve, sweep
from acc_epq.runners.figures import plot_surface, write_report
from support import recipe, rows_of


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


def test_the_surface_and_the_report_show_the_users_own_model(lot):
    best = write_report(lot, "r.html", extend=recipe("cold_room"))
    assert f"eigenvalue {best.reduced_hessian_eigenvalues[0]:.5g}," in Path("r.html").read_text(
        "utf-8"
    )
    figure = plot_surface(best, extend=recipe("cold_room"))
    assert "Not allowed" in [text.get_text() for text in figure.legends[0].texts]
    assert figure.axes[0].lines[0].get_data_3d()[2] == [best.profit]
