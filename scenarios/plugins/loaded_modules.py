"""Whether a module in memory is still what its file says. In a notebook the file is often edited after the import."""

import ast
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from scenarios.plugins.files import SourceFile


def differs_from_file(module_name: str, source: SourceFile) -> str | None:
    """The name of a function or a plain value that differs, if that file's module is loaded."""
    module = sys.modules.get(module_name)
    if module is None or Path(getattr(module, "__file__", None) or "").resolve() != source.path.resolve():
        return None
    try:
        tree = ast.parse(source.content)
        written = {_essence(code) for code in _nested(compile(tree, "", "exec", dont_inherit=True))}
    except (SyntaxError, ValueError):
        return module_name
    is_as_compiled = "SourceFileLoader" in type(module.__loader__).__name__  # an import hook may rewrite the code
    for code in _own_code(module, module.__file__) if is_as_compiled else ():
        if _essence(code) not in written:
            return f"{module_name}.{code.co_qualname}"
    return next(_changed_values(module, module_name, tree.body), None)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _essence(code: CodeType) -> tuple[Any, ...]:
    """Without its lines, which an edited comment would move."""
    constants = (_essence(one) if isinstance(one, CodeType) else (type(one), one) for one in code.co_consts)
    return code.co_qualname, code.co_code, code.co_names, *constants


def _own_code(owner: Any, file: str | None) -> Iterator[CodeType]:
    for member in list(vars(owner).values()):
        if isinstance(member, FunctionType) and member.__code__.co_filename == file:
            yield member.__code__
        elif inspect.ismodule(owner) and isinstance(member, type) and member.__module__ == owner.__name__:
            yield from _own_code(member, file)


def _changed_values(owner: Any, path: str, body: list[ast.stmt]) -> Iterator[str]:
    """Of the names that the body assigns once, to a literal; and of its functions' literal defaults."""
    stored = [
        node.id
        for statement in body
        if not isinstance(statement, ast.ClassDef | ast.FunctionDef)
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]
    for statement in body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
                if stored.count(name) == 1 and _differs(vars(owner).get(name), value):
                    yield f"{path}.{name}"
            case ast.ClassDef(name) if isinstance(vars(owner).get(name), type):
                yield from _changed_values(vars(owner)[name], f"{path}.{name}", statement.body)
            case ast.FunctionDef(name) if not statement.decorator_list:
                defaults = getattr(vars(owner).get(name), "__defaults__", None) or ()
                if any(map(_differs, defaults, statement.args.defaults)):
                    yield f"{path}.{name}"


def _differs(value: Any, node: ast.expr) -> bool:
    """A list, dict or set may be filled by the module itself, so only constants count."""
    with suppress(ValueError, TypeError):
        if isinstance(written := ast.literal_eval(node), int | float | str | tuple):
            return not inspect.isdatadescriptor(value) and bool(value != written)
    return False
