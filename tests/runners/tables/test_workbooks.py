"""Workbooks, and columns that come out as they went in."""

import datetime as dt
import json
import re
import struct
import zipfile
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pytest
from planners import BASE, changes, ods, ods_cell, read, saved, xlsx
from pyarrow import parquet
from pytest import approx

from acc_epq.formulation import InputError
from acc_epq.runners import run_batch
from acc_epq.runners.tables.cells import Uncomputed
from acc_epq.runners.tables.workbooks import opening as workbooks
from acc_epq.runners.tables.workbooks.xls import xls_sheets
from support import ROOT, rows_of

WEEK = 7 / 365
ACCOUNTING = '_($* #,##0.00_);_($* (#,##0.00);_($* "-"??_);_(@_)'


@pytest.mark.parametrize(
    ("rows", "merges", "profits"),
    [
        (
            [["name", "c", "O"], ["milk", 14, 20], ["cream", None, 200]],
            ["B2:B3"],
            [7088.9101, 6612.2108],
        ),
        (
            [
                ["name", "Costs", None, "mu"],
                [None, "unit_cost", "order_cost"],
                ["milk", 14, 200, 0.3],
            ],
            ["A1:A2", "B1:C1", "D1:D2"],
            [6646.2142],
        ),
        ([["name", "credit_period"], ["milk", (7, '0" days"')]], [], [8692.7720]),
        ([["Plan"], ["name", "c"], ["Dairy"], ["milk", 14]], ["A1:B1", "A3:B3"], [7088.9101]),
    ],
    ids=["merged cells", "two-row header", "unit in a format", "banners"],
)
def test_profits_found_by_brute_force(rows, merges, profits):
    assert run_batch(xlsx(rows, merges), base=BASE)["profit"].tolist() == approx(profits, rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "cell", "value"),
    [
        ("credit_period", (7, r"0\ \d\a\y\s"), WEEK),
        ("credit_period (days)", (7, '0" days"'), WEEK),
        ("credit_period (days)", (1, '0" week"'), WEEK),
        ("credit_period", (dt.timedelta(7), "[h]:mm"), WEEK),
        ("discount_rate (%)", (0.02, "0.0%"), 0.02),
        ("discount_rate", (2, '0"%"'), 0.02),
        ("discount_rate", (0.01, '0%" per month"'), 0.12),
        ("holding_cost", (0, ACCOUNTING), 0),
        ("unit_cost", (14, "#,##0.00 [$€-407];[Red]-#,##0.00"), 14),
        ("market_size", (3000, '0.0,"k"'), 3000),
        ("market_size", (3000, '0" Stk"'), 3000),
        ("market_size", (3000, "0.00E+00"), 3000),
    ],
)
def test_a_formats_unit_is_applied_once(heading, cell, value):
    assert changes(xlsx([[heading], [cell]])) == [{heading.split()[0]: approx(value)}]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=14*0.2", "'=14*0.2' is a formula with no saved value"),
        ((0.2, "0%"), "20 % is formatted in '%'"),
        ((2, '0" days"'), "2 days is formatted in 'days'"),
        ("#DIV/0!", "'#DIV/0!' must be"),
        (True, "True must be a number"),
    ],
)
def test_a_cell_that_is_no_number_is_refused(cell, message):
    with pytest.raises(InputError, match=re.escape(f"row 3, column 'h': {message}")):
        read(xlsx([["h"], [1.5], [cell]]))


def rewritten(path, part, old, new):
    with zipfile.ZipFile(path) as source, zipfile.ZipFile("new.xlsx", "w") as target:
        for name in source.namelist():
            data = source.read(name)
            target.writestr(name, data.replace(old, new) if name.endswith(part) else data)
    return "new.xlsx"


def test_a_zero_that_was_calculated_is_read():
    path = rewritten(xlsx([["h"], ["=1-1"]]), "workbook.xml", b' fullCalcOnLoad="1"', b"")
    assert changes(path) == [{"holding_cost": 0}]


def test_a_merged_unit_holds_for_each_column():
    rows = [["name", "mu", "l"], [None, "days"], ["milk", 7, 14]]
    assert changes(xlsx(rows, ["B2:C2"])) == [
        {"credit_period": WEEK, "advance_lead_time": 2 * WEEK}
    ]


