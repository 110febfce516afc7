"""A net's controllers, whose code is never run. Those that pandapower brings are read as data."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from network.errors import shorten
from network.sources.controller_text import FAULTS, as_text
from network.tap_bands import BAND_COLUMNS, TapBand

# Keys of a net as it was read, each with a list of controllers as JSON text. A scenario's key of that name runs them.
DER = "der_controllers"
CONST = "const_controllers"
SERIES_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu",),
}


def drop_controllers(net: Any) -> None:
    """Empty the controller table. What can be read stays in the net as data, and the rest in service becomes a caveat."""
    table = net.get("controller")
    if not isinstance(table, pd.DataFrame) or table.empty:
        return
    net["controller"] = table.iloc[:0]
    running = table[table.in_service.ne(False)] if "in_service" in table else table
    texts = [as_text(item) for item in running["object"].dropna()] if "object" in running else []
    others = [text.partition(" ")[0] for text in texts if not _take(net, text)]
    if not (count := len(running) - len(texts) + len(others)):
        return
    kinds = f": {shorten([f'{number} {name}' for name, number in Counter(others).most_common()], 5)}" if others else ""
    remedy = " A file does not keep a DERController's curve: give the net itself, or state controls.inverters."
    net.setdefault("caveats", []).append(
        f"The grid's controllers are not run ({count} in service{kinds}): taps and setpoints stay as stored."
        + remedy * ("DERController" in others)
    )


def take_unrun_caveats(net: Any) -> list[str]:
    """Remove the controllers that were read and are still in the net, and say that they are not run."""
    found = []
    for key, kind in ((DER, "DERController"), (CONST, "ConstControl")):
        if isinstance(texts := net.pop(key, None), list) and texts:
            found.append(
                f"The grid's controllers are not run ({len(texts)} in service: {len(texts)} {kind}), so their setpoints stay "
                f"as stored. A scenario with controls.{key} = true runs them."
            )
    return found


def _take(net: Any, text: str) -> bool:
    """Whether we can follow it."""
    name, _, data = text.partition(" ")
    try:
        attributes = json.loads(data)
        if name in ("DiscreteTapControl", "ContinuousTapControl"):
            _take_tap_bands(net, attributes)
            return True
        element = attributes["element"]
        if not np.isin(attributes["element_index"], net[element].index).all():
            return False
        if name == "DERController" and element == "sgen":
            net.setdefault(DER, []).append(data)
            return True
        if name == "ConstControl" and "values" in attributes and attributes["variable"] in SERIES_COLUMNS[element]:
            net.setdefault(CONST, []).append(data)
            return True
        return False
    except FAULTS:
        return False


def _take_tap_bands(net: Any, attributes: Mapping[str, Any]) -> None:
    bands = _bands(net, attributes)
    for column, name in zip(BAND_COLUMNS, ("side", "min_vm_pu", "max_vm_pu"), strict=True):
        stated = pd.Series({trafo: getattr(band, name) for trafo, band in bands.items()}).reindex(net.trafo.index)
        net.trafo[column] = stated.where(stated.notna(), net.trafo[column]) if column in net.trafo else stated
    if "vm_set_pu" in attributes:
        net.setdefault("assumptions", []).append(
            f"trafo {shorten(list(bands), 5)}: local control takes whole positions near the setpoint of its "
            "ContinuousTapControl, where pandapower would take a fraction of a step."
        )


def _bands(net: Any, attributes: Mapping[str, Any]) -> dict[int, TapBand]:
    trafos = np.atleast_1d(attributes["element_index"]).astype(int)
    side = attributes["side"]
    if attributes["element"] != "trafo" or side not in ("hv", "lv") or not len(trafos):
        raise ValueError
    steps_percent = net.trafo.tap_step_percent[trafos]
    keys = ("vm_lower_pu", "vm_upper_pu", "vm_set_pu" if "vm_set_pu" in attributes else "_vm_set_pu")
    low, high, setpoints = (np.broadcast_to(np.array(attributes.get(key), float), trafos.shape) for key in keys)
    bands = {
        int(trafo): TapBand(side, low[k], high[k])
        if np.isfinite([low[k], high[k]]).all()
        else TapBand.around(side, setpoints[k], steps_percent[trafo])
        for k, trafo in enumerate(trafos)
    }
    if not all(band.min_vm_pu < band.max_vm_pu for band in bands.values()):
        raise ValueError
    return bands
