"""Users' own classes: in a Python file beside the scenario, or installed under an entry point."""

import hashlib
import importlib.util
import sys
from importlib.metadata import EntryPoint, EntryPoints, entry_points, packages_distributions, version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.strategies import STRATEGIES, Strategy
from agents.strategies.checks import USER_MODULE_PREFIX, describe
from network.errors import InputError, suggest
from network.paths import is_file, user_path

if TYPE_CHECKING:
    from scenarios.schema import Scenario

STRATEGY_ENTRY_POINTS = "flexcosim.strategies"


def file_of(reference: str) -> str | None:
    """The file of a reference like "mine.py:Class"."""
    file = reference.rpartition(":")[0]
    return file if file.endswith(".py") else None


def class_in_file(reference: str, folder: Path) -> type:
    """This runs the file. It is compiled afresh, for an edit within a second would slip past Python's own cache."""
    file, _, name = reference.rpartition(":")
    path = folder / user_path(file)
    if not is_file(path):
        raise InputError(f"there is no file {path}. Put it beside the scenario.")
    source = path.read_bytes()
    module_name = USER_MODULE_PREFIX + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(module_name, None))
    module.__file__ = str(path)
    sys.modules[module_name] = module
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as fault:  # the user's code
        raise InputError(
            f"{path} cannot be loaded: {fault if isinstance(fault, SyntaxError) else describe(fault)}."
        ) from fault
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"{path} has no class '{name}'. {suggest(name, classes)}")
    return classes[name]


def find_strategy(name: str, folder: Path) -> type[Strategy]:
    if name in STRATEGIES:
        return STRATEGIES[name]
    if file_of(name):
        found = class_in_file(name, folder)
    elif entry := _entry_point(name):
        found = _load(entry)
    else:
        hint = (
            'Add its class, as in "mine.py:Mine".'
            if name.endswith(".py")
            else suggest(name, [*STRATEGIES, *installed_strategies().names])
        )
        raise InputError(f"there is no strategy '{name}'. {hint}")
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"'{name}' is no strategy. Derive it from cosim.Strategy.")
    return found


def installed_strategies() -> EntryPoints:
    try:
        return entry_points(group=STRATEGY_ENTRY_POINTS)
    except (TypeError, ValueError, AttributeError) as fault:  # Python reads the entry points of every package
        raise InputError(
            f"an installed package has a damaged entry_points.txt ({fault}). Reinstall or remove that package."
        ) from fault


def installed_plugins(scenario: "Scenario") -> dict[str, str]:
    """The version of each installed distribution that gives the scenario a strategy or a simulator."""
    strategies = {rules.strategy for rules in (scenario.fleet, *scenario.aggregators)} - STRATEGIES.keys()
    entries = [_entry_point(name) for name in strategies if not file_of(name)]
    found = {entry.dist.name: entry.dist.version for entry in entries if entry and entry.dist}
    if classes := [spec.python for spec in scenario.simulators if spec.python and not file_of(spec.python)]:
        owners = packages_distributions()
        modules = {reference.partition(":")[0].partition(".")[0] for reference in classes}
        found |= {name: version(name) for module in modules for name in owners.get(module, ()) if name}
    return dict(sorted(found.items()))


def _entry_point(name: str) -> EntryPoint | None:
    offered = list(installed_strategies().select(name=name))
    if len({entry.value for entry in offered}) > 1:
        packages = " and ".join(sorted(map(_package_of, offered)))
        raise InputError(f"{packages} each offer a strategy '{name}'. Uninstall all but one.")
    return offered[0] if offered else None


def _load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as fault:  # the plug-in's code
        raise InputError(
            f"the entry point '{entry.name} = {entry.value}' of {_package_of(entry)} cannot be loaded: "
            f"{type(fault).__name__}: {fault}. Mend or reinstall that package."
        ) from fault


def _package_of(entry: EntryPoint) -> str:
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else "a package"
