"""Sensitivities to the inputs that an extension takes as numbers, by finite differences.

After `m.price.fix(2.5 * m.unit_cost)` the model holds only the number 25, so no derivative of it
sees the cost. The case is built again with the input moved each way, and the optimum is followed.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...formulation.inputs.rules import FRACTIONS, with_changed_input
from ...formulation.scenario import Scenario, inputs_in_use
from ..nlp.kkt import check_kkt
from ..nlp.multistart import PieceResult
from ..pieces.description import refinement_of
from ..pieces.models import Models
from ..pieces.sensitivities import elasticity
from ..result import Fields, finite

_STEP = 1e-6
"""Relative, and short enough for Newton's method to follow the optimum."""
_SMOOTH = 1e-3
"""Slopes on the two sides that differ by more, relatively, lie across a step or a kink."""
_NOISE = 1e-11
"""Of profit: what rounding may add to a difference of two profits."""


def correct_by_differences(
    fields: Fields, scenario: Scenario, models: Models, winner: PieceResult
) -> None:
    """Correct a solution's `sensitivities` and `elasticities` for such inputs."""
    activity = winner.piece.program.activity
    profit = fields["profit"]
    levels = inputs_in_use(scenario) | fields["parameters"]
    names = set(levels) if activity.follows_start else activity.read | activity.written
    if not names.isdisjoint(FRACTIONS):
        names |= set(FRACTIONS)
    models = replace(models, refinement=refinement_of(winner.piece.program.model))
    for name in names & fields["sensitivities"].keys():
        step = _STEP * (abs(levels[name]) or 1)
        slopes = []
        for move in (-step, step):
            with suppress(Exception):  # the input is at the end of its range, or the extension's
                moved = _profit_at(scenario, models, winner, name, levels[name] + move)
                slopes.append((moved - profit) / move)
        noise = _NOISE * abs(profit) / step
        is_smooth = slopes and np.ptp(slopes) <= _SMOOTH * abs(slopes[0]) + noise
        slope = float(np.mean(slopes)) if is_smooth else np.nan
        fields["sensitivities"][name] = finite(slope)
        fields["elasticities"][name] = elasticity(slope, levels[name], profit)


def _profit_at(
    scenario: Scenario, models: Models, winner: PieceResult, name: str, level: float
) -> float:
    """The optimum that the winning one moves to at another level of an input, or NaN."""
    parameters = {}
    if name in Scenario.model_fields:
        scenario = scenario.replace(**with_changed_input(vars(scenario), name, level))
    else:
        parameters[name] = level
    (case,) = models.cases(scenario, parameters, only=[winner.piece.program.case])
    piece = replace(case, choice=winner.piece.choice)
    there = check_kkt(piece, piece.clip(winner.optimum.x))
    return np.nan if there.fault else there.objective
