"""The joint NLP: the primal heuristic of branch and price, and a source of accurate duals.

    maximise    Σ profit_i(x_i)
    subject to  the linking constraints, and each product's own constraints and branching bounds
                cycle_i = the common cycle, for each product that is tied, if any is

Each product keeps the piece and the whole numbers of its starting column, and a dropped product
stays dropped. What is left is one smooth, block-angular NLP.

1. Scale each product's block at its start, with one scale for all of the objectives.
2. Solve the whole locally with IPOPT, and restore the feasibility of each block.
3. If that fails, scale again where it ended, and solve once more.

The result is only a candidate, which `branch_and_price` checks and bounds.

IPOPT's vectors are laid out thus:

    x   each block's scaled variables, then the scaled common cycle
    p   the sizes of the linking constraints, the scales of the ties, then each block's parameters
    g   the linking constraints, the ties, then each block's own constraints

Reference: Nocedal and Wright, "Numerical Optimization", on interior-point methods.
"""

from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..nlp.compiler.program import Program
from ..nlp.kkt import restore_feasibility
from ..nlp.numeric import Array
from ..nlp.piece import Piece
from ..nlp.scaling import ScaledNLP, symbolic_nlp, upper_with_room
from ..solvers.embedded import IPOPT_OPTIONS
from ..solvers.interrupts import interrupts_kept
from .branching import NodeBounds
from .master import LinkingArrays
from .subproblem import Plan, Subproblem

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
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
_MOST_SOLVES = 2
_INSIDE = 1e-10
"""A cap is undercut by this share, so that rounding cannot break it."""
_LEAST_SCALE = 1e-3
"""Of the largest objective's scale. Divided by the median alone, that objective could be huge."""
_SOLVERS_KEPT = 16
"""Each assignment of products to programs has its own solver, and they are large."""

_Blocks = dict[int, ScaledNLP]
"""The scaled NLP of each product that is made, by its index, in the order of IPOPT's vectors."""


class Tie(NamedTuple):
    """Some products, by index, have one cycle within a range."""

    products: Collection[int]
    shortest: float
    longest: float

    def clip(self, cycle: float) -> float:
        """The nearest cycle within the range."""
        return float(np.clip(cycle, self.shortest, self.longest))


class JointSolution(NamedTuple):
    """A locally optimal plan."""

    plan: Plan
    duals: Array
    tie_multipliers: Array
    """What each product would gain for a rise of 1 in ln(its own cycle). 0 if it is not tied."""


class _IpoptResult(NamedTuple):
    status: str
    points: list[Array]
    """Each block's, scaled."""
    duals: Array
    tie_multipliers: Array


class _Stacked(NamedTuple):
    """The blocks' own parts of IPOPT's arguments, end to end."""

    start: Array
    p: Array
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array


class _ScaledTies(NamedTuple):
    """The ties as constraints: x[position] · scale = the scaled common cycle, which starts at 1."""

    products: list[int]
    positions: list[int]
    scales: Array
    shortest: float
    longest: float


