"""Names that are imported when first used, so that `acc-epq --help` loads no Pyomo or solver."""

import sys
from collections.abc import Mapping
from importlib import import_module
from types import ModuleType


def export_lazily(module_name: str, homes: Mapping[str, str]) -> None:
    """Let a module offer names that are defined elsewhere.

    Args:
        module_name: The module that offers them. It is created if there is none.
        homes: For each name, the module that defines it, relative to `acc_epq`.
    """

    class LazyModule(ModuleType):
        def __getattr__(self, name: str) -> object:
            if name not in homes:
                raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
            return getattr(import_module(f"acc_epq.{homes[name]}"), name)

        def __setattr__(self, name: str, value: object) -> None:
            # Importing solve.py would otherwise put that module in place of its function.
            hides_an_export = name in homes and isinstance(value, ModuleType)
            if not hides_an_export:
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return list(homes)

    module = sys.modules.setdefault(module_name, ModuleType(module_name))
    vars(module)["__all__"] = list(homes)
    module.__class__ = LazyModule
