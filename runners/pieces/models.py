"""A scenario's pieces. Models are compiled once, and shared by scenarios that differ in values."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from numbers import Real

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
from ...formulation.inputs.rules import FRACTIONS, Flags, Values
from ...formulation.integrals import Regime
from ...formulation.laws.quadrature import PANELS
from ...formulation.model import build_model
from ...formulation.scenario import CHOICES, Scenario, demand_is_given, inputs_in_use
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from .compiled import CaseProgram
from .grid import highest_price, nearby_cycles, policy_grid

_KEPT = 128
"""Models of one shape: those of a whole block of rows, if each row needs its own."""

Shape = tuple[Hashable, ...]
Parameters = Mapping[str, object]
"""Values for the extensions' Params by name, as the user gave them."""


@dataclass
class _Built:
    """The three cases of one shape. Each is compiled when it is first solved."""

    models: list[BlockData]
    scenario: Scenario
    frozen: dict[str, float | None]
    """By `name_key`: the values that went in as numbers, so that the models hold for no others."""
    _compiled: dict[int, tuple[CaseProgram, Array]] = field(default_factory=dict)

    def compiled(self, case: int) -> tuple[CaseProgram, Array]:
        """Its program, and the values of the parameters as built."""
        if case not in self._compiled:
            program = CaseProgram(self.models[case - 1], self.scenario)
            self._compiled[case] = program, program.current_values()
        return self._compiled[case]


def shape_of(scenario: Scenario) -> Shape:
    """What decides the form of the equations. Scenarios of one shape can share their models."""
    inputs = inputs_in_use(scenario)
    is_instant = scenario.production_rate == np.inf
    choices = [getattr(scenario, name) for name in CHOICES]
    is_given = demand_is_given(scenario)
    return (Regime.of_inputs(inputs), is_instant, is_given, *inputs.keys(), *choices)


@lru_cache(maxsize=512)
def _unchanged_models(shape: Shape) -> list[_Built]:
    """A place for the unchanged models of a shape, which serve every run in the process."""
    return []


