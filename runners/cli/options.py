"""The flags that commands share, and what they stand for.

A dataclass here is a group of flags. A command that takes it as a parameter gets each field as a
flag; `registration.py` sees to that.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from .terminal import warn

if TYPE_CHECKING:
    from ...formulation.scenario import Scenario
    from ..run import Run

Keywords = dict[str, Any]
"""Keyword arguments for one of the Python functions, such as `solve`."""
SolverOption = int | float | bool | str

Source = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A TOML or JSON file, or example-1, example-2 or example-3."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
NoTitle = Annotated[bool, Option("--no-title", help="Draw figures without their titles.")]
Step = Annotated[
    float | None,
    Option(
        "--heuristic-step",
        "--epsilon",
        metavar="E",
        help="The heuristic's price step [default: 0.001/lambda].",
    ),
]
Seed = Annotated[int, Option(metavar="N", help="Fixes whatever is drawn at random.")]
Base = Annotated[
    str | None,
    Option(metavar="SCENARIO", help="A scenario that fills absent columns and empty cells."),
]


def output_option(about: str, metavar: str = "FILE") -> object:
    """The flag -o, with `about` as its help."""
    return Option("--output", "-o", metavar=metavar, help=about)


@dataclass
class ModelFlags:
    """Changes to the inputs and to the model."""

    set_: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="Change an input; NAME= takes it away. Repeatable."
        ),
    ] = None
    extend: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE.py", help="Run this file's extend(m) on each case's model. Repeatable."
        ),
    ] = None

    def values(self) -> dict[str, str | None]:
        """The --set values by field. Of two for one field, the later counts."""
        from ...formulation.scenario import field_for

        parameters = self.parameters()
        return {
            field_for(name): value or None
            for name, value in pairs("--set", self.set_)
            if name not in parameters
        }

    def parameters(self) -> dict[str, str | None]:
        """The --set values that name no input, and so must be for an extension's Params."""
        from ...formulation.scenario import find_field

        if not self.extend:
            return {}
        given = pairs("--set", self.set_)
        return {name: value or None for name, value in given if not find_field(name)}

    def scenario(self, source: str) -> "Scenario":
        """A file's or an example's scenario, as --set changes it."""
        from ..files.scenarios import scenario_with

        return scenario_with(source, self.values(), warn)

    def arguments(self) -> Keywords:
        """All but the changes to inputs, as the Python functions take them."""
        from ..files.extensions import FileExtension

        functions = tuple(FileExtension.load(path, warn) for path in self.extend or ())
        return {"extend": functions, "parameters": self.parameters()}

    def table_run(self, base: str | None) -> "Run":
        """The run of a table, in which --set replaces a value in every row."""
        from ..run import Run

        base_scenario = ModelFlags().scenario(base) if base else None
        fixed = self.values() | self.parameters()
        return Run(base=base_scenario, fixed=fixed, **self.arguments())

    def scenario_run(self, source: str) -> "Run":
        """The run of rows made around one scenario, which --set changes first."""
        from ..run import Run

        return Run(base=self.scenario(source), **self.arguments())


@dataclass
class Deciding(ModelFlags):
    """Changes to the model, and inputs that become decisions."""

    decide: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Optimise this input too. Repeatable."),
    ] = None

    def arguments(self) -> Keywords:
        return super().arguments() | {"decide": dict(pairs("--decide", self.decide))}


@dataclass
class Solving(Deciding):
    """How to solve."""

    solver: Annotated[
        str,
        Option(metavar="NAME", help="One that `acc-epq solvers` lists."),
    ] = "ipopt"
    solver_option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Passed to the solver. Repeatable.")
    ] = None
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each call of a solver.")
    ] = None
    starts: Annotated[
        int | None,
        Option(metavar="N", help="Starts for each case: a grid's peaks, then seeded ones."),
    ] = None
    seed: Seed = 0
    heuristic_step: Step = None

    def arguments(self) -> Keywords:
        given = pairs("--solver-option", self.solver_option)
        solver_options = {name: solver_option_from(text) for name, text in given}
        return super().arguments() | {
            "solver": self.solver,
            "time_limit": self.time_limit,
            "starts": self.starts,
            "seed": self.seed,
            "heuristic_step": self.heuristic_step,
            "solver_options": solver_options,
        }


@dataclass
class Certifying:
    """Whether to bound the optimum."""

    certify: Annotated[
        bool, Option("--certify", help="Bound all three cases with a global solver.")
    ] = False
    global_solver: Annotated[
        str | None, Option(metavar="NAME", help="Certify with maingo or with scip.")
    ] = None

    def argument(self) -> bool | str:
        """As `solve` takes it."""
        return self.global_solver or self.certify


def pairs(flag: str, items: list[str] | None) -> list[tuple[str, str]]:
    """The name and the value of each NAME=VALUE that was given to a flag.

    >>> pairs("--set", ["mu = 30 days", "max_price="])
    [('mu', '30 days'), ('max_price', '')]
    """
    return [_name_and_value(flag, item) for item in items or ()]


def _name_and_value(flag: str, item: str) -> tuple[str, str]:
    from ...formulation.inputs.errors import InputError, shown

    name, equals, value = item.partition("=")
    if not (name.strip() and equals):
        raise InputError(f"{flag} {shown(item)}: write NAME=VALUE")
    return name.strip(), value.strip()


def varied(items: list[str] | None) -> dict[str, str | None]:
    """The --vary values, by name. A bare name has None.

    >>> varied(["c=8,10", "h"])
    {'c': '8,10', 'h': None}
    """
    from ...formulation.inputs.errors import InputError

    given = items or []
    values_by_name: dict[str, str | None] = {}
    for item in given:
        if "=" in item:
            name, values = _name_and_value("--vary", item)
            values_by_name[name] = values
        else:
            values_by_name[item.strip()] = None
    if len(values_by_name) < len(given):
        raise InputError("--vary names one input twice; give all its values at once")
    return values_by_name


def solver_option_from(text: str) -> SolverOption:
    """A solver option's value, as the type that it looks like.

    >>> [solver_option_from(text) for text in ("50", "1e-6", "True", "adaptive")]
    [50, 1e-06, True, 'adaptive']
    """
    for number_type in (int, float):
        with suppress(ValueError):
            return number_type(text)
    return {"true": True, "false": False}.get(text.lower(), text)
