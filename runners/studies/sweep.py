"""Tables of scenarios around one scenario: grids, one input at a time, and random samples."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.errors import InputError, shown
from ...formulation.inputs.rules import FRACTIONS, shares_of_rest
from ...formulation.inputs.typed_numbers import read_number
from ...formulation.scenario import (
    CHOICES,
    DECLARED,
    INPUTS,
    Scenario,
    field_for,
    read_input,
    warnings_about_days,
)
from ..files.text import Warn
from ..nlp.numeric import Array
from ..output.destination import check_output
from ..output.printed import PRINTED_FORMATS, check_length, is_printed, write_printed
from ..run import Run, check_count
from .batch import solve_table
from .percent import CHANGE, levels_by_percent, read_percents
from .short_tables import short_sweep

MOST_POINTS = 1_000_000
METHODS = ("grid", "one-at-a-time", "random", "lhs")
SUMMARISED = ["price", "cycle_time", "profit", "profit_if_lot_paid", "demand", "lot_size"]
_DEFAULT_POINTS, _DEFAULT_SAMPLES = 11, 100


def sweep(
    scenario: Scenario,
    vary: Mapping[str, str | Iterable[Any]] | Iterable[str] = (),
    *,
    percent: str | Iterable[float] | None = None,
    method: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Solve a scenario while some inputs vary. Other options are those of `run_batch`.

    Args:
        scenario: Gives every input that does not vary.
        vary: For each input or extension's Param, its values, or text: "1,2,5", "low:high:count"
            or "low:high". With `percent`, only the names; by default all of them.
        percent: Changes, such as [-10, 10], to make to one input at a time. The base comes first,
            and `percent.price` and its like give each row's outcome against it.
        method: "grid", "one-at-a-time", "random" or "lhs" (Latin hypercube). The default is
            "grid", or "random" if `samples` is given.
        samples: How many rows to draw. A range is drawn from evenly, and a list by its members.
        seed: Fixes the draws.

    If one payment fraction varies, the other two keep their ratio. Two give the third.
    """
    own = {one.name: options.pop(one.name) for one in fields(Run) if one.name in options}
    run = Run(base=scenario, seed=seed, **own)
    if not isinstance(vary, Mapping):
        vary = dict.fromkeys([vary] if isinstance(vary, str) else vary)
    points, names = sweep_table(run, Design(vary, method, samples, percent), warnings.warn)
    if not is_printed(options.get("output")):
        return solve_table(points, run, True, **options)
    check_output(path := Path(options.pop("output")), PRINTED_FORMATS)
    check_length(path, len(points))
    results = solve_table(points, run, True, **options)
    write_printed(path, short_sweep(results, names))
    return results


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """The mean and quantiles of the policy and its profit, over the rows that are `optimal`."""
    optimal = results.loc[results["status"] == "optimal", SUMMARISED]
    return optimal.describe(percentiles=[0.05, 0.25, 0.5, 0.75, 0.95]).T


class Design(NamedTuple):
    """Which points a sweep visits. `sweep` says what each field may hold."""

    vary: Mapping[str, Any]
    method: str | None = None
    samples: int | None = None
    percent: Any = None


def sweep_table(run: Run, design: Design, warn: Warn) -> tuple[pd.DataFrame, list[str]]:
    """The inputs that differ from the run's base, one row for each point; and those that vary."""
    vary, method, samples, percent = design
    axes = _axes_of(run, vary)
    if percent is None:
        points = _points(run, axes, method, samples, warn)
    elif (
        method not in (None, "one-at-a-time")
        or samples is not None
        or any(v is not None for v in axes.values())
    ):
        raise InputError(
            "--percent changes one input at a time; give --vary only names, as in --vary c"
        )
    else:
        axes = levels_by_percent(run, list(axes), read_percents(percent), warn)
        points = _one_at_a_time(run.base, {name: [*own.values()] for name, own in axes.items()})
        points.insert(1, CHANGE, [0.0, *(change for own in axes.values() for change in own)])
    times = (name for name in points if name in INPUTS and INPUTS[name].kind == "time")
    return points.rename(columns={name: f"{name} (years)" for name in times}), list(axes)


def _axes_of(run: Run, vary: Mapping[str, Any]) -> dict[str, Any]:
    """The same values, under the name of the extension's Param or else of the input."""
    parameters = {name_key(name): name for name in run.declared_parameters(run.base)}
    axes = {parameters.get(name_key(name)) or field_for(name): vary[name] for name in vary}
    if len(axes) < len(vary):
        raise InputError(f"{', '.join(vary)} name one input twice; give all its values at once")
    return axes


