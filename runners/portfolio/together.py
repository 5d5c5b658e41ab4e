"""Climbs from one option for each product to a local optimum of the whole, as one sparse NLP.

What it finds is only a candidate, which `search` checks and bounds.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..nlp.kkt import restore_feasibility
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..pieces.compiled import CaseProgram
from ..solvers.embedded import IPOPT_OPTIONS
from ..solvers.interrupts import interrupts_kept
from .mixing import Caps
from .priced import Box, Option, Priced

_IPOPT = {"max_iter": 60, "tol": 1e-11, "acceptable_tol": 1e-9, "acceptable_iter": 3}
_OPTIONS = {
    "ipopt": IPOPT_OPTIONS | _IPOPT | {"option_file_name": "", "nlp_scaling_method": "none"},
    "print_time": False,
    "show_eval_warnings": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
}
_INSIDE = 1e-10  # a cap is undercut by this share, so that rounding cannot break it
_KEPT = 16


class _Climber(NamedTuple):
    owner: int
    instance: Piece
    start: Option


class Together:
    """The joint NLPs of one portfolio, each compiled once."""

    def __init__(self, products: Sequence[Priced]) -> None:
        self.products = products
        self._solvers: dict[Any, ca.Function] = {}
        self._functions: dict[CaseProgram, ca.Function] = {}

    def within_caps(
        self, plan: Sequence[Option], boxes: Mapping[int, Box], caps: Caps
    ) -> tuple[list[Option], Array] | None:
        """The local optimum with each product in its piece, and the multipliers; None if none."""
        plan, left = list(plan), caps.level - _INSIDE * np.abs(caps.level) * ~caps.equality
        for product, option in zip(self.products, plan, strict=True):
            if option.piece is None:
                left[product.slots] -= option.use
        for _ in range(2):  # the second time, scaled for where the first ended
            if not (climbers := self._climbers(plan, boxes)):
                break
            reached, prices, status = self._run(climbers, caps._replace(level=left))
            for i, option in reached:
                plan[i] = option
            if status == "Infeasible_Problem_Detected":
                break
            if status.startswith("Solve") and len(reached) == len(climbers):
                return plan, np.where(caps.equality, prices, np.maximum(prices, 0))
        return None

    def _climbers(self, plan: list[Option], boxes: Mapping[int, Box]) -> list[_Climber]:
        """Those of one program stand together."""
        groups: dict[Any, list[_Climber]] = {program: [] for program in self._functions}
        for i, start in enumerate(plan):
            if start.piece is not None:
                instance = self.products[i].instance(start.piece, box=boxes.get(i))
                groups.setdefault(instance.program, []).append(_Climber(i, instance, start))
        return [climber for group in groups.values() for climber in group]

    def _run(
        self, climbers: list[_Climber], caps: Caps
    ) -> tuple[list[tuple[int, Option]], Array, str]:
        local = [climber.instance.linearise(climber.start.x) for climber in climbers]
        scales, size = np.array([at.objective_scale for at in local]), caps.size / len(climbers)
        factor = 1 / max(np.median(scales), 1e-3 * scales.max())
        slots = np.concatenate([self.products[climber.owner].slots for climber in climbers])
        top = np.where(np.isin(np.arange(len(size)), slots), caps.level / size, np.inf)
        floors, ceilings = [np.where(caps.equality & (top < np.inf), top, -np.inf)], [top]
        p, ends = [], []
        for (_, instance, start), at in zip(climbers, local, strict=True):
            program, x = instance.program, start.x
            p += [instance.values, at.x_scale, at.row_scale[program.general]]
            ends.append(np.where(program.integer, x, [x, instance.lower, instance.upper]))
            floors.append(np.where(instance.used, 0, -np.inf)[program.general])
            ceilings.append(np.where(instance.used & program.equality, 0, np.inf)[program.general])
        scale = np.concatenate([at.x_scale for at in local])
        solver = self._solver(climbers, slots, len(size))
        with interrupts_kept():
            answer = solver(
                **dict(zip(("x0", "lbx", "ubx"), np.hstack(ends) / scale, strict=True)),
                p=np.concatenate([[factor], size, *p]),
                lbg=np.concatenate(floors),
                ubg=np.concatenate(ceilings),
            )
        cuts = np.cumsum([len(at.x_scale) for at in local[:-1]], dtype=int)
        points = np.split(answer["x"].full().ravel() * scale, cuts)
        reached = [
            (i, self.products[i].option(start.piece or 0, end))
            for (i, instance, start), point in zip(climbers, points, strict=True)
            if (end := restore_feasibility(instance, point)) is not None
        ]
        prices = answer["lam_g"].full().ravel()[: len(size)] / size / factor
        return reached, prices, solver.stats()["return_status"]

    def _solver(self, climbers: list[_Climber], slots: Array, count: int) -> ca.Function:
        functions = [self._function(climber) for climber in climbers]
        key = *map(id, functions), slots.tobytes(), count
        if key not in self._solvers:
            factor, size = ca.MX.sym("factor"), ca.MX.sym("size", count)
            groups = []
            for _, group in groupby(functions, id):
                one, *rest = group
                x, p = (ca.MX.sym("v", one.numel_in(k) * (len(rest) + 1)) for k in (0, 1))
                columns = (ca.reshape(v, -1, len(rest) + 1) for v in (x, p))
                groups.append([x, p, *map(ca.vec, one.map(len(rest) + 1)(*columns))])
            x, p, objectives, uses, rows = (ca.vertcat(*part) for part in zip(*groups, strict=True))
            adding = ca.Sparsity.triplet(count, len(slots), slots.tolist(), range(len(slots)))
            sums = ca.mtimes(ca.DM(adding, 1), uses)
            nlp = {"x": x, "p": ca.vertcat(factor, size, p), "f": -factor * ca.sum1(objectives)}
            nlp["g"] = ca.densify(ca.vertcat(sums / size, rows))
            solver = ca.nlpsol("together", "ipopt", nlp, _OPTIONS)
            self._solvers = dict([*self._solvers.items(), (key, solver)][-_KEPT:])
        return self._solvers[key]

    def _function(self, climber: _Climber) -> ca.Function:
        """(scaled x; values and scales) → the objective, the uses, the scaled slacks."""
        if (program := climber.instance.program) not in self._functions:
            rows = np.flatnonzero(program.general).tolist()
            x, x_scale = (ca.SX.sym(name, program.x.numel()) for name in ("x", "x_scale"))
            row_scale = ca.SX.sym("row_scale", len(rows))
            uses = map(program.reported.get, self.products[climber.owner].use_names)
            made = [
                program.objective,
                ca.vertcat(ca.SX(0, 1), *uses),
                program.slack[rows, 0] / row_scale,
            ]
            made = ca.cse(ca.substitute(made, [program.x], [x * x_scale]))
            inputs = [x, ca.vertcat(program.p, x_scale, row_scale)]
            self._functions[program] = ca.Function("one", inputs, list(map(ca.densify, made)))
        return self._functions[program]
