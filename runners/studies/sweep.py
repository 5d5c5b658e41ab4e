"""Tables of scenarios around one scenario: grids, one input at a time, and random samples.

Each input that varies has an axis: a list of values, or an interval to draw from. The method
combines the axes into points, one to a row, and that table is solved as a batch.
"""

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
from ..files.scenarios import ScenarioSource
from ..files.text import Warn
from ..nlp.numeric import Array
from ..output.destination import check_output
from ..output.measure import COST, measure_of_rows
from ..output.printed import PRINTED_FORMATS, check_length, is_printed, write_printed
from ..output.writers import TABLE_FORMATS
from ..run import Run, check_count
from ..tables.table import Reading
from .batch import Batch, solve_table
from .percent import CHANGE, items_of, levels_by_percent, read_percents, without_rounding_error
from .short_tables import short_sweep

Option = Any
"""The value of one of the keyword arguments of `run_batch`."""
Level = Any
"""One value of an input or a Param: a number, or a word such as "lot"."""

MOST_POINTS = 1_000_000
METHODS = ("grid", "one-at-a-time", "random", "lhs")
SUMMARISED = ["price", "cycle_time", "profit", "profit_if_lot_paid", "demand", "lot_size"]
_SAMPLING_METHODS = ("random", "lhs")
_DEFAULT_POINTS = 11
"""On a range with no count: its two ends, ten steps apart."""
_DEFAULT_SAMPLES = 100
_COMMA_IN_A_NUMBER = re.compile(r",0\d")
"""As in 1,000 or 0,05. Nobody writes the next number of a list with a leading zero."""


class Design(NamedTuple):
    """Which points a sweep visits. `sweep` says what each field may hold."""

    vary: Mapping[str, object]
    method: str | None = None
    samples: int | None = None
    percent: str | Iterable[float] | None = None


class _Interval(NamedTuple):
    """A range to draw from evenly."""

    low: float
    high: float


def sweep(  # noqa: PLR0913
    scenario: ScenarioSource,
    vary: Mapping[str, str | Iterable[object]] | Iterable[str] = (),
    *,
    percent: str | Iterable[float] | None = None,
    method: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    **options: Option,
) -> pd.DataFrame:
    """Solve a scenario while some inputs vary.

    If one payment fraction varies, the other two keep their ratio. Two give the third.

    Args:
        scenario: A Scenario, its file or an example, which gives every input that does not vary.
        vary: For each input or extension's Param, its values, or text: "1,2,5", "low:high:count"
            or "low:high". With `percent`, only the names; by default all of them.
        percent: Changes, such as [-10, 10], to make to one input at a time. The base comes first,
            and `percent.price` and its like give each row's outcome against it.
        method: "grid", "one-at-a-time", "random" or "lhs" (Latin hypercube). The default is
            "grid", or "random" if `samples` is given.
        samples: How many rows to draw. A range is drawn from evenly, and a list by its members.
        seed: Fixes the draws.
        **options: Those of `run_batch`, except `base`. An `output` may also end in .tex or .md,
            for a short table to print.

    Returns:
        A row for each point, as `run_batch` gives it. Where inputs vary one at a time, the column
        `varied` names the one that does.

    Raises:
        InputError: A name or a value cannot be read, there are too many points, or an option is
            wrong. A point whose inputs do not go together raises nothing: its row is `invalid`.

    Example:
        >>> from acc_epq import load_scenario
        >>> results = sweep(load_scenario("example-1"), {"unit_cost": "8:12:3"})
        >>> results["unit_cost"].tolist()
        [8.0, 10.0, 12.0]
        >>> print(results["profit"][1].round(2))
        14262.59
    """
    run = Run(base=scenario, seed=seed, **_take(options, [field.name for field in fields(Run)]))
    design = Design(_by_name(vary), method, samples, percent)
    points, names = sweep_table(run, design, warnings.warn)
    output = options.pop("output", None)
    path = None if output is None else Path(output)
    if path and is_printed(path):
        check_output(path, PRINTED_FORMATS)
        check_length(path, len(points))
        results = _solve_points(points, run, None, options)
        write_printed(path, short_sweep(results, names))
        return results
    return _solve_points(points, run, path, options)


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """The mean and quantiles of the policy and its profit, over the rows that are `optimal`.

    Args:
        results: What `sweep` or `run_batch` returned.

    Returns:
        A row for each of `price`, `cycle_time`, `profit`, `profit_if_lot_paid`, `demand` and
        `lot_size`, with the columns of pandas' `describe`, at 5%, 25%, 50%, 75% and 95%.

    Raises:
        KeyError: The table lacks one of those columns, or `status`.

    Example:
        >>> from acc_epq import load_scenario
        >>> results = sweep(load_scenario("example-1"), {"unit_cost": [8, 10, 12]})
        >>> print(summarise(results).loc["profit", "50%"].round(2))
        14262.59
    """
    columns = SUMMARISED
    if measure_of_rows(results) is COST:
        columns = ["cycle_time", "annual_cost", "demand", "lot_size"]
    optimal = results.loc[results["status"] == "optimal", columns]
    return optimal.describe(percentiles=[0.05, 0.25, 0.5, 0.75, 0.95]).T