def test_formatted_blanks_make_no_columns():
    letters = map(openpyxl.utils.get_column_letter, range(2, 16385))
    blanks = "".join(f'<c r="{letter}1" s="0"/>' for letter in letters).encode()
    path = rewritten(xlsx([["c"]] + [[9]] * 20), "sheet1.xml", b"</row>", blanks + b"</row>")
    table = read(path)
    assert (len(table.scenarios), table.carried) == (20, {})


def test_a_workbook_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(workbooks, "LARGEST_UNPACKED", 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(xlsx([["c"], [9]]))


def dressed_ods():
    number = 'office:value-type="float" office:value='
    return ods(
        [
            ["name", "unit cost", "credit period", "day"],
            [
                "milk",
                ods_cell(f'{number}"14" table:number-rows-spanned="2"', "$14.00"),
                ods_cell(f'{number}"7"', "7 days"),
                ods_cell('office:value-type="date" office:date-value="2027-01-02"', "02/01/27"),
            ],
            ["cream", "<table:covered-table-cell/>", 0.5],
            ["error", ods_cell(f'table:formula="of:=1/0" {number}"0"', "#DIV/0!")],
            ["formula", ods_cell(f'table:formula="of:=7*2" {number}"0"')],
        ]
    )


@pytest.mark.parametrize("make", [dressed_ods, lambda: ROOT / "tests" / "stored" / "dressed.xls"])
def test_other_kinds_of_workbook(cli, make):
    milk, cream, error, formula = rows_of(
        cli("batch", make(), "--base", "example-1", code=1).stdout
    )
    assert (milk["unit_cost"], float(milk["credit_period"]), milk["day"]) == (
        "14",
        WEEK,
        "2027-01-02",
    )
    assert (cream["unit_cost"], cream["credit_period"]) == ("14", "0.5")
    assert "'#DIV/0!' must be" in error["message"]
    assert "formula with no saved value" in formula["message"]


CARRIED = {
    "day": ((dt.date(2027, 1, 2), "dd/mm/yy"), dt.datetime(2027, 1, 2), "2027-01-02"),
    "at": ((dt.time(8, 30), "hh:mm"), dt.time(8, 30), "08:30:00"),
    "took": ((dt.timedelta(1.5), "[h]:mm"), dt.timedelta(1.5), "36:00:00"),
    "code": ((42, "00000"), "00042", "00042"),
    "gtin": (4006381333931, 4006381333931, "4006381333931"),
    "weight": ((2.5, '0.0" kg"'), 2.5, "2.5"),
    "note": ("one\r\ntwo", "one_x000D_\ntwo", "one\r\ntwo"),
}


def test_a_workbooks_columns_come_out_as_they_went_in():
    given, in_workbook, in_text = zip(*CARRIED.values(), strict=True)
    path = xlsx([[*CARRIED, "c"], [*given, 9]])
    for suffix in ("xlsx", "csv", "jsonl"):
        run_batch(path, base=BASE, output=f"out.{suffix}")
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[1][: len(given)] == in_workbook
    row = rows_of(Path("out.csv").read_bytes().decode())[0]
    assert tuple(row[name] for name in CARRIED) == in_text
    row = json.loads(Path("out.jsonl").read_bytes())
    assert tuple(str(row[name]) for name in CARRIED) == in_text


def test_cells_of_different_types_do_not_change_each_other():
    rows = [["c", "x", "y"], [9, (dt.date(2027, 1, 2), "d/m/y"), 1.5], [9, 5, True]]
    assert read(xlsx(rows)).carried == {"x": ["2027-01-02", "5"], "y": ["1.5", "True"]}


def test_parquet_keeps_its_types():
    table = pa.table(
        {
            "c": [9, 8],
            "id": [2**60 + 1, None],
            "at": pa.array([dt.datetime(2027, 1, 2, 8), None], pa.timestamp("ms", "Asia/Tokyo")),
            "sum": [Decimal("1.10"), None],
            "tags": [["a", "b"], None],
        }
    )
    parquet.write_table(table, "t.parquet")
    results = run_batch("t.parquet", base=BASE, output="out.parquet")
    names = table.column_names[1:]
    assert parquet.read_table("out.parquet", columns=names) == parquet.read_table(
        "t.parquet", columns=names
    )
    assert results["id"][0] == 2**60 + 1
    run_batch("t.parquet", base=BASE, output="out.csv")
    row = rows_of(Path("out.csv").read_text())[0]
    assert [row[name] for name in names] == [
        str(2**60 + 1),
        "2027-01-02 17:00:00+0900",
        "1.10",
        '["a", "b"]',
    ]


def test_a_very_long_cell_is_kept_or_refused_before_solving():
    note = "word, \n" * 40_000
    saved(f'"c\n($)",note\n9,"{note}"\n')
    assert run_batch("t.csv", base=BASE)["note"][0] == note
    with pytest.raises(InputError, match="line 3: 'note' is longer than the 32,767"):
        run_batch("t.csv", base=BASE, output="out.xlsx", progress=pytest.fail)


COSTS = [["name", "unit_cost"], ["milk", 8], ["cream", 12]]
BARE_STYLES = (
    b'<styleSheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
    b'<cellXfs><xf numFmtId="0" fontId="0" xfId="0"/></cellXfs>'
    b'<cellStyles><cellStyle name="Normal" xfId="0"/></cellStyles></styleSheet>'
)


def repacked(path, change):
    """`change` takes the parts by name, and gives the new ones."""
    with zipfile.ZipFile(path) as source, zipfile.ZipFile("new.xlsx", "w") as target:
        for name, data in change({name: source.read(name) for name in source.namelist()}).items():
            target.writestr(name, data)
    return "new.xlsx"


def strict(parts):
    space = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    return {name: re.sub(space, rb"purl.oclc.org/ooxml/\1", data) for name, data in parts.items()}


def without(part):
    return lambda parts: {name: data for name, data in parts.items() if part not in name}


def with_text_in_its_cells(parts):
    sheet, texts = "xl/worksheets/sheet1.xml", [b"name", b"unit_cost", b"milk", b"cream"]
    inline = re.sub(
        rb't="s"><v>(\d)</v>',
        lambda found: b't="inlineStr"><is><t>%s</t></is>' % texts[int(found[1])],
        parts[sheet],
    )
    return without("sharedStrings")(parts) | {sheet: inline}


ODD_PACKAGES = {
    "strict": strict,
    "shared strings listed but absent": with_text_in_its_cells,
    "bare styles": lambda parts: parts | {"xl/styles.xml": BARE_STYLES},
    "no styles": without("styles"),
    "broken properties": lambda parts: parts | {"docProps/core.xml": b"<"},
    "Windows names": lambda parts: {n.replace("/", "\\").title(): x for n, x in parts.items()},
}


@pytest.mark.parametrize("kind", ODD_PACKAGES)
def test_workbooks_that_other_readers_open(capfd, kind):
    results = run_batch(repacked(xlsx(COSTS), ODD_PACKAGES[kind]), base=BASE)
    assert results["name"].tolist() == ["milk", "cream"]
    assert results["profit"].tolist() == approx([9644.7010, 7856.1572], rel=1e-6)
    assert capfd.readouterr().out == ""


def test_a_strict_workbook_keeps_its_formats_and_merges():
    path = xlsx([["c", "mu"], [8, (7, '0" days"')], [9]], ["B2:B3"])
    assert [row["credit_period"] for row in changes(repacked(path, strict))] == [WEEK, WEEK]


def test_text_that_is_really_lost_is_refused():
    with pytest.raises(InputError, match=r"damaged.*the text of cell A1 is missing"):
        read(repacked(xlsx(COSTS), without("sharedStrings")))


def xls(last_cell, is_calculated):
    """The records of a sheet with the columns c and h, and one row: 8 and the given cell."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def text(row, column, word):
        return record(0x204, struct.pack("<HHHHB", row, column, 0, len(word), 0) + word)

    formula = record(6, struct.pack("<HHHB5xH6xH3s", 1, 1, 0, 3, 0xFFFF, 3, b"\x17\0\0"))
    cells = text(0, 0, b"c") + text(0, 1, b"h") + record(0x203, struct.pack("<3Hd", 1, 0, 0, 8))
    cells += formula if last_cell == "formula" else text(1, 1, b"")
    head = begin(5) + record(0xE0, bytes(20)) + record(0x1C1, bytes(8)) * is_calculated
    head += record(0x85, struct.pack("<IHBB1s", len(head) + 17, 0, 1, 0, b"s")) + record(10)
    return Path(saved(head + begin(16) + cells + record(10), "t.xls"))


@pytest.mark.parametrize(
    ("cell", "is_calculated", "rest"),
    [("text", False, []), ("formula", True, []), ("formula", False, [Uncomputed("")])],
)
def test_empty_text_in_xls_is_an_empty_cell_unless_nothing_calculated_it(cell, is_calculated, rest):
    with xls_sheets(xls(cell, is_calculated)) as (sheet,):
        assert list(sheet.records()) == [(1, ["c", "h"]), (2, [8, *rest])]
