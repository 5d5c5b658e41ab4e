"""Tables as people save them, and results as other programs read them."""

import json
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from support import rows_of

CLEAN = "name,market_size,unit_cost,deterioration_rate,credit_period\nCafé,2000,10.5,0.05,0.2\n"
CLEAN += "b,1500,8,0.1,0.4\n"
EUROPEAN = "name;a;c;theta;mu\nCafé;2.000;10,5;0,05;0,2\nb;1.500;8;0,1;0,4\n"
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "title and empty rows": (
        "Plan for 2027,,\n\n" + CLEAN.replace("\nb", "\n,,,,\n\nb") + " \n"
    ).encode(),
    "offset": "".join(f",{line},\n" for line in CLEAN.splitlines()).encode(),
    "decimal commas": EUROPEAN.encode(),
    "sep line": ("sep=;\n" + EUROPEAN).encode(),
    "dressed": (
        'NAME, Market Size ,C,θ,μ\nCafé,"2,000",$10.50,5%,73 days\nb, "1,500" ,8 €,10 %,0.4 years'
    ).encode(),
}


@pytest.fixture
def batch(cli):
    def run(content, *flags, code=0, name="t.csv"):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return cli("batch", name, "--base", "example-1", *flags, code=code)

    return run


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return Path(path).read_bytes()


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_like_the_clean_one(batch, form):
    assert batch(SAVED[form]).stdout == batch(CLEAN).stdout


def test_a_workbook_reads_like_the_clean_one(batch):
    rows = [
        ["Plan"],
        [],
        [None, "name", "a", "c", "θ", "μ"],
        [None, "Café", 2000, "10,5", 0.05, "73 days"],
        [],
        [None, "b", "1.500", 8, 0.1, 0.4],
    ]
    content = workbook("w.xlsx", notes=[["Read me"]], plan=rows)
    assert batch(content, name="t.xlsx").stdout == batch(CLEAN).stdout


def test_a_workbooks_other_columns_are_carried(batch):
    rows = [["c", "day", "at"], [8, datetime(2027, 1, 2), datetime(2027, 1, 2, 8, 30), "aside"]]
    row = rows_of(batch(workbook("w.xlsx", plan=rows), name="t.xlsx").stdout)[0]
    assert (row["day"], row["at"], row["column_4"]) == (
        "2027-01-02",
        "2027-01-02 08:30:00",
        "aside",
    )


def test_greek_headers_in_the_greek_code_page(batch):
    result = batch("θ;μ\n0,5;0,2\n".encode("cp1253"))
    assert rows_of(result.stdout)[0]["deterioration_rate"] == "0.5"
    assert "read as cp1253" in result.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a\n"1,500"\n', "line 2, column 'a': '1,500' is ambiguous"),
        ("a;c\n1.500;10\n", "--decimal"),
        ("c,Unit Cost\n1,2\n", "columns 1 and 2, 'c' and 'Unit Cost', both name unit_cost"),
        ("c,p\n1,2\n", "'p' is ambiguous"),
        ('name,c\n"open,1\nnext,2\n', "line 2: a quote is never closed"),
        ("c\n", "no rows below the header"),
        ("x,y\n1,2\n", "no header that names an input"),
        ("name,c\nÉté à Zürich,1\n".encode() + b"\xe9,2\n", "line 3: not UTF-8"),
        (b"PK\x03\x04 and no more", "damaged"),
        ("c," + "x," * 1001 + "\n1\n", "limit of 1,000 columns"),
    ],
    ids=range(10),
)
def test_a_doubtful_file_is_refused_with_the_reason(batch, content, message):
    result = batch(content, code=2)
    assert message in result.stderr
    assert "t.csv" in result.stderr


@pytest.mark.parametrize(("mark", "size"), [(".", "1500"), (",", "1.5")])
def test_decimal_settles_the_doubt(batch, mark, size):
    assert rows_of(batch('a\n"1,500"\n', "--decimal", mark).stdout)[0]["market_size"] == size


def test_two_sheets_of_inputs_need_a_choice(batch):
    content = workbook("w.xlsx", low=[["c"], [8]], high=[["c"], [12]])
    assert "--sheet" in batch(content, name="t.xlsx", code=2).stderr
    assert rows_of(batch(content, "--sheet", "high", name="t.xlsx").stdout)[0]["unit_cost"] == "12"


