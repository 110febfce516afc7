"""From a reference to its class, for every kind of plug-in. All code that a scenario brings is run here."""

import copy
import importlib
import inspect
from collections.abc import Mapping
from importlib.metadata import EntryPoint, version
from pathlib import Path
from types import ModuleType
from typing import Any

from agents.user_code import describe
from network.errors import InputError, suggest
from network.paths import is_file, user_path
from scenarios.plugins.files import PluginFile, installed_modules, read_plugin_file
from scenarios.plugins.importing import run_plugin_file
from scenarios.plugins.kinds import PluginKind, package_of

IN_MEMORY = "memory:"  # starts the reference to an object that was given in place of a file


def file_of(reference: str) -> str | None:
    """The file of a reference like "mine.py:Class"."""
    file = reference.rpartition(":")[0]
    return file if file.endswith(".py") else None


def name_of(reference: str) -> str:
    """What tables call it: a class's own name, so that it is the same wherever its file is copied."""
    return reference.rpartition(":")[2]


class Resolver:
    """A file is read and run once, so that what is stored with the results is what ran."""

    def __init__(self, folder: Path, classes: Mapping[str, Any], allow_code: bool) -> None:
        """`classes` are those in memory, by reference. Without `allow_code`, only entry points and built-ins resolve."""
        self._folder = folder
        self._classes = classes
        self._allow_code = allow_code
        self._files = dict[Path, PluginFile]()
        self._modules = dict[Path, ModuleType]()

    def find(self, kind: PluginKind, reference: str) -> type:
        if built_in := kind.built_in_class(reference):
            return built_in
        if reference in self._classes:
            found = self._classes[reference]
        elif reference.startswith(IN_MEMORY):
            raise InputError(
                f"the class {name_of(reference)} was given in memory, and could not be stored. Give it again from "
                'Python, or save it in a file and name it as in "mine.py:Mine".'
            )
        elif ":" in reference:
            found = self._imported(reference)
        elif entry := kind.entry_point(reference):
            found = _loaded(entry)
        else:
            raise InputError(f"there is no {kind.noun} '{reference}'. {kind.hint(reference)}")
        if not kind.fits(found):
            shown = name_of(reference) if reference.startswith(IN_MEMORY) else reference
            raise InputError(f"'{shown}' is no {kind.noun}. {kind.remedy}")
        return found

    def file(self, name: str) -> PluginFile:
        """Read, and not run."""
        path = self._folder / user_path(name)
        if path not in self._files:
            if not is_file(path):
                raise InputError(f"there is no file {path}. Put it beside the scenario.")
            self._files[path] = read_plugin_file(path)
        return self._files[path]

    def _imported(self, reference: str) -> Any:
        if not self._allow_code:
            raise InputError("this scenario brings Python code. Start cosim serve with --allow-code to run it.")
        place, _, name = reference.rpartition(":")
        file = self.file(place) if file_of(reference) else None
        shown = file.main.path if file else f"the module {place}"
        try:
            if file and file.main.path not in self._modules:
                self._modules[file.main.path] = run_plugin_file(file)
            module = self._modules[file.main.path] if file else importlib.import_module(place)
        except (Exception, SystemExit) as fault:  # the user's code
            if not file and isinstance(fault, ModuleNotFoundError) and f"{place}.".startswith(f"{fault.name}."):
                raise InputError(
                    f'there is no module {place}. Install it, or name a file: "{place}.py:{name}".'
                ) from None
            reason = fault if isinstance(fault, SyntaxError) else describe(fault)
            raise InputError(f"{shown} cannot be loaded: {reason}.") from fault
        if not isinstance(found := getattr(module, name, None), type):
            classes = [key for key, value in vars(module).items() if isinstance(value, type)]
            raise InputError(f"{shown} has no class '{name}'. {suggest(name, classes)}")
        return found


def _loaded(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as fault:  # the plug-in's code
        raise InputError(
            f"the entry point '{entry.name} = {entry.value}' of {package_of(entry)} cannot be loaded: "
            f"{type(fault).__name__}: {fault}. Mend or reinstall that package."
        ) from fault


def distributions_of(kind: PluginKind, reference: str) -> dict[str, str]:
    """The version of each installed distribution that provides it."""
    if reference in kind.built_in or file_of(reference) or reference.startswith(IN_MEMORY):
        return {}
    if ":" in reference:
        top = reference.partition(":")[0].partition(".")[0]
        return {name: version(name) for name in installed_modules().get(top, ()) if name}
    entry = kind.entry_point(reference)
    return {entry.dist.name: entry.dist.version} if entry and entry.dist else {}


def arguments_of(found: type) -> list[str] | None:
    """The names that its constructor takes; None if it takes any."""
    parameters = inspect.signature(found).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters if parameter.kind is not parameter.VAR_POSITIONAL]


def check_parameters(classes: Mapping[str, type], parameters: Mapping[str, Any], key: str) -> None:
    """Each parameter under `key` must be taken by one of these classes, which are given by name."""
    arguments = [arguments_of(found) for found in classes.values()]
    known = [name for names in arguments for name in names or ()]
    for name in parameters if None not in arguments else ():
        if name not in known:
            owners = " or ".join(f"'{owner}'" for owner in classes)
            hint = suggest(name, known) if known else "Remove it."
            raise InputError(f"{key}.{name}: {owners} has no such parameter. {hint}")


def instance_of(found: type, name: str, parameters: Mapping[str, Any], net: Any = None) -> Any:
    """With its own copy of those parameters that it takes, and of `net` if it asks for a `grid`."""
    arguments = arguments_of(found)
    taken = {key: value for key, value in parameters.items() if arguments is None or key in arguments}
    if net is not None and "grid" in inspect.signature(found).parameters:
        taken = {"grid": net} | taken
    try:
        return found(**copy.deepcopy(taken))
    except (Exception, SystemExit) as fault:  # the user's code
        raise InputError(f"'{name}' cannot be made: {type(fault).__name__}: {fault}.") from fault
