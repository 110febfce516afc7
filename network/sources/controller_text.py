"""A controller as a line of text: its class, and the attributes that we read as JSON. So a net holds only data."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels
from pandapower.timeseries import DFData

from network.der_control import part_as_data

_TARGET = ("element", "element_index")
READ = {
    "DiscreteTapControl": (*_TARGET, "side", "vm_lower_pu", "vm_upper_pu", "_vm_set_pu"),
    "ContinuousTapControl": (*_TARGET, "side", "vm_set_pu"),
    "ConstControl": (*_TARGET, "variable", "scale_factor"),
    "DERController": (*_TARGET, "saturate_sn_mva", "q_prio", "profile_scale", "pq_simultaneity_factor", "ts_absolute"),
}
FAULTS = (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError, RecursionError, AssertionError)
_PROFILE_NAMES = {"ConstControl": "profile_name", "DERController": "p_profile"}
_CLASSES = (ConstControl, ContinuousTapControl, DERController, DiscreteTapControl)
_MOST_LEVELS = 4
# pandapower saves a Q model or an area as its `str`, which holds all that there is to know only for these.
_PRINTED = re.compile(r"(QModelConstQ|QModelCosphiP|QModelCosphiSn)\((?:q|cosphi)=([-+.\de]{1,30})\)")


def saved_as_text(name: str, saved: Any) -> str:
    """From a file's JSON. A controller that cannot be read is only its class."""
    if name in READ:
        with suppress(*FAULTS):
            attributes = json.loads(saved) if isinstance(saved, str) else saved
            parts = {key: _printed_part(attributes[key]) for key in ("q_model", "pqv_area") if key in attributes}
            return _text(name, attributes, _saved_frame(attributes.get("data_source")), parts)
    return name[:60]


def as_text(controller: Any) -> str:
    """From an object in memory. A subclass may behave otherwise, so it is only its name."""
    if isinstance(controller, str):
        return controller
    name = type(controller).__name__
    if type(controller) in _CLASSES:
        with suppress(*FAULTS):
            attributes = vars(controller)
            source = attributes.get("data_source")
            if source is None or type(source) is DFData:
                parts = {key: part_as_data(attributes[key]) for key in ("q_model", "pqv_area") if key in attributes}
                return _text(name, attributes, source and source.df, parts)
    return name


def _text(name: str, attributes: Any, frame: pd.DataFrame | None, parts: dict[str, Any]) -> str:
    read = {key: _plain(attributes.get(key)) for key in READ[name]} | parts
    if frame is not None and (columns := _plain(attributes.get(_PROFILE_NAMES[name]))) is not None:
        columns = columns if isinstance(columns, list) else [columns]
        is_numbered = frame.index.dtype.kind in "iu"
        read["steps"] = frame.index.tolist() if is_numbered else []
        read["values"] = frame[columns].to_numpy(float).tolist() if is_numbered else []
    return f"{name} {json.dumps(read)}"


def _plain(value: Any, level: int = 0) -> Any:
    """A file has numpy's numbers and arrays inside a wrapper."""
    if level > _MOST_LEVELS:
        return None
    if isinstance(value, dict):
        is_series = value.get("_class") == "Series"
        return _plain(json.loads(value["_object"])["data"] if is_series else value.get("_object"), level + 1)
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        return value.tolist()
    return [_plain(item, level + 1) for item in value] if isinstance(value, list | tuple | range) else value


def _saved_frame(source: Any) -> pd.DataFrame | None:
    if source is None:
        return None
    if source["_class"] != "DFData":
        raise TypeError
    table = json.loads(json.loads(source["_object"])["df"]["_object"])
    if any(len(row) != len(table["columns"]) for row in table["data"]):
        raise ValueError
    return pd.DataFrame(table["data"], table["index"], table["columns"])


def _printed_part(printed: Any) -> Any:
    if printed is None:
        return None
    if printed == "PQVArea4110":
        return part_as_data(PQVAreas.PQVArea4110())
    if (found := _PRINTED.fullmatch(printed)) is None:
        raise ValueError
    return part_as_data(getattr(QModels, found[1])(float(found[2])))
