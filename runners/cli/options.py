"""The flags that commands share, and what they stand for."""

import inspect
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, is_dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from .terminal import plug_closed_streams, tell

if TYPE_CHECKING:
    from ...formulation.scenario import Scenario
    from ..settings import Settings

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
class Changes:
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

    def functions(self) -> tuple[Any, ...]:
        """The extensions."""
        from ..files.extensions import FileExtension

        return tuple(FileExtension.load(path, warn) for path in self.extend or ())


@dataclass
class Deciding(Changes):
    """Changes to the model, and inputs that become decisions."""

    decide: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="Optimise this input too. Repeatable."),
    ] = None

    def declared(self, scenario: "Scenario | None") -> dict[str, float]:
        """The extensions' mutable Params, which a table or a sweep may set."""
        from ..files.scenarios import EXAMPLES, load_scenario
        from ..settings import Settings

        return Settings(**self.changes()).models.declared(scenario or load_scenario(EXAMPLES[0]))

    def changes(self) -> dict[str, Any]:
        """As `build_model` takes them."""
        ranges = dict(pairs("--decide", self.decide))
        return {"extend": self.functions(), "decide": ranges, "parameters": self.parameters()}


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
        """As `solve` takes them."""
        options = {
            name: typed(value) for name, value in pairs("--solver-option", self.solver_option)
        }
        same = ("solver", "time_limit", "starts", "seed", "heuristic_step")
        return (
            {name: getattr(self, name) for name in same}
            | self.changes()
            | {"solver_options": options}
        )

    def settings(self, heuristic: bool) -> "Settings":
        """As a batch takes them."""
        from ..settings import Settings

        arguments = self.arguments()
        return Settings(options=arguments.pop("solver_options"), heuristic=heuristic, **arguments)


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


def warn(message: str) -> None:
    """A warning on standard error."""
    tell(f"warning: {message}")


def pairs(flag: str, items: list[str] | None) -> list[tuple[str, str]]:
    """Each NAME=VALUE, split."""
    from ...formulation.errors import InputError, shown

    for item in items or ():
        if not item.partition("=")[0].strip() or "=" not in item:
            raise InputError(f"{flag} {shown(item)}: write NAME=VALUE")
    return [
        (name.strip(), value.strip()) for name, _, value in (i.partition("=") for i in items or ())
    ]


def varied(items: list[str] | None, parameters: Collection[str]) -> dict[str, str]:
    """The --vary values, by the input or the extension's Param that each names."""
    from ...formulation.errors import InputError
    from ..studies.sweep import name_of

    given = pairs("--vary", items)
    axes = {name_of(name, parameters): values for name, values in given}
    if len(axes) < len(given):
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
        from ...formulation.errors import InputError

        plug_closed_streams()
        for name, fields in groups.items():
            given[name] = own[name].annotation(**{field: given.pop(field) for field in fields})
        try:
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
