"""Inputs and scenario files."""

import json
import re
from pathlib import Path

import pytest
from pytest import approx

from acc_epq.formulation import InputError, Scenario
from acc_epq.formulation.scenario import INPUTS
from acc_epq.runners import load_scenario


@pytest.mark.parametrize(
    ("name", "text", "field", "value"),
    [
        ("Market Size", "1,500.25", "market_size", 1500.25),
        ("a", "1.500,25", "market_size", 1500.25),
        ("P", "1 700", "production_rate", 1700),
        ("θ", "7%", "deterioration_rate", 0.07),
        ("LAMBDA", "0,04", "price_sensitivity", 0.04),
        ("c", "$12", "unit_cost", 12),
        ("ic", "1e-1", "interest_charged", 0.1),
        ("µ", "30 days", "credit_period", 30 / 365),
        ("l", "876 hours", "advance_lead_time", 0.1),
        ("l", "2 weeks", "advance_lead_time", 14 / 365),
        ("l", "3 months", "advance_lead_time", 0.25),
    ],
)
def test_names_and_values_as_people_type_them(example, name, text, field, value):
    assert getattr(example.replace(**{name: text}), field) == approx(value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": float("nan")}, "unit_cost = nan: must be a finite number"),
        ({"c": "inf"}, "unit_cost = 'inf': must be a finite number"),
        ({"h": -1}, "holding_cost = -1: must be at least 0"),
        ({"O": 0}, "order_cost = 0: must be greater than 0"),
        ({"c": True}, "must be a number"),
        ({"r": 5}, "must be at most 3 (write five per cent as 0.05 or 5%)"),
        ({"mu": 30}, "write days as '30 days'"),
        ({"theta": 1001}, "must be at most 1000"),
        ({"d": 1}, "advance_discount = 1: must be at most"),
        ({"a": "1,500"}, "is ambiguous; write 1500 or 1.500"),
        ({"c": "5%"}, "cannot be given in '%'"),
        ({"alpha": 0.5}, "= 1.2: the fractions must sum to 1"),
        ({"unit_cots": 1}, "did you mean unit_cost?"),
        ({"p": 20}, "'p' is ambiguous"),
        ({"c": 1, "unit_cost": 2}, "both name unit_cost"),
        ({"c": None}, "no value for unit_cost"),
        ({"min_price": 9, "max_price": 8}, "must not be above max_price"),
        ({"procurement": "cash"}, "must be 'paper' or 'lot'"),
    ],
)
def test_bad_inputs_are_named(example, changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        example.replace(**changes)


def test_one_fraction_may_be_left_out(example):
    assert example.replace(alpha=0.1, tau=None).credit_fraction == approx(0.6)


def test_a_scenario_is_frozen(example):
    with pytest.raises(ValueError, match="frozen"):
        example.unit_cost = 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_scenario_files_in_any_unicode(example, encoding):
    inputs = example.model_dump(exclude_none=True, exclude={"deterioration_rate"})
    lines = [f"{name} = {json.dumps(value)}" for name, value in inputs.items()]
    Path("s.toml").write_bytes("\r\n".join([*lines, 'θ = "5%"']).encode(encoding))
    Path("s.json").write_bytes(
        json.dumps(inputs | {"θ": 0.05}, ensure_ascii=False).encode(encoding)
    )
    assert load_scenario("s.toml") == load_scenario("s.json") == example


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", "a = 1\nunit_cots = 2", "s.toml, line 2: 'unit_cots' is not an input"),
        ("s.toml", "\n\nc = -2", "s.toml, line 3: unit_cost = -2"),
        ("s.toml", "mu = 30 days", "line 1, column 9); put text in quotes"),
        ("s.toml", "[costs]\nc = 1", "keys must be flat"),
        ("s.toml", 'extend = "x.py"', "'extend' is not an input"),
        ("s.json", '{"c": 1, "c": 2}', "'c' is given twice"),
        ("s.json", "[1]", "must hold one object"),
        ("s.json", "[" * 50_000, "not valid JSON"),
        ("s.toml", "#" * 2_000_000, "limit of 1 MB"),
        ("s.csv", "c\n1", "this is a table"),
    ],
    ids=range(10),
)
def test_bad_files_are_named(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(name)


def test_keywords_build_a_scenario(example):
    assert Scenario(**example.model_dump()) == example


@pytest.mark.parametrize(
    "text",
    [
        "Rp 8",
        "Rp8",
        "Rp. 8",
        "Rs.8",
        "8円",
        "8 zł",
        "8,00 Kč",
        "CHF 8.00",
        "R$ 8",
        "R8",
        "RM8",
        "8 kr.",
        "kr. 8,00",
        "₦8",
        "8 ₫",
        "8 руб.",
        "S/ 8",
        "S/.8",
        "HK$8",
        "$8 USD",
        "8 usd",
        "8 PEN",
        "KGS 8",
        "8 Ft",
        "￥８",
        "₨ 8",
        "د.إ 8",
        "8EUR",
        "8 euros",
    ],
)
def test_any_currency_may_stand_beside_a_number(example, text):
    assert example.replace(c=text).unit_cost == 8


@pytest.mark.parametrize(
    "text",
    [
        "8k",
        "8 K",
        "K8",
        "8 M",
        "8m",
        "5 kg",
        "5 KGS",
        "3 days",
        "10 mil",
        "8 MIO",
        "8 TSD",
        "8 PCS",
        "8 ft",
        "8 cup",
        "8¢",
        "8p",
        "8 ct",
        "$8k",
        "8 k€",
        "8 M$",
        "8 MEUR",
        "8 tkr",
        "8万円",
        "Rp 8 jt",
        "Rp 8rb",
        "₹8 Cr",
        "€8 USD",
        "Q8",
        "ca. 8",
        "<8",
        "~8",
        "$-8",
        "-Rp 8",
        "-$-8",
        "Rp 8.000",
        "8.000 zł",
        "R$ 8.000",
        "CLP 8.000",
        "PKR.500",
    ],
)
def test_a_scale_or_a_measure_is_no_currency(example, text):
    with pytest.raises(InputError, match=re.escape(f"unit_cost = '{text}': ")):
        example.replace(c=text)


@pytest.mark.parametrize(
    ("text", "value"), [("$.50", 0.5), ("Rs.500", 500), ("€1.859", 1.859), ("Rp 1.250.000", 1.25e6)]
)
def test_a_point_beside_a_currency(example, text, value):
    assert example.replace(c=text).unit_cost == value


def test_a_scenario_has_one_currency(example):
    with pytest.raises(InputError, match="unit_cost is in € and order_cost in zł"):
        example.replace(c="8 EUR", O="20 PLN")


TIMES = [name for name, spec in INPUTS.items() if spec.kind == "time"]


@pytest.mark.parametrize("name", TIMES)
def test_a_time_that_looks_like_days_gets_one_warning(example, name):
    with pytest.warns(UserWarning, match=f"{name} = 7 is read as 7 years; write '7 days'") as said:
        changed = example.replace(**{name: 7}).replace(unit_cost=9)
    assert (getattr(changed, name), [warning.filename for warning in said]) == (7, [__file__])
    with pytest.warns(UserWarning, match=f"{name} = 7 is read as 7 years"):
        Scenario(**changed.model_dump())


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize("value", ["7 years", "7 days", 2, 0.1])
def test_a_unit_or_a_likely_number_of_years_gets_none(example, recwarn, name, value):
    example.replace(**{name: value})
    assert not recwarn.list


def test_the_warning_about_days_names_the_place(cli, example):
    inputs = example.model_dump(exclude_none=True)
    lines = [f"{name} = {json.dumps(value)}" for name, value in inputs.items()]
    Path("s.toml").write_text("\n".join(["shelf_life = 14", *lines]))
    with pytest.warns(UserWarning, match="s.toml, line 1: shelf_life = 14 is read as 14 years"):
        load_scenario("s.toml")
    said = cli("solve", "s.toml", "--set", "shelf_life=21").stderr
    assert said.count("warning:") == 1
    assert "--set: shelf_life = 21 is read as 21 years" in said
