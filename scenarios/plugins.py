"""Users' own classes: in a Python file beside the scenario, or installed under an entry point."""

import hashlib
import importlib.util
import sys
from importlib.metadata import entry_points
from pathlib import Path

from agents.strategies import STRATEGIES, Strategy
from agents.strategies.checks import USER_MODULE_PREFIX, describe
from network.errors import InputError, suggest

STRATEGY_ENTRY_POINTS = "flexcosim.strategies"


def file_of(reference: str) -> str | None:
    """The file of a reference like "mine.py:Class"."""
    file = reference.rpartition(":")[0]
    return file if file.endswith(".py") else None


def class_in_file(reference: str, folder: Path) -> type:
    """This runs the file. It is compiled afresh, for an edit within a second would slip past Python's own cache."""
    file, _, name = reference.rpartition(":")
    path = folder / Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"there is no file {path}. Put it beside the scenario.")
    source = path.read_bytes()
    module_name = USER_MODULE_PREFIX + hashlib.sha256(bytes(path.resolve()) + source).hexdigest()[:16]
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(module_name, None))
    module.__file__, sys.modules[module_name] = str(path), module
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
    installed = entry_points(group=STRATEGY_ENTRY_POINTS)
    if file_of(name):
        found = class_in_file(name, folder)
    elif name in installed.names:
        found = installed[name].load()
    else:
        hint = (
            'Add its class, as in "mine.py:Mine".'
            if name.endswith(".py")
            else suggest(name, [*STRATEGIES, *installed.names])
        )
        raise InputError(f"there is no strategy '{name}'. {hint}")
    if not (isinstance(found, type) and issubclass(found, Strategy)):
        raise InputError(f"'{name}' is no strategy. Derive it from cosim.Strategy.")
    return found
