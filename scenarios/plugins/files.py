"""A plug-in's Python file, and the neighbours that it imports.

Among a run's files, the neighbour `tools.tariffs` of input-0-mine.py is stored as input-0-mine.tools.tariffs.py.
"""

import ast
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path

from agents.user_code import OUR_PACKAGES
from network.paths import is_file
from network.text import read_bytes

PACKAGE = ".__init__"
_OUR_ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class SourceFile:
    path: Path
    content: bytes


@dataclass(frozen=True)
class PluginFile:
    main: SourceFile
    neighbours: Mapping[str, SourceFile]  # by module, and a package's name ends in PACKAGE

    def stored_as(self, name: str) -> dict[str, bytes]:
        stem = name.removesuffix(".py")
        return {name: self.main.content} | {f"{stem}.{m}.py": one.content for m, one in sorted(self.neighbours.items())}


def read_plugin_file(path: Path) -> PluginFile:
    return with_neighbours(SourceFile(path, read_bytes(path)), [path.parent])


def with_neighbours(main: SourceFile, folders: Sequence[Path]) -> PluginFile:
    """Follows every `import` statement, also those in functions, to the modules that lie in these folders."""
    found: dict[str, SourceFile] = {}
    waiting = list(_imports(main.content, ""))
    seen = set[str]()
    while waiting:
        module = waiting.pop()
        if module in seen:
            continue
        seen.add(module)
        if (located := _locate(module, main.path, folders)) and _may_be_neighbour(module, located[1].path):
            key, source = located
            found[key] = source
            waiting += _imports(source.content, key.rpartition(".")[0])
    return PluginFile(main, found)


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Each module that it may import, and their packages. A file that cannot be parsed fails when it is run."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return
    for node in nodes:
        if isinstance(node, ast.Import):
            modules = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = package.split(".") if package and node.level else []
            start = parents[: len(parents) + 1 - node.level] + (node.module.split(".") if node.module else [])
            modules = [[*start, alias.name] for alias in node.names]
        else:
            continue
        yield from (".".join(parts[: k + 1]) for parts in modules for k in range(len(parts)))


def _locate(module: str, main: Path, folders: Sequence[Path]) -> tuple[str, SourceFile] | None:
    for key in (module + PACKAGE, module):
        places = [folder.joinpath(*key.split(".")).with_suffix(".py") for folder in folders]
        for path in (main.with_name(f"{main.stem}.{key}.py"), *places):
            if is_file(path):
                return key, SourceFile(path, read_bytes(path))
    for path in (folder.joinpath(*module.split(".")) for folder in folders):
        if path.is_dir():  # a package needs no __init__.py
            return module + PACKAGE, SourceFile(path / "__init__.py", b"")
    return None


def _may_be_neighbour(module: str, path: Path) -> bool:
    """A stray file does not hide a library. Of our packages only `cosim` is public, so users may name theirs alike."""
    top = module.partition(".")[0]
    if top in OUR_PACKAGES:
        return top != "cosim" and not path.resolve().is_relative_to(_OUR_ROOT / top)
    return top not in sys.stdlib_module_names and top not in installed_modules()


@cache
def installed_modules() -> Mapping[str, list[str]]:
    """The distributions that provide each top-level module."""
    return packages_distributions()
