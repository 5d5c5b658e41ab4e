"""Scenario files: TOML or JSON with flat keys, and the paper's examples by name."""

import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

from ...formulation.inputs.errors import BadValue, InputError, shown
from ...formulation.scenario import Scenario, by_field, doubts_about, field_for
from .fitted import with_note_of_file
from .text import Warn, read_small_file

EXAMPLES = ("example-1", "example-2", "example-3")


def load_scenario(source: str | PathLike[str]) -> Scenario:
    """Read a TOML or JSON file, or `example-1`, `example-2` or `example-3`."""
    return scenario_with(source, {}, warnings.warn)


def scenario_with(source: str | PathLike[str], changes: Mapping[str, Any], warn: Warn) -> Scenario:
    """The scenario in a file, with changes that are applied before it is validated."""
    text, inputs = _read(source, warn)
    try:
        given = {"name": Path(source).stem} | by_field(inputs) | dict(changes)
        scenario = Scenario(**given)
    except InputError as error:
        subject = error.field if isinstance(error, BadValue) else None
        raise InputError(f"{_place(source, text, inputs, changes, subject)}: {error}") from None
    for name, doubt in doubts_about(given).items():
        warn(f"{_place(source, text, inputs, changes, name)}: {doubt}")
    return with_note_of_file(scenario, text)


def _read(source: str | PathLike[str], warn: Warn) -> tuple[str, dict[str, Any]]:
    path = Path(source)
    if str(source).lower() in EXAMPLES and not path.is_file():
        text = files("acc_epq.data").joinpath(f"{str(source).lower()}.toml").read_text("utf-8")
    elif path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet", ".jsonl"):
        raise InputError(f"{path}: this is a table; solve it with `acc-epq batch` or run_batch")
    elif not path.suffix and not path.exists():
        raise InputError(f"{path}: no such file; give a TOML or JSON file or {', '.join(EXAMPLES)}")
    else:
        text = read_small_file(path, warn)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        inputs = json.loads(text, object_pairs_hook=_once) if is_json else _from_toml(text)
    except tomllib.TOMLDecodeError as error:
        hint = 'put text in quotes, as in "lot", "5%" or "30 days", and use a decimal point'
        twice = "overwrite" in str(error)
        raise InputError(f"{path}: {error}; {'give each input once' if twice else hint}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(inputs, dict):
        raise InputError(f"{path}: must hold one object of inputs; use `acc-epq batch` for several")
    if "case" in inputs and isinstance(inputs.get("scenario"), dict):
        return text, inputs["scenario"]  # the output of `solve --json`
    for key, value in inputs.items():
        if isinstance(value, dict | list):
            raise InputError(f"{path}: {shown(key)} holds a table or list; keys must be flat")
    return text, inputs


def _from_toml(text: str) -> dict[str, Any]:
    """TOML, with two liberties: a Greek key without quotes, and JSON's word for `inf`."""
    text = re.sub(r"(?m)^([^#=\n]+=[ \t]*)Infinity\b", r"\1inf", text)
    text = re.sub(r"(?m)^([ \t]*)([^\W\x00-\x7f])(?=[ \t]*=)", r'\1"\2"', text)
    return tomllib.loads(text.replace("\xa0", " "))


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{shown(key)} is given twice")
        found[key] = value
    return found


def _place(
    source: object,
    text: str,
    inputs: dict[str, Any],
    changes: Mapping[str, Any],
    subject: str | None,
) -> str:
    """Where the input `subject` was given, or else the first name that is no input."""
    if subject in changes:
        return "--set"
    for key in inputs:
        try:
            is_subject = field_for(key) == subject
        except InputError:
            is_subject = True
        if is_subject and (found := re.search(rf"(?<![\w#]){re.escape(key)}\W? *[=:]", text)):
            return f"{source}, line {text.count(chr(10), 0, found.start()) + 1}"
    return f"{source} with --set" if changes else str(source)
