"""A file for a class that was given in memory, so that it can be stored with the results and run elsewhere.

A class from a module is imported by that file, and the module travels as its neighbour. One from a script, a notebook or
a function is written out, with the imports, functions, classes and plain values that it uses.
"""

import __future__

import ast
import builtins
import inspect
import linecache
import symtable
import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from agents.user_code import OUR_PACKAGES, USER_MODULE_PREFIX, is_installed
from scenarios.plugins.files import PACKAGE, PluginFile, SourceFile, installed_modules, with_neighbours
from scenarios.plugins.loaded_modules import differs_from_file

VALUE_MARK = "  # as it was when the run began"
_Definition = ast.ClassDef | ast.FunctionDef


class NotPortable(Exception):
    """Says why a class cannot be written to a file."""


def installed_reference(found: type) -> str | None:
    """`module:Class`, if a package of this environment provides it."""
    module = _home_of(found)
    return f"{found.__module__}:{found.__qualname__}" if module and _is_installed(module) else None


def file_of_class(found: type) -> PluginFile:
    """A file in which it has its own `__name__`."""
    writer = _Writer()
    writer.bind(found.__name__, found)
    sections = (sorted(writer.imports, key=lambda line: ("__future__" not in line, line)), writer.values)
    parts = [*("\n".join(lines) for lines in sections), *writer.definitions, "\n".join(writer.class_values)]
    main = SourceFile(Path(f"{found.__name__}.py"), ("\n\n\n".join(filter(None, parts)) + "\n").encode())
    script = getattr(sys.modules.get("__main__"), "__file__", None)
    file = with_neighbours(main, [*writer.folders, Path(script).parent if script else Path()])
    for name, source in file.neighbours.items():
        if difference := differs_from_file(name.removesuffix(PACKAGE), source):
            raise NotPortable(f"{difference} is not as {source.path.name} has it. Reload that module if it was edited")
    return file


def without_values(source: bytes) -> list[bytes]:
    """The lines of such a file that are code, and not the values that its names had."""
    return [line for line in source.splitlines() if line and not line.endswith(VALUE_MARK.encode())]


def is_local_module(name: str) -> bool:
    """Whether it can be imported, and no package of this environment provides it. Nothing is run to find out."""
    top = name.partition(".")[0]
    with suppress(ImportError, ValueError):
        if (spec := find_spec(top)) and top not in (*OUR_PACKAGES, *sys.stdlib_module_names, *installed_modules()):
            return not any(map(is_installed, [spec.origin] if spec.origin else spec.submodule_search_locations or ()))
    return False


def _is_installed(module: ModuleType) -> bool:
    top = module.__name__.partition(".")[0]
    file = getattr(module, "__file__", None)
    return (
        top in (*OUR_PACKAGES, *sys.stdlib_module_names)
        or bool(file and is_installed(file))
        or top in installed_modules()
    )


def _folder_of(module: ModuleType) -> Path | None:
    """From which its name leads to its file."""
    file = getattr(module, "__file__", None)
    if not file or module.__name__ == "__main__" or module.__name__.startswith(USER_MODULE_PREFIX):
        return None
    parts = Path(file).with_suffix("").parts
    parts = parts[:-1] if parts[-1] == "__init__" else parts
    names = tuple(module.__name__.split("."))
    return Path(*parts[: -len(names)]) if parts[-len(names) :] == names else None


def _home_of(value: Any) -> ModuleType | None:
    """The module from which it can be imported by its own name."""
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    if (
        module is None
        or module.__name__ == "__main__"
        or getattr(module, getattr(value, "__name__", ""), None) is not value
    ):
        return None
    return module if _is_installed(module) or _folder_of(module) else None


