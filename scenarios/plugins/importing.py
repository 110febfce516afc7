"""Running a plug-in's file as a private package, in which its neighbours are found by their plain names.

Python's own import would need the folder on `sys.path`. Then two plug-ins could not each have a helpers.py, and an
edited file would not be read again.
"""

import builtins
import hashlib
import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from agents.user_code import USER_MODULE_PREFIX
from scenarios.plugins.files import PACKAGE, PluginFile


class _PrivatePackage(MetaPathFinder, Loader):
    def __init__(self, file: PluginFile) -> None:
        contents = [bytes(file.main.path.resolve()), *file.stored_as("").values()]
        self.name = USER_MODULE_PREFIX + hashlib.sha256(b"\0".join(contents)).hexdigest()[:16]
        self._sources = {f"{self.name}.{key}": source for key, source in file.neighbours.items()}
        self._sources[self.name + PACKAGE] = file.main
        self._neighbours = {key.partition(".")[0] for key in file.neighbours}

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_package = fullname + PACKAGE in self._sources
        return ModuleSpec(fullname, self, is_package=is_package) if is_package or fullname in self._sources else None

    def exec_module(self, module: ModuleType) -> None:
        source = self._sources.get(module.__name__ + PACKAGE) or self._sources[module.__name__]
        module.__file__ = str(source.path)
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(source.content, str(source.path), "exec", dont_inherit=True), vars(module))

    def _import(self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        top = name.partition(".")[0]
        if level or top not in self._neighbours:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self.name}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{self.name}.{top}"]


def run_plugin_file(file: PluginFile) -> ModuleType:
    """Afresh, whatever ran before. Raises whatever the file raises."""
    package = _PrivatePackage(file)
    for name in [name for name in sys.modules if name.partition(".")[0] == package.name]:
        del sys.modules[name]
    # It stays, for a function may import later.
    sys.meta_path[:] = [package, *(other for other in sys.meta_path if getattr(other, "name", None) != package.name)]
    return importlib.import_module(package.name)
