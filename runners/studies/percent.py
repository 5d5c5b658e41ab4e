"""The sensitivity table that papers end with: each input, and what follows, in per cent."""

import math
from collections.abc import Iterable

import pyarrow as pa

from ...formulation.extensions.applying import read_parameters
from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.typed_numbers import read_number
from ...formulation.scenario import DEFAULTS, INPUTS, LIMITS, inputs_in_use
from ..files.text import Warn
from ..run import Run

CHANGE = "percent"
"""The column of the input's change. Those of the outcomes are `percent.price` and so on."""
_ALWAYS_IN_PERCENT = ("price", "cycle_time", "lot_size", "profit", "annual_cost")


def items_of(given: object) -> list[object]:
    """The members of a list, one value by itself, or text split at semicolons or else commas.

    >>> items_of("1,2"), items_of("0,5;2"), items_of(3)
    (['1', '2'], ['0,5', '2'], [3])
    """
    if isinstance(given, str):
        return list(given.split(";" if ";" in given else ","))
    return list(given) if isinstance(given, Iterable) else [given]


def without_rounding_error(value: float) -> float:
    """A computed level as a person would type it.

    >>> without_rounding_error(0.1 * 3)
    0.3
    """
    return float(f"{value:.14g}")


def read_percents(percent: str | Iterable[object] | float) -> list[float]:
    """The changes, each once. The base, at 0, is left out: it is in every table anyway.

    >>> read_percents("-10%, 0, 10, 10")
    [-10.0, 10.0]
    """
    changes = [_read_percent(item) for item in items_of(percent)]
    if not any(changes):
        raise InputError("percent: give the changes, as in -20,-10,10,20")
    return [change for change in dict.fromkeys(changes) if change]


def _read_percent(item: object) -> float:
    try:
        change = read_number(item.strip().removesuffix("%") if isinstance(item, str) else item)
    except ValueError:
        change = math.nan
    if math.isnan(change) or change < -100:
        raise InputError(f"percent: {shown(item)} must be a number from -100, as in -20,-10,10,20")
    return change


def levels_by_percent(
    run: Run, names: list[str], changes: list[float], warn: Warn
) -> dict[str, dict[float, float]]:
    """Each input's value at each change. With no names, every input that a per cent can change."""
    base = _base_levels(run)
    changeable = [name for name, level in base.items() if 0 < abs(level) < math.inf]
    for name in names:
        if name not in changeable:
            level = getattr(run.base, name, base.get(name))
            raise InputError(
                f"{name} is {shown(level)}, which a per cent cannot change; vary it by value"
            )
    if not names:
        names = [name for name in changeable if not _is_default_limit(name, base[name])]

    levels: dict[str, dict[float, float]] = {}
    for name in names:
        for change in changes:
            level = without_rounding_error(base[name] * (1 + change / 100))
            if _is_in_range(name, level):
                levels.setdefault(name, {})[change] = level
            else:
                warn(f"{name} cannot be {level:g}, so its change of {change:+g}% is left out")
    return levels


def _base_levels(run: Run) -> dict[str, float]:
    """The value of each input in use, and of each of the extensions' Params."""
    levels = inputs_in_use(run.base) | run.declared_parameters(run.base)
    given = read_parameters(run.parameters)
    return {name: given.get(name_key(name), level) for name, level in levels.items()}


def _is_default_limit(name: str, level: float) -> bool:
    return name in LIMITS and level == DEFAULTS[name]


def _is_in_range(name: str, level: float) -> bool:
    """Whether an input may take a value. A Param's is checked when its row is read."""
    return name not in INPUTS or INPUTS[name].low <= level <= INPUTS[name].high


def further_decisions(columns: Iterable[str]) -> list[str]:
    """The columns of the decisions beyond price and cycle time.

    >>> further_decisions(["price", "backorder_cost", "stockout_time", "variables.spend"])
    ['stockout_time', 'variables.spend']
    """
    names = list(columns)
    may_run_out = "backorder_cost" in names and "stockout_time" in names
    added = [name for name in names if name.startswith("variables.")]
    return ["stockout_time", *added] if may_run_out else added


def with_percents(results: pa.Table) -> pa.Table:
    """Add each row's decisions, lot, profit and cost against those of the first row.

    A change is empty where either row has no policy, or the first has a 0. A rise is positive,
    from a loss too.
    """
    for name in (*_ALWAYS_IN_PERCENT, *further_decisions(results.column_names)):
        levels = results[name].to_numpy().astype(float)
        base = levels[0] or math.nan
        change = math.copysign(100, base) * (levels / base - 1) + 0.0  # never −0.0
        nan_as_null = pa.array(change, from_pandas=True)
        results = results.append_column(f"{CHANGE}.{name}", nan_as_null)
    return results
