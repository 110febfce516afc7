"""Values as people type them, turned into the one spelling that the schema takes.

What could mean two things, or nothing, is left as it is, for the schema to refuse.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

_NUMBER = re.compile(r"[+-]?(?:(?:\d{1,40}(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan)", re.ASCII | re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"[+-]?\d{1,19}", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def choice(word: Any, choices: Iterable[Any]) -> Any:
    """The choice that `word` spells, in any case and with a space or underscore for a hyphen; or else `word`."""
    if not isinstance(word, str):
        return word
    return next((found for found in choices if _plain(str(found)) == _plain(word)), word)


def canonical(value: Any, annotation: Any) -> Any:
    """`value` as a key of this type spells it, all the way down through its tables and lists."""
    kinds = list(_alternatives(annotation))
    if isinstance(value, dict):
        return _table(value, kinds)
    lists = [kind for kind in kinds if get_origin(kind) is list]
    if isinstance(value, list):
        return [canonical(item, get_args(lists[0])[0]) for item in value] if lists else value
    if bool in kinds and isinstance(value, str):
        return {"true": True, "false": False}.get(_plain(value), value)
    if str in kinds:
        return value
    if float in kinds or int in kinds:
        if float not in kinds and isinstance(value, str) and _THOUSANDS.fullmatch(value.strip().replace(".", ",")):
            return value  # nobody gives a count three decimals, so "1.000" is no 1
        number = _number(value, comma_is_decimal=not lists) if isinstance(value, str) else value
        is_whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
        return int(number) if is_whole and float not in kinds and isinstance(value, str) else number
    return choice(value, [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)])


def _plain(word: str) -> str:
    return re.sub(r"[\s_]", "-", word.strip().casefold())


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _number(text: str, comma_is_decimal: bool) -> int | float | str:
    """Where a key also takes a list, "5,10" may be meant as one."""
    digits = text.strip().replace("\N{MINUS SIGN}", "-")
    if comma_is_decimal and not _THOUSANDS.fullmatch(digits):
        digits = re.sub(r"(?<=\d),(?=\d)", ".", digits)
    if _WHOLE_NUMBER.fullmatch(digits):
        return int(digits)
    return float(digits) if _NUMBER.fullmatch(digits) else text


def _table(table: dict[Any, Any], kinds: list[Any]) -> dict[Any, Any]:
    for kind in kinds:
        if get_origin(kind) is dict:
            key_type, value_type = get_args(kind)
            spelled = {canonical(key, key_type): canonical(value, value_type) for key, value in table.items()}
            return spelled if len(spelled) == len(table) else table  # or one of two spellings would be lost
    sections = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
    for section in sections:
        types = {name: field.annotation for name, field in section.model_fields.items()}
        takes_any = len(sections) == 1 or types["kind"] is str  # the section of users' kinds comes last
        if takes_any or canonical(table.get("kind"), types["kind"]) in get_args(types["kind"]):
            return canonical_table(table, types)
    return table


def canonical_table(table: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    return {key: canonical(value, types.get(key, Any)) for key, value in table.items()}
