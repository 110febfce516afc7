"""What a key of the schema may hold, for code that must find every series or plug-in wherever it stands."""

from collections.abc import Iterator, Sequence
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel

from scenarios.plugins.kinds import PluginKind

Types = tuple[Any, ...]  # the alternatives, and any PluginKind that marks them


def _flat(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        inner, *marks = get_args(annotation)
        yield from _flat(inner)
        yield from (mark for mark in marks if isinstance(mark, PluginKind))
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _flat(member)
    else:
        yield annotation


@cache
def _field_types(section: type[BaseModel], key: str) -> Types:
    field = section.model_fields.get(key)
    return tuple(_flat(field.rebuild_annotation())) if field else ()


def types_under(types: Types, key: object) -> Types:
    """Those of the entry `key` in a table or list of these types."""
    found: list[Any] = []
    for kind in types:
        if kind is Any:
            found.append(Any)
        elif get_origin(kind) in (dict, list):
            found += _flat(get_args(kind)[-1])
        elif isinstance(kind, type) and issubclass(kind, BaseModel) and isinstance(key, str):
            found += _field_types(kind, key)
    return tuple(found)


def plugin_kind(types: Sequence[Any]) -> PluginKind | None:
    return next((kind for kind in types if isinstance(kind, PluginKind)), None)


def takes_list(types: Sequence[Any]) -> bool:
    return any(get_origin(kind) is list for kind in types)
