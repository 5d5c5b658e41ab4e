"""Import this to have the bundled IPOPT as `SolverFactory("acc_epq.ipopt")`, for any smooth model.

>>> import pyomo.environ as pyo
>>> import acc_epq.ipopt
>>> m = pyo.ConcreteModel()
>>> m.lot = pyo.Var(bounds=(1, 100))
>>> m.cost = pyo.Objective(expr=400 / m.lot + m.lot)
>>> results = pyo.SolverFactory("acc_epq.ipopt").solve(m)
>>> print(results.solver.termination_condition, round(m.lot.value, 4))
optimal 20.0
"""

from pyomo.opt import SolverFactory

from acc_epq.runners.interop.pyomo_solver import BundledIpopt
from acc_epq.runners.solvers.through_pyomo import BUNDLED_IPOPT

SolverFactory.register(BUNDLED_IPOPT, doc="The IPOPT that comes with acc-epq")(BundledIpopt)
