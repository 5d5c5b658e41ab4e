"""From a function of ours to a command that Typer can run.

Typer makes one flag of each parameter, and has no groups of flags. Our commands share theirs as
dataclasses, such as `Solving`. So Typer is shown a signature with each group's fields in place of
the group, and the groups are put together again when the command is run.
"""

import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature

import typer

from .terminal import plug_closed_streams, results_to, tell

Command = Callable[..., int | None]
"""It returns its exit code, or None for 0. Its docstring is its --help."""
_BAD_INPUT = 2
"""The exit code, which is also Typer's for a wrong flag."""


def register(app: typer.Typer, command: Command) -> None:
    """Add a command under its function's name. An InputError ends it with one line."""

    @wraps(command)
    def run(**flags: object) -> None:
        from ...formulation.inputs.errors import InputError

        plug_closed_streams()
        arguments = _grouped_arguments(command, flags)
        try:
            with results_to(sys.stdout):
                exit_code = command(**arguments)
        except InputError as error:
            tell(f"acc-epq: {error}")
            exit_code = _BAD_INPUT
        raise typer.Exit(exit_code or 0)

    parameters = _ungrouped_parameters(command)
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command()(run)


def _ungrouped_parameters(command: Command) -> list[Parameter]:
    """A command's parameters, with the fields of each group in place of the group."""
    parameters: list[Parameter] = []
    for parameter in signature(command).parameters.values():
        if _is_group(parameter):
            parameters += signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)
    # Only among keywords may a parameter without a default follow one that has a default.
    return [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in parameters]


def _grouped_arguments(command: Command, flags: dict[str, object]) -> dict[str, object]:
    """The arguments of a command, with each group made from the values of its flags."""
    arguments = {}
    for name, parameter in signature(command).parameters.items():
        if _is_group(parameter):
            group = parameter.annotation
            arguments[name] = group(**{field.name: flags[field.name] for field in fields(group)})
        else:
            arguments[name] = flags[name]
    return arguments


def _is_group(parameter: Parameter) -> bool:
    return is_dataclass(parameter.annotation)
