"""Starting points to edit: a commented scenario, or a table of two rows."""

import csv
import json
from pathlib import Path

from ...formulation.errors import InputError
from ...formulation.scenario import INPUTS, LIMITS, Scenario
from .outputs import check_output, replacing

_PROCUREMENT = '"lot" pays for every unit made; "paper" keeps Eq. 10, which does not'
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
    spec = INPUTS[name]
    symbol = f"{spec.symbols[0]}: " if spec.symbols else ""
    return symbol + spec.meaning + (f" ({spec.unit})" if spec.unit else "")


def _number(value: float) -> float | int:
    return int(value) if value.is_integer() and value < 1e15 else value


def _toml(path: Path, scenario: Scenario) -> None:
    lines = [
        "# Solve this scenario with `acc-epq solve FILE`.",
        '# Rates may be written as "5%" and times as "30 days", in quotes.',
        "# The three fractions sum to 1; any one of them may be left out.",
        f"name = {json.dumps(scenario.name, ensure_ascii=False)}",
        "",
        f"# {_PROCUREMENT}.",
        f'procurement = "{scenario.procurement}"',
        "",
    ]
    for name in INPUTS:
        if name == LIMITS[0]:
            lines += ["", "# Optional limits. A minimum equal to its maximum fixes that decision."]
        value = getattr(scenario, name)
        setting = f"# {name} =" if value is None else f"{name} = {_number(value)}"
        lines.append(f"{setting:<28}# {_about(name)}")
    path.write_text("\n".join(lines) + "\n", "utf-8")


def _json(path: Path, scenario: Scenario) -> None:
    path.write_text(scenario.model_dump_json(indent=2) + "\n", "utf-8")


def _rows(scenario: Scenario) -> list[list[object]]:
    values = [None if (v := getattr(scenario, name)) is None else _number(v) for name in INPUTS]
    return [
        ["name", "procurement", *INPUTS, "note"],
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
        for j, comment in enumerate([_PROCUREMENT, *map(_about, INPUTS)], 1):
            sheet.write_comment(0, j, comment)
        sheet.freeze_panes(1, 1)
        sheet.autofit()