class JointNLP:
    """The joint NLPs of one portfolio."""

    def __init__(self, subproblems: Sequence[Subproblem]) -> None:
        self.subproblems = subproblems
        self._solver = lru_cache(_SOLVERS_KEPT)(_compile_solver)
        self._functions: dict[Program, ca.Function] = {}
        """Each maps (scaled x, p) to the scaled objective and own constraints, and the uses."""

    def solve(
        self,
        start: Plan,
        bounds: NodeBounds,
        linking: LinkingArrays,
        tie: Tie | None = None,
        without: Collection[str] = (),
    ) -> JointSolution | None:
        """A local optimum, or None. `without` names constraints of the products to leave out."""
        left_for_made = _left_for_made_products(linking, start)
        plan = list(start)
        for _ in range(_MOST_SOLVES):
            blocks = self._blocks(plan, bounds, without)
            if not blocks:
                return None
            result = self._run_ipopt(blocks, left_for_made, tie)
            is_solved = result.status in _SOLVED
            for (i, block), point in zip(blocks.items(), result.points, strict=True):
                x = restore_feasibility(block.piece, point * block.x_scale)
                if x is None:
                    is_solved = False
                else:
                    plan[i] = self.subproblems[i].column(plan[i].piece, x)
            if is_solved:
                duals = np.where(linking.equality, result.duals, np.maximum(result.duals, 0))
                return JointSolution(plan, duals, result.tie_multipliers)
            if result.status == "Infeasible_Problem_Detected":
                return None
        return None

    def _blocks(self, plan: Plan, bounds: NodeBounds, without: Collection[str]) -> _Blocks:
        """The blocks, scaled at a plan. Those of one program stand together."""
        pieces: dict[int, Piece] = {}
        for i, (subproblem, column) in enumerate(zip(self.subproblems, plan, strict=True)):
            if not column.is_made:
                continue
            piece = subproblem.piece(column.piece, bounds=bounds.get(i))
            pieces[i] = piece.without(without) if without else piece
            if piece.program not in self._functions:
                self._functions[piece.program] = _block_function(piece.program, subproblem)
        if not pieces:
            return {}
        scales = [piece.linearise(plan[i].x).objective_scale for i, piece in pieces.items()]
        objective_scale = max(float(np.median(scales)), _LEAST_SCALE * max(scales))
        rank = {program: k for k, program in enumerate(self._functions)}
        order = sorted(pieces, key=lambda i: rank[pieces[i].program])
        return {i: ScaledNLP(pieces[i], plan[i].x, objective_scale) for i in order}

    def _run_ipopt(self, blocks: _Blocks, linking: LinkingArrays, tie: Tie | None) -> _IpoptResult:
        """One local solve, from the blocks' starts."""
        nlps = list(blocks.values())
        own = _stacked(nlps)
        ties = _scaled_ties(blocks, tie)
        tie_count = len(ties.products)
        link_count = len(linking.rhs)
        link_of_use = np.concatenate([self.subproblems[i].link_indices for i in blocks])
        link_size = linking.size / len(blocks)
        # A linking constraint in which no product that is made has a term is left free.
        has_terms = np.isin(np.arange(link_count), link_of_use)
        link_upper = np.where(has_terms, linking.rhs / link_size, np.inf)
        link_lower = np.where(linking.equality & (link_upper < np.inf), link_upper, -np.inf)

        functions = tuple(self._functions[nlp.piece.program] for nlp in nlps)
        solver = self._solver(
            functions, tuple(link_of_use.tolist()), link_count, tuple(ties.positions)
        )
        lbx = np.append(own.lbx, ties.shortest)
        ubx = np.append(own.ubx, ties.longest)
        lbg = np.concatenate([link_lower, np.zeros(tie_count), own.lbg])
        ubg = np.concatenate([link_upper, np.zeros(tie_count), own.ubg])
        with interrupts_kept():
            answer = solver(
                x0=np.append(own.start, 1),
                p=np.concatenate([link_size, ties.scales, own.p]),
                lbx=lbx,
                ubx=upper_with_room(lbx, ubx, equality_count=np.sum(lbg == ubg)),
                lbg=lbg,
                ubg=ubg,
            )

        block_ends = np.cumsum([len(nlp.start) for nlp in nlps], dtype=int)
        *points, (common_cycle,) = np.split(answer["x"].full().ravel(), block_ends)
        # The blocks share one objective factor, which takes the multipliers back to money.
        multipliers = answer["lam_g"].full().ravel() / -nlps[0].objective_factor
        of_links, of_ties, _ = np.split(multipliers, [link_count, link_count + tie_count])
        tie_multipliers = np.zeros(len(self.subproblems))
        tie_multipliers[ties.products] = common_cycle * of_ties  # d/d(ln T) = T · d/dT
        status = solver.stats()["return_status"]
        return _IpoptResult(status, points, of_links / link_size, tie_multipliers)


def _left_for_made_products(linking: LinkingArrays, plan: Plan) -> LinkingArrays:
    """The linking constraints, with the caps undercut, and less what dropped products use."""
    margin = np.where(linking.equality, 0.0, _INSIDE * np.abs(linking.rhs))
    dropped = [column for column in plan if not column.is_made]
    return linking._replace(rhs=linking.rhs - margin - linking.activity(dropped))


