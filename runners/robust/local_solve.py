"""A local solve within one cell: SLSQP with constraint generation.

The objective is the least of many weighted sums of profits, so the problem has the epigraph form

    maximise    t
    subject to  t ≤ w·profit(x)   for each weighting w of the draws: a cut
                slack(x) ≥ 0      for each constraint of the cell

Few cuts and constraints are active at an optimum, so each NLP stays tiny however many draws there
are:

1. Add the iterate's own cut, and the tightest constraint of each family, to the working set.
2. Solve that relaxation by SLSQP within a trust region, in elastic mode: constraints may be broken
   at a penalty.
3. Project the answer onto the constraints that it barely breaks.
4. Stop when the relaxation has converged and step 1 adds nothing.

Reference: Nocedal and Wright, Numerical Optimization, on SQP and its elastic mode.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..nlp.numeric import Array
from .cell import Cell, CellLinearisation
from .goals import ROUNDING

_MOST_ROUNDS = 80
_CUT_DECIMALS = 12
"""Cuts that agree to this many decimals differ only by rounding."""
_STALLED = 1e-13
"""A relative change in the objective that is only rounding."""
_MARGIN = 3e-13
"""The relative slack left at a binding constraint, lest rounding break it or cross a step."""

_TRUST_RADIUS = 0.7
"""Half the width of the box around an iterate: about a factor of 2 in price or cycle time."""
_PENALTY = 1e3
"""On the worst violation. It is far above the multipliers of constraints that are scaled to 1."""
_SLSQP_OPTIONS = {"ftol": 1e-14, "maxiter": 40}
"""SLSQP aims at the limit of rounding, but may stop early, since a later round can carry on."""

_ON_BOUND = 1e-10
"""Nearer than this, only SLSQP's own error keeps a policy off a bound."""
_PROJECTABLE = 1e-5
"""A violation small enough for a few linear corrections to remove."""
_MOST_CORRECTIONS = 4
_RANK_TOLERANCE = 1e-10
"""Draws that are alike give constraints that are parallel but for rounding."""


class Iterate(NamedTuple):
    """A policy, evaluated by the equations of a cell."""

    cell: Cell
    policy: Array
    objective: float
    violation: float
    """The worst relative violation of any constraint; 0 if that is only rounding."""
    objective_scale: float
    """What tolerances on the objective are relative to."""

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, cell: Cell, policy: Array, confined: bool = True) -> "Iterate":
        """Evaluate a policy. Unless it is `confined`, the cell's boundaries do not count."""
        here = cell.linearise(policy)
        weights = cell.problem.risk.weights(here.profit)
        objective = float(weights @ here.profit)
        if not np.isfinite(objective):
            return cls(cell, policy, objective=-np.inf, violation=np.inf, objective_scale=1.0)
        violation = -float(here.relative_slack[_is_enforced(cell, confined)].min())
        if violation <= ROUNDING:
            violation = 0.0
        return cls(cell, policy, objective, violation, here.objective_scale(weights))

    @property
    def is_feasible(self) -> bool:
        """Whether no constraint is broken by more than rounding."""
        return self.violation == 0

    def rank(self) -> tuple[float, float]:
        """A key that is greater for less violation, and then for a higher objective."""
        return -self.violation, self.objective


def _is_enforced(cell: Cell, confined: bool) -> Array:
    """For each constraint, whether it counts. A boundary does only in a confined solve."""
    return confined | ~cell.constraints.is_boundary


@np.errstate(all="ignore")
def local_solve(
    cell: Cell, start: Array, confined: bool = True, feasibility_only: bool = False
) -> Iterate:
    """A local optimum by a cell's equations, or the best iterate. It is no worse than the start.

    Args:
        cell: Whose equations and constraints are used.
        start: A policy, which need not be feasible.
        confined: Whether the policy must stay within the cell's boundaries.
        feasibility_only: Whether to ignore the objective, and only remove the violation.
    """
    current = best = Iterate.at(cell, start, confined)
    working_set = _WorkingSet(cell, confined)
    has_converged = False
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite(current.objective + current.objective_scale):
            break
        has_grown = working_set.add_at(current.policy)
        if has_converged and not has_grown:
            break
        previous = current
        policy, is_solved = _Relaxation(current, working_set).solve(feasibility_only)
        current = Iterate.at(cell, _project(cell, policy, working_set.constraints), confined)
        best = max(best, current, key=Iterate.rank)

        change = abs(current.objective - previous.objective)
        has_stalled = change <= _STALLED * current.objective_scale
        needs_no_more = feasibility_only and current.is_feasible
        has_converged = is_solved or has_stalled or needs_no_more
    is_as_good = current.objective >= best.objective - ROUNDING * current.objective_scale
    return current if current.is_feasible and is_as_good else best


class _WorkingSet:
    """The cuts and the constraints that have been generated. None is ever dropped."""

    def __init__(self, cell: Cell, confined: bool) -> None:
        self._cell = cell
        self._candidates = np.flatnonzero(_is_enforced(cell, confined))
        self._constraints: set[int] = set()
        self._cuts: dict[bytes, Array] = {}

    @property
    def constraints(self) -> Array:
        """Their places among the cell's constraints."""
        return np.array(sorted(self._constraints))

    @property
    def cuts(self) -> Array:
        """A row of the draws' weights for each cut."""
        return np.array(list(self._cuts.values()))

    def add_at(self, policy: Array) -> bool:
        """Add a policy's cut and each family's tightest constraint. Returns whether any is new."""
        cell = self._cell
        here = cell.linearise(policy)
        size_before = len(self._constraints) + len(self._cuts)

        slack = here.relative_slack[self._candidates]
        tightest_first = self._candidates[slack.argsort(kind="stable")]
        _, first_of_family = np.unique(cell.constraints.family[tightest_first], return_index=True)
        self._constraints.update(tightest_first[first_of_family].tolist())

        cut = cell.problem.risk.weights(here.profit)
        self._cuts[cut.round(_CUT_DECIMALS).tobytes()] = cut
        return len(self._constraints) + len(self._cuts) > size_before


