"""Digests that change with what an extension does, and with nothing else.

Each is a hash tree: an object's digest is the SHA-256 of the digests of its parts. Checkpoints
hold these digests, so a change to the parts or to their order stops saved runs from resuming.
"""

import dis
import hashlib
import inspect
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from numbers import Real
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import cloudpickle

from ...formulation.extensions.activity import Activity
from ...formulation.extensions.applying import Extension
from ..files.local_imports import is_users
from ..nlp.compiler.trees import Expr, Plan, Seen, fold

_SCALARS = (type(None), bool, int, float, complex, str)
"""The types whose `repr` is their value."""
_PICKLE_PROTOCOL = 4
"""Fixed, so that digests do not change with Python's default."""


def code_digest(function: Extension) -> str:
    """The digest of a function's code, and of all that it reaches of the user's own."""
    return Fingerprint(function).digest


class Fingerprint:
    """A digest of a callable's code, and of the user's functions, modules and values that it uses.

    A pickle will not do. It holds line numbers, the order of sets and a random mark for each
    class; and of a function that can be imported, only the name.
    """

    def __init__(self, function: object) -> None:
        self.modules: set[ModuleType] = set()
        """The user's own modules that it reaches."""
        self.late_imports: set[str] = set()
        """Those that are imported only when a function runs."""
        self._digests: dict[int, bytes] = {}
        """Of each object met so far, by its id."""
        self._held: list[object] = []
        """The same objects. To hold one keeps its id unique."""
        try:
            self.digest = self._digest_of(function).hex()
        except RecursionError:
            self.digest = pickled_digest(function)

    def _digest_of(self, item: object) -> bytes:
        if type(item) in _SCALARS:
            return _repr_as_bytes(item)
        if type(item) is bytes:
            return hashlib.sha256(item).digest()
        if id(item) not in self._digests:
            self._held.append(item)
            self._digests[id(item)] = b"itself"  # for a part that leads back to the item
            parts = [self._digest_of(part) for part in self._parts_of(item)]
            if isinstance(item, set | frozenset | Mapping):
                parts.sort()
            self._digests[id(item)] = hashlib.sha256(b"\0".join(parts)).digest()
        return self._digests[id(item)]

    def _parts_of(self, item: object) -> list[object]:
        """What an object's behaviour depends on."""
        if isinstance(item, list | tuple | set | frozenset):
            return list(item)
        if isinstance(item, Mapping):
            return list(item.items())
        if isinstance(item, CodeType):
            imported = self._sources_imported_by(item)
            return [item.co_code, item.co_consts, item.co_names, item.co_varnames, imported]
        if isinstance(item, ModuleType):
            return _parts_of_module(item) if self._note_if_users(item) else [item.__name__]
        if isinstance(item, FunctionType | type):
            return self._parts_of_definition(item)
        if isinstance(item, property):
            return [item.fget or item.fset]
        if isinstance(item, staticmethod | classmethod):
            return [item.__func__]
        return _parts_of_instance(item)

    def _parts_of_definition(self, item: FunctionType | type) -> list[object]:
        """A library's function or class counts by its name, and the user's by its content."""
        if self._is_from_a_library(item):
            return [item.__module__, item.__qualname__, _closure_of(item)]
        if isinstance(item, type):
            return _parts_of_class(item)
        return self._parts_of_function(item)

    def _parts_of_function(self, function: FunctionType) -> list[object]:
        names = sorted(_names_in(function.__code__))
        scope = function.__globals__
        used_globals = {name: scope[name] for name in names if name in scope}
        # Code does not say whose attribute a name is, so each is looked up in each module.
        used_members = []
        for value in used_globals.values():
            if isinstance(value, ModuleType) and self._note_if_users(value):
                used_members.append([vars(value).get(name) for name in names])
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [function.__code__, defaults, _closure_of(function), used_globals, used_members]

    def _sources_imported_by(self, code: CodeType) -> list[bytes]:
        """The text of each of the user's modules that the code imports when it runs."""
        sources = []
        for instruction in dis.get_instructions(code):
            if instruction.opname != "IMPORT_NAME":
                continue
            name = instruction.argval
            with suppress(ImportError, ValueError, OSError):
                spec = find_spec(name)
                file = spec.origin if spec and spec.has_location else None
                if file and is_users(name, file):
                    self.late_imports.add(name)
                    sources.append(Path(file).read_bytes())
        return sources

    def _is_from_a_library(self, item: FunctionType | type) -> bool:
        home = sys.modules.get(item.__module__)
        if not home or home.__name__ == "__main__":
            return False
        return not self._note_if_users(home)

    def _note_if_users(self, module: ModuleType) -> bool:
        """Whether a module is the user's own. If so, it is added to `modules`."""
        is_own = is_users(module.__name__, getattr(module, "__file__", None))
        if is_own:
            self.modules.add(module)
        return is_own