def _by_name(vary: Mapping[str, object] | Iterable[str]) -> Mapping[str, object]:
    """The values for each name. Names that come alone get None."""
    if isinstance(vary, Mapping):
        return vary
    return dict.fromkeys([vary] if isinstance(vary, str) else vary)


def _take(options: dict[str, Option], names: Iterable[str]) -> dict[str, Option]:
    """Remove the options with these names, and return them."""
    return {name: options.pop(name) for name in names if name in options}


def _solve_points(
    points: pd.DataFrame, run: Run, output: Path | None, options: dict[str, Option]
) -> pd.DataFrame:
    """Solve a sweep's table, with those options of `run_batch` that are not the run's."""
    for_batch = _take(options, ["resume", "jobs", "executor", "progress"])
    for_reading = _take(options, ["decimal", "encoding", "sheet"])
    columns = options.pop("columns", None) or {}
    if options:
        raise TypeError(f"sweep() got an unexpected keyword argument {next(iter(options))!r}")
    if output:
        check_output(output, TABLE_FORMATS)
    reading = Reading(columns=columns, **for_reading)
    return solve_table(points, reading, Batch(run, output=output, swept=True, **for_batch))


def sweep_table(run: Run, design: Design, warn: Warn) -> tuple[pd.DataFrame, list[str]]:
    """The inputs that differ from the run's base, one row for each point; and those that vary."""
    design = design._replace(vary=_under_own_names(run, design.vary))
    if design.percent is None:
        points = _points_by_value(run, design, warn)
        names = list(design.vary)
    else:
        _check_names_only(design)
        levels = levels_by_percent(run, list(design.vary), read_percents(design.percent), warn)
        points = _points_by_percent(run.base, levels)
        names = list(levels)
    # With their unit in the heading, reading the table does not warn that times look like days.
    times = [name for name in points if name in INPUTS and INPUTS[name].kind == "time"]
    return points.rename(columns={name: f"{name} (years)" for name in times}), names


def _under_own_names(run: Run, vary: Mapping[str, object]) -> dict[str, object]:
    """The same values, under the name of the extension's Param or else of the input."""
    parameters = {name_key(name): name for name in run.declared_parameters(run.base)}
    renamed = {}
    for typed, values in vary.items():
        name = parameters.get(name_key(typed)) or field_for(typed)
        renamed[name] = values
    if len(renamed) < len(vary):
        raise InputError(f"{', '.join(vary)} name one input twice; give all its values at once")
    return renamed


def _check_names_only(design: Design) -> None:
    """Refuse values, samples or another method beside changes in per cent."""
    has_other_method = design.method not in (None, "one-at-a-time") or design.samples is not None
    has_values = any(values is not None for values in design.vary.values())
    if has_other_method or has_values:
        raise InputError(
            "--percent changes one input at a time; give --vary only names, as in --vary c"
        )


def _points_by_percent(scenario: Scenario, levels: dict[str, dict[float, float]]) -> pd.DataFrame:
    """The base, then each input at each of its levels, with a column for the change."""
    _check_name_is_free(CHANGE, levels)
    axes = {}
    changes = [0.0]
    for name, level_at_change in levels.items():
        axes[name] = list(level_at_change.values())
        changes += level_at_change.keys()
    points = _one_at_a_time(scenario, axes)
    points.insert(1, CHANGE, changes)
    return points


def _points_by_value(run: Run, design: Design, warn: Warn) -> pd.DataFrame:
    method = _method_of(design)
    readers = {name: _AxisReader(name, given, warn) for name, given in design.vary.items()}
    if method in _SAMPLING_METHODS:
        sources = {name: reader.to_draw_from() for name, reader in readers.items()}
        count = _DEFAULT_SAMPLES if design.samples is None else design.samples
        samples = _draw(sources, count, run.seed, is_latin_hypercube=method == "lhs")
        return _with_fractions(run.base, samples)

    axes = {name: reader.levels() for name, reader in readers.items()}
    sizes = [len(levels) for levels in axes.values()]
    count = math.prod(sizes) if method == "grid" else sum(sizes)
    if count > MOST_POINTS:
        raise InputError(f"the sweep has {count:,} points; the limit is {MOST_POINTS:,}")
    if method == "grid":
        grid = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return _with_fractions(run.base, grid.to_frame(index=False))
    return _one_at_a_time(run.base, axes)


def _method_of(design: Design) -> str:
    """The method, once it is known to go with the rest of the design."""
    default = "grid" if design.samples is None else "random"
    method = design.method or default
    if method not in METHODS:
        raise InputError(f"method = {shown(method)}: must be one of {', '.join(METHODS)}")
    if not design.vary:
        raise InputError("nothing varies; name an input, as in --vary unit_cost=8,10,12")
    if design.samples is not None and method not in _SAMPLING_METHODS:
        raise InputError(f"samples are drawn by the methods random and lhs, not by {method}")
    return method


