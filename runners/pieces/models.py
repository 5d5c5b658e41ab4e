"""A scenario's pieces. Models are compiled once, and shared by scenarios that differ in values."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Block
from pyomo.core.base.block import BlockData

from ...formulation.cases import CASES
from ...formulation.decisions import Ranges, far_price, initial_policy
from ...formulation.extensions.activity import Activity
from ...formulation.extensions.applying import Extension, check_parameter_names, read_parameters
from ...formulation.extensions.dependence import unused_inputs
from ...formulation.extensions.watching import set_parameter
from ...formulation.inputs.declaration import name_key
from ...formulation.inputs.rules import FRACTIONS
from ...formulation.integrals import Regime
from ...formulation.laws.quadrature import PANELS
from ...formulation.model import build_model
from ...formulation.scenario import CHOICES, Scenario, inputs_in_use
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from .compiled import CaseProgram
from .grid import highest_price, nearby_cycles, policy_grid

_KEPT = 128
"""Models of one shape: those of a whole block of rows, if each row needs its own."""


@dataclass
class _Built:
    """The three cases of one shape. They are compiled when they are first solved."""

    models: list[BlockData]
    scenario: Scenario
    frozen: dict[str, float | None]
    """By `name_key`: the values that went in as numbers, so that the models hold for no others."""

    @cached_property
    def compiled(self) -> list[tuple[CaseProgram, Array]]:
        """Each program, and the values of its parameters as built."""
        programs = [CaseProgram(m, self.scenario) for m in self.models]
        return [(program, program.current_values()) for program in programs]


def shape_of(scenario: Scenario) -> tuple[Any, ...]:
    """What decides the form of the equations."""
    inputs = inputs_in_use(scenario)
    is_instant = scenario.production_rate == np.inf
    return (
        Regime.of_inputs(inputs),
        is_instant,
        *inputs,
        *(getattr(scenario, name) for name in CHOICES),
    )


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
    refinement: int = 0
    _built: dict[Any, list[_Built]] = field(default_factory=dict, repr=False)

    def refinements(self) -> Iterator["Models"]:
        """These models, then those that integrate laws of age more finely. They share one store."""
        return (replace(self, refinement=level) for level in range(self.refinement, len(PANELS)))

    def pieces(
        self, scenario: Scenario, parameters: Mapping[str, Any] | None = None
    ) -> list[Piece]:
        """Each smooth branch of each case. `parameters` go over those of the run."""
        return [
            replace(case, choice=choice) if choice else case
            for case in self.cases(scenario, parameters)
            for choice in case.program.branches
        ]

    def cases(self, scenario: Scenario, parameters: Mapping[str, Any] | None = None) -> list[Piece]:
        """The three cases, with steps and kinks as they are written."""
        parameters = {**self.parameters, **(parameters or {})}
        inputs, chosen = inputs_in_use(scenario), read_parameters(parameters)
        built = self._find(scenario, parameters, inputs | chosen)
        check_parameter_names(parameters, _declared_on(built.models))
        _check_domains(built.models, chosen)
        return [self._case(*compiled, scenario, inputs, chosen) for compiled in built.compiled]

    def check_domains(self, scenario: Scenario, parameters: Mapping[str, Any]) -> None:
        """Raise BadParameter if a Param does not allow its value. Nothing is compiled for this."""
        parameters = {**self.parameters, **parameters}
        chosen = read_parameters(parameters)
        _check_domains(
            self._find(scenario, parameters, inputs_in_use(scenario) | chosen).models, chosen
        )

    def activities(self, scenario: Scenario, parameters: Mapping[str, Any]) -> list[Activity]:
        """What the extensions do to each case of a scenario. Nothing is compiled for this."""
        parameters = {**self.parameters, **parameters}
        levels = inputs_in_use(scenario) | read_parameters(parameters)
        return [m.extension_activity for m in self._find(scenario, parameters, levels).models]

    def are_shared(self, scenario: Scenario) -> bool:
        """Whether a scenario's compiled models hold for any values of its inputs and Params."""
        levels = inputs_in_use(scenario) | read_parameters(self.parameters)
        return not self._find(scenario, self.parameters, levels).frozen

    def without_effect(self, scenario: Scenario) -> dict[str, str]:
        """The inputs whose given values change nothing, each with the reason."""
        reasons = {name: f"{name} is decided" for name in self.decide}
        if not self.extend:
            return reasons
        with suppress(Exception):  # solving a row raises it
            levels = inputs_in_use(scenario) | read_parameters(self.parameters)
            models = self._find(scenario, self.parameters, levels).models
            activities = [m.extension_activity for m in models]
            for name in set.intersection(*map(unused_inputs, models)):
                reasons[name] = f"the extension's laws or edits take the place of {name}"
            for name in set.intersection(*(a.written - a.read for a in activities)):
                reasons[name] = f"the extension overwrites {name}"
        return reasons

    def declared(self, scenario: Scenario) -> dict[str, float]:
        """The extensions' mutable Params, with their own values; NaN where they have none.

        An extension may fail for want of a value that a table is yet to give. The Params that it
        declared up to then count, and an error that remains is raised when a row is solved.
        """
        if not self.extend:
            return {}
        levels = inputs_in_use(scenario) | read_parameters(self.parameters)
        try:
            models = self._find(scenario, self.parameters, levels).models
        except Exception:
            models = [Block(concrete=True) for _ in CASES]
            for case, m in zip(CASES, models, strict=True):
                with suppress(Exception):
                    build_model(scenario, case, extend=self.extend, decide=self.decide, block=m)
        numeric = {
            n: own for n, own in _declared_on(models).items() if isinstance(own, Real | None)
        }
        return {name: np.nan if own is None else float(own) for name, own in numeric.items()}

    def _case(
        self,
        program: CaseProgram,
        as_built: Array,
        scenario: Scenario,
        inputs: dict[str, float],
        chosen: dict[str, float],
    ) -> Piece:
        """A shared program with this scenario's values, and none of the one that built it."""
        given, initial = dict(inputs), initial_policy(inputs, program.case, self.decide)
        if activity := program.activity:
            given = {name: given[name] for name in given.keys() - activity.written}
            given |= {n: chosen.get(name_key(n), own) for n, own in activity.declared.items()}
            given["price_ceiling"] = far_price(scenario)
            initial = {name: initial[name] for name in initial.keys() - activity.starts_written}
        levels = dict(zip(program.inputs, as_built, strict=True))
        levels |= {name: given[name] for name in given.keys() & levels.keys()}
        case = Piece(
            program,
            np.array([*levels.values()], float),
            grid=partial(policy_grid, seed=self.seed),
            close_up=nearby_cycles if program.may_ripple else None,
            scattered=bool(program.added),
            starts=[] if is_empty_by_terms(program.case, levels) else None,
            initial=initial,
        )
        if "price_ceiling" in levels:
            levels["price_ceiling"] = highest_price(case, self.seed)
            return replace(case, values=np.array([*levels.values()], float))
        return case

    def _find(
        self, scenario: Scenario, parameters: Mapping[str, Any], levels: dict[str, float]
    ) -> _Built:
        """Models that hold for a scenario. `levels` are its inputs and the parameters."""
        shape, is_changed = (self.refinement, *shape_of(scenario)), self.extend or self.decide
        kept = self._built.setdefault(shape, []) if is_changed else _plain(shape)
        for built in kept:
            if not built.frozen or built.frozen == _among(levels, built.frozen):
                return built
        changes: dict[str, Any] = {"extend": self.extend, "decide": self.decide}
        changes.update(parameters=parameters if self.extend else None, refinement=self.refinement)
        models = [build_model(scenario, case, **changes) for case in CASES]
        frozen = set(FRACTIONS) if self.decide.keys() & set(FRACTIONS) else set()
        for m in models if self.extend else ():
            frozen |= _frozen_by(m.extension_activity, levels)
        kept[:] = [_Built(models, scenario, _among(levels, frozen)), *kept[: _KEPT - 1]]
        return kept[0]


