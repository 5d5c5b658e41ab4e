"""The modules beside an extension's file. They travel with it, so no worker runs an old copy."""

import ast
import builtins
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from .text import explained

Sources = tuple[tuple[str, bytes], ...]
"""Python files, by their paths from the extension's folder."""


def is_users(module: str, file: str | None) -> bool:
    """Whether a module is the user's own work, and neither installed nor the running script."""
    if not file or module == "__main__" or module.startswith("acc_epq"):
        return False
    return not any(Path(file).resolve().is_relative_to(Path(home).resolve()) for home in _homes())


def local_imports_of(source: str, folder: Path) -> Sources:
    """The modules and packages of a folder that a source imports, directly or through them."""
    found: dict[str, bytes] = {}
    waiting, seen = set(_imports(source)), {"acc_epq", *sys.stdlib_module_names}
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        if PathFinder.find_spec(name, _homes()):
            continue  # what is installed comes first
        for path in _files(folder, name):
            with explained(path):
                text = found[path.relative_to(folder).as_posix()] = path.read_bytes()
            waiting.update(_imports(text))
    return tuple(sorted(found.items()))


def module_among(sources: Sources, name: str, path: str) -> ModuleType:
    """An empty module whose imports find these sources before any others of their names."""
    module = sys.modules[name] = ModuleType(name)  # dataclasses look their module up
    module.__file__ = path
    if sources:
        importer = _Importer(f"{name}_beside", dict(sources), Path(path).absolute().parent)
        sys.meta_path.insert(0, importer)  # Python has only the one list of importers
        vars(module)["__builtins__"] = importer.builtins
    return module


def _homes() -> list[str]:
    return [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


def _imports(source: str | bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, RecursionError):  # reported when it is run
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def _files(folder: Path, name: str) -> list[Path]:
    if not (folder / name / "__init__.py").is_file():
        if (folder / f"{name}.py").is_file():
            return [folder / f"{name}.py"]
        specs = (finder.find_spec(name, None) for finder in sys.meta_path)
        if any(spec and spec.origin for spec in specs):
            return []  # a mere folder does not hide a package of its name
    return list((folder / name).rglob("*.py"))


class _Importer(MetaPathFinder, Loader):
    """Serves the sources as a package of their own, so that two versions of them never meet."""

    def __init__(self, package: str, sources: dict[str, bytes], folder: Path) -> None:
        self.package, self.sources, self.folder = package, sources, folder
        self.tops = {path.partition("/")[0].removesuffix(".py") for path in sources}
        self.builtins = vars(builtins) | {"__import__": self._import}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] != self.package:
            return None
        stem = "/".join(name.split(".")[1:])
        file = next((f for f in (f"{stem}/__init__.py", f"{stem}.py") if f in self.sources), None)
        is_package = not stem or any(path.startswith(f"{stem}/") for path in self.sources)
        if not (file or is_package):
            return None
        return ModuleSpec(name, self, loader_state=file, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if module.__spec__ and (file := module.__spec__.loader_state):
            vars(module).update(__file__=str(self.folder / file), __builtins__=self.builtins)
            exec(compile(self.sources[file], self.folder / file, "exec"), vars(module))

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        if level or (top := name.partition(".")[0]) not in self.tops:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.package}.{top}"]
