"""The package `acc_epq` itself: the few names that a first script needs.

They are imported when first used, so that `acc-epq --help` loads neither Pyomo nor a solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from acc_epq.formulation import Scenario
    from acc_epq.runners import load_scenario, solve

    __version__: str

__all__ = ["Scenario", "__version__", "load_scenario", "solve"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "__version__":
        return import_module("importlib.metadata").version("acc-epq")
    home = "formulation" if name == "Scenario" else "runners"
    return getattr(import_module(f"acc_epq.{home}"), name)
