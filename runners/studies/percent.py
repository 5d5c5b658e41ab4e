"""The sensitivity table that papers end with: each input, and what follows, in per cent."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from ...formulation.extensions.applying import read_parameters
from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.typed_numbers import read_number
from ...formulation.scenario import DEFAULTS, INPUTS, LIMITS, inputs_in_use
from ..files.text import Warn
from ..run import Run

CHANGE = "percent"
"""The column of the input's change, and the group of the others."""
IN_PERCENT = ("price", "cycle_time", "lot_size", "profit")


def read_percents(percent: str | Iterable[Any] | float) -> list[float]:
    """From a list, or text such as "-10,10". The base, at 0, is in every table anyway."""
    items = percent.split(";" if ";" in percent else ",") if isinstance(percent, str) else percent
    changes = []
    for item in items if isinstance(items, Iterable) else [items]:
        try:
            changes.append(
                read_number(item.strip().removesuffix("%") if isinstance(item, str) else item)
            )
        except ValueError:
            changes.append(np.nan)
        if not changes[-1] >= -100:
            raise InputError(
                f"percent: {shown(item)} must be a number from -100, as in -20,-10,10,20"
            )
    if not any(changes):
        raise InputError("percent: give the changes, as in -20,-10,10,20")
    return [change for change in dict.fromkeys(changes) if change]


def levels_by_percent(
    run: Run, names: list[str], changes: list[float], warn: Warn
) -> dict[str, dict[float, float]]:
    """Each input's value at each change. With no names, every input that a per cent can change."""
    given = inputs_in_use(run.base) | run.declared_parameters(run.base)
    chosen = read_parameters(run.parameters)
    given |= {name: chosen[name_key(name)] for name in given if name_key(name) in chosen}
    movable = [name for name, level in given.items() if 0 < abs(level) < np.inf]
    for name in names:
        if name not in movable:
            level = getattr(run.base, name, given.get(name))
            raise InputError(
                f"{name} is {shown(level)}, which a per cent cannot change; vary it by value"
            )
    levels: dict[str, dict[float, float]] = {}
    for name in names or [n for n in movable if not (n in LIMITS and given[n] == DEFAULTS[n])]:
        for change in changes:
            level = float(f"{given[name] * (1 + change / 100):.14g}")
            if name in INPUTS and not INPUTS[name].low <= level <= INPUTS[name].high:
                warn(f"{name} cannot be {level:g}, so its change of {change:+g}% is left out")
            else:
                levels.setdefault(name, {})[change] = level
    return levels


def with_percents(results: pa.Table) -> pa.Table:
    """Each row's outcomes against those of the first row. Empty where either has no policy."""
    for name in IN_PERCENT:
        levels = results[name].to_numpy().astype(float)
        change = pa.array(100 * (levels / levels[0] - 1), from_pandas=True)
        results = results.append_column(f"{CHANGE}.{name}", change)
    return results
