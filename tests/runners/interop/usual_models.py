r"""Small models of Pyomo's usual kinds, and what a solver makes of them.

Run as a script with the path of an IPOPT executable, it writes that executable's answers to
`tests/reference/ipopt-executable.json`.

Neither casadi nor Debian ships an executable. One builds in seconds in IPOPT's folder
`src/Apps/AmplSolver`, against Debian's `libamplsolver-dev` and the library in casadi's folder:

    g++ ampl_ipopt.cpp AmplTNLP.cpp -DIPOPTAMPLINTERFACELIB_BUILD -I"$CASADI/include/coin-or" \
        -I/usr/include/ampl-netlib-solvers -L"$CASADI" -Wl,-rpath,"$CASADI" \
        -lipopt -lamplsolver -ldl -o ipopt
"""

import json
import sys
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
from pyomo import dae

from acc_epq import load_scenario
from acc_epq.formulation import build_model

ANSWERS = Path(__file__).parents[2] / "reference" / "ipopt-executable.json"
SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


def rosenbrock():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-1.2)
    m.y = pyo.Var(initialize=1)
    m.objective = pyo.Objective(expr=(1 - m.x) ** 2 + 100 * (m.y - m.x**2) ** 2)
    return m


def hock_schittkowski_71():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    x = m.x
    m.objective = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    m.sphere = pyo.Constraint(expr=sum(one**2 for one in x.values()) == 40)
    return m


def transport():
    """An indexed linear program, whose variables have no initial values."""
    m = pyo.ConcreteModel()
    m.plants = pyo.Set(initialize=["north", "south"])
    m.shops = pyo.RangeSet(3)
    m.ship = pyo.Var(m.plants, m.shops, within=pyo.NonNegativeReals)
    cost = {"north": [2, 4, 5], "south": [3, 1, 7]}
    supply = {"north": 35, "south": 60}
    m.supply = pyo.Constraint(m.plants, rule=lambda m, p: sum(m.ship[p, :]) <= supply[p])
    m.need = pyo.Constraint(m.shops, rule=lambda m, s: sum(m.ship[:, s]) >= 15 + 5 * s)
    m.objective = pyo.Objective(expr=sum(cost[p][s - 1] * m.ship[p, s] for p, s in m.ship))
    return m


def mean_variance():
    """A quadratic maximisation with a mutable Param, an active range and an active upper bound."""
    m = pyo.ConcreteModel()
    m.share = pyo.Var(range(4), bounds=(0, 0.45))
    m.aversion = pyo.Param(initialize=2, mutable=True)
    gain = sum(rate * m.share[i] for i, rate in enumerate([0.2, 0.12, 0.07, -0.05]))
    risk = sum(spread * m.share[i] ** 2 for i, spread in enumerate([0.04, 0.02, 0.01, 0.03]))
    m.objective = pyo.Objective(expr=gain - m.aversion * risk, sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.risky = pyo.Constraint(expr=(0.2, m.share[0] + m.share[1], 0.7))
    return m


def either_side(sense):
    """Each way to write a constraint, all binding, and a bound of each side."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(9), initialize=0.5)
    x = m.x
    m.floor = pyo.Param(initialize=2, mutable=True)
    m.rules = pyo.ConstraintList()
    for rule in (
        x[0] >= m.floor,
        3 * x[1] + 7 <= 1,
        x[2] + 4 <= x[0],
        x[3] >= x[0] + 1,
        m.floor == x[4],
        x[5] == 2 * x[4] - 1,
        pyo.inequality(1, x[6] + x[1], 9),
    ):
        m.rules.add(rule)
    x[7].setlb(1)
    x[8].setub(-1)
    squares = sum((j + 1) * x[j] ** 2 for j in x)
    m.objective = pyo.Objective(expr=int(sense) * squares, sense=sense)
    return m


def blocks():
    """Nested Blocks and named Expressions, with parts fixed, deactivated, unused and trivial."""
    m = pyo.ConcreteModel()
    m.unused = pyo.Var()
    m.cancelled = pyo.Var()
    m.trucks = pyo.Var(within=pyo.Integers)
    m.trucks.fix(2)

    @m.Block([1, 2, 3])
    def item(b, number):
        b.lot = pyo.Var(bounds=(1, None), initialize=10)
        b.cost = pyo.Expression(expr=400 * number / b.lot + b.lot / 2)
        b.least = pyo.Constraint(expr=b.lot >= 12)

    m.item[3].least.deactivate()
    m.space = pyo.Constraint(expr=sum(m.item[:].lot) + 0 * m.cancelled <= 25 * m.trucks)
    m.enough_trucks = pyo.Constraint(expr=m.trucks >= 1)
    m.unbounded = pyo.Constraint(expr=m.item[1].lot <= float("inf"))
    m.objective = pyo.Objective(expr=sum(m.item[:].cost))
    m.other = pyo.Objective(expr=m.unused)
    m.other.deactivate()
    return m


def square_system():
    """Equations with no objective, in every smooth function."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.5)
    m.y = pyo.Var(initialize=0.5)
    m.first = pyo.Constraint(expr=pyo.sin(m.x) + pyo.exp(m.y) + pyo.atan(m.x * m.y) == 2.5)
    m.second = pyo.Constraint(expr=pyo.log10(1 + m.x) + pyo.sqrt(m.y) == pyo.tanh(2 * m.x))
    return m


def entropy():
    """An AbstractModel with data."""
    model = pyo.AbstractModel()
    model.faces = pyo.Set()
    model.mean = pyo.Param()
    model.p = pyo.Var(model.faces, bounds=(1e-6, 1), initialize=0.2)
    model.total = pyo.Constraint(rule=lambda m: pyo.summation(m.p) == 1)
    model.average = pyo.Constraint(rule=lambda m: sum(i * m.p[i] for i in m.faces) == m.mean)
    model.objective = pyo.Objective(
        rule=lambda m: -sum(p * pyo.log(p) for p in m.p.values()), sense=pyo.maximize
    )
    return model.create_instance({None: {"faces": {None: range(1, 7)}, "mean": {None: 4.5}}})


def optimal_control():
    """A differential equation, by collocation."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=1)
    m.u = pyo.Var(m.t, bounds=(-0.6, 0))
    m.slope = dae.DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.slope[t] == m.u[t] - m.x[t] ** 2 / 4)
    m.x[0].fix(1)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=3, ncp=2)
    m.objective = pyo.Objective(expr=sum(3 * m.x[t] ** 2 + m.u[t] ** 2 for t in m.t))
    return m


def robust_regression():
    """Huber's loss, with Expr_if and abs."""
    m = pyo.ConcreteModel()
    m.level = pyo.Var(initialize=0.1)
    m.slope = pyo.Var(initialize=0.2)
    errors = [m.level + m.slope * t - y for t, y in enumerate([1.1, 1.9, 3.2, 9, 5.1])]
    losses = [pyo.Expr_if(abs(e) <= 1, e**2 / 2, abs(e) - 0.5) for e in errors]
    m.objective = pyo.Objective(expr=sum(losses) + 0.01 * (m.level**2 + m.slope**2))
    return m


def infeasible():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.3)
    m.y = pyo.Var(bounds=(0, None), initialize=0.1)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.line = pyo.Constraint(expr=m.x + m.y >= 3)
    m.objective = pyo.Objective(expr=m.x - m.y)
    return m


def unbounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, None), initialize=2)
    m.objective = pyo.Objective(expr=m.x**2, sense=pyo.maximize)
    return m


def undefined_at_the_start():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-1)
    m.objective = pyo.Objective(expr=m.x - pyo.log(m.x))
    return m


def overdetermined():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.twice = pyo.Constraint([1, 2], rule=lambda m, i: m.x == i)
    return m


def paper_case(example, case, **changes):
    return build_model(load_scenario(example).replace(**changes), case)


RUNS = {
    f"example-{number} case {case}": (partial(paper_case, f"example-{number}", case), {})
    for number in (1, 2, 3)
    for case in (1, 2, 3)
} | {
    "backorders": (partial(paper_case, "example-1", 2, backorder_cost=20), {}),
    "weibull": (partial(paper_case, "example-1", 1, deterioration_shape=2), {}),
    "rosenbrock": (rosenbrock, {}),
    "hock-schittkowski 71": (hock_schittkowski_71, {}),
    "transport": (transport, {}),
    "mean-variance": (mean_variance, {}),
    "either side, minimised": (partial(either_side, pyo.minimize), {}),
    "either side, maximised": (partial(either_side, pyo.maximize), {}),
    "blocks": (blocks, {}),
    "square system": (square_system, {}),
    "entropy": (entropy, {}),
    "optimal control": (optimal_control, {}),
    "robust regression": (robust_regression, {}),
    "infeasible": (infeasible, {}),
    "infeasible case": (partial(paper_case, "example-1", 3, min_cycle_time=0.2), {}),
    "unbounded": (unbounded, {}),
    "undefined at the start": (undefined_at_the_start, {}),
    "overdetermined": (overdetermined, {}),
    "iteration limit": (hock_schittkowski_71, {"max_iter": 2}),
    "iteration limit, with constants": (partial(either_side, pyo.maximize), {"max_iter": 1}),
    "iteration limit in a case": (partial(paper_case, "example-1", 2), {"max_iter": 3}),
    "acceptable": (rosenbrock, {"tol": 1e-30, "acceptable_tol": 1e-2, "acceptable_iter": 1}),
    "options as text": (rosenbrock, {"max_iter": "4", "OF_mu_strategy": "adaptive"}),
}
"""Each model, and the options that it is solved with."""


def with_suffixes(m):
    for name in SUFFIXES:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def answer_of(solver, name):
    """How a run ends, and what it leaves on the model, by the components' names."""
    build, options = RUNS[name]
    m = with_suffixes(build())
    results = solver.solve(m, options=options, load_solutions=False)
    has_point = len(results.solution) > 0
    if has_point:
        m.solutions.load_from(results)
    variables = m.component_data_objects(pyo.Var)
    answer = {
        "termination_condition": str(results.solver.termination_condition),
        "status": str(results.solver.status),
        "has_point": has_point,
        "values": {v.name: v.value for v in variables if v.value is not None},
    }
    for suffix in SUFFIXES:
        answer[suffix] = {part.name: level for part, level in m.component(suffix).items()}
    return answer


if __name__ == "__main__":
    executable = pyo.SolverFactory("ipopt", executable=sys.argv[1])
    answers = {name: answer_of(executable, name) for name in RUNS}
    content = {"version": executable.version(), "answers": answers}
    ANSWERS.write_text(json.dumps(content, indent=1) + "\n", "utf-8")
