"""Reading TOML within limits. tomllib recurses on brackets, and needs gigabytes for one long dotted key."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from pandapower import pandapowerNet

from network.errors import InputError

MAX_BYTES = 20_000_000
MAX_DEPTH = 32
MAX_ENTRIES = 500_000  # keys, tables and lists; the numbers in a list do not count
MAX_INTEGER = 2**63

TOO_DEEP = f"tables or lists are nested more than {MAX_DEPTH} deep. Flatten them."
TOO_LONG = "a whole number has too many digits. Shorten it."

_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"""
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]++){{{MAX_DEPTH}}}")
_ENTRY = re.compile(r"[=\[{]|\.(?=[\w \t-]*+\.)")


def parse_toml(text: str) -> dict[str, Any]:
    """Raises `TOMLDecodeError` for what is no TOML, and `InputError` for what passes a limit."""
    bare = _without_text(text)
    if long_key := _LONG_KEY.search(bare):
        raise _too_deep(text, long_key.start())
    for count, _ in enumerate(_ENTRY.finditer(bare)):
        if count == MAX_ENTRIES:
            raise InputError(f"it holds more than {MAX_ENTRIES:,} keys, tables and lists. Cut it to what you need.")
    for mark, depth in _depths(bare, r"[\[\]{}]"):
        if depth > MAX_DEPTH:
            raise _too_deep(text, mark.start())
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:  # Python's own limit on the digits of an integer
        raise InputError(TOO_LONG) from None
    check_limits(tables)
    return tables


def check_limits(value: Any, place: tuple[str, ...] = ()) -> None:
    """Refuse what later code could not copy or convert. `place` holds the keys that lead to the value."""
    if len(place) > MAX_DEPTH:
        raise InputError(f"{'.'.join(place[:3])}: {TOO_DEEP}")
    if isinstance(value, int) and abs(value) > MAX_INTEGER:
        raise InputError(f"{'.'.join(place)}: {TOO_LONG}")
    if isinstance(value, Mapping | list | tuple) and not isinstance(value, pandapowerNet):
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            check_limits(part, (*place, str(key)))


def first_value(listed: str) -> str:
    """The text before the first comma that stands outside brackets and quotes."""
    for mark, depth in _depths(_without_text(listed), r"[\[\]{},]"):
        if mark[0] == "," and depth == 0:
            return listed[: mark.start()]
    return listed


def _without_text(text: str) -> str:
    """With strings and comments blanked out, and everything else in its place."""
    return _TEXT_OR_COMMENT.sub(lambda found: "_" * len(found[0]), text)


def _depths(bare: str, marks: str) -> Iterator[tuple[re.Match[str], int]]:
    depth = 0
    for mark in re.finditer(marks, bare):
        depth += (mark[0] in "[{") - (mark[0] in "]}")
        yield mark, depth


def _too_deep(text: str, position: int) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"line {line}: {TOO_DEEP}")