def contribution_digest(activity: Activity) -> bytes:
    """A digest of what extensions put on one model.

    Our own parts of the model count by name, so that releases agree.
    """

    def plan_for(node: Expr) -> Plan:
        """A node's children, and what makes its digest from theirs."""
        if not hasattr(node, "is_expression_type"):  # it is not Pyomo's
            value = float(node) if isinstance(node, Real) else str(node)
            return (), partial(_digest_of_values, value)
        if node.is_constant():
            return (), partial(_digest_of_values, node())
        if node.is_component_type():
            return (), partial(_digest_of_values, node.name)
        if id(node) in activity.as_built:
            _, place = activity.as_built[id(node)]
            return (), partial(_digest_of_values, "as built", place)
        operation = node.getname() if node.is_numeric_type() else type(node).__name__
        return node.args, partial(_digest_of_values, operation, getattr(node, "strict", None))

    seen: Seen = {}
    digests = [(place, fold(part, plan_for, seen)) for place, part in activity.contribution]
    return _digest_of_values(*digests).encode()


def pickled_digest(function: object) -> str:
    """The digest that checkpoints of format 1 hold."""
    digest = hashlib.sha256()
    with suppress(OSError, TypeError):
        digest.update(inspect.getsource(function).encode())  # type: ignore[arg-type]
    with suppress(Exception):  # its defaults and what it closes over, where they can be pickled
        digest.update(cloudpickle.dumps(function))
    return digest.hexdigest()


def _parts_of_module(module: ModuleType) -> list[object]:
    definitions = {
        name: member
        for name, member in vars(module).items()
        if isinstance(member, ModuleType | FunctionType | type)
    }
    try:
        return [inspect.getsource(module), definitions]
    except (OSError, TypeError):
        return [module.__name__, definitions]


def _parts_of_class(kind: type) -> list[object]:
    """Its name, its bases and its members, less Python's own data such as `__doc__`."""
    members = {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith("__") or callable(member)
    }
    return [kind.__qualname__, kind.__bases__, members]


def _parts_of_instance(item: object) -> list[object]:
    """What `pickle` would rebuild an object from."""
    with suppress(Exception):  # an open file or a lock has no value to speak of
        recipe = item.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(recipe, str):  # the name of a global, such as a cached function
            return [recipe, getattr(item, "__wrapped__", None)]
        maker_arguments_and_state = recipe[:3]
        list_and_dict_items = [list(items or ()) for items in recipe[3:5]]
        return [*maker_arguments_and_state, *list_and_dict_items]
    return [type(item).__qualname__]


def _names_in(code: CodeType) -> set[str]:
    """The globals and attributes that code names, in the functions inside it too."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names


def _closure_of(function: object) -> list[object]:
    """The values that a function closes over."""
    values = []
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return values


def _digest_of_values(*values: object) -> str:
    return hashlib.sha256(_repr_as_bytes(values)).hexdigest()


def _repr_as_bytes(item: object) -> bytes:
    return repr(item).encode(errors="backslashreplace")