class _Relaxation:
    """The NLP of a working set around an iterate x₀, in the variables (step, gain, penalty).

        minimise    penalty − gain
        subject to  w·profit(x) − objective(x₀) − gain ≥ 0      for each cut w
                    slack(x) − margin + penalty / _PENALTY ≥ 0  for each constraint
                    penalty ≥ 0,  |step| ≤ _TRUST_RADIUS

    Here x is x₀ moved by the step. Profits and slacks are relative to their scales at x₀.
    """

    def __init__(self, centre: Iterate, working_set: _WorkingSet) -> None:
        cell = centre.cell
        self._centre = centre
        self._dimension = len(centre.policy)
        self._cuts = cuts = working_set.cuts
        self._constraints = constraints = working_set.constraints

        # These three have an entry for each cut, and then for each constraint.
        constraint_scales = cell.linearise(centre.policy).constraint_scale[constraints]
        self._scales = np.append(np.full(len(cuts), centre.objective_scale), constraint_scales)
        level = centre.objective / centre.objective_scale
        margins = _MARGIN * cell.constraints.needs_margin[constraints]
        self._right_sides = np.append(np.full(len(cuts), level), margins)
        self._slopes_by_gain_and_penalty = np.zeros((len(self._scales), 2))
        self._slopes_by_gain_and_penalty[: len(cuts), 0] = -1
        self._slopes_by_gain_and_penalty[len(cuts) :, 1] = 1 / _PENALTY

    def solve(self, feasibility_only: bool) -> tuple[Array, bool]:
        """The policy that SLSQP finds, and whether it converged well inside the trust region."""
        centre = self._centre
        problem = centre.cell.problem
        lowest, highest = problem.step_bounds(centre.policy).clip(-_TRUST_RADIUS, _TRUST_RADIUS)
        no_step = np.zeros(self._dimension)
        cost_of_gain = 0 if feasibility_only else -1
        cost = np.append(no_step, [cost_of_gain, 1])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            answer = minimize(
                lambda variables: (cost @ variables, cost),
                np.append(no_step, [0, _PENALTY * centre.violation]),
                jac=True,
                method="SLSQP",
                bounds=[*zip(lowest, highest, strict=True), (None, None), (0, None)],
                constraints={"type": "ineq", "fun": self._slacks, "jac": self._jacobian},
                options=_SLSQP_OPTIONS,
            )
        step = np.nan_to_num(answer.x[: self._dimension])
        is_well_inside = np.abs(step).max() < _TRUST_RADIUS / 2
        return problem.moved(centre.policy, step), answer.success and is_well_inside

    def _slacks(self, variables: Array) -> Array:
        """The left sides above. One that cannot be worked out counts as badly broken."""
        here = self._linearise(variables)
        values = np.append(self._cuts @ here.profit, here.slack[self._constraints])
        slacks = values / self._scales - self._right_sides
        slacks = np.where(np.isfinite(slacks), slacks, -_PENALTY)
        gain_and_penalty = variables[self._dimension :]
        return np.asarray(slacks + self._slopes_by_gain_and_penalty @ gain_and_penalty)

    def _jacobian(self, variables: Array) -> Array:
        here = self._linearise(variables)
        slopes = np.vstack([self._cuts @ here.gradient, here.jacobian[self._constraints]])
        slopes = slopes / self._scales[:, None]
        slopes_by_step = np.where(np.isfinite(slopes), slopes, 0)
        return np.hstack([slopes_by_step, self._slopes_by_gain_and_penalty])

    def _linearise(self, variables: Array) -> CellLinearisation:
        cell = self._centre.cell
        step = variables[: self._dimension]
        return cell.linearise(cell.problem.moved(self._centre.policy, step))


def _project(cell: Cell, policy: Array, constraints: Array) -> Array:
    """Put a policy that is very near a bound on it, and one that barely breaks constraints inside.

    Each correction is the least step onto all the linearised constraints found broken so far.
    """
    problem = cell.problem
    for bound in (problem.lower, problem.upper):
        is_on_bound = np.abs(problem.step_to(policy, bound)) < _ON_BOUND
        policy = np.where(is_on_bound, bound, policy)
    is_free = (problem.lower < policy) & (policy < problem.upper)
    margins = _MARGIN * cell.constraints.needs_margin[constraints]
    is_active = np.zeros(len(constraints), bool)
    for _ in range(_MOST_CORRECTIONS):
        here = cell.linearise(policy)
        scale = here.constraint_scale[constraints]
        shortfall = margins - here.slack[constraints] / scale
        is_active |= shortfall > _MARGIN / 2
        normals = (here.jacobian[constraints] / scale[:, None] * is_free)[is_active]
        is_barely_broken = _MARGIN / 2 < shortfall.max() < _PROJECTABLE
        if not (is_barely_broken and np.isfinite(normals).all()):
            break
        step = np.linalg.lstsq(normals, shortfall[is_active], rcond=_RANK_TOLERANCE)[0]
        policy = problem.moved(policy, step)
    return policy