def test_an_uncalculated_formula_is_not_an_empty_cell(batch):
    result = batch(workbook("w.xlsx", s=[["c", "h"], ["=4+4", 1]]), name="t.xlsx", code=1)
    assert "row 2, column 'c': '=4+4' is a formula with no saved value" in result.stderr


BAD_ROWS = "c,alpha,max_price,note\n8,,,\nabc,,,\n\n-1,,,\n8,0.9,,\n1,500,,,\n9,,n/a,\n8,,nan,\n"


def test_bad_rows_are_named_and_the_rest_solved(batch):
    rows = rows_of(batch(BAD_ROWS, code=1).stdout)
    assert [row["status"] for row in rows] == ["optimal", *["invalid"] * 4, "optimal", "invalid"]
    assert rows[1]["message"] == "line 3, column 'c': 'abc' must be a finite number"
    assert rows[2]["message"] == "line 5, column 'c': '-1' must be greater than 0"
    assert "line 6: advance_fraction + cash_fraction" in rows[3]["message"]
    assert "line 7: more cells than the header's 4" in rows[4]["message"]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet", "jsonl"])
def test_results_can_be_fed_in_again(batch, cli, suffix):
    first = rows_of(batch(BAD_ROWS, code=1).stdout)
    batch(BAD_ROWS, "-o", f"out.{suffix}", "--heuristic", code=1)
    again = rows_of(cli("batch", f"out.{suffix}", code=1).stdout)
    assert list(again[0]) == list(first[0])
    assert [(r["status"], r["profit"]) for r in again] == [
        (r["status"], r["profit"]) for r in first
    ]


def test_without_a_base_nothing_is_assumed(cli):
    Path("t.csv").write_text(CLEAN)
    assert "no column for price_sensitivity" in cli("batch", "t.csv", code=2).stderr
    cli("init", "full.csv")
    Path("t.csv").write_text(Path("full.csv").read_text().replace("paper,2000", "paper,"))
    assert "line 2: no value for market_size" in cli("batch", "t.csv", code=1).stderr


def test_other_columns_are_carried_and_slips_are_flagged(batch):
    result = batch('c,code,max_lot_sise,price,code\n8,007,50,"a, ""b""",1e5\n')
    row = rows_of(result.stdout)[0]
    assert [row[name] for name in ("code", "max_lot_sise", "input.price", "code_5")] == [
        "007",
        "50",
        'a, "b"',
        "1e5",
    ]
    assert "did you mean max_lot_size?" in result.stderr


def test_set_replaces_an_input_in_every_row(batch):
    rows = rows_of(
        batch("c,max_price\n8,15\n9,15\n", "--set", "c=10", "--set", "max_price=").stdout
    )
    assert [float(row["profit"]) for row in rows] == approx([14262.590338] * 2)


def test_text_stays_text(batch):
    table = "name,c,=sum\n=1+1,8,-5\n@x,9,+cmd\n"
    rows = rows_of(batch(table).stdout)
    assert [(row["name"], row["'=sum"]) for row in rows] == [("'=1+1", "-5"), ("'@x", "'+cmd")]
    for suffix in ("xlsx", "parquet", "jsonl"):
        batch(table, "-o", f"out.{suffix}")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [(sheet[at].value, sheet[at].data_type) for at in ("A2", "B2", "C1")] == [
        ("=1+1", "s"),
        (8, "n"),
        ("=sum", "s"),
    ]
    assert pd.read_parquet("out.parquet")["name"][0] == "=1+1"
    assert json.loads(Path("out.jsonl").read_text().splitlines()[0])["name"] == "=1+1"


def test_json_is_strict(batch):
    rows = json.loads(batch(BAD_ROWS, "--json", code=1).stdout, parse_constant=pytest.fail)
    assert (rows[0]["unit_cost"], rows[1]["unit_cost"], rows[1]["profit"]) == (8, "abc", None)


def test_the_input_is_never_overwritten(batch):
    assert "will not be overwritten" in batch(CLEAN, "-o", "./t.csv", code=2).stderr
    assert Path("t.csv").read_bytes() == CLEAN.encode()


def test_a_row_in_two_currencies_stays_invalid_when_fed_in_again(batch):
    first = batch("c,O\nRp 8,$20\n8 zł,20 PLN\n", code=1).stdout
    for printed in (first, batch(first, code=1).stdout):
        assert [row["status"] for row in rows_of(printed)] == ["invalid", "optimal"]