class _Writer:
    def __init__(self) -> None:
        self.imports = set[str]()
        self.values = list[str]()
        self.definitions = list[str]()
        self.class_values = list[str]()
        self.folders = list[Path]()
        self._bound = dict[str, Any]()

    def bind(self, name: str, value: Any) -> None:
        """Write what gives `name` this value."""
        if name in self._bound:
            if self._bound[name] is not value:
                raise NotPortable(f"it uses two things that are both called '{name}'")
            return
        self._bound[name] = value
        if isinstance(value, ModuleType):
            self._import(value, f"import {value.__name__}", value.__name__, name)
        elif home := _home_of(value):
            # A stored file must outlast our internal paths.
            public = sys.modules.get("cosim")
            is_public = value.__name__ in getattr(public, "__all__", ()) and getattr(public, value.__name__) is value
            self._import(
                home, f"from {'cosim' if is_public else home.__name__} import {value.__name__}", value.__name__, name
            )
        elif inspect.isclass(value) or isinstance(inspect.unwrap(value), FunctionType):
            self._define(name, value)
        elif literal := self._literal(value):
            self.values.append(f"{name} = {literal}{VALUE_MARK}")
        else:
            raise NotPortable(f"it uses '{name}', a {type(value).__name__} from outside it")

    def _import(self, module: ModuleType, statement: str, own_name: str, name: str) -> None:
        if not _is_installed(module):
            if (folder := _folder_of(module)) is None:
                raise NotPortable(f"it uses the module {module.__name__}, which has no file of that name")
            self.folders.append(folder)
        self.imports.add(statement if own_name == name else f"{statement} as {name}")

    def _literal(self, value: Any) -> str | None:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf" and np.isfinite(value).all():
            self.bind("numpy", np)
            return f"numpy.array({value.tolist()!r}, {value.dtype.name!r})[()]"
        if type(value) is float:
            return repr(value) if np.isfinite(value) else f"float('{value}')"
        if type(value) is set:  # whose order changes from one process to the next
            return f"set({listed})" if (listed := self._literal(sorted(value, key=repr))) else None
        with suppress(Exception):  # its repr and its equality are the user's
            if type(parsed := ast.literal_eval(repr(value))) is type(value) and parsed == value:
                return repr(value)
        return None

    def _define(self, name: str, value: Any) -> None:
        functions = list(_functions_of(value))
        source, tree = _definition(value, functions)
        if any(function.__code__.co_flags & __future__.annotations.compiler_flag for function in functions):
            self.imports.add(future := "from __future__ import annotations")
        else:
            future = ""
        scope = _scope(value, functions)
        for used in sorted(
            set(_global_names(symtable.symtable(f"{future}\n{source}", name, "exec"))) - {value.__name__}
        ):
            if used in scope:
                self.bind(used, scope[used])
            elif not hasattr(builtins, used):
                raise NotPortable(f"it uses '{used}', which no longer exists")
        self.imports.update(f"import {module}" for module in _submodules(tree, scope))
        self.definitions.append(source if name == value.__name__ else f"{source}\n\n\n{name} = {value.__name__}")
        for function in functions:
            self._keep_defaults(name + function.__code__.co_qualname.removeprefix(value.__qualname__), function)
        if inspect.isclass(value):
            self._keep_attributes(name, value, tree)

    def _keep_defaults(self, path: str, function: FunctionType) -> None:
        """They were worked out when it was defined, from names that may have changed since."""
        if function.__defaults__ or function.__kwdefaults__:
            self.bind("inspect", inspect)
        own = f"inspect.unwrap({path})"

        def text(default: Any, as_written: str) -> str:
            if not (literal := self._literal(default)) and not callable(default):
                raise NotPortable(f"a default argument of {path} is a {type(default).__name__}")
            return literal or as_written

        if defaults := [text(one, f"{own}.__defaults__[{k}]") for k, one in enumerate(function.__defaults__ or ())]:
            self.class_values.append(f"{own}.__defaults__ = ({', '.join(defaults)},){VALUE_MARK}")
        for key, default in (function.__kwdefaults__ or {}).items():
            place = f"{own}.__kwdefaults__[{key!r}]"
            self.class_values.append(f"{place} = {text(default, place)}{VALUE_MARK}")

    def _keep_attributes(self, name: str, found: type, tree: _Definition) -> None:
        """They may have been set since it was defined."""
        written = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        written |= {node.name for node in tree.body if isinstance(node, _Definition)}
        for key, attribute in vars(found).items():
            if key.startswith(("__", "_abc_", "_is_", "_field")) or inspect.isdatadescriptor(attribute):
                continue
            if literal := self._literal(attribute):
                self.class_values.append(f"{name}.{key} = {literal}{VALUE_MARK}")
            elif key not in written:
                raise NotPortable(f"its attribute '{key}' was set from outside it")


def _functions_of(value: Any) -> Iterator[FunctionType]:
    """Itself, or the methods that were written in it."""
    for member in vars(value).values() if inspect.isclass(value) else [value]:
        function = inspect.unwrap(member.fget if isinstance(member, property) and member.fget else member)
        if isinstance(function, FunctionType) and function.__code__.co_qualname.startswith(value.__qualname__):
            yield function


def _definition(value: Any, functions: list[FunctionType]) -> tuple[str, _Definition]:
    """A notebook's class has no file, but its methods know their cell."""
    places = [(linecache.getlines(f.__code__.co_filename, f.__globals__), f.__code__.co_firstlineno) for f in functions]
    if not places:
        with suppress(OSError, TypeError):
            lines, before = inspect.findsource(value)
            places = [(lines, before + 1)]
    for lines, line in places:
        with suppress(SyntaxError):
            for node in ast.walk(ast.parse("".join(lines))):
                if isinstance(node, _Definition) and node.name == value.__name__:
                    first = min(part.lineno for part in (node, *node.decorator_list))
                    if first <= line <= (node.end_lineno or 0):
                        written = "".join(lines[first - 1 : node.end_lineno]).rstrip()
                        return ast.unparse(node) if node.col_offset else written, node
    raise NotPortable(f"the source of {value.__name__} cannot be found")


def _scope(value: Any, functions: list[FunctionType]) -> Mapping[str, Any]:
    """What its names mean: the variables of the function around it, its bases, and its module's names."""
    near = {base.__name__: base for base in getattr(value, "__bases__", ())}
    for function in functions:
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                near[name] = cell.cell_contents
    module = functions[0].__globals__ if functions else getattr(sys.modules.get(value.__module__), "__dict__", {})
    return ChainMap(near, module)


def _global_names(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        if symbol.is_global() and symbol.is_referenced() and not symbol.get_name().startswith("__"):
            yield symbol.get_name()
    for child in table.get_children():
        yield from _global_names(child)


def _submodules(tree: ast.AST, scope: Mapping[str, Any]) -> Iterator[str]:
    """Such as `scipy.optimize`, which an import of the package alone may not load."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            root, _, rest = ast.unparse(node).partition(".")
            if isinstance(module := scope.get(root), ModuleType) and f"{module.__name__}.{rest}" in sys.modules:
                yield f"{module.__name__}.{rest}"
