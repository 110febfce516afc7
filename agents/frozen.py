"""Quicker construction of the frozen dataclasses of which every step makes one for each device or bid."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any, ParamSpec, TypeVar

Fields = ParamSpec("Fields")
Frozen = TypeVar("Frozen")


def quick_constructor(kind: Callable[Fields, Frozen]) -> Callable[Fields, Frozen]:
    """A function that takes the arguments of this frozen dataclass, and gives the same instance sooner.

    Calling the class packs the keywords into a dictionary, and then calls `object.__setattr__` for each field.
    """
    declared = fields(kind)  # type: ignore[arg-type]
    assert all(one.init and not one.kw_only and one.default_factory is MISSING for one in declared)
    assert not hasattr(kind, "__post_init__"), "it must do no more than store its arguments"
    names = [one.name for one in declared]
    cells = ", ".join(f"{name!r}: {name}" for name in names)
    lines = [
        f"def {kind.__name__}({', '.join(names)}):",
        "_made = _new(_kind)",
        f"_set(_made, '__dict__', {{{cells}}})",  # Python reads a dictionary of its own faster than one filled in place
        "return _made",
    ]
    namespace: dict[str, Any] = {"_new": object.__new__, "_set": object.__setattr__, "_kind": kind}
    exec("\n    ".join(lines), namespace)  # as `dataclass` writes its `__init__`
    construct = namespace[kind.__name__]
    construct.__defaults__ = tuple(one.default for one in declared if one.default is not MISSING)
    return construct
