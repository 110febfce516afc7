"""Make pandapower's JSON safe to hand to its loader, which imports and calls whatever a `_module` and `_class` name."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from network.errors import InputError
from network.sources.controller_text import saved_as_text

_TABLES = {"DataFrame", "Series"}
_TABLE_OPTIONS = {"orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_OPTIONS |= {"index_name", "index_names", "column_name", "column_names"}
_DATA = {  # by module, the classes that only hold data
    r"pandapower\.auxiliary": "pandapowerNet",
    r"pandas(\.core\.(frame|series))?": "DataFrame|Series",
    r"pandas": r"(Range|U?Int64|Float64|Datetime|Timedelta|Period|Multi|Categorical|Interval)?Index",
    r"numpy": r"array|bool_?|u?int(\d+|c|p|_)|float(\d+|_)|longlong",
    r"builtins": "tuple|set|frozenset|complex",
    r"shapely": "Point|LineString|Polygon",
    r"pandapower\.control\.util\.characteristic": "(Spline|LogSpline)?Characteristic",
}
_UNSPEAKABLE = re.compile("[\0\ud800-\udfff]")  # pandas' parser drops these, and so would read another key than ours
_UNUSED_MODULES = re.compile(r"(pandapower|geopandas|networkx|geojson)(\..*)?")
OBJECT_TABLES = ("controller", "output_writer", "protection")  # they hold users' classes, and a power flow needs none
TOO_DEEP = "its content is nested more deeply than any grid's. Save the grid again, with pandapower.to_json."
# A table in a net that is text holds curves that are text. Each level doubles the backslashes of those within.
_MOST_TEXT_LEVELS = 4
_SMALL_DTYPE = re.compile(r"(?!.*\d{4})[<>|]?[A-Za-z_]+\d*(\[.*\])?")  # "U999999999" takes 4 GB for each cell
_MOST_ARRAY_CHARACTERS = 10_000_000
_MOST_PLAIN_CELLS = 5_000_000


def only_data(node: Any, place: str = "", in_array: bool = False, text_level: int = 0) -> Any:
    """`node` with no object but plain data, and none that is far larger in memory than in the file.

    A controller becomes text, another object that is of no use here becomes None, and any other is
    refused.
    """
    if isinstance(node, list):
        return [
            only_data(item, place or "content", in_array, text_level) if isinstance(item, list | dict) else item
            for item in node
        ]
    if not isinstance(node, dict):
        return node
    if any(_UNSPEAKABLE.search(key) for key in node):
        raise _damaged(place, "a key holds characters that are no text")
    if "_module" not in node or "_class" not in node:
        for key, value in node.items() if not place else ():  # early versions save tables as plain dictionaries
            if _filled_cells(value) > _MOST_PLAIN_CELLS:
                raise _damaged(key, "its rows and columns do not fit its cells")
        return {key: only_data(value, place or key or "content", in_array, text_level) for key, value in node.items()}
    module = str(node["_module"])
    name = str(node["_class"])
    if not any(re.fullmatch(home, module) and re.fullmatch(names, name) for home, names in _DATA.items()):
        if place == "controller" and name.isidentifier():
            return saved_as_text(name, node.get("_object"))
        if place in OBJECT_TABLES or _UNUSED_MODULES.fullmatch(module):
            return None
        raise InputError(
            f"its {place or 'top level'} asks to import {module}.{name}, and opening a grid runs no code. "
            "Remove that object from the grid, and save it again."
        )
    inline = {key: value for key, value in node.items() if key not in ("_module", "_class")}
    content = node.get("_object", node.get("_state", inline))
    is_net = name == "pandapowerNet"
    # The loader decodes an array's items a second time, and a table or a net can pose as a signature.
    if (in_array and (is_net or name in _TABLES)) or (is_net and not isinstance(content, dict | str)):
        raise _damaged(place, f"a {name} is out of place")
    if is_net and place:  # the loader takes a fifth of a second for each, however empty
        return None
    kept = _TABLE_OPTIONS if name in _TABLES else {"dtype"}
    options = {key: only_data(value, place or key, in_array, text_level) for key, value in node.items() if key in kept}
    dtypes = options.get("dtype")
    check_dtypes(dtypes.values() if isinstance(dtypes, dict) else [dtypes], place)
    if name in _TABLES:  # pandas would take any text but JSON for a path
        if options.get("orient") == "table":  # its schema names further types
            raise _damaged(place, "its layout is not pandapower's")
        table = _decoded(content, place, in_array, text_level)
        if _cells(table, options.get("orient")) > len(content):
            raise _damaged(place, "its rows and columns do not fit its cells")
        content = json.dumps(table)
    elif isinstance(content, str) and name.endswith(("Net", "Characteristic")):
        content = json.dumps(_decoded(content, place, in_array, text_level))
    else:
        content = only_data(content, place, in_array or name == "array", text_level)
        _check_sequence(name, content, place)
    return {"_module": module, "_class": name, "_object": content, **options}


def only_data_text(text: str, place: str) -> str:
    """For JSON inside a string."""
    return json.dumps(_decoded(text, place, False, 0))


def check_dtypes(dtypes: Iterable[Any], place: str) -> None:
    for dtype in dtypes:
        if not isinstance(dtype, bool | None) and not (len(text := str(dtype)) < 100 and _SMALL_DTYPE.fullmatch(text)):
            raise _damaged(place, f"{str(dtype)[:30]!r} is no type for a column")


def _damaged(place: str, reason: str) -> InputError:
    return InputError(f"its {place or 'top level'} is damaged: {reason}. Save the grid again.")


def _decoded(text: Any, place: str, in_array: bool, text_level: int) -> Any:
    if text_level >= _MOST_TEXT_LEVELS:
        raise InputError(TOO_DEEP)
    try:
        tree = json.loads(text)
    except (ValueError, TypeError):
        raise _damaged(place or "content", "it holds no JSON") from None
    return only_data(tree, place, in_array, text_level + 1)


def _cells(table: Any, orient: Any) -> int:
    """How many cells pandas makes of a table, for it fills in those that the file leaves out."""
    if orient == "split" and isinstance(table, dict):
        labelled = math.prod(len(labels) for key in ("index", "columns") if isinstance(labels := table.get(key), list))
        return max(labelled, _filled_cells(table.get("data")))
    return _filled_cells(table)


def _filled_cells(rows: Any) -> int:
    if not isinstance(rows, list | dict):
        return 0
    rows = list(rows.values()) if isinstance(rows, dict) else rows
    keys = {key for row in rows if isinstance(row, dict) for key in row}
    longest = max((len(row) for row in rows if isinstance(row, list)), default=0)
    return len(rows) * max(len(keys), longest)


def _check_sequence(name: str, content: Any, place: str) -> None:
    if name.endswith("Index") and not isinstance(content, list):  # RangeIndex(10**12) is short to write
        raise _damaged(place, f"a {name} holds no list")
    if name != "array":
        return
    # numpy gives each item of an array the room of its longest text.
    leaves = list(_leaves(content))
    if len(leaves) * max((len(leaf) for leaf in leaves if isinstance(leaf, str)), default=0) > _MOST_ARRAY_CHARACTERS:
        raise _damaged(place, "an array of texts is too large")


def _leaves(node: Any) -> Iterator[Any]:
    if isinstance(node, list):
        for item in node:
            yield from _leaves(item)
    elif isinstance(node, dict):
        yield from _leaves(node.get("_object"))
    else:
        yield node
