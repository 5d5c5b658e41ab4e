"""Everything that acts on the model: solving, studies and files.

A call leaves little behind in its process. The compiled models that have no extension are kept,
since they are dear to make and hold nothing of any one scenario. One lock lets one thread at a time
use CasADi, MUMPS and Pyomo's writers. Only the command line and its workers tune the allocator, the
garbage collector and the threads of BLAS, or send other output to standard error.
"""

from typing import TYPE_CHECKING

from acc_epq._lazy import export_lazily

if TYPE_CHECKING:
    from .demand import fit_demand as fit_demand
    from .evaluation import evaluate as evaluate
    from .files.scenarios import load_scenario as load_scenario
    from .interop.export import export_model as export_model
    from .interop.own_model import solve_model as solve_model
    from .paper.audit import reproduce as reproduce
    from .portfolio import solve_portfolio as solve_portfolio
    from .robust import solve_robust as solve_robust
    from .solution import Evaluation as Evaluation
    from .solution import Solution as Solution
    from .solve import solve as solve
    from .solvers.interface import Attempt as Attempt
    from .solvers.interface import Problem as Problem
    from .solvers.interface import Solver as Solver
    from .studies.batch import run_batch as run_batch
    from .studies.compare import compare as compare
    from .studies.families import generate_scenarios as generate_scenarios
    from .studies.sweep import summarise as summarise
    from .studies.sweep import sweep as sweep

_HOMES = {
    "Attempt": "solvers.interface",
    "Evaluation": "solution",
    "Problem": "solvers.interface",
    "Solution": "solution",
    "Solver": "solvers.interface",
    "compare": "studies.compare",
    "evaluate": "evaluation",
    "export_model": "interop.export",
    "fit_demand": "demand",
    "generate_scenarios": "studies.families",
    "load_scenario": "files.scenarios",
    "reproduce": "paper.audit",
    "run_batch": "studies.batch",
    "solve": "solve",
    "solve_model": "interop.own_model",
    "solve_portfolio": "portfolio",
    "solve_robust": "robust",
    "summarise": "studies.sweep",
    "sweep": "studies.sweep",
}
export_lazily(__name__, {name: f"runners.{home}" for name, home in _HOMES.items()})
