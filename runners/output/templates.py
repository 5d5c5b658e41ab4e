"""Starting points to edit: a commented scenario, or a table of two rows."""

import csv
import json
import math
from pathlib import Path

from ...formulation.inputs.errors import InputError
from ...formulation.scenario import (
    CHOICES,
    DECLARED,
    INPUTS,
    LIMITS,
    WIDER,
    Scenario,
    beyond_the_paper,
    stated_inputs,
)
from ..result import plain
from .destination import check_output, replacing

_NOTES = [
    "Times are in years, or say 30 days. Leave a limit empty for none. Other columns are kept.",
    "Procurement: lot pays for every unit made. The paper's Eq. 10 does not.",
]


def write_template(path: Path, scenario: Scenario) -> None:
    """Write a .toml, .json, .csv or .xlsx file that starts from a scenario."""
    writers = {".toml": _toml, ".json": _json, ".csv": _csv, ".xlsx": _xlsx}
    suffix = check_output(path, writers)
    if path.exists():
        raise InputError(f"{path}: exists already; choose another name or delete it")
    with replacing(path) as draft:
        writers[suffix](draft, scenario.replace(name=path.stem))


def _about(name: str) -> str:
    if name in CHOICES:
        return DECLARED[name].meaning
    spec = INPUTS[name]
    symbol = f"{spec.symbols[0]}: " if spec.symbols else ""
    return symbol + spec.meaning + (f" ({spec.unit})" if spec.unit else "")


def _plain(value: object) -> object:
    """A whole number without its point. Infinity is text, since JSON and workbooks have none."""
    if value == math.inf:
        return "inf"
    return int(value) if isinstance(value, float) and value.is_integer() and value < 1e15 else value


def _names(scenario: Scenario) -> list[str]:
    """A table's inputs: the paper's, and any others that are in use."""
    return [
        "procurement",
        *(name for name in INPUTS if name not in WIDER),
        *beyond_the_paper(scenario),
    ]


def _toml(path: Path, scenario: Scenario) -> None:
    lines = [
        "# Solve this scenario with `acc-epq solve FILE`.",
        '# Rates may be written as "5%" and times as "30 days", in quotes.',
        "# The three fractions sum to 1; any one of them may be left out.",
        f"name = {json.dumps(scenario.name, ensure_ascii=False)}",
        "",
        f"# {_about('procurement')}.",
        f'procurement = "{scenario.procurement}"',
        "",
    ]
    headings = {
        LIMITS[0]: "Optional limits. A minimum equal to its maximum fixes that decision.",
        WIDER[0]: "Beyond the paper. As they stand in these comments, they change nothing.",
    }
    stated = stated_inputs(scenario)
    for name in (name for name in DECLARED if name != "procurement"):
        if name in headings:
            lines += ["", f"# {headings[name]}"]
        value = getattr(scenario, name)
        setting = f"{name} =" + ("" if value is None else f" {json.dumps(_plain(value))}")
        setting = "# " * (stated.get(name) is None) + setting
        lines.append(f"{setting:<{29 if name in WIDER else 27}} # {_about(name)}")
    path.write_text("\n".join(lines) + "\n", "utf-8")


def _json(path: Path, scenario: Scenario) -> None:
    path.write_text(json.dumps(plain(scenario), indent=2, ensure_ascii=False) + "\n", "utf-8")


def _rows(scenario: Scenario) -> list[list[object]]:
    names = _names(scenario)
    values = [_plain(getattr(scenario, name)) for name in names[1:]]
    return [
        ["name", *names, "note"],
        ["as published", "paper", *values, _NOTES[0]],
        ["lot paid for", "lot", *values, _NOTES[1]],
    ]


def _csv(path: Path, scenario: Scenario) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(_rows(scenario))


def _xlsx(path: Path, scenario: Scenario) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file) as book:
        sheet, bold = book.add_worksheet("scenarios"), book.add_format({"bold": True})
        header, *rows = _rows(scenario)
        sheet.write_row(0, 0, header, bold)
        for i, row in enumerate(rows, 1):
            sheet.write_row(i, 0, row)
        for j, comment in enumerate(map(_about, _names(scenario)), 1):
            sheet.write_comment(0, j, comment)
        sheet.freeze_panes(1, 1)
        sheet.autofit()
