"""A scenario's pieces. Models are compiled once, and shared by scenarios that differ in values."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block

from ...formulation.cases import CASES
from ...formulation.decisions import Ranges, far_price
from ...formulation.extension import Extension, read_parameters, refuse_strangers
from ...formulation.inputs import name_key
from ...formulation.integrals import Regime
from ...formulation.model import build_model
from ...formulation.rules import FRACTIONS
from ...formulation.scenario import CHOICES, Scenario, inputs_in_use
from ..nlp.instance import Instance
from ..nlp.numeric import Array
from ..nlp.search import Piece
from .compiled import CaseProgram, program_of
from .grid import highest_price, policy_grid

_KEPT = 32


class Label(NamedTuple):
    """Which piece of a scenario this is."""

    case: int
    branches: list[str]
    """The side taken of each of an extension's steps and kinks, and each disjunct taken."""


class _Built(NamedTuple):
    programs: list[CaseProgram]
    values: list[Array]
    """Of each program's parameters, as built."""
    frozen: dict[str, float | None]
    """By `name_key`: the values that went in as numbers, so that the model holds for no others."""


def shape_of(scenario: Scenario) -> tuple[Any, ...]:
    """What decides the form of the equations."""
    inputs = inputs_in_use(scenario)
    return Regime.of_inputs(inputs), *inputs, *(getattr(scenario, name) for name in CHOICES)


@lru_cache(maxsize=512)
def _plain(shape: tuple[Any, ...]) -> list[_Built]:
    """A place for the unchanged models of a shape, which serve every run in the process."""
    return []


@dataclass
class Models:
    """The three cases under one set of changes, for one run: its extensions must not change."""

    extend: tuple[Extension, ...] = ()
    decide: Ranges = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    _built: dict[Any, list[_Built]] = field(default_factory=dict, repr=False)

    def pieces(
        self, scenario: Scenario, parameters: Mapping[str, Any] | None = None
    ) -> list[Piece]:
        """Each smooth branch of each case. `parameters` go over those of the run."""
        grid, pieces = partial(policy_grid, seed=self.seed), []
        for whole in self.instances(scenario, parameters):
            program = program_of(whole)
            starts: list[Array] | None = [] if _is_empty_by_terms(whole) else None
            for choice in program.branches:
                instance = Instance(program, whole.values, choice) if choice else whole
                label = Label(program.case, branch_names(instance))
                pieces.append(Piece(label, instance, grid, bool(program.added), starts))
        return pieces

    def instances(
        self, scenario: Scenario, parameters: Mapping[str, Any] | None = None
    ) -> list[Instance]:
        """The three cases, with steps and kinks as they are written."""
        parameters = {**self.parameters, **(parameters or {})}
        inputs, set_ = inputs_in_use(scenario), read_parameters(parameters)
        built, instances = self._find(scenario, parameters, inputs, set_), []
        refuse_strangers(
            parameters, [name for p in built.programs if p.activity for name in p.activity.declared]
        )
        for program, as_built in zip(built.programs, built.values, strict=True):
            given = inputs
            if activity := program.activity:
                given = {name: inputs[name] for name in inputs.keys() - activity.written}
                given |= {n: set_.get(name_key(n), own) for n, own in activity.declared.items()}
                given["price_ceiling"] = far_price(scenario)
            values = [
                given.get(name, old) for name, old in zip(program.inputs, as_built, strict=True)
            ]
            instance = Instance(program, np.array(values, float))
            if "price_ceiling" in program.inputs:
                values[program.inputs.index("price_ceiling")] = highest_price(instance, self.seed)
                instance = Instance(program, np.array(values, float))
            instances.append(instance)
        return instances

    def declared(self, base: Scenario) -> dict[str, float]:
        """The extensions' mutable Params, with their own values; NaN where they have none.

        A table needs them before its rows are read, so `base` may be any scenario. If an extension
        fails on it, the Params that it declared up to then count.
        """
        found: dict[str, Any] = {}
        for case in CASES if self.extend else ():
            with suppress(Exception):
                build_model(
                    base,
                    case,
                    extend=self.extend,
                    decide=self.decide,
                    block=(m := Block(concrete=True)),
                )
            found |= getattr(getattr(m, "extension_activity", None), "declared", {})
        return {
            n: np.nan if own is None else float(own)
            for n, own in found.items()
            if isinstance(own, Real | None)
        }

    def _find(
        self,
        scenario: Scenario,
        parameters: Mapping[str, Any],
        inputs: dict[str, float],
        set_: dict[str, float],
    ) -> _Built:
        """`inputs` and `set_` are the scenario's inputs and the parameters, as numbers."""
        shape, is_changed = shape_of(scenario), self.extend or self.decide
        kept = self._built.setdefault(shape, []) if is_changed else _plain(shape)
        levels = {name_key(n): level for n, level in inputs.items()} | set_ if is_changed else {}
        for built in kept:
            if all(levels.get(key) == level for key, level in built.frozen.items()):
                return built
        changes: dict[str, Any] = {"extend": self.extend, "decide": self.decide}
        programs = [
            CaseProgram(
                build_model(
                    scenario, case, parameters=parameters if self.extend else None, **changes
                ),
                scenario,
            )
            for case in CASES
        ]
        frozen = set(FRACTIONS) if self.decide.keys() & set(FRACTIONS) else set()
        for activity in filter(None, (program.activity for program in programs)):
            frozen |= activity.read | (
                levels.keys() if activity.written or activity.peeked else set()
            )
            # A limit that is infinite is left out of the model, and one with no value is refused.
            frozen |= {
                n
                for n, own in activity.declared.items()
                if not isinstance(own, int | float) or np.isinf(own)
            }
        keys = map(name_key, frozen)
        values = [program.current_values() for program in programs]
        kept[:] = [_Built(programs, values, {k: levels.get(k) for k in keys}), *kept[: _KEPT - 1]]
        return kept[0]


def _is_empty_by_terms(case: Instance) -> bool:
    """Credit that ends before any customer has paid, μ ≤ N, puts every policy in case 1."""
    program = program_of(case)
    given = dict(zip(program.inputs, case.values.tolist(), strict=False))
    ends_first = given.get("credit_period", np.inf) <= given.get("customer_credit_period", 0)
    return program.case > 1 and bool(ends_first)


def branch_names(instance: Instance) -> list[str]:
    """The options that an instance takes, but for the choice of a series, which is ours."""
    program = instance.program
    ours = program.model.component("series_limit")
    return [
        program.switches[i].names[option]
        for i, option in sorted(instance.choice.items())
        if not (program.switches[i].is_test and program.switches[i].source[1] is ours)
    ]
