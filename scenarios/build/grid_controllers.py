"""Follow the DER and constant controllers that a grid brings."""

import copy
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.der_control import DerControl, part_from_data
from network.errors import InputError, shorten
from network.model import GridModel, unit_name
from network.sources import GridSource
from network.sources.controller_text import FAULTS
from network.sources.controllers import CONST, DER
from scenarios.build.element_series import Cell
from scenarios.schema.controls import ControlsSpec


class GridControllers:
    """Those that the scenario runs. `source` is the grid without them, so that no caveat names them."""

    def __init__(self, spec: ControlsSpec, source: GridSource) -> None:
        net = copy.copy(source.net)
        self._texts: dict[str, list[str]] = {
            key: net.pop(key, []) if getattr(spec, key) else [] for key in (DER, CONST)
        }
        for key, kind in ((DER, "DERController"), (CONST, "ConstControl with a DFData")):
            if getattr(spec, key) and not self._texts[key]:
                reason = " ".join(caveat for caveat in net.get("caveats", ()) if "controllers" in caveat)
                raise InputError(
                    f"controls.{key}: the grid has no {kind} that can be read. {reason or 'Remove the key.'}"
                )
        self._follows_curves = spec.der_controllers is True
        self.source = GridSource(net, source.profiles)

    def series(self, stated_net: Any, steps: int, assumptions: list[str]) -> dict[Cell, Floats]:
        """Each cell's value by step, with the net's `scaling` applied to powers."""
        found: dict[Cell, Floats] = {}
        for key, texts in self._texts.items():
            for text in texts:
                with _reading(key):
                    found |= _values(json.loads(text), stated_net, steps)
        if found:
            assumptions.append(
                "The grid's controllers give their row 0 to the first step, row 1 to the second, and so on."
            )
        scalings = {cell[:2]: found.pop(cell) for cell in list(found) if cell[2] == "scaling"}
        for element, index in scalings:
            for column in stated_net[element].columns.intersection(["p_mw", "q_mvar"]):
                found.setdefault((element, index, column), np.full(steps, stated_net[element][column][index]))
        return {
            (element, index, column): values
            if column == "vm_pu"
            else values * scalings.get((element, index), stated_net[element].scaling[index])
            for (element, index, column), values in found.items()
        }

    def inverters(self, stated_net: Any, grid: GridModel) -> list[DerControl]:
        groups = []
        for text in self._texts[DER] if self._follows_curves else ():
            with _reading(DER):
                if group := _der_control(json.loads(text), stated_net.sgen, grid):
                    groups.append(group)
        units = pd.Index([unit for group in groups for unit in grid.units.index[group.units]])
        if units.has_duplicates:
            raise InputError(f"controls.{DER}: {units[units.duplicated()][0]} has two controllers. Remove one.")
        return groups


@contextmanager
def _reading(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise InputError(f"controls.{key}: {fault}") from None
    except FAULTS as fault:
        raise InputError(
            f"controls.{key}: a controller cannot be followed ({type(fault).__name__}: {fault}). Check that "
            "pandapower.runpp(net, run_control=True) works, or take it out of service."
        ) from fault


def _indices(attributes: dict[str, Any]) -> list[int]:
    return np.atleast_1d(attributes["element_index"]).astype(int).tolist()


def _values(attributes: dict[str, Any], net: Any, steps: int) -> dict[Cell, Floats]:
    if "values" not in attributes:
        return {}
    element = attributes["element"]
    indices = _indices(attributes)
    column = attributes.get("variable", "p_mw")
    table = pd.DataFrame(attributes["values"], attributes["steps"], dtype=float)
    whose = f"the controller of {element} {shorten(indices, 3)}"
    if len(missing := pd.RangeIndex(steps).difference(table.dropna().index)):
        raise InputError(
            f"{whose} has no value for step {missing[0]}. Number its rows from 0, or shorten time.steps. A table with "
            f"times goes in series.{element}.{column}."
        )
    values = np.broadcast_to(table.loc[range(steps)].to_numpy(), (steps, len(indices)))
    for key in ("scale_factor", "profile_scale", "pq_simultaneity_factor"):
        values = values * np.array(attributes.get(key, 1.0), dtype=float)
    if attributes.get("ts_absolute") is False:
        values = values * net[element].sn_mva[indices].to_numpy(float)
    if not np.isfinite(values).all():
        raise InputError(f"{whose} gives a value that is no finite number. Correct it.")
    return {(element, index, column): values[:, k] for k, index in enumerate(indices)}


def _der_control(attributes: dict[str, Any], sgens: pd.DataFrame, grid: GridModel) -> DerControl | None:
    indices = _indices(attributes)
    rows = sgens.loc[indices]
    names = [unit_name("sgen", index) for index in indices]
    is_live = np.array([name in grid.unit_position for name in names]) & (rows.scaling > 0).to_numpy()
    if not is_live.any():
        return None
    if len(unrated := rows.index[is_live & ~(rows.sn_mva > 0)]):
        raise InputError(
            f"sgen {shorten(list(unrated), 5)} has no sn_mva, to which its controller refers. Give it one."
        )
    control = DerControl(
        units=np.array([grid.unit_position[name] for name in np.array(names)[is_live]]),
        sn_mva=rows.sn_mva.to_numpy(float)[is_live],
        scaling=rows.scaling.to_numpy(float)[is_live],
        q_model=part_from_data(attributes["q_model"]),
        area=part_from_data(attributes["pqv_area"]),
        saturation_mva=np.broadcast_to(np.array(attributes["saturate_sn_mva"], dtype=float), len(indices))[is_live],
        reactive_first=bool(attributes["q_prio"]),
    )
    for vm_pu in (0.95, 1.0, 1.05):  # so that a fault shows before the run
        if not np.isfinite(control.response(control.sn_mva * (0.5 + 0j), np.full(is_live.sum(), vm_pu))).all():
            raise ValueError("its Q model gives no number")
    return control