def _points(
    run: Run, vary: dict[str, Any], method: str | None, samples: int | None, warn: Warn
) -> pd.DataFrame:
    scenario, seed = run.base, run.seed
    method = method or ("grid" if samples is None else "random")
    if method not in METHODS:
        raise InputError(f"method = {shown(method)}: must be one of {', '.join(METHODS)}")
    if not vary:
        raise InputError("nothing varies; name an input, as in --vary unit_cost=8,10,12")
    drawn = method in ("random", "lhs")
    if samples is not None and not drawn:
        raise InputError(f"samples are drawn by the methods random and lhs, not by {method}")
    axes = {name: _axis(name, spec, drawn, warn) for name, spec in vary.items()}
    if drawn:
        count = _DEFAULT_SAMPLES if samples is None else samples
        return _with_fractions(scenario, _draw(axes, count, method == "lhs", seed))
    sizes = [len(values) for values in axes.values()]
    if (count := math.prod(sizes) if method == "grid" else sum(sizes)) > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MOST_POINTS:,}")
    if method == "grid":
        grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return _with_fractions(scenario, grid.to_frame(index=False))
    return _one_at_a_time(scenario, axes)


def _one_at_a_time(scenario: Scenario, axes: dict[str, list[Any]]) -> pd.DataFrame:
    parts = [pd.DataFrame({"varied": ["(base)"]})]
    for name, values in axes.items():
        parts.append(_with_fractions(scenario, pd.DataFrame({"varied": name, name: values})))
    return pd.concat(parts, ignore_index=True)


def _axis(name: str, spec: Any, drawn: bool, warn: Warn) -> Any:
    """A list of an input's values; or, to be drawn from, its range as a slice."""
    if name == "name":
        raise InputError("name is not an input that can vary")
    if spec is None:
        raise InputError(f"--vary {name}: give its values, as in {name}=1,2,3")

    doubted: list[str] = []

    def read(value: Any) -> Any:
        if not doubted and (doubt := warnings_about_days({name: value}).get(name)):
            doubted.append(doubt)
            warn(doubt)
        try:
            return read_input(name, value) if name in DECLARED else read_number(value, "any")
        except ValueError as error:
            raise InputError(f"cannot vary {name} to {shown(value)}: {error}") from None

    if isinstance(spec, str) and ":" in spec and name not in CHOICES:
        low, high, count = [*spec.split(":", 2), None][:3]
        low, high = read(low), read(high)
        if math.isinf(low + high):
            raise InputError(f"{name}={spec}: a range must be finite; list the values instead")
        if count is None and drawn:
            return slice(low, high)
        if count is not None and not re.fullmatch(r"\s*\d{1,9}\s*", count, re.ASCII):
            raise InputError(f"{name}={spec}: write LOW:HIGH:COUNT, with a whole number of points")
        check_count(f"the count of {name}", points := int(count or _DEFAULT_POINTS), 2, MOST_POINTS)
        return [float(f"{value:.14g}") for value in np.linspace(low, high, points)]
    if isinstance(spec, str):
        if ";" not in spec and re.search(r"(?:^|,)\s*[1-9]\d{0,2},0\d\d\s*(?:,|$)|,0\d", spec):
            raise InputError(
                f"{name}={spec} is ambiguous: commas part the values, so write 1000 and 0.05, or "
                "part the values with semicolons"
            )
        spec = spec.split(";" if ";" in spec else ",")
    values = list(spec) if isinstance(spec, Iterable) else [spec]
    if not values:
        raise InputError(f"{name} is given no values")
    return [read(value) for value in values]


def _draw(axes: dict[str, Any], count: int, stratified: bool, seed: int) -> pd.DataFrame:
    check_count("samples", count, 1, MOST_POINTS)
    check_count("seed", seed, 0, 2**63)
    rng = np.random.default_rng(seed)
    columns: dict[str, Array] = {}
    for name, axis in axes.items():
        share = rng.random(count)
        if stratified:
            share = (rng.permutation(count) + share) / count
        if isinstance(axis, slice):
            columns[name] = axis.start + share * (axis.stop - axis.start)
        else:
            columns[name] = np.array(axis)[(share * len(axis)).astype(int)]
    return pd.DataFrame(columns)


def _with_fractions(scenario: Scenario, table: pd.DataFrame) -> pd.DataFrame:
    varied = [name for name in FRACTIONS if name in table]
    if len(varied) == 1:
        for other, share in shares_of_rest(scenario.model_dump(), varied[0]).items():
            table[other] = (share * (1 - table[varied[0]])).round(15)
    return table
