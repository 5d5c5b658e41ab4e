"""The paper's three cases as plain Pyomo models: solve each, take the best, add the heuristic."""

import pyomo.environ as pyo

import acc_epq.ipopt  # registers the solver
from acc_epq.formulation import build_model

scenario = acc_epq.load_scenario("example-1")
ipopt = pyo.SolverFactory("acc_epq.ipopt")

solved = []
for case in (1, 2, 3):
    m = build_model(scenario, case)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = ipopt.solve(m, load_solutions=False)  # tee=True shows IPOPT's log
    if pyo.check_optimal_termination(results):
        m.solutions.load_from(results)
        solved.append(m)
        print(f"{case}: price {m.price():.3f}, cycle {m.cycle_time():.5f}, profit {m.profit():.2f}")

best = max(solved, key=lambda m: m.profit())
heuristic = acc_epq.solve(scenario, heuristic=True).heuristic
assert heuristic is not None
print(f"Case {best.case()} is best. The paper's heuristic earns {heuristic.profit:.2f}.")
