"""Small portfolios against a listing of every combination of cases and dropped products."""

import functools
import itertools

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from acc_epq.runners import evaluate, generate_scenarios, solve, solve_portfolio
from acc_epq.runners.nlp.numeric import AtPoint
from acc_epq.runners.pieces.models import Models
from acc_epq.runners.studies.families import FAMILIES


def draw(seed):
    """Two or three products of one family, and one or two caps from nearly slack to very tight."""
    rng = np.random.default_rng(seed)
    scenarios = generate_scenarios(2 + seed % 2, [FAMILIES[seed % len(FAMILIES)]], seed)
    apart = [solve(scenario) for scenario in scenarios]
    share = {
        str(name): sum(getattr(best, name) or 1 for best in apart) * 10 ** rng.uniform(-2.3, 0)
        for name in rng.choice(["peak_stock", "lot_size", "demand"], rng.integers(1, 3), False)
    }
    return {scenario.name: scenario for scenario in scenarios}, share


def best_by_listing(scenarios, share):
    """SLSQP on each combination, from the two best points of a coarse joint sample."""
    rng, caps = np.random.default_rng(0), np.array(list(share.values()))
    choices = [[None, *(Case(i, s, share) for i in Models().cases(s))] for s in scenarios]
    best = 0.0
    for combination in itertools.product(*choices):
        made = [case for case in combination if case]
        if made and all(len(case.points) for case in made):
            picks = [case.sample(rng, caps) for case in made]
            profit, *uses = sum(case.figures[:, j] for case, j in zip(made, picks, strict=True))
            merit = profit / np.abs(profit).max() - (np.array(uses).T / caps - 1).clip(0).sum(1)
            for k in np.argsort(-merit)[:2]:
                start = np.concatenate([c.points[j[k]] for c, j in zip(made, picks, strict=True)])
                best = max(best, climb(made, caps, start))
    return best


class Case:
    """One case of the plain model, and its feasible points on a grid, as logarithms."""

    def __init__(self, instance, scenario, share):
        self.instance, program = instance, instance.program
        figures = ca.vertcat(program.objective, *map(program.reported.get, share))
        rows = ca.vertcat(figures, program.slack / (program.magnitude + 1e-300))
        table = ca.horzcat(rows, ca.jacobian(rows, program.x) @ ca.diag(program.x))
        self.slopes = AtPoint([program.x, program.p], [table])
        prices = scenario.unit_cost + np.linspace(0, 8, 60) / scenario.price_sensitivity
        ends = [p for p in (scenario.min_price, scenario.max_price) if p]
        grid = np.meshgrid([*prices, *ends], np.geomspace(1e-4, scenario.max_cycle_time, 60))
        grid = [axis.ravel() for axis in grid]
        allowed = (instance.survey(grid)[1] >= 0).all(axis=-1)
        self.points = np.log(grid).T[allowed]
        self.figures = np.array(program.over_arrays(figures)(*grid, *instance.values))[:, allowed]

    def sample(self, rng, caps):
        """The most profitable points within random shares of the caps."""
        loads = (self.figures[1:].T / caps).max(axis=1)
        fits = loads <= np.fmax(rng.uniform(size=(200, 1)), loads.min())
        return np.where(fits, self.figures[0], -np.inf).argmax(axis=1)

    def at(self, logarithms):
        """Profit, the uses and the case's relative slacks: a row each, of value and slopes."""
        return self.slopes(np.exp(logarithms), self.instance.values)[0].reshape(-1, 3)


def climb(made, caps, start):
    @functools.lru_cache(1)
    def at(*z):
        """Profit and every slack, with their slopes after them."""
        own = list(map(Case.at, made, np.reshape(z, (-1, 2))))
        sums, slacks = zip(*((t[: 1 + len(caps)], t[1 + len(caps) :]) for t in own), strict=True)
        totals = np.column_stack([sum(t[:, 0] for t in sums), *(t[:, 1:] for t in sums)])
        room = -totals[1:] / caps[:, None]
        room[:, 0] += 1
        rest = [np.vstack(slacks)[:, 0], block_diag(*(t[:, 1:] for t in slacks))]
        return totals[0], np.vstack([room, np.column_stack(rest)])

    size = abs(at(*start)[0][0]) or 1
    end = minimize(
        lambda z: (-at(*z)[0][0] / size, -at(*z)[0][1:] / size),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(z - 4, z + 4) for z in start],
        constraints={
            "type": "ineq",
            "fun": lambda z: at(*z)[1][:, 0],
            "jac": lambda z: at(*z)[1][:, 1:],
        },
        options={"ftol": 1e-12, "maxiter": 60},
    )
    profit, slack = at(*end.x)
    return profit[0] if slack[:, 0].min() >= -1e-9 else -np.inf


@pytest.mark.parametrize("seed", [0, 8, 13])
@pytest.mark.slow
def test_the_answer_is_the_best_of_every_combination(seed):
    products, share = draw(seed)
    result = solve_portfolio(products, share=share)
    assert result.status == "optimal"
    assert result.profit == pytest.approx(best_by_listing(products.values(), share), rel=1e-7)
    made = [
        evaluate(products[row.name], price=row.price, cycle_time=row.cycle_time)
        for row in result.products.query("status == 'optimal'").itertuples()
    ]
    assert not any(policy.violated for policy in made)
    assert sum(policy.profit for policy in made) == pytest.approx(result.profit, rel=1e-12)
    for name, cap in share.items():
        assert sum(getattr(policy, name) for policy in made) <= cap * (1 + 1e-9)