def _check_domains(models: list[BlockData], chosen: dict[str, float]) -> None:
    """A compiled model takes any number, so each is tried on its Param, and taken off again."""
    for m in models if chosen else ():
        for name in m.extension_activity.declared:
            if name_key(name) in chosen and (param := m.find_component(name)) is not None:
                before = param.value
                set_parameter(param, name, chosen[name_key(name)])
                param.set_value(before)


def _among(levels: dict[str, float], names: Iterable[str]) -> dict[str, float | None]:
    by_key = {name_key(name): level for name, level in levels.items()}
    return {key: by_key.get(key) for key in map(name_key, names)}


def _frozen_by(activity: Activity, levels: dict[str, float]) -> set[str]:
    """The inputs and Params whose values an extension built into the model."""
    if activity.depends_on_every_input:
        return {*levels, *activity.declared}
    # A limit that is infinite is left out of the model, and one with no value is refused.
    unusual = (n for n, own in activity.declared.items() if not _is_finite_number(own))
    return {*activity.read, *unusual}


def _is_finite_number(item: object) -> bool:
    return isinstance(item, int | float) and not np.isinf(item)


def _declared_on(models: list[BlockData]) -> dict[str, Any]:
    activities = (m.extension_activity for m in models if hasattr(m, "extension_activity"))
    return {name: own for activity in activities for name, own in activity.declared.items()}


def is_empty_by_terms(case: int, levels: Mapping[str, Any]) -> Any:
    """Credit that ends before any customer has paid, μ ≤ N, puts every policy in case 1."""
    credit, delay = levels.get("credit_period", np.inf), levels.get("customer_credit_period", 0)
    return (case > 1) & (credit <= delay)


def branch_names(piece: Piece) -> list[str]:
    """The options that a piece takes, but for the choice of a series, which is ours."""
    program = piece.program
    ours = program.model.component("series_limit")
    return [
        program.switches[i].names[option]
        for i, option in sorted(piece.choice.items())
        if not (program.switches[i].is_test and program.switches[i].source[1] is ours)
    ]
