"""Scenario files: TOML or JSON with flat keys, and the paper's examples by name."""

import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from importlib.resources import files
from os import PathLike
from pathlib import Path

from ...formulation.inputs.errors import BadValue, InputError, shown
from ...formulation.scenario import Scenario, by_field, field_for, warnings_about_days
from .text import Warn, read_small_file

ScenarioSource = Scenario | str | PathLike[str]
"""A Scenario, its file, or the name of an example."""

EXAMPLES = ("example-1", "example-2", "example-3")
SCENARIO_FORMATS = (".toml", ".json")
FIT_HEADING = "Demand fitted to "
"""The words that open the comment on a scenario that `fit` wrote."""
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".jsonl")


def load_scenario(source: str | PathLike[str]) -> Scenario:
    """Read a scenario from a file, or take one of the paper's examples.

    Args:
        source: A TOML or JSON file with one key for each input, the saved output of
            `solve --json`, or `example-1`, `example-2` or `example-3`.

    Returns:
        The validated inputs. Without a `name`, they are named after the file.

    Raises:
        InputError: The file cannot be read, or an input is wrong. The message gives the line.

    Example:
        >>> load_scenario("example-1").unit_cost
        10.0
    """
    return scenario_with(source, {}, warnings.warn)


def as_scenario(source: ScenarioSource) -> Scenario:
    """A Scenario as it is, or else the one that a file or an example holds."""
    if not isinstance(source, Scenario | str | PathLike):
        raise InputError(f"{shown(source)}: must be a Scenario, its file, or an example's name")
    return source if isinstance(source, Scenario) else load_scenario(source)


def names_one_scenario(source: object) -> bool:
    """Whether a source is an example or a scenario's file, where a table could stand too."""
    if not isinstance(source, str | PathLike):
        return False
    return str(source) in EXAMPLES or Path(source).suffix.lower() in SCENARIO_FORMATS


def scenario_with(
    source: str | PathLike[str], changes: Mapping[str, object], warn: Warn
) -> Scenario:
    """The scenario in a file, with changes that are applied before it is validated."""
    text = _text_of(source, warn)
    inputs = _inputs_in(text, Path(source))

    def place_of(field: str | None) -> str:
        """Where an input was given, for a message."""
        if field in changes:
            return "--set"
        if line := _line_of(field, inputs, text):
            return f"{source}, line {line}"
        return f"{source} with --set" if changes else str(source)

    try:
        given = {"name": Path(source).stem} | by_field(inputs) | dict(changes)
        scenario = Scenario(**given)
    except InputError as error:
        wrong_field = error.field if isinstance(error, BadValue) else None
        raise InputError(f"{place_of(wrong_field)}: {error}") from None
    for field, warning in warnings_about_days(given).items():
        warn(f"{place_of(field)}: {warning}")
    if re.search(f"(?m)^# {FIT_HEADING}", text):
        from .fitted import with_note_of_file

        return with_note_of_file(scenario, text)
    return scenario


def _text_of(source: str | PathLike[str], warn: Warn) -> str:
    path = Path(source)
    name = str(source).lower()
    if name in EXAMPLES and not path.is_file():
        return files("acc_epq.data").joinpath(f"{name}.toml").read_text("utf-8")
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise InputError(f"{path}: this is a table; solve it with `acc-epq batch` or run_batch")
    if not path.suffix and not path.exists():
        raise InputError(f"{path}: no such file; give a TOML or JSON file or {', '.join(EXAMPLES)}")
    return read_small_file(path, warn)


def _inputs_in(text: str, path: Path) -> dict[str, object]:
    """The keys and values of a file's text, as they were typed."""
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        inputs = json.loads(text, object_pairs_hook=_each_key_once) if is_json else _from_toml(text)
    except tomllib.TOMLDecodeError as error:
        if "overwrite" in str(error):
            hint = "give each input once"
        else:
            hint = 'put text in quotes, as in "lot", "5%" or "30 days", and use a decimal point'
        raise InputError(f"{path}: {error}; {hint}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(inputs, dict):
        raise InputError(f"{path}: must hold one object of inputs; use `acc-epq batch` for several")
    saved_with_a_result = inputs.get("scenario")
    if "case" in inputs and isinstance(saved_with_a_result, dict):
        return saved_with_a_result
    for key, value in inputs.items():
        if isinstance(value, dict | list):
            raise InputError(f"{path}: {shown(key)} holds a table or list; keys must be flat")
    return inputs


def _from_toml(text: str) -> dict[str, object]:
    """TOML, with two liberties: JSON's word for `inf`, and a Greek key without quotes."""
    text = re.sub(r"(?m)^([^#=\n]+=[ \t]*)Infinity\b", r"\1inf", text)
    text = re.sub(r"(?m)^([ \t]*)([^\W\x00-\x7f])(?=[ \t]*=)", r'\1"\2"', text)
    return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def _each_key_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """A JSON object as a dict. Left to itself, `json` keeps the last of two equal keys."""
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{shown(key)} is given twice")
        found[key] = value
    return found


def _line_of(field: str | None, inputs: Mapping[str, object], text: str) -> int | None:
    """The line that gives a field, or else the first line whose key is no input."""
    for key in inputs:
        try:
            is_wanted = field_for(key) == field
        except InputError:
            is_wanted = True
        found = re.search(rf"(?<![\w#]){re.escape(key)}\W? *[=:]", text) if is_wanted else None
        if found:
            return text.count("\n", 0, found.start()) + 1
    return None
