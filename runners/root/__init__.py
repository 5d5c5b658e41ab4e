"""The package `acc_epq` itself: the few names that a first script needs."""

from typing import TYPE_CHECKING

from ._lazy import export_lazily

if TYPE_CHECKING:
    from acc_epq.formulation import Scenario as Scenario
    from acc_epq.runners import load_scenario as load_scenario
    from acc_epq.runners import solve as solve

    from ._release import __version__ as __version__

export_lazily(
    __name__,
    {
        "Scenario": "formulation",
        "__version__": "_release",
        "load_scenario": "runners",
        "solve": "runners",
    },
)

# A pickle names each class by the module that held it. These modules exist only for old pickles.
_MOVED_CLASSES = {
    "formulation.watching": ("formulation.extensions.activity", ["Activity"]),
    "runners.demand.columns": ("runners.demand.sales.columns", ["Column"]),
    "runners.demand.dates": ("runners.demand.sales.dates", ["Spacing"]),
    "runners.demand.history": ("runners.demand.sales.history", ["History", "Timeline"]),
    "runners.demand.records": ("runners.demand.sales.records", ["Records"]),
    "runners.demand.roles": ("runners.demand.sales.roles", ["Condition", "Roles"]),
    "runners.fitted": ("runners.files.fitted", ["FitNote", "FittedScenario"]),
}
for _former_home, (_home, _classes) in _MOVED_CLASSES.items():
    export_lazily(f"{__name__}.{_former_home}", dict.fromkeys(_classes, _home))
