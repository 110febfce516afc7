"""Make pandapower's JSON safe to hand to its loader, which imports and calls whatever a `_module` and `_class` name."""

import json
import re
from typing import Any

from network.errors import InputError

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


def only_data(node: Any, place: str = "", in_array: bool = False) -> Any:
    """`node` with no object but plain data. One that is of no use here becomes None, and any other is refused."""
    if isinstance(node, list):
        return [only_data(item, place, in_array) if isinstance(item, list | dict) else item for item in node]
    if not isinstance(node, dict):
        return node
    if any(_UNSPEAKABLE.search(key) for key in node):
        raise InputError(
            f"its {place or 'top level'} is damaged: a key holds characters that are no text. Save the grid again."
        )
    if "_module" not in node or "_class" not in node:
        return {key: only_data(value, place or key or "content", in_array) for key, value in node.items()}
    module, name = str(node["_module"]), str(node["_class"])
    if not any(re.fullmatch(home, module) and re.fullmatch(names, name) for home, names in _DATA.items()):
        if place in OBJECT_TABLES or _UNUSED_MODULES.fullmatch(module):
            return None
        raise InputError(
            f"its {place or 'top level'} asks to import {module}.{name}, and opening a grid runs no code. "
            "Remove that object from the grid, and save it again."
        )
    inline = {key: value for key, value in node.items() if key not in ("_module", "_class")}
    content, is_net = node.get("_object", node.get("_state", inline)), name == "pandapowerNet"
    # The loader decodes an array's items a second time, and a table or a net can pose as a signature.
    if (in_array and (is_net or name in _TABLES)) or (is_net and not isinstance(content, dict | str)):
        raise InputError(f"its {place or 'top level'} is damaged: a {name} is out of place. Save the grid again.")
    if name in _TABLES or (isinstance(content, str) and name.endswith(("Net", "Characteristic"))):
        content = only_data_text(content, place, in_array)  # pandas would take any other text for a path
    else:
        content = only_data(content, place, in_array or name == "array")
    kept = _TABLE_OPTIONS if name in _TABLES else {"dtype"}
    options = {key: only_data(value, place, in_array) for key, value in node.items() if key in kept}
    return {"_module": module, "_class": name, "_object": content, **options}


def only_data_text(text: Any, place: str, in_array: bool = False) -> str:
    """For JSON inside a string."""
    try:
        return json.dumps(only_data(json.loads(text), place, in_array))
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(f"its {place or 'content'} is damaged: it holds no JSON. Save the grid again.") from None
