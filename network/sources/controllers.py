"""A net's controllers, whose code is never run. Those of tap changers are read as data."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from network.errors import shorten
from network.tap_bands import BAND_COLUMNS, TapBand

TAP_CONTROLLER = "DiscreteTapControl"
_READ = ("element", "element_index", "side", "vm_lower_pu", "vm_upper_pu", "_vm_set_pu")
_MOST_LEVELS = 4


def controller_text(name: str, saved: Any) -> str:
    """What stands for a saved controller in a table that holds only data: its class, and the attributes that we read."""
    if name == TAP_CONTROLLER:
        with suppress(ValueError, RecursionError):
            if isinstance(attributes := json.loads(saved) if isinstance(saved, str) else saved, dict):
                return f"{name} {json.dumps({key: _plain(attributes.get(key)) for key in _READ})}"
    return name[:60]


def _plain(value: Any, level: int = 0) -> Any:
    """numpy's numbers and arrays are saved inside a wrapper."""
    if level > _MOST_LEVELS:
        return None
    if isinstance(value, dict):
        return _plain(value.get("_object"), level + 1)
    return [_plain(item, level + 1) for item in value] if isinstance(value, list) else value


def drop_controllers(net: Any) -> None:
    """Empty the controller table. Tap bands go to the trafo table, and the others in service become a caveat."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or table.empty:
        return
    net["controller"] = table.iloc[:0]
    running = table[table.in_service.ne(False)] if "in_service" in table else table
    objects = running["object"].dropna() if "object" in running else ()
    others = [item for item in objects if not _take_tap_bands(net, item)]
    if not (count := len(running) - len(objects) + len(others)):
        return
    classes = Counter(item.partition(" ")[0] if isinstance(item, str) else type(item).__name__ for item in others)
    kinds = f": {shorten([f'{number} {name}' for name, number in classes.most_common()], 5)}" if classes else ""
    net.setdefault("caveats", []).append(
        f"The grid's controllers are not run ({count} in service{kinds}): taps and setpoints stay as stored."
    )


def _take_tap_bands(net: Any, controller: Any) -> bool:
    """Whether it is a tap controller that we can follow. A subclass may behave otherwise, and is none."""
    try:
        if isinstance(controller, str) and controller.startswith(f"{TAP_CONTROLLER} "):
            bands = _bands(net, json.loads(controller.partition(" ")[2]))
        elif type(controller).__name__ == TAP_CONTROLLER:
            bands = _bands(net, vars(controller))
        else:
            return False
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return False
    for column, name in zip(BAND_COLUMNS, ("side", "min_vm_pu", "max_vm_pu"), strict=True):
        stated = pd.Series({trafo: getattr(band, name) for trafo, band in bands.items()}).reindex(net.trafo.index)
        net.trafo[column] = stated.where(stated.notna(), net.trafo[column]) if column in net.trafo else stated
    return True


def _bands(net: Any, attributes: Mapping[str, Any]) -> dict[int, TapBand]:
    trafos = np.atleast_1d(attributes["element_index"]).astype(int)
    side = attributes["side"]
    if attributes["element"] != "trafo" or side not in ("hv", "lv") or not len(trafos):
        raise ValueError
    steps_percent = net.trafo.tap_step_percent[trafos]
    low, high, setpoints = (np.broadcast_to(np.array(attributes.get(key), float), trafos.shape) for key in _READ[3:])
    bands = {
        int(trafo): TapBand(side, low[k], high[k])
        if np.isnan(setpoints[k])
        else TapBand.around(side, setpoints[k], steps_percent[trafo])
        for k, trafo in enumerate(trafos)
    }
    if not all(band.min_vm_pu < band.max_vm_pu for band in bands.values()):
        raise ValueError
    return bands
