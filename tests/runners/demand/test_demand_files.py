"""Sales files as people keep them are read rightly, or the fault is named."""

from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import fit_demand

SALES = pd.DataFrame(
    {
        "week": pd.date_range("2025-01-06", periods=5, freq="7D"),
        "price": [9.5, 12.25, 8.75, 11.5, 10.25],
        "sold": [1500, 1010, 1720, 1190, 1320],
    }
)


def fit(sales="sales.csv", **options):
    return fit_demand(sales, price="price", units="sold", date="week", **options)


def save(row="{0:%Y-%m-%d},{1},{2}", header="week,price,sold", more=(), change=str, sales=SALES):
    rows = [change(row.format(*cells)) for cells in sales.itertuples(index=False)]
    Path("sales.csv").write_text("\n".join([header, *rows, *more]) + "\n", "utf-8")


def assert_as_plain(result):
    plain = fit(SALES)
    assert (result.market_size, result.price_sensitivity, result.period) == approx(
        (plain.market_size, plain.price_sensitivity, 7 / 365)
    )


@pytest.mark.parametrize(
    "date",
    [
        *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%a %d %b %Y"),
        *("%Y-%m-%dT09:30:00+01:00", "%d/%m/%Y 23:00", "%G-W%V"),
    ],
)
def test_dates_currency_signs_and_separators(date):
    save(f'"{{0:{date}}}",${{1}},"{{2:,}}"', "Sales by week\n\nWeek,Price,Sold")
    assert_as_plain(fit())


def test_decimal_commas_and_typed_cells():
    swap = str.maketrans(".,", ",.")
    save("{0:%d/%m/%Y};{1} €;{2:,}", "week;price;sold", change=lambda row: row.translate(swap))
    SALES.to_excel("sales.xlsx", index=False)
    for result in (fit(), fit("sales.xlsx"), fit(SALES, decimal=",")):
        assert_as_plain(result)


def test_full_width_digits():
    assert_as_plain(fit(SALES.astype({"price": str}).replace("9.5", "９．５")))


def test_dropped_rows_are_counted_and_placed():
    cells = ["9,-3", '9,"(1,200)"', ",5", "9,n/a", "9,0", "0,50"]
    save(more=[*(f"2025-02-03,{pair}" for pair in cells), ",9,5"])
    result = fit()
    assert_as_plain(result)
    assert result.rows_dropped == {"blank": 3, "returns": 2, "no_price": 1}
    assert "dropped 2 rows with negative units (first at line 7)" in "".join(result.warnings)


def test_a_closing_total_is_left_out_and_named():
    save(more=["Total,52.25,6740"])
    assert_as_plain(fit())
    assert "left out line 7" in fit().warnings[0]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("2025-02-10,ten,5", "line 7, column 'price': 'ten' must be"),
        ("2025-02-10,9,5 kg", "line 7, column 'sold': '5 kg' cannot be given in 'kg'"),
        ("2025-02-10,9,1,234", "line 7: more cells"),
        ("2025-02-10,9,inf", "line 7, column 'sold'"),
        ("2025-02-30,9,5", "line 7, column 'week': '2025-02-30' is not a date"),
        ("2025-02-10,$9,5\n2025-02-17,€9,5", "line 8, column 'price': '€9' has another currency"),
        ("13/02/2025,9,5\n02/17/2025,9,5", "in another order"),
    ],
)
def test_faults_are_placed(row, fault):
    save(more=[row])
    with pytest.raises(InputError, match=f"^sales.csv.*{fault}"):
        fit()


def test_rows_that_are_left_out_need_not_be_readable():
    save("{0:%Y-%m-%d},{1},{2},a", "week,price,sold,store", ["soon,ten,5,b"])
    assert_as_plain(fit(where={"store": "a"}))


def test_dates_that_read_both_ways_need_the_period():
    months = SALES.assign(week=pd.date_range("2025-01-01", periods=5, freq="MS"))
    save("{0:%d/%m/%Y},{1},{2}", sales=months)
    with pytest.raises(InputError, match=r"line 3.*more than one order"):
        fit()
    assert fit(period="1 month").warnings == fit(months).warnings


def test_days_written_year_first_do_not_pass_for_years():
    save("{0:%y-%m-%d},{1},{2}", sales=SALES.assign(week=pd.date_range("2025-01-06", periods=5)))
    with pytest.raises(InputError, match="more than one order"):
        fit()
    assert fit(period="1 day").market_size == approx(7 * fit(SALES).market_size)
