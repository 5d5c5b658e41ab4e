"""Figures, and the report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import figures, solve, sweep
from support import recipe

NAME = "<script>document.title='run'</script> $a^$ & Co"
PROBE = """<!doctype html><iframe src="report.html" width="%d" style="border: 0" onload="
  const page = this.contentDocument, root = page.documentElement;
  document.body.textContent = JSON.stringify({
    heading: page.querySelector('h1').textContent, lead: page.querySelector('p').innerText,
    scripts: page.scripts.length, drawn: [...page.images].map(image => image.naturalWidth > 0),
    overflow: root.scrollWidth - root.clientWidth})"></iframe>"""


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def test_stock_peaks_when_production_stops(lot):
    best = solve(lot.replace(theta=20))
    stock, interest = figures.plot_stock(best).axes
    days, units = stock.lines[0].get_data()
    assert (days[np.argmax(units)], max(units)) == approx(
        (best.production_time * 365, best.peak_stock)
    )
    assert (units[0], units[-1], days[-1]) == approx((0, 0, best.cycle_time * 365))
    assert "days" in interest.get_xlabel()
    spans = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in interest.patches]
    assert spans[0] == approx((-36.5, best.cycle_time * 365))
    assert spans[-1] == approx((best.production_time * 365, 36.5))


def test_a_short_cycle_keeps_its_room(lot):
    best = solve(lot.replace(theta=100, O=0.1))
    axes = figures.plot_stock(best).axes[0]
    ends = (axes.transData - axes.transAxes).transform([(0, 0), (best.cycle_time * 365, 0)])
    assert best.cycle_time < lot.credit_period / 50
    assert ends[1, 0] - ends[0, 0] == approx(0.5 / 1.16)  # half, less the margins


@pytest.mark.parametrize("against", ["price", "cycle_time"])
def test_the_profit_curves_peak_at_the_optimum(lot, against):
    best = solve(lot)
    *curves, star = figures.plot_profit(best, against).axes[0].lines
    assert max(np.nanmax(curve.get_ydata()) for curve in curves) == approx(
        star.get_ydata()[0], rel=1e-5
    )


def test_contours_show_cases_cuts_and_points(lot):
    best = solve(lot.replace(max_price=35), heuristic=True)
    labels = legend(figures.plot_contours(best))
    assert [label[:6] for label in labels[:3]] == ["Case 1", "Case 2", "Case 3"]
    assert labels[3:] == ["Cut off: highest price allowed", "Optimum (ipopt)", "Heuristic"]
    chilled = solve(lot, extend=recipe("cold_room"))
    assert "Cut off: cold room" in legend(
        figures.plot_contours(chilled, extend=recipe("cold_room"))
    )
    with pytest.raises(InputError, match="same extend"):
        figures.plot_contours(chilled)


def test_contours_name_both_kinds_of_member_of_one_constraint(lot):
    def rules(m):
        m.rules = pyo.ConstraintList()
        m.rules.add(m.price == 30)
        m.rules.add(m.lot_size <= 40)

    labels = legend(figures.plot_contours(solve(lot, extend=rules), extend=rules))
    assert labels[3:5] == ["Required: rules", "Cut off: rules"]


def test_the_flows_end_at_profit(lot):
    best = solve(lot, extend=recipe("carbon_tax"))
    *flows, profit = figures.plot_revenue(best).axes[0].patches
    assert flows[-1].get_x() + flows[-1].get_width() == approx(profit.get_width()) == best.profit


def test_the_tornado_holds_real_solves(lot):
    best = solve(lot)
    axes = figures.plot_tornado(best).axes[0]
    assert axes.get_yticklabels()[-1].get_text() == "price sensitivity"
    assert axes.patches[-1].get_width() == approx(solve(lot.replace(λ=0.055)).profit - best.profit)


def test_a_sweep_is_a_line_or_a_heat_map(lot):
    line = sweep(lot, {"c": [12, 8]})
    assert (
        list(figures.plot_sweep(line, "c").axes[0].lines[0].get_ydata())
        == line["profit"][::-1].tolist()
    )
    grid = sweep(lot, {"c": [8, 12], "h": [1, 2, 3]})
    cells = figures.plot_sweep(grid, "c", "h").axes[0].collections[0].get_array()
    assert cells.T.ravel().tolist() == grid["profit"].tolist()


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figures_as_files(cli, suffix, mark):
    cli("plot", "example-1", "--figure", "stock", "--set", "P=300", "-o", f"stock.{suffix}")
    assert Path(f"stock.{suffix}").read_bytes().startswith(mark)


def in_chromium(width):
    paths = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
    browser = next((path for path in paths if path), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    Path("probe.html").write_text(PROBE % width)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    if is_root:
        flags += " no-sandbox"
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={Path.cwd() / 'profile'}",
    ]
    page = subprocess.run(
        [*command, Path("probe.html").absolute().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", page.stdout, re.S)[1]))


@pytest.mark.parametrize(
    ("change", "code", "width", "lead", "pictures"),
    [
        ("max_lot_size=60", 0, 360, "Sell at 20.087", 6),
        ("O=1e6", 0, 1280, "Unprofitable", 1),
        ("max_price=8", 1, 360, "Infeasible", 1),
    ],
)
def test_the_report(cli, change, code, width, lead, pictures):
    cli("report", "example-1", "--set", change, "--set", f"name={NAME}", code=code)
    assert not re.search(r'(src|href)="(?!data:)', Path("report.html").read_text("utf-8"))
    page = in_chromium(width)
    assert page.pop("lead").startswith(lead)
    assert page == {"heading": NAME, "scripts": 0, "drawn": [True] * pictures, "overflow": 0}
