"""The joint NLP: the primal heuristic of branch and price, and a source of accurate duals.

    maximise    Σ profit_i(x_i)
    subject to  the linking constraints, and each product's own constraints and branching bounds

Each product keeps the piece and the whole numbers of its starting column, and a dropped product
stays dropped. What is left is one smooth, block-angular NLP.

1. Scale each product's block at its start, with one scale for all of the objectives.
2. Solve the whole locally with IPOPT, and restore the feasibility of each block.
3. If that fails, scale again where it ended, and solve once more.

The result is only a candidate, which `branch_and_price` checks and bounds.

Reference: Nocedal and Wright, "Numerical Optimization", on interior-point methods.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..nlp.kkt import restore_feasibility
from ..nlp.numeric import Array
from ..nlp.scaling import ScaledNLP, symbolic_nlp
from ..solvers.embedded import IPOPT_OPTIONS
from ..solvers.interrupts import interrupts_kept
from .branching import NodeBounds
from .master import LinkingRows
from .subproblem import Column, Subproblem

_IPOPT = {"max_iter": 60, "tol": 1e-11, "acceptable_tol": 1e-9, "acceptable_iter": 3}
"""Tight, since the duals must close the gap; and brief, since a heuristic may give up."""
_OPTIONS = {
    "ipopt": IPOPT_OPTIONS | _IPOPT | {"option_file_name": "", "nlp_scaling_method": "none"},
    "print_time": False,
    "show_eval_warnings": False,
    "no_nlp_grad": True,
    "calc_lam_p": False,
    "inputs_check": False,  # it warns of fixed variables, which IPOPT takes in its stride
}
_INSIDE = 1e-10  # a cap is undercut by this share, so that rounding cannot break it
_LEAST_SCALE = 1e-3  # of the largest objective, which the median alone could leave huge
_SOLVERS_KEPT = 16  # each assignment of products to programs has its own, and they are large


class Tie(NamedTuple):
    """Some products, by index, have one cycle within a range."""

    products: Collection[int]
    shortest: float
    longest: float


class JointSolution(NamedTuple):
    """A locally optimal plan."""

    plan: list[Column]
    duals: Array
    tilts: Array
    """Of each tied product, the multiplier of its tie: its gain for a rise of 1 in ln(cycle)."""


class JointNLP:
    """The joint NLPs of one portfolio."""

    def __init__(self, subproblems: Sequence[Subproblem]) -> None:
        self.subproblems = subproblems
        self._solver = lru_cache(_SOLVERS_KEPT)(_compile_solver)
        self._functions: dict[Any, ca.Function] = {}
        """By program: (scaled x, p) → the scaled objective and own rows, and the uses."""

    def solve(
        self,
        start: Sequence[Column],
        bounds: NodeBounds,
        linking: LinkingRows,
        tie: Tie | None = None,
        without: Collection[str] = (),
    ) -> JointSolution | None:
        """None if no optimum is found. `without` names the products' rows that are left out."""
        rhs = linking.rhs - _INSIDE * np.abs(linking.rhs) * ~linking.equality
        rhs -= linking.activity([column for column in start if column.piece is None])
        plan = list(start)
        for _ in range(2):
            if not (blocks := self._blocks(plan, bounds, without)):
                break
            points, duals, tilts, status = self._run_ipopt(blocks, linking._replace(rhs=rhs), tie)
            solved = status.startswith("Solve")
            for (i, block), point in zip(blocks.items(), points, strict=True):
                if (x := restore_feasibility(block.piece, point * block.x_scale)) is None:
                    solved = False
                else:
                    plan[i] = self.subproblems[i].column(plan[i].piece or 0, x)
            if solved:
                duals = np.where(linking.equality, duals, np.maximum(duals, 0))
                return JointSolution(plan, duals, tilts)
            if status == "Infeasible_Problem_Detected":
                break
        return None

    def _blocks(
        self, plan: list[Column], bounds: NodeBounds, without: Collection[str]
    ) -> dict[int, ScaledNLP]:
        """The scaled NLP of each product that is made. Those of one program stand together."""
        pieces = {}
        for i, (sub, column) in enumerate(zip(self.subproblems, plan, strict=True)):
            if column.piece is not None:
                pieces[i] = sub.piece(column.piece, bounds=bounds.get(i))
                pieces[i] = pieces[i].without(without) if without else pieces[i]
                if (program := pieces[i].program) not in self._functions:
                    uses = [program.reported[name] for name in sub.use_names]
                    nlp = symbolic_nlp(program, program.general, use=uses)
                    self._functions[program] = ca.Function("f", nlp, ["x", "p"], ["f", "g", "use"])
        if not pieces:
            return {}
        scales = [piece.linearise(plan[i].x).objective_scale for i, piece in pieces.items()]
        scale = max(float(np.median(scales)), _LEAST_SCALE * max(scales))
        order = [i for program in self._functions for i in pieces if pieces[i].program is program]
        return {i: ScaledNLP(pieces[i], plan[i].x, scale) for i in order}

    def _run_ipopt(
        self, blocks: dict[int, ScaledNLP], linking: LinkingRows, tie: Tie | None
    ) -> tuple[list[Array], Array, Array, str]:
        """Each block's scaled point, the unscaled duals and tilts, and IPOPT's status."""
        nlps, size = list(blocks.values()), linking.size / len(blocks)
        rows = np.concatenate([self.subproblems[i].rows for i in blocks])
        upper = np.where(np.isin(np.arange(len(size)), rows), linking.rhs / size, np.inf)
        lower = np.where(linking.equality & (upper < np.inf), upper, -np.inf)
        arguments = [(nlp.start, nlp.integer, *nlp.nlpsol_arguments()) for nlp in nlps]
        start, integer, p, lbx, ubx, lbg, ubg = map(np.concatenate, zip(*arguments, strict=True))
        functions = tuple(self._functions[nlp.piece.program] for nlp in nlps)
        ends = np.cumsum([len(nlp.start) for nlp in nlps], dtype=int)
        places = {
            i: end - len(nlp.start) + nlp.names.index("cycle_time")
            for (i, nlp), end in zip(blocks.items(), ends, strict=True)
            if tie and i in tie.products
        }
        # The common cycle is one more variable, with a row to tie each product's cycle to it.
        cycles = list(places.values())
        scales = np.concatenate([nlp.x_scale for nlp in nlps])[cycles]
        unit = float(np.median(start[cycles] * scales)) if cycles else 1.0
        shortest, longest = np.array(tie[1:]) / unit if tie and cycles else (1, 1)
        solver = self._solver(functions, tuple(rows.tolist()), len(size), tuple(cycles))
        with interrupts_kept():
            answer = solver(
                x0=np.append(start, 1),
                p=np.concatenate([size, scales / unit, p]),
                lbx=np.append(np.where(integer, start, lbx), shortest),
                ubx=np.append(np.where(integer, start, ubx), longest),
                lbg=np.concatenate([lower, 0 * scales, lbg]),
                ubg=np.concatenate([upper, 0 * scales, ubg]),
            )
        *points, (cycle,) = np.split(answer["x"].full().ravel(), ends)
        multipliers = answer["lam_g"].full().ravel() / -nlps[0].objective_factor
        tilts = np.zeros(len(self.subproblems))
        tilts[list(places)] = cycle * multipliers[len(size) : len(size) + len(cycles)]
        return points, multipliers[: len(size)] / size, tilts, solver.stats()["return_status"]


