"""Tie outside simulators to the grid's units and buses."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, get_args

from agents.devices.base import DeviceModel
from agents.signals import BusSignal, Signal, SignalName, UnitSignal
from network.errors import InputError, naming_source, suggest
from network.model import GridModel
from network.paths import user_path
from scenarios.case import Area, ExternalSimulator
from scenarios.inputs import Inputs
from scenarios.plugins.kinds import SIMULATOR
from scenarios.schema.world import Simulator

REACTIVE = ".q_mvar"
ACTIVE = ".p_mw"


class _UnitNames:
    """A unit goes by its device's name, by its own such as "load:3", or by its name in the grid."""

    def __init__(self, grid: GridModel, devices: Mapping[str, DeviceModel]) -> None:
        named = defaultdict[str, list[str]](list)
        for unit, element, index in zip(grid.units.index, grid.units.element, grid.units["index"], strict=True):
            if isinstance(name := grid.net[element].name[index], str):
                named[name].append(unit)
        self._units = named | {unit: [unit] for unit in grid.unit_position}
        self._units |= {name: [device.unit] for name, device in devices.items()}

    def find(self, name: str) -> str:
        if name not in self._units:
            raise InputError(f"there is no '{name}'. {suggest(name, self._units)}")
        unit, *others = self._units[name]
        if others:
            raise InputError(f"'{name}' is the name of {unit} and of {others[0]}. Write one of those.")
        return unit


def build_simulators(
    specs: Sequence[Simulator], area: Area, devices: Mapping[str, DeviceModel], inputs: Inputs, label: str
) -> list[ExternalSimulator]:
    if not specs:
        return []
    names = _UnitNames(area.grid, devices)
    unfed = {device.unit for _, fleet in area.aggregators for device in fleet.devices if not device.TAKES_PROFILE}
    taken = set[tuple[str, str]]()
    simulators = []
    for k, spec in enumerate(specs):
        key = f"simulators.{k}"
        if any(spec.name == other.name for other in specs[:k]):
            raise InputError(f"{key}.name: '{spec.name}' is used twice. Rename one.")
        feeds = {}
        for name, attribute in spec.feeds.items():
            with naming_source(f"{key}.feeds"):
                unit = names.find(name.removesuffix(REACTIVE).removesuffix(ACTIVE))
                fed = unit, "q_mvar" if name.endswith(REACTIVE) else "p_mw"
                if (
                    fed in taken
                    or unit in unfed
                    or (area.grid.units.element[unit] == "gen" and name.endswith(REACTIVE))
                ):
                    raise InputError(f"'{name}' is fed already, or takes no profile. Remove it.")
            taken.add(fed)
            feeds[fed] = attribute
        with naming_source(f"{key}.device"):
            own = [names.find(spec.device)] if spec.device else sorted({unit for unit, _ in feeds})
        simulator = ExternalSimulator(
            name=spec.name,
            place=f"{label}: {key}",
            load=partial(inputs.plugin, SIMULATOR, spec.python) if spec.python else None,
            address=spec.connect,
            params=_resolved(spec.params, inputs),
            model=spec.model,
            model_params=_resolved(spec.model_params, inputs),
            feeds=feeds,
            listens={
                attribute: _signal(name, spec.bus, own, area.grid, key) for attribute, name in spec.listens.items()
            },
            records=list(dict.fromkeys(spec.records)),
        )
        simulators.append(simulator)
    return simulators


def _signal(name: SignalName, bus: int | None, units: Sequence[str], grid: GridModel, key: str) -> Signal:
    """`units` are those that the simulator names as its device, or else feeds."""
    if name in get_args(UnitSignal):
        if len(units) != 1:
            raise InputError(f"{key}.listens: '{name}' is of one device. Say which, as in device = \"load:3\".")
        return Signal(name, unit=units[0])
    if name not in get_args(BusSignal):
        return Signal(name)
    buses = {grid.home_bus(int(grid.units.bus[unit])) for unit in units} if bus is None else {bus}
    if len(buses) != 1:
        raise InputError(f"{key}.listens: '{name}' is of one bus. Say which, as in bus = {grid.buses[-1]}.")
    if fault := grid.bus_fault(bus := buses.pop()):
        raise InputError(f"{key}.bus: {fault}")
    return Signal(name, bus=bus)


def _resolved(params: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """A value like { file = "pv.csv" } stands for that file's path."""
    return {
        key: str(inputs.folder / user_path(value["file"]))
        if isinstance(value, dict) and value.keys() == {"file"} and isinstance(value["file"], str)
        else inputs.parameters(value)
        for key, value in params.items()
    }
