"""The modules beside an extension's file. They travel with it, so no worker runs an old copy.

`local_imports_of` collects their sources when the file is read. `new_module` then makes a module
for the extension in which `import helper` runs the collected source, and not what is on the disk.
"""

import ast
import builtins
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from .text import explained

Sources = tuple[tuple[str, bytes], ...]
"""Python files, by their paths from the extension's folder."""


def is_users(module: str, file: str | None) -> bool:
    """Whether a module is the user's own work, and neither installed nor the running script."""
    is_script_or_ours = module == "__main__" or module.startswith("acc_epq")
    if not file or is_script_or_ours:
        return False
    path = Path(file).resolve()
    return not any(path.is_relative_to(Path(folder).resolve()) for folder in _library_folders())


def local_imports_of(source: str, folder: Path) -> Sources:
    """The modules and packages of a folder that a source imports, directly or through them."""
    sources: dict[str, bytes] = {}
    seen = {"acc_epq", *sys.stdlib_module_names}
    waiting = set(_imported_names(source)) - seen
    while waiting:
        name = waiting.pop()
        seen.add(name)
        if PathFinder.find_spec(name, _library_folders()):
            continue  # what is installed comes first
        for path in _files_of(name, folder):
            with explained(path):
                text = path.read_bytes()
            sources[path.relative_to(folder).as_posix()] = text
            waiting |= set(_imported_names(text)) - seen
    return tuple(sorted(sources.items()))


def new_module(name: str, path: str, sources: Sources) -> ModuleType:
    """An empty module whose imports find these sources before any others of their names."""
    module = ModuleType(name)
    module.__file__ = path
    sys.modules[name] = module  # dataclasses look their module up
    if sources:
        importer = _Importer(f"{name}_beside", dict(sources), Path(path).absolute().parent)
        sys.meta_path.insert(0, importer)  # Python has only the one list of importers
        vars(module)["__builtins__"] = importer.builtins
    return module


def _library_folders() -> list[str]:
    """Where the standard library and installed packages are."""
    return [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]


def _top_level(name: str) -> str:
    return name.partition(".")[0]


def _imported_names(source: str | bytes) -> Iterator[str]:
    """The top-level name in each absolute import, anywhere in a source."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError):
        return  # it is reported when the source is run
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (_top_level(alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield _top_level(node.module or "")


def _files_of(name: str, folder: Path) -> list[Path]:
    """The files in a folder that make up the package or the module of this name."""
    package = folder / name
    module = folder / f"{name}.py"
    if not (package / "__init__.py").is_file():
        if module.is_file():
            return [module]
        specs = (finder.find_spec(name, None) for finder in sys.meta_path)
        if any(spec and spec.origin for spec in specs):
            return []  # a mere folder does not hide a package of its name
    return list(package.rglob("*.py"))


class _Importer(MetaPathFinder, Loader):
    """Serves the sources as a package of their own, so that two versions of them never meet."""

    def __init__(self, package: str, sources: dict[str, bytes], folder: Path) -> None:
        self.package = package
        self.sources = sources
        self.folder = folder
        self.top_level_names = {path.partition("/")[0].removesuffix(".py") for path in sources}
        self.builtins = vars(builtins) | {"__import__": self._import}
        """For the extension and its sources, whose `import` statements then come here."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Which of the sources is the module of this name. Python asks this of every importer."""
        package, _, within = name.partition(".")
        if package != self.package:
            return None
        stem = within.replace(".", "/")
        candidates = (f"{stem}/__init__.py", f"{stem}.py")
        file = next((candidate for candidate in candidates if candidate in self.sources), None)
        is_package = not stem or any(source.startswith(f"{stem}/") for source in self.sources)
        if not (file or is_package):
            return None
        return ModuleSpec(name, self, loader_state=file, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        """Run a module's source. A folder with no `__init__.py` has none."""
        file = module.__spec__.loader_state if module.__spec__ else None
        if file:
            vars(module).update(__file__=str(self.folder / file), __builtins__=self.builtins)
            exec(compile(self.sources[file], self.folder / file, "exec"), vars(module))

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """Python's `__import__`, with the names of the sources led into their own package."""
        is_relative = bool(level)
        if is_relative or _top_level(name) not in self.top_level_names:
            return __import__(name, globals, locals, fromlist, level)
        module = __import__(f"{self.package}.{name}", globals, locals, fromlist)
        if fromlist:
            return module
        return sys.modules[f"{self.package}.{_top_level(name)}"]  # `import a.b` binds `a`
