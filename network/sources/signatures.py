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
    r"pandas": r"(Range|Int64|Float64|Datetime)?Index",
    r"numpy": r"array|bool_?|u?int(\d+|c|p|_)|float(\d+|_)|longlong",
    r"builtins": "tuple|set|frozenset|complex",
    r"shapely": "Point|LineString|Polygon",
    r"pandapower\.control\.util\.characteristic": "(Spline|LogSpline)?Characteristic",
}
_UNUSED_MODULES = re.compile(r"(pandapower|geopandas|networkx|geojson)(\..*)?")
OBJECT_TABLES = ("controller", "output_writer", "protection")  # they hold users' classes, and a power flow needs none


def only_data(node: Any, place: str = "") -> Any:
    """`node` with no object but plain data. One that is of no use here becomes None, and any other is refused."""
    if isinstance(node, list):
        return [only_data(item, place) if isinstance(item, list | dict) else item for item in node]
    if not isinstance(node, dict):
        return node
    if "_module" not in node or "_class" not in node:
        return {key: only_data(value, place or key) for key, value in node.items()}
    module, name = str(node["_module"]), str(node["_class"])
    if not any(re.fullmatch(home, module) and re.fullmatch(names, name) for home, names in _DATA.items()):
        if place in OBJECT_TABLES or _UNUSED_MODULES.fullmatch(module):
            return None
        raise InputError(
            f"its {place or 'top level'} asks to import {module}.{name}, and opening a grid runs no code. "
            "Remove that object from the grid, and save it again."
        )
    content = node.get("_object", node.get("_state"))
    if name in _TABLES or (isinstance(content, str) and name.endswith(("Net", "Characteristic"))):
        content = only_data_text(content, place)  # pandas would take any other text for a path
    else:
        content = only_data(content, place)
    kept = _TABLE_OPTIONS if name in _TABLES else {"dtype"}
    options = {key: only_data(value, place) for key, value in node.items() if key in kept}
    return {"_module": module, "_class": name, "_object": content, **options}


def only_data_text(text: Any, place: str) -> str:
    """For JSON inside a string."""
    try:
        return json.dumps(only_data(json.loads(text), place))
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError(f"its {place or 'content'} is damaged: it holds no JSON. Save the grid again.") from None
