"""Digests that change with what an extension does, and with nothing else."""

import dis
import hashlib
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from ...formulation.extensions.activity import Activity
from ..files.local_imports import is_users
from ..nlp.compiler.trees import fold


class Fingerprint:
    """Of a callable's code, and of the user's own functions, modules and values that it reaches.

    A pickle will not do. It holds line numbers, the order of sets and a random mark for each
    class; and of a function that can be imported, only the name.
    """

    def __init__(self, function: Any) -> None:
        self.modules: set[ModuleType] = set()
        """The user's own modules that it reaches."""
        self.late_imports: set[str] = set()
        """Those that are imported only when a function runs."""
        self._seen: dict[int, tuple[Any, bytes]] = {}
        try:
            self.digest = self._of(function).hex()
        except RecursionError:
            self.digest = pickled_digest(function)

    def _of(self, item: Any) -> bytes:
        if item is None or type(item) in (bool, int, float, complex, str):
            return repr(item).encode(errors="backslashreplace")
        if type(item) is bytes:
            return hashlib.sha256(item).digest()
        if id(item) not in self._seen:
            self._seen[id(item)] = item, b"itself"
            parts = [self._of(part) for part in self._parts(item)]
            ordered = sorted(parts) if isinstance(item, set | frozenset | Mapping) else parts
            self._seen[id(item)] = item, hashlib.sha256(b"\0".join(ordered)).digest()
        return self._seen[id(item)][1]

    def _parts(self, item: Any) -> list[Any]:
        if isinstance(item, list | tuple | set | frozenset):
            return list(item)
        if isinstance(item, Mapping):
            return list(item.items())
        if isinstance(item, CodeType):
            return [
                item.co_code,
                item.co_consts,
                item.co_names,
                item.co_varnames,
                self._imports(item),
            ]
        if isinstance(item, ModuleType):
            return self._module(item) if self._is_own(item) else [item.__name__]
        if isinstance(item, FunctionType | type):
            home = sys.modules.get(item.__module__)
            if home and home.__name__ != "__main__" and not self._is_own(home):
                return [item.__module__, item.__qualname__, _closure(item)]
            return self._class(item) if isinstance(item, type) else self._function(item)
        if isinstance(item, staticmethod | classmethod | property):
            return [getattr(item, "fget", None) or item.__func__]  # type: ignore[union-attr]
        with suppress(Exception):  # an open file or a lock has no value to speak of
            recipe = item.__reduce_ex__(4)
            if isinstance(recipe, str):
                return [recipe, getattr(item, "__wrapped__", None)]
            return [*recipe[:3], *(list(items or ()) for items in recipe[3:5])]
        return [type(item).__qualname__]

    def _function(self, function: FunctionType) -> list[Any]:
        names = sorted(_names_in(function.__code__))
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        own = [m for m in used.values() if isinstance(m, ModuleType) and self._is_own(m)]
        members = [[vars(module).get(name) for name in names] for module in own]
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, defaults, _closure(function), used, members]

    def _imports(self, code: CodeType) -> list[bytes]:
        sources = []
        for name in (
            step.argval for step in dis.get_instructions(code) if step.opname == "IMPORT_NAME"
        ):
            with suppress(ImportError, ValueError, OSError):
                if (spec := find_spec(name)) and spec.has_location and is_users(name, spec.origin):
                    self.late_imports.add(name)
                    sources.append(Path(str(spec.origin)).read_bytes())
        return sources

    def _class(self, kind: type) -> list[Any]:
        members = {n: m for n, m in vars(kind).items() if not n.startswith("__") or callable(m)}
        return [kind.__qualname__, kind.__bases__, members]

    def _is_own(self, module: ModuleType) -> bool:
        if is_own := is_users(module.__name__, getattr(module, "__file__", None)):
            self.modules.add(module)
        return is_own

    def _module(self, module: ModuleType) -> list[Any]:
        code = {
            n: m for n, m in vars(module).items() if isinstance(m, ModuleType | FunctionType | type)
        }
        with suppress(OSError, TypeError):
            return [inspect.getsource(module), code]
        return [module.__name__, code]


def contribution_digest(activity: Activity) -> bytes:
    """Of what extensions put on one model. Our own parts count by name, so releases agree."""

    def of(*parts: Any) -> str:
        return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()

    def step(node: Any) -> tuple[Sequence[Any], Callable[..., str]]:
        if not hasattr(node, "is_expression_type"):
            return (), partial(of, float(node) if isinstance(node, Real) else str(node))
        if node.is_constant():
            return (), partial(of, node())
        if node.is_component_type():
            return (), partial(of, node.name)
        if id(node) in activity.as_built:
            return (), partial(of, "as built", activity.as_built[id(node)][1])
        kind = node.getname() if node.is_numeric_type() else type(node).__name__
        return node.args, partial(of, kind, getattr(node, "strict", None))

    seen: dict[int, Any] = {}
    return of(*((place, fold(part, step, seen)) for place, part in activity.contribution)).encode()


def pickled_digest(function: Any) -> str:
    """The digest that checkpoints of format 1 hold."""
    digest = hashlib.sha256()
    with suppress(OSError, TypeError):
        digest.update(inspect.getsource(function).encode())
    with suppress(Exception):  # its defaults and what it closes over, where they can be pickled
        digest.update(cloudpickle.dumps(function))
    return digest.hexdigest()


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _closure(function: Any) -> list[Any]:
    values = []
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return values
