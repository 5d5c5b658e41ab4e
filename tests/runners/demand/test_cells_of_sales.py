"""Dates, quantities and error cells, as spreadsheets and tills in other countries write them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import fit_demand
from acc_epq.runners.demand.sales.reading_dates import readings_of

DATES = pd.date_range("2024-01-01", periods=53, freq="7D")
PRICES = np.resize([3, 4, 5, 3.5, 4.5], 53)
CLEAN = pd.DataFrame({"date": DATES, "price": PRICES, "qty": (140 * np.exp(-PRICES / 2)).round(2)})
MONTHS = [
    "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "Jän Feb Mrz Apr Mai Jun Jul Aug Sept Okt Nov Dez",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "ene feb mar abr may jun jul ago sep oct nov dic",
    "GEN FEB MAR APR MAG GIU LUG AGO SET OTT NOV DIC",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "januari februari mars april maj juni juli augusti september oktober november december",
    "sty lut mar kwi maj cze lip sie wrz paź lis gru",
]


def fit(sales, **options):
    return fit_demand(sales, price="price", units="qty", date="date", **options)


def reads_as_clean(sales, **options):
    result, clean = fit(sales, **options), fit(CLEAN, **options)
    assert result.market_size == approx(clean.market_size) and result.warnings == clean.warnings


def test_dates_with_a_time_zone_are_read_by_their_own_calendar():
    reads_as_clean(CLEAN.assign(date=DATES.tz_localize("Asia/Tokyo")), per="week")


@pytest.mark.parametrize("per", [None, "week"])
@pytest.mark.parametrize(("time_of_day", "decimal"), [(0, "."), (0.75, "."), (0.75, ",")])
def test_serial_dates(time_of_day, decimal, per):
    serial = CLEAN.assign(date=45_292 + 7 * np.arange(53) + time_of_day)
    serial.to_csv("sales.csv", index=False, sep=";", decimal=decimal)
    reads_as_clean("sales.csv", per=per, where="date>=2024-02-01")
    reads_as_clean(serial, per=per)


@pytest.mark.parametrize("names", MONTHS, ids=lambda names: names[:16])
def test_months_in_other_languages(names):
    dates = [f"{date.day} {names.split()[date.month - 1]} {date.year}" for date in DATES]
    reads_as_clean(CLEAN.assign(date=dates), controls="month")


@pytest.mark.parametrize(
    "text",
    [
        *("mar. 1er oct. 2024 à 10:30", "martes, 1 de octubre de 2024", "Di., 01. Okt. 24"),
        *("1 października 2024 r.", "Tuesday, October 1st, 2024", "Oktober 2024", "Tue 1 Oct 2024"),
    ],
)
def test_the_words_around_a_date(text):
    assert readings_of([text])[0].astype("datetime64[D]")[0] == np.datetime64("2024-10-01")


@pytest.mark.parametrize("text", ["1 jui 2024", "Woche 5 2024", "Total 2024", "12024", "20245"])
def test_what_is_no_date(text):
    assert np.isnan(readings_of([text])).all()


@pytest.mark.parametrize("measures", [[" kg"], ["kg", " KG", " kilos"], [" tray", " trays", ""]])
def test_quantities_with_one_measure(measures):
    qty = [f"{units}{measure}" for units, measure in zip(CLEAN.qty, measures * 53, strict=False)]
    reads_as_clean(CLEAN.assign(qty=qty))
    CLEAN.assign(qty=[cell.replace(".", ",") for cell in qty], price=PRICES).to_csv(
        "sales.csv", index=False, sep=";", decimal=","
    )
    reads_as_clean("sales.csv", per="week")


@pytest.mark.parametrize(
    ("usual", "odd", "fault"),
    [
        (" kg", "500 g", "row 3, column 'qty': '500 g' is in another measure than '31.24 kg'"),
        (" kg", "3k", "'3k' cannot be given in 'k'"),
        (" EUR", "3 EUR", "row 0, column 'qty'"),
    ],
)
def test_measures_that_cannot_be_read(usual, odd, fault):
    sales = CLEAN.assign(qty=CLEAN.qty.astype(str) + usual)
    sales.loc[3, "qty"] = odd
    with pytest.raises(InputError, match=fault):
        fit(sales)


@pytest.mark.parametrize("column", ["date", "price", "qty"])
@pytest.mark.parametrize("error", ["#DIV/0!", "#NAME?", "#¡VALOR!", "#NV", "Err:502", "#####"])
def test_an_error_cell_is_dropped_and_counted(error, column):
    sales = CLEAN.astype(str)
    sales.loc[[3, 9], column] = error
    sales.to_csv("sales.csv", index=False)
    for per in (None, "week"):
        result = fit("sales.csv", per=per, gaps="missing")
        assert result.rows_dropped == {"blank": 2}
        assert result.price_sensitivity == approx(0.5, rel=1e-3)
        assert f"line 5, column '{column}': the error '{error}' counts" in result.warnings[0]
