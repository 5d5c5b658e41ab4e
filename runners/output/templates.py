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

_NOTE_ON_COLUMNS = (
    "Times are in years, or say 30 days. Leave a limit empty for none. Other columns are kept."
)
_NOTE_ON_PROCUREMENT = "Procurement: lot pays for every unit made. The paper's Eq. 10 does not."
_HEADING_ABOVE = {
    LIMITS[0]: "Optional limits. A minimum equal to its maximum fixes that decision.",
    WIDER[0]: "Beyond the paper. As they stand in these comments, they change nothing.",
}
"""The sections of a TOML file, each by its first input."""
_SETTING_WIDTH = 27
_WIDER_SETTING_WIDTH = 29
"""Settings are padded to these, so that their comments line up. The wider inputs' are longer."""


def write_template(path: Path, scenario: Scenario) -> None:
    """Write a .toml, .json, .csv or .xlsx file that starts from a scenario."""
    writers = {".toml": _write_toml, ".json": _write_json, ".csv": _write_csv, ".xlsx": _write_xlsx}
    suffix = check_output(path, writers)
    if path.exists():
        raise InputError(f"{path}: exists already; choose another name or delete it")
    with replacing(path) as draft:
        writers[suffix](draft, scenario.replace(name=path.stem))


def _write_toml(path: Path, scenario: Scenario) -> None:
    lines = [
        "# Solve this scenario with `acc-epq solve FILE`.",
        '# Rates may be written as "5%" and times as "30 days", in quotes.',
        "# The three fractions sum to 1; any one of them may be left out.",
        f"name = {json.dumps(scenario.name, ensure_ascii=False)}",
        "",
        f"# {_explanation('procurement')}.",
        f'procurement = "{scenario.procurement}"',
        "",
    ]
    stated = stated_inputs(scenario)
    for name in DECLARED:
        if name == "procurement":
            continue
        if name in _HEADING_ABOVE:
            lines += ["", f"# {_HEADING_ABOVE[name]}"]
        is_stated = stated.get(name) is not None
        lines.append(_toml_line(name, getattr(scenario, name), is_stated))
    path.write_text("\n".join(lines) + "\n", "utf-8")


def _toml_line(name: str, value: object, is_stated: bool) -> str:
    """An input's setting and its explanation. One that is not stated is commented out."""
    setting = f"{name} =" if value is None else f"{name} = {json.dumps(_as_typed(value))}"
    if not is_stated:
        setting = f"# {setting}"
    width = _WIDER_SETTING_WIDTH if name in WIDER else _SETTING_WIDTH
    return f"{setting.ljust(width)} # {_explanation(name)}"


def _write_json(path: Path, scenario: Scenario) -> None:
    path.write_text(json.dumps(plain(scenario), indent=2, ensure_ascii=False) + "\n", "utf-8")


def _write_csv(path: Path, scenario: Scenario) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(_header_and_rows(scenario))


def _write_xlsx(path: Path, scenario: Scenario) -> None:
    """The table, with each input's explanation as a comment on its heading."""
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet("scenarios")
        header, *rows = _header_and_rows(scenario)
        sheet.write_row(0, 0, header, book.add_format({"bold": True}))
        for i, row in enumerate(rows, 1):
            sheet.write_row(i, 0, row)
        for j, name in enumerate(["procurement", *_inputs_of_table(scenario)], 1):
            sheet.write_comment(0, j, _explanation(name))
        sheet.freeze_panes(1, 1)
        sheet.autofit()


def _header_and_rows(scenario: Scenario) -> list[list[object]]:
    """A table of the scenario under each reading of procurement."""
    names = _inputs_of_table(scenario)
    values = [_as_typed(getattr(scenario, name)) for name in names]
    return [
        ["name", "procurement", *names, "note"],
        ["as published", "paper", *values, _NOTE_ON_COLUMNS],
        ["lot paid for", "lot", *values, _NOTE_ON_PROCUREMENT],
    ]


def _inputs_of_table(scenario: Scenario) -> list[str]:
    """The paper's numbers and the limits, then any wider inputs that are in use."""
    return [name for name in INPUTS if name not in WIDER] + list(beyond_the_paper(scenario))


def _explanation(name: str) -> str:
    """What an input means, with its symbol and its unit if it has them."""
    if name in CHOICES:
        return DECLARED[name].meaning
    declared = INPUTS[name]
    symbol = f"{declared.symbols[0]}: " if declared.symbols else ""
    unit = f" ({declared.unit})" if declared.unit else ""
    return f"{symbol}{declared.meaning}{unit}"


def _as_typed(value: object) -> object:
    """A whole number without its point. Infinity is text, since JSON and workbooks have none."""
    if value == math.inf:
        return "inf"
    if isinstance(value, float) and value.is_integer():
        return int(value) if value < 1e15 else value  # a larger one reads better with its exponent
    return value
