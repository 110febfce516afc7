"""pandapower's `DERController`, held as plain data and answered by pandapower's own Q models and areas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.control.controller.DERController import DERBasics, PQVAreas, QModels

from network.arrays import Complexes, Floats, Ints

# They only hold numbers and compute on them, so data that names one runs nobody's code.
_PARTS = {
    name: kind
    for module in (DERBasics, PQVAreas, QModels)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and kind.__module__ == module.__name__
}


def part_as_data(part: Any) -> Any:
    """A Q model or an area, or anything within one. Raises TypeError for a class that is not pandapower's own."""
    if part is None or isinstance(part, bool | int | float):
        return part
    if _PARTS.get(name := type(part).__name__) is type(part):
        return {"class": name, "attributes": {key: part_as_data(value) for key, value in vars(part).items()}}
    if name == "Polygon":
        return {"polygon": np.array(part.exterior.coords).tolist()}
    return np.asarray(part, dtype=float).tolist()


def part_from_data(data: Any) -> Any:
    if isinstance(data, list):
        return np.array(data, dtype=float)
    if not isinstance(data, dict):
        return data
    if "polygon" in data:
        return PQVAreas.Polygon(np.array(data["polygon"], dtype=float))
    part: Any = object.__new__(_PARTS[data["class"]])
    vars(part).update({key: part_from_data(value) for key, value in data["attributes"].items()})
    return part


@dataclass(frozen=True, kw_only=True)
class DerControl:
    """The state that the controller's damped steps tend to."""

    units: Ints  # among the grid's
    sn_mva: Floats
    scaling: Floats  # pandapower applies it after the controller
    q_model: Any
    area: Any
    saturation_mva: Floats  # NaN where there is none
    reactive_first: bool

    def response(self, power: Complexes, vm_pu: Floats) -> Complexes:
        if power.ndim > 1:  # pandapower's areas take one state
            return np.array([self.response(*state) for state in zip(power, vm_pu, strict=True)])
        base_mva = self.sn_mva * self.scaling
        p_pu = np.maximum(power.real, 0.0) / base_mva
        q_pu = power.imag / base_mva
        if self.q_model:
            q_pu = self.q_model.step(vm_pu=vm_pu, p_pu=p_pu) + np.zeros(len(p_pu))
        if self.area and (outside := ~np.asarray(self.area.in_area(p_pu, q_pu, vm_pu), dtype=bool)).any():
            lowest, highest = self.area.q_flexibility(p_pu=p_pu[outside], vm_pu=vm_pu[outside]).T
            q_pu[outside] = np.minimum(np.maximum(q_pu[outside], lowest), highest)
        most_pu = np.nan_to_num(self.saturation_mva / self.sn_mva, nan=np.inf)
        first, second = (q_pu, p_pu) if self.reactive_first else (p_pu, q_pu)
        first = np.clip(first, -most_pu, most_pu)
        second = np.sign(second) * np.minimum(np.abs(second), np.sqrt(most_pu**2 - first**2))
        return base_mva * (second + 1j * first if self.reactive_first else first + 1j * second)