def _one_at_a_time(scenario: Scenario, axes: dict[str, list[Level]]) -> pd.DataFrame:
    """The base, then each input at each of its levels. The other cells of a row are empty."""
    _check_name_is_free("varied", axes)
    parts = [pd.DataFrame({"varied": ["(base)"]})]
    for name, levels in axes.items():
        parts.append(_with_fractions(scenario, pd.DataFrame({"varied": name, name: levels})))
    return pd.concat(parts, ignore_index=True)


def _check_name_is_free(column: str, varied: Mapping[str, object]) -> None:
    if column in varied:
        raise InputError(f"the Param '{column}' has the name of a column of this sweep; rename it")


def _draw(
    axes: dict[str, list[Level] | _Interval], count: int, seed: int, is_latin_hypercube: bool
) -> pd.DataFrame:
    """Samples, each input drawn by itself.

    A Latin hypercube cuts each axis into `count` equal strata, and draws once from each.
    """
    check_count("samples", count, 1, MOST_POINTS)
    check_count("seed", seed, 0, 2**63)
    rng = np.random.default_rng(seed)
    columns: dict[str, Array] = {}
    for name, axis in axes.items():
        quantiles = rng.random(count)
        if is_latin_hypercube:
            quantiles = (rng.permutation(count) + quantiles) / count
        if isinstance(axis, _Interval):
            columns[name] = axis.low + quantiles * (axis.high - axis.low)
        else:
            columns[name] = np.array(axis)[(quantiles * len(axis)).astype(int)]
    return pd.DataFrame(columns)


def _with_fractions(scenario: Scenario, points: pd.DataFrame) -> pd.DataFrame:
    """If just one payment fraction varies, add the other two, in the scenario's ratio."""
    varied = [name for name in FRACTIONS if name in points]
    if len(varied) == 1:
        rest = 1 - points[varied[0]]
        for other, share in shares_of_rest(scenario.model_dump(), varied[0]).items():
            points[other] = (share * rest).round(15)
    return points


class _AxisReader:
    """Reads what is given for one input: values, or text such as "1,2,5", "0:1" or "0:1:11"."""

    def __init__(self, name: str, given: object, warn: Warn) -> None:
        self.name = name
        self.given = given
        self.warn = warn
        self.has_warned = False

    def to_draw_from(self) -> list[Level] | _Interval:
        """The interval of LOW:HIGH, or else the levels."""
        parts = self._parts_of_range()
        return self._interval(*parts) if len(parts) == 2 else self.levels()

    def levels(self) -> list[Level]:
        """The values that are listed, or evenly spaced ones over a range."""
        parts = self._parts_of_range()
        return self._evenly_spaced(*parts) if parts else self._listed()

    def _parts_of_range(self) -> list[str]:
        """LOW, HIGH and perhaps COUNT; or nothing, if a list is given."""
        if self.name == "name":
            raise InputError("name is not an input that can vary")
        if self.given is None:
            raise InputError(f"--vary {self.name}: give its values, as in {self.name}=1,2,3")
        if self.name in CHOICES or not isinstance(self.given, str):
            return []
        return self.given.split(":", 2) if ":" in self.given else []

    def _interval(self, low: str, high: str) -> _Interval:
        interval = _Interval(self._read(low), self._read(high))
        if math.isinf(interval.low + interval.high):
            raise InputError(
                f"{self.name}={self.given}: a range must be finite; list the values instead"
            )
        return interval

    def _evenly_spaced(self, low: str, high: str, count: str = str(_DEFAULT_POINTS)) -> list[float]:
        interval = self._interval(low, high)
        if not re.fullmatch(r"\s*\d{1,9}\s*", count, re.ASCII):
            raise InputError(
                f"{self.name}={self.given}: write LOW:HIGH:COUNT, with a whole number of points"
            )
        check_count(f"the count of {self.name}", int(count), 2, MOST_POINTS)
        levels = np.linspace(interval.low, interval.high, int(count))
        return [without_rounding_error(level) for level in levels]

    def _listed(self) -> list[Level]:
        if isinstance(self.given, str) and _is_ambiguous(self.given):
            raise InputError(
                f"{self.name}={self.given} is ambiguous: commas part the values, so write 1000 "
                "and 0.05, or part the values with semicolons"
            )
        values = items_of(self.given)
        if not values:
            raise InputError(f"{self.name} is given no values")
        return [self._read(value) for value in values]

    def _read(self, value: object) -> Level:
        """One value. The first that looks like a number of days gets a warning."""
        name = self.name
        warning = None if self.has_warned else warnings_about_days({name: value}).get(name)
        if warning:
            self.has_warned = True
            self.warn(warning)
        try:
            return read_input(name, value) if name in DECLARED else read_number(value, "any")
        except ValueError as error:
            raise InputError(f"cannot vary {name} to {shown(value)}: {error}") from None


def _is_ambiguous(text: str) -> bool:
    """Whether the commas of a list seem to lie inside its numbers.

    >>> _is_ambiguous("1,000"), _is_ambiguous("0,05;0,1"), _is_ambiguous("0,0.05")
    (True, False, False)
    """
    return ";" not in text and bool(_COMMA_IN_A_NUMBER.search(text))
