"""Everything that acts on the model: solving, studies and files.

Names are imported when first used, so that `acc-epq --help` loads neither Pyomo nor a solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .files.scenarios import load_scenario as load_scenario
    from .solvers.interface import Attempt as Attempt
    from .solvers.interface import Problem as Problem
    from .solvers.interface import Solver as Solver
    from .solving.cases import solve as solve
    from .solving.evaluation import evaluate as evaluate
    from .solving.own_model import solve_model as solve_model
    from .solving.results import Evaluation as Evaluation
    from .solving.results import Solution as Solution
    from .studies.audit import reproduce as reproduce
    from .studies.batch import run_batch as run_batch
    from .studies.compare import compare as compare
    from .studies.export import export_model as export_model
    from .studies.families import generate_scenarios as generate_scenarios
    from .studies.sweep import summarise as summarise
    from .studies.sweep import sweep as sweep

_HOMES = {
    "Attempt": "solvers.interface",
    "Evaluation": "solving.results",
    "Problem": "solvers.interface",
    "Solution": "solving.results",
    "Solver": "solvers.interface",
    "compare": "studies.compare",
    "evaluate": "solving.evaluation",
    "export_model": "studies.export",
    "generate_scenarios": "studies.families",
    "load_scenario": "files.scenarios",
    "reproduce": "studies.audit",
    "run_batch": "studies.batch",
    "solve": "solving.cases",
    "solve_model": "solving.own_model",
    "summarise": "studies.sweep",
    "sweep": "studies.sweep",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