def _compile_solver(
    functions: Sequence[ca.Function], rows: Sequence[int], count: int, cycles: Sequence[int]
) -> Any:
    """IPOPT for these blocks, whose uses, end to end, add into `rows` of `count` linking rows.

    Its x ends in the common cycle, to which those at the places `cycles` are tied. Its p and its g
    have a part for the linking rows, then one for the ties, then one for each block.
    """
    groups = []
    for _, group in groupby(functions, id):
        alike = list(group)
        x, p = (ca.MX.sym("v", alike[0].numel_in(k) * len(alike)) for k in (0, 1))
        side_by_side = (ca.reshape(v, -1, len(alike)) for v in (x, p))
        groups.append([x, p, *map(ca.vec, alike[0].map(len(alike))(*side_by_side))])
    x, p, objectives, own_rows, uses = (ca.vertcat(*part) for part in zip(*groups, strict=True))
    incidence = ca.DM(ca.Sparsity.triplet(count, len(rows), list(rows), range(len(rows))), 1)
    size = ca.MX.sym("size", count)
    common, scales = ca.MX.sym("common"), ca.MX.sym("scales", len(cycles))
    ties = x[list(cycles)] * scales - common if cycles else ca.MX(0, 1)
    g = ca.densify(ca.vertcat(ca.mtimes(incidence, uses) / size, ties, own_rows))
    nlp = {
        "x": ca.vertcat(x, common),
        "p": ca.vertcat(size, scales, p),
        "f": ca.sum1(objectives),
        "g": g,
    }
    return ca.nlpsol("joint", "ipopt", nlp, _OPTIONS)
