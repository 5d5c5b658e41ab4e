"""What the readers of tables use of other libraries that these do not promise.

A failure here says what has moved.
"""

import csv
import datetime
import struct
from xml.etree.ElementTree import fromstring

import xlrd
from openpyxl.utils.datetime import WINDOWS_EPOCH
from openpyxl.xml.constants import SHEET_MAIN_NS

from support import ROOT

XLSX = "see runners/tables/workbooks/xlsx.py"
XLS = "see runners/tables/workbooks/xls.py"


def test_openpyxl_has_a_parser_of_rows_that_calls_parse_cell_for_each_cell():
    from openpyxl.worksheet._reader import WorkSheetParser

    class Marking(WorkSheetParser):
        def parse_cell(self, element):
            return super().parse_cell(element) | {"is_marked": True}

    parser = Marking(
        "the source",
        ["milk"],
        data_only=True,
        epoch=WINDOWS_EPOCH,
        date_formats={1},
        timedelta_formats={1},
    )
    row = fromstring(
        f'<row xmlns="{SHEET_MAIN_NS}" r="3" ht="20"><c r="A3" t="s"><v>0</v></c>'
        '<c r="B3"><f>7*2</f><v>14</v></c><c r="D3" s="1"><v>7</v></c></row>'
    )
    number, cells = parser.parse_row(row)
    assert (number, parser.source, list(parser.row_dimensions)) == (3, "the source", ["3"]), XLSX
    assert all(cell.get("is_marked") for cell in cells), XLSX
    assert [(cell["column"], cell["value"], cell["style_id"]) for cell in cells] == [
        (1, "milk", 0),
        (2, 14, 0),
        (4, datetime.timedelta(days=7), 1),
    ], XLSX


def test_xlrd_holds_a_workbooks_records_and_where_each_sheet_begins():
    beginning, workbook, worksheet = 0x0809, 0x0005, 0x0010
    data = (ROOT / "tests" / "stored" / "dressed.xls").read_bytes()
    with xlrd.open_workbook(file_contents=data, on_demand=True) as book:
        for name in ("mem", "base", "stream_len", "_sh_abs_posn"):
            assert getattr(book, name, None) is not None, f"{name}: {XLS}"
        starts = [book.base, *book._sh_abs_posn]
        records = [struct.unpack_from("<H4xH", book.mem, start) for start in starts]
        assert records == [(beginning, workbook)] + [(beginning, worksheet)] * book.nsheets, XLS
        assert starts[-1] < book.base + book.stream_len <= len(book.mem), XLS


def test_a_second_copy_of_pythons_csv_parser_has_a_limit_of_its_own():
    from acc_epq.runners.tables import delimited

    assert delimited.csv.field_size_limit() == delimited.LONGEST_LINE
    assert csv.field_size_limit() != delimited.LONGEST_LINE, "see runners/tables/delimited.py"