def _stacked(nlps: list[ScaledNLP]) -> _Stacked:
    """Whole-number variables are held at their starts."""
    parts = []
    for nlp in nlps:
        p, lbx, ubx, lbg, ubg = nlp.nlpsol_arguments()
        lbx = np.where(nlp.integer, nlp.start, lbx)
        ubx = np.where(nlp.integer, nlp.start, ubx)
        parts.append(_Stacked(nlp.start, p, lbx, ubx, lbg, ubg))
    return _Stacked._make(np.concatenate(field) for field in zip(*parts, strict=True))


def _scaled_ties(blocks: _Blocks, tie: Tie | None) -> _ScaledTies:
    """The common cycle is scaled by the median of the tied starts. With no tie it is held at 1."""
    products, positions, x_scales, starts = [], [], [], []
    offset = 0
    for i, nlp in blocks.items():
        if tie and i in tie.products:
            j = nlp.names.index("cycle_time")
            products.append(i)
            positions.append(offset + j)
            x_scales.append(nlp.x_scale[j])
            starts.append(nlp.start[j] * nlp.x_scale[j])
        offset += len(nlp.start)
    if not (tie and products):
        return _ScaledTies([], [], np.empty(0), shortest=1, longest=1)
    unit = float(np.median(starts))
    scales = np.array(x_scales) / unit
    return _ScaledTies(products, positions, scales, tie.shortest / unit, tie.longest / unit)


def _block_function(program: Program, subproblem: Subproblem) -> ca.Function:
    uses = [program.reported[name] for name in subproblem.use_names]
    nlp = symbolic_nlp(program, program.general, use=uses)
    return ca.Function("f", nlp, ["x", "p"], ["f", "g", "use"])


class _SymbolicBlocks(NamedTuple):
    """The inputs and outputs of some blocks' functions, end to end."""

    x: ca.MX
    p: ca.MX
    objectives: ca.MX
    constraints: ca.MX
    uses: ca.MX


def _compile_solver(
    functions: Sequence[ca.Function],
    link_of_use: Sequence[int],
    link_count: int,
    tie_positions: Sequence[int],
) -> ca.Function:
    """IPOPT for the joint NLP.

    Args:
        functions: Each block's.
        link_of_use: For the blocks' uses, end to end, the linking constraint that each adds to.
        link_count: How many linking constraints there are.
        tie_positions: Where the tied cycles stand in x.
    """
    groups = [_mapped(list(alike)) for _, alike in groupby(functions, id)]
    blocks = _SymbolicBlocks._make(ca.vertcat(*field) for field in zip(*groups, strict=True))

    use_count = len(link_of_use)
    pattern = ca.Sparsity.triplet(link_count, use_count, list(link_of_use), range(use_count))
    incidence = ca.DM(pattern, 1)
    link_size = ca.MX.sym("size", link_count)
    links = ca.mtimes(incidence, blocks.uses) / link_size

    common_cycle = ca.MX.sym("common")
    tie_scales = ca.MX.sym("scales", len(tie_positions))
    ties = ca.MX(0, 1)
    if tie_positions:
        ties = blocks.x[list(tie_positions)] * tie_scales - common_cycle

    nlp = {
        "x": ca.vertcat(blocks.x, common_cycle),
        "p": ca.vertcat(link_size, tie_scales, blocks.p),
        "f": ca.sum1(blocks.objectives),
        "g": ca.densify(ca.vertcat(links, ties, blocks.constraints)),
    }
    return ca.nlpsol("joint", "ipopt", nlp, _OPTIONS)


def _mapped(alike: list[ca.Function]) -> _SymbolicBlocks:
    """Blocks that have one and the same function, as a single CasADi `map` of it."""
    function = alike[0]
    count = len(alike)
    x = ca.MX.sym("x", function.numel_in("x") * count)
    p = ca.MX.sym("p", function.numel_in("p") * count)
    # The map takes and gives matrices, in which the blocks stand side by side.
    mapped = function.map(count)
    objectives, constraints, uses = mapped(ca.reshape(x, -1, count), ca.reshape(p, -1, count))
    return _SymbolicBlocks(x, p, ca.vec(objectives), ca.vec(constraints), ca.vec(uses))
