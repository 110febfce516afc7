"""Pydantic's findings, put in the user's terms: the key, what is wrong, and what to write."""

import re
import reprlib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from network.errors import suggest
from scenarios.plugins.kinds import DEVICE
from scenarios.schema import Scenario
from scenarios.schema.devices import PLUGIN_TAG, AnyDevice

_WITH_DEVICES = ("devices", "placements")
DEVICE_KINDS = {tag.tag: section for section, tag in map(get_args, get_args(get_args(AnyDevice)[0]))}
_PLAIN_TYPES = {
    "model_type": "a table, such as [time]",
    "model_attributes_type": "a table",
    "dict_type": "a table",
    "list_type": "a list in square brackets",
    "string_type": "text in quotes",
    "int_type": "a whole number, written like 1250",
    "float_type": "a number, written like 1250 or 1.25",
    "bool_type": "true or false",
}


def explain(error: Mapping[str, Any]) -> str:
    place = error["loc"]
    kind = error["type"]
    given = error["input"]
    is_tag = [
        k == (2 if place[0] == "devices" else 4) and place[k - 2] == "devices" and place[0] in _WITH_DEVICES
        for k in range(len(place))
    ]
    key = ".".join(str(part) for part, tag in zip(place, is_tag, strict=True) if not tag)
    if kind == "extra_forbidden" and is_tag[-2:-1] == [True] and place[-2] == PLUGIN_TAG:
        return f"{key}: unknown key. If it is an argument of the class, put it in the device's `parameters`."
    if kind == "extra_forbidden":
        return f"{key}: unknown key. {_suggest_key(place)}"
    if kind == "missing":
        return f"{key}: this key is required. Add it; `cosim init` writes an example."
    if kind == "union_tag_not_found" and not isinstance(given, dict):
        return f"{key}: got {reprlib.repr(given)}, but it must be a table."
    if kind == "union_tag_not_found":
        return f"{key}.kind: this key is required. Choose from: {', '.join(DEVICE.built_in)}."
    if kind == "union_tag_invalid":
        return f"{key}.kind: {given['kind']!r} is no kind of device. {DEVICE.hint(str(given['kind']))}"
    if kind == "literal_error" and key == "format":
        return f"format: {given!r} is not a format that this release reads. Upgrade flexcosim."
    if kind == "literal_error":
        choices = re.findall(r"[\w.-]+", error["ctx"]["expected"].replace(" or ", ", "))
        return f"{key}: {given!r} is no choice here. {suggest(given, choices)}"
    if kind == "value_error":
        message = str(error["ctx"]["error"])
        return f"{key}{': ' * bool(key)}{message}" + ("" if message.endswith((".", "?")) else ".")
    if kind == "model_type" and isinstance(place[-1], int):
        return f"{key}: got {reprlib.repr(given)}, but it must be a table of keys in braces, as in {{ key = value }}."
    if kind.startswith("int_") and place[-1] == "bus":
        return f"{key}: got {reprlib.repr(given)}, but it must be the bus's index in net.bus, which is a whole number."
    wanted = _PLAIN_TYPES.get(kind) or error["msg"].removeprefix("Input should be ")
    return f"{key}: got {reprlib.repr(given)}, but it must be {wanted}."


def _suggest_key(place: tuple[Any, ...]) -> str:
    """A key that is right but in the wrong table is a commoner slip than a far-fetched spelling."""
    if "." in str(place[-1]):
        return "A key with dots is for `overrides`. Here, give each of its parts a table of its own."
    if (
        place[0] != "series"
        and len(place) < 3
        and (homes := [path for path in _paths(Scenario) if path.split(".")[-1] == place[-1]])
    ):
        return f"Did you mean '{homes[0]}'?"
    model: Any = Scenario
    for part in place[:-1]:
        if model is None:
            model = DEVICE_KINDS.get(part)
        elif isinstance(part, str):
            annotation = model.model_fields[part].annotation
            model = next(_sections_in(annotation), None) if part != "devices" else None
    return suggest(place[-1], model.model_fields)


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _sections_in(part)


def _paths(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if field.annotation in list(_sections_in(field.annotation)):
            yield from _paths(next(_sections_in(field.annotation)), f"{name}.")