@dataclass
class Models:
    """The three cases under one set of changes, for one run: its extensions must not change.

    Where a method takes `parameters`, they go over those of the run.
    """

    extend: tuple[Extension, ...] = ()
    decide: Ranges = field(default_factory=dict)
    parameters: Parameters = field(default_factory=dict)
    seed: int = 0
    refinement: int = 0
    _built: dict[Shape, list[_Built]] = field(default_factory=dict, repr=False)

    def refinements(self) -> Iterator["Models"]:
        """These models, then those that integrate laws of age more finely. They share one store."""
        return (replace(self, refinement=level) for level in range(self.refinement, len(PANELS)))

    def pieces(
        self, scenario: Scenario, parameters: Parameters | None = None, only: Iterable[int] = CASES
    ) -> list[Piece]:
        """Each smooth branch of each case."""
        return [
            replace(case, choice=choice) if choice else case
            for case in self.cases(scenario, parameters, only)
            for choice in case.program.branches
        ]

    def cases(
        self, scenario: Scenario, parameters: Parameters | None = None, only: Iterable[int] = CASES
    ) -> list[Piece]:
        """The three cases, with steps and kinks as they are written."""
        built = self._built_for(scenario, parameters)
        merged = self._merged(parameters)
        chosen = read_parameters(merged)
        check_parameter_names(merged, _declared_on(built.models))
        _check_domains(built.models, chosen)
        inputs = inputs_in_use(scenario)
        return [self._case(*built.compiled(case), scenario, inputs, chosen) for case in only]

    def check_domains(self, scenario: Scenario, parameters: Parameters) -> None:
        """Raise BadParameter if a Param does not allow its value. Nothing is compiled for this."""
        models = self._built_for(scenario, parameters).models
        _check_domains(models, read_parameters(self._merged(parameters)))

    def activities(self, scenario: Scenario, parameters: Parameters) -> list[Activity]:
        """What the extensions do to each case of a scenario. Nothing is compiled for this."""
        return [m.extension_activity for m in self._built_for(scenario, parameters).models]

    def are_shared(self, scenario: Scenario) -> bool:
        """Whether a scenario's compiled models hold for any values of its inputs and Params."""
        return not self._built_for(scenario).frozen

    def without_effect(self, scenario: Scenario) -> dict[str, str]:
        """The inputs whose given values change nothing, each with the reason."""
        reasons = {name: f"{name} is decided" for name in self.decide}
        if not self.extend:
            return reasons
        with suppress(Exception):  # solving a row raises it
            models = self._built_for(scenario).models
            activities = [m.extension_activity for m in models]
            for name in set.intersection(*map(unused_inputs, models)):
                reasons[name] = f"the extension's laws or edits take the place of {name}"
            for name in set.intersection(*(one.written - one.read for one in activities)):
                reasons[name] = f"the extension overwrites {name}"
        return reasons

    def declared(self, scenario: Scenario) -> dict[str, float]:
        """The extensions' mutable Params, with their own values; NaN where they have none.

        An extension may fail for want of a value that a table is yet to give. The Params that it
        declared up to then count, and an error that remains is raised when a row is solved.
        """
        if not self.extend:
            return {}
        read_parameters(self.parameters)  # a value that is no number is refused at once
        try:
            models = self._built_for(scenario).models
        except Exception:
            models = [Block(concrete=True) for _ in CASES]
            for case, m in zip(CASES, models, strict=True):
                with suppress(Exception):
                    build_model(scenario, case, extend=self.extend, decide=self.decide, block=m)
        return {
            name: np.nan if own is None else float(own)
            for name, own in _declared_on(models).items()
            if isinstance(own, Real | None)
        }

    def _merged(self, parameters: Parameters | None) -> Parameters:
        return {**self.parameters, **(parameters or {})}

    def _built_for(self, scenario: Scenario, parameters: Parameters | None = None) -> _Built:
        """Models that hold for a scenario: those kept, if any do, or else new ones."""
        parameters = self._merged(parameters)
        levels = inputs_in_use(scenario) | read_parameters(parameters)
        shape = (self.refinement, *shape_of(scenario))
        is_changed = self.extend or self.decide
        kept = self._built.setdefault(shape, []) if is_changed else _unchanged_models(shape)
        for built in kept:
            if not built.frozen or built.frozen == _among(levels, built.frozen):
                return built

        build = partial(
            build_model,
            extend=self.extend,
            decide=self.decide,
            parameters=parameters if self.extend else None,
            refinement=self.refinement,
        )
        models = [build(scenario, case) for case in CASES]
        decides_a_fraction = not self.decide.keys().isdisjoint(FRACTIONS)
        frozen = set(FRACTIONS) if decides_a_fraction else set()
        if self.extend:
            frozen = frozen.union(*(_frozen_by(m.extension_activity, levels) for m in models))
        kept.insert(0, _Built(models, scenario, _among(levels, frozen)))
        del kept[_KEPT:]
        return kept[0]

    def _case(
        self,
        program: CaseProgram,
        as_built: Array,
        scenario: Scenario,
        inputs: dict[str, float],
        chosen: dict[str, float],
    ) -> Piece:
        """A shared program with this scenario's values, and none of the one that built it."""
        given = inputs
        initial = initial_policy(inputs, program.case, self.decide)
        if activity := program.activity:
            given = {name: inputs[name] for name in inputs.keys() - activity.written}
            for name, own in activity.declared.items():
                given[name] = chosen.get(name_key(name), own)
            given["price_ceiling"] = far_price(scenario)
            initial = {name: initial[name] for name in initial.keys() - activity.starts_written}
        built_with = zip(program.inputs, as_built, strict=True)
        levels = {name: given.get(name, level) for name, level in built_with}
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


def is_empty_by_terms(case: int, levels: Values) -> Flags:
    """Credit that ends before any customer has paid, μ ≤ N, puts every policy in case 1."""
    credit = levels.get("credit_period", np.inf)  # one that is decided empties no case
    delay = levels.get("customer_credit_period", 0)
    return (case > 1) & (credit <= delay)


def _check_domains(models: list[BlockData], chosen: dict[str, float]) -> None:
    """A compiled model takes any number, so each is tried on its Param, and taken off again."""
    if not chosen:
        return
    for m in models:
        for name in m.extension_activity.declared:
            param = m.find_component(name) if name_key(name) in chosen else None
            if param is not None:
                before = param.value
                set_parameter(param, name, chosen[name_key(name)])
                param.set_value(before)


def _among(levels: dict[str, float], names: Iterable[str]) -> dict[str, float | None]:
    """By `name_key`, the level of each name, or None where it has none."""
    by_key = {name_key(name): level for name, level in levels.items()}
    return {key: by_key.get(key) for key in map(name_key, names)}


def _frozen_by(activity: Activity, levels: dict[str, float]) -> set[str]:
    """The inputs and Params whose values an extension built into the model."""
    if activity.depends_on_every_input:
        return {*levels, *activity.declared}
    # A limit that is infinite is left out of the model, and one with no value is refused.
    unusual = [name for name, own in activity.declared.items() if not _is_finite_number(own)]
    return {*activity.read, *unusual}


def _is_finite_number(item: object) -> bool:
    return isinstance(item, int | float) and not np.isinf(item)


def _declared_on(models: list[BlockData]) -> dict[str, float | None]:
    activities = [m.extension_activity for m in models if hasattr(m, "extension_activity")]
    return {name: own for activity in activities for name, own in activity.declared.items()}
