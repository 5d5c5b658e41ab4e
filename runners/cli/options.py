"""The flags that commands share, and what they stand for."""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from .terminal import plug_closed_streams, results_to, tell, warn

if TYPE_CHECKING:
    from ...formulation.scenario import Scenario
    from ..run import Run

Source = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A TOML or JSON file, or example-1, example-2 or example-3."),
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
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


def output_option(about: str, metavar: str = "FILE") -> Any:
    """The flag -o."""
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

        theirs = self.parameters()
        given = (pair for pair in pairs("--set", self.set_) if pair[0] not in theirs)
        return {field_for(name): value or None for name, value in given}

    def parameters(self) -> dict[str, str | None]:
        """The --set values that name no input, and so must be for an extension's Params."""
        from ...formulation.scenario import find_field

        given = pairs("--set", self.set_) if self.extend else ()
        return {name: value or None for name, value in given if not find_field(name)}

    def scenario(self, source: str) -> "Scenario":
        """The scenario with those values."""
        from ..files.scenarios import scenario_with

        return scenario_with(source, self.values(), warn)

    def arguments(self) -> dict[str, Any]:
        """The other flags, as the Python functions take them."""
        from ..files.extensions import FileExtension

        functions = tuple(FileExtension.load(path, warn) for path in self.extend or ())
        return {"extend": functions, "parameters": self.parameters()}

    def table_run(self, base: str | None) -> "Run":
        """The run of a table, in which --set replaces a value in every row."""
        from ..run import Run

        filling, fixed = (
            ModelFlags().scenario(base) if base else None,
            self.values() | self.parameters(),
        )
        return Run(base=filling, fixed=fixed, **self.arguments())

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

    def arguments(self) -> dict[str, Any]:
        return super().arguments() | {"decide": dict(pairs("--decide", self.decide))}


@dataclass
class Solving(Deciding):
    """How to solve."""

    solver: Annotated[str, Option(metavar="NAME", help="One that `acc-epq solvers` lists.")] = (
        "ipopt"
    )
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

    def arguments(self) -> dict[str, Any]:
        options = {name: typed(text) for name, text in pairs("--solver-option", self.solver_option)}
        same = ("solver", "time_limit", "starts", "seed", "heuristic_step")
        return (
            super().arguments() | {n: getattr(self, n) for n in same} | {"solver_options": options}
        )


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
    """Each NAME=VALUE, split."""
    from ...formulation.inputs.errors import InputError, shown

    for item in items or ():
        if not item.partition("=")[0].strip() or "=" not in item:
            raise InputError(f"{flag} {shown(item)}: write NAME=VALUE")
    return [
        (name.strip(), value.strip()) for name, _, value in (i.partition("=") for i in items or ())
    ]


def varied(items: list[str] | None) -> dict[str, Any]:
    """The --vary values, by name. A bare name has None."""
    from ...formulation.inputs.errors import InputError

    given: list[tuple[str, str | None]] = []
    for item in items or ():
        given += pairs("--vary", [item]) if "=" in item else [(item.strip(), None)]
    if len(axes := dict(given)) < len(given):
        raise InputError("--vary names one input twice; give all its values at once")
    return axes


def typed(text: str) -> int | float | bool | str:
    """A solver option's value, as the type that it looks like."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def command(function: Callable[..., int | None]) -> Callable[..., None]:
    """Spread a function's groups of flags out for Typer, and turn its outcome into an exit code."""
    own: Any = inspect.signature(function).parameters
    groups = {
        name: inspect.signature(own[name].annotation).parameters
        for name, p in own.items()
        if is_dataclass(p.annotation)
    }

    @wraps(function)
    def run(**given: Any) -> None:
        from ...formulation.inputs.errors import InputError

        plug_closed_streams()
        for name, fields in groups.items():
            given[name] = own[name].annotation(**{field: given.pop(field) for field in fields})
        try:
            with results_to(sys.stdout):
                code = function(**given)
        except InputError as error:
            tell(f"acc-epq: {error}")
            code = 2
        raise typer.Exit(code or 0)

    flat = [
        q for name, p in own.items() for q in (groups[name].values() if name in groups else [p])
    ]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
