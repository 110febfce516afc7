"""Quicker construction of the frozen dataclasses of which every step makes one for each device or bid."""

from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any, ParamSpec, TypeVar, cast

Fields = ParamSpec("Fields")
Frozen = TypeVar("Frozen")


def quick_constructor(kind: Callable[Fields, Frozen]) -> Callable[Fields, Frozen]:
    """A function that takes the fields of this frozen dataclass by keyword, and gives the same instance sooner.

    The class calls `object.__setattr__` for each field, and this calls it once. Only the type checker sees the names.
    """
    dataclass = cast(type, kind)
    declared = fields(dataclass)
    assert all(one.init and one.default_factory is MISSING for one in declared)
    assert not hasattr(kind, "__post_init__"), "it must do no more than store its arguments"
    defaults = {one.name: one.default for one in declared if one.default is not MISSING}

    def construct(**values: Any) -> Any:
        made: Any = object.__new__(dataclass)
        object.__setattr__(made, "__dict__", defaults | values)
        return made

    return cast(Callable[Fields, Frozen], construct)
