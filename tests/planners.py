"""Writing tables as planners keep them, and reading them without solving."""

import zipfile
from pathlib import Path
from xml.sax.saxutils import escape

import pyomo.environ as pyo
import xlsxwriter

from acc_epq.runners import load_scenario
from acc_epq.runners.run import Run
from acc_epq.runners.studies.reading import Listener, Purpose, read_scenarios
from acc_epq.runners.tables.table import Reading

BASE = load_scenario("example-1").replace(procurement="lot")
_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
    for name in ("office", "table", "text")
)


def saved(content, name="t.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(source, fixed=(), parameters=None, said=None, **reading):
    """A table's scenarios and other columns. Warnings and the account are added to `said`."""
    say = ([] if said is None else said).append

    def declare(m):
        for name, own in parameters.items():
            m.add_component(name, pyo.Param(initialize=own, mutable=True))

    run = Run(base=BASE, fixed=dict(fixed), extend=declare if parameters else None)
    return read_scenarios(source, run, Reading(**reading), Listener(say, say), Purpose(100_000))


def changes(source, **options):
    """For each row, the inputs that differ from the base's."""
    return [
        {name: value for name, value in row if name != "name" and value != getattr(BASE, name)}
        for row in read(source, **options).scenarios
    ]


def xlsx(rows, merges=(), name="t.xlsx"):
    """A pair stands for a value and its number format."""
    with xlsxwriter.Workbook(name) as book:
        sheet = book.add_worksheet()
        for merge in merges:
            sheet.merge_range(merge, None)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                value, code = cell if isinstance(cell, tuple) else (cell, None)
                sheet.write(i, j, value, code and book.add_format({"num_format": code}))
    return name


def ods(rows, name="t.ods"):
    """A cell that begins with `<` is given as XML."""

    def xml(cell):
        if cell is None:
            return "<table:table-cell/>"
        if isinstance(cell, str) and cell.startswith("<"):
            return cell
        kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        return ods_cell(f"office:value-type={kind}", str(cell))

    padding = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    body = "".join(f"<table:table-row>{''.join(map(xml, row))}{padding}" for row in rows)
    body += f'<table:table-row table:number-rows-repeated="1048000">{padding}'
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_SPACES}><office:body><office:spreadsheet>"
            f'<table:table table:name="plan">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return name


def ods_cell(attributes, text=""):
    lines = "".join(f"<text:p>{escape(line)}</text:p>" for line in text.splitlines())
    return f"<table:table-cell {attributes}>{lines}</table:table-cell>"
