"""Tables solved together give what `solve` gives, and the default solver does not trust them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from acc_epq.runners import generate_scenarios, run_batch, solve
from acc_epq.runners.fast import rows as many
from acc_epq.runners.fast.planar_kkt import check_planar_kkt
from acc_epq.runners.nlp.kkt import judge
from acc_epq.runners.nlp.multipliers import Multipliers
from acc_epq.runners.nlp.piece import Piece
from support import recipe

COLUMNS = "a lambda P theta c h O r Ic Ie alpha beta l mu procurement"
NARROW = {
    "a ridge between cycle times": "31800 .438 84500 .184 14.8 .776 276 .034 .0287 .0945 "
    ".639 .292 .29 .0568 paper",
    "a thin margin on long credit": "20000 1.13 15700 .186 4.58 .251 205 .0305 .0804 .0369 "
    ".328 .233 .0647 3.09 paper",
    "two peaks near capacity": "3270 .013 1520 .361 49.7 4.79 711 .0154 0 0 "
    ".6 .322 .168 .0946 paper",
}


@pytest.mark.parametrize("cells", NARROW.values(), ids=NARROW)
def test_the_coarse_grid_finds_narrow_optima(example, cells):
    inputs = dict(zip(COLUMNS.split(), cells.split(), strict=True))
    inputs["tau"] = 1 - float(inputs["alpha"]) - float(inputs["beta"])
    scenario = example.replace(**inputs)
    row = run_batch(pd.DataFrame([scenario.model_dump()]), solver="newton").iloc[0]
    assert (row["solver"], row["status"]) == ("newton", "optimal")
    assert row["profit"] == approx(solve(scenario).profit, rel=1e-10)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_price": 5},
        {"max_price": 11, "production_rate": 100},
        {"max_price": 30, "min_cycle_time": 1, "max_lot_size": 5},
    ],
)
def test_an_infeasible_row_names_the_conflict_that_solve_names(lot, limits):
    row = run_batch(pd.DataFrame([limits]), base=lot).iloc[0]
    assert (row["status"], row["message"]) == ("infeasible", solve(lot.replace(**limits)).message)


def test_only_a_rows_own_limits_are_priced(lot):
    frame = pd.DataFrame({"min_price": [0, np.nan], "max_lot_size": [np.nan, 30]})
    results = run_batch(frame, base=lot, solver="newton").filter(like="shadow_prices.")
    lot_price = solve(lot.replace(max_lot_size=30)).shadow_prices["max_lot_size"]
    assert [name.partition(".")[2] for name in results] == [
        *("max_cycle_time", "max_lot_size", "min_price")
    ]
    assert results.to_numpy() == approx(
        np.array([[0, np.nan, 0], [0, lot_price, np.nan]]), nan_ok=True
    )


def test_ipopt_rejects_a_point_that_the_batch_check_let_through(lot, monkeypatch):
    newton = many.projected_newton

    def short(*arguments):
        end = newton(*arguments)
        return end._replace(points=end.points * [1.01, 1])

    def lenient_in_the_plane(*arguments):
        found = check_planar_kkt(*arguments)
        return found._replace(passed=found.passed | True, shadow_prices=0 * found.binding)

    def lenient(table, x):
        return judge(table, x)._replace(x=x, fault=np.zeros(len(x)))

    monkeypatch.setattr(many, "projected_newton", short)
    monkeypatch.setattr(many, "check_planar_kkt", lenient_in_the_plane)
    monkeypatch.setattr(many, "judge", lenient)
    frame, best = pd.DataFrame({"c": [lot.unit_cost]}), solve(lot).price
    assert run_batch(frame, base=lot, solver="newton")["price"][0] == approx(1.01 * best)
    assert run_batch(frame, base=lot)["price"][0] == approx(best)


def test_the_default_solver_checks_that_an_empty_case_is_empty(lot, monkeypatch):
    best, starts = solve(lot), many.grid_starts

    def blind(program, values, density):
        return starts(program, values[:, :0] if program.case == best.case else values, density)

    monkeypatch.setattr(many, "grid_starts", blind)
    row = run_batch(pd.DataFrame({"c": [lot.unit_cost]}), base=lot).iloc[0]
    assert (row["case"], row["profit"]) == (best.case, approx(best.profit))


@pytest.mark.parametrize("name", ["cold_room", "carbon_tax"])
def test_warm_starts_leave_an_extended_table_as_solve_has_it(lot, name):
    frame = pd.DataFrame({"order_cost": [5, 60, 400]})
    results = run_batch(frame, base=lot, extend=recipe(name))
    alone = solve(lot.replace(order_cost=400), extend=recipe(name))
    assert results.loc[2, ["price", "profit"]].tolist() == approx([alone.price, alone.profit], 1e-9)
    assert results.loc[2].equals(run_batch(frame[2:], base=lot, extend=recipe(name)).loc[2])


@pytest.mark.slow
def test_the_planar_check_gives_the_verdicts_and_prices_of_the_general_one(lot, monkeypatch):
    checked = []
    monkeypatch.setattr(
        many, "check_planar_kkt", lambda *given: checked.append(given) or check_planar_kkt(*given)
    )
    ties = [
        lot.replace(min_price=30, max_price=30),
        lot.replace(max_cycle_time=0.1, mu=0.1),
        lot.replace(max_lot_size=60, mu=0.04),
        lot.replace(max_lot_size=60, min_cycle_time=0.15, max_cycle_time=0.15),
    ]
    run_batch(pd.DataFrame(map(vars, [*generate_scenarios(12), *ties])), solver="newton")
    passed = refused = 0
    for program, optima, values in checked:
        table = Piece(program, values.T)
        for points in (optima, optima * [[1.05], [1]], optima * [[1], [0.6]]):
            planar, verdict = check_planar_kkt(program, points, values), judge(table, points.T)
            # The general check also accepts a point that its own steps can bring to an optimum.
            is_same_point = np.isclose(verdict.objective, planar.profit, rtol=1e-9, atol=0)
            general = (verdict.fault == 0) & is_same_point
            # Where nothing sells, no price changes profit, and only the planar check minds which.
            is_loss = planar.profit <= 0
            assert not (planar.passed & ~general).any()
            assert (planar.passed == general)[~is_loss].all()
            passed, refused = passed + planar.passed.sum(), refused + (~planar.passed).sum()
            multipliers = Multipliers(table.take(planar.passed), points.T[planar.passed])
            assert multipliers.binds.tolist() == planar.binding.T[planar.passed].tolist()
            for row, name in enumerate(program.names):
                expected = approx(planar.shadow_prices[row, planar.passed], rel=1e-5, abs=1e-9)
                assert multipliers.shadow_price(name) == expected, name
    assert min(passed, refused) > 200
