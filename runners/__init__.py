"""Everything that acts on the model: solving, studies and files.

Names are imported when first used, so that `acc-epq --help` loads neither Pyomo nor a solver.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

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
__all__ = list(_HOMES)


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Importing solve.py would otherwise put that module in place of its function."""
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package
