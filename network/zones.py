"""One net with several operators. `bus.zone` names each bus's, and the zone of the external grid is the TSO's.

A DSO's grid holds its buses, the branches that join them to the TSO's, and an external grid at the TSO's end of those.
The TSO's grid has a load there in the DSO's place.
"""

import copy
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.toolbox import select_subnet

from network.arrays import Ints
from network.errors import InputError, shorten
from network.model import GridModel, unit_name
from network.stated_limits import NO_VOLTAGE_LIMITS

_ENDS = {
    "line": ("l", ["from_bus", "to_bus"]),
    "trafo": ("t", ["hv_bus", "lv_bus"]),
    "trafo3w": ("t3", ["hv_bus", "mv_bus", "lv_bus"]),
    "impedance": ("", ["from_bus", "to_bus"]),
}
_AT_BUSES = (
    "load",
    "sgen",
    "storage",
    "gen",
    "ext_grid",
    "shunt",
    "ward",
    "xward",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
)


@dataclass(frozen=True, kw_only=True)
class Zone:
    name: str
    grid: GridModel
    buses: list[int]  # its own, that are energised
    units: Ints  # for each of its grid's units, the position in the whole grid, or -1
    limits: Ints  # for each of its grid's limits, a row of the same one in the whole grid, or -1

    def owns(self, element: str, index: int) -> bool:
        """A DSO's external grid only stands for the TSO, whatever its index."""
        table = self.grid.net[element]
        return index in table.index and (element != "ext_grid" or table.bus[index] in self.buses)


@dataclass(frozen=True)
class Interface:
    bus: int  # of the TSO
    unit: str  # the load that stands for the DSO in the TSO's grid


class Zones:
    def __init__(self, grid: GridModel) -> None:
        net = grid.net
        zone_of = _zones_of_buses(grid)
        sources = [
            *net.ext_grid.bus[net.ext_grid.in_service],
            *net.gen.bus[net.gen.in_service & net.gen.slack.eq(True)],
        ]
        top, *others = zone_of[sources].unique()
        if others:
            raise InputError(f"the zones {top} and {others[0]} both have an external grid. Give one zone all of them.")
        net, with_stubs = _with_open_ends_apart(net, zone_of, top)
        boundaries = _boundaries(grid, net, with_stubs, top)
        if not boundaries:
            raise InputError("the grid has only one zone. Name each bus's operator in bus.zone.")
        self.distribution = [
            _zone(grid, name, zone_of, _distribution_net(net, with_stubs.index[with_stubs == name], buses))
            for name, buses in boundaries.items()
        ]
        own = _part(net, with_stubs.index[with_stubs == top])
        loads = pp.create_loads(
            own, [buses[0] for buses in boundaries.values()], 0.0, index=_new_ids(net, len(boundaries))
        )
        self.interfaces = [
            Interface(buses[0], unit_name("load", k)) for buses, k in zip(boundaries.values(), loads, strict=True)
        ]
        self.transmission = _zone(grid, top, zone_of, own)


def _new_ids(net: Any, count: int) -> list[int]:
    first = int(net.load.index.max()) + 1 if len(net.load) else 0
    return list(range(first, first + count))


def _zones_of_buses(grid: GridModel) -> pd.Series:
    """Of those that are energised. An auxiliary bus is in its home's."""
    stated = grid.net.bus.reindex(columns=["zone"]).zone
    zone_of = pd.Series({bus: stated[grid.home_bus(bus)] for bus in grid.node_of})
    if len(unnamed := zone_of.index[zone_of.isna() | zone_of.astype(str).isin(["", "None", "nan"])]):
        raise InputError(f"no zone is given for bus {shorten(list(unnamed), 5)}. Name each bus's operator in bus.zone.")
    zone_of = zone_of.astype(str)
    by_node = zone_of.groupby(zone_of.index.map(grid.node_of))
    if len(joined := zone_of.index[by_node.transform("nunique") > 1]):
        raise InputError(
            f"closed switches join bus {shorten(list(joined), 5)} across zones. Give those buses one zone."
        )
    return zone_of


def _with_open_ends_apart(whole: Any, zone_of: pd.Series, top: str) -> tuple[Any, pd.Series]:
    """An open branch still draws its charging from its closed end, so its open end gets a bus in that end's zone."""
    net = copy.deepcopy(whole)
    zones = zone_of.to_dict()
    for element, (kind, columns) in _ENDS.items():
        opened = net.switch[(net.switch.et == kind) & ~net.switch.closed]
        open_ends = set(zip(opened.element, opened.bus, strict=True))
        for index, *buses in net[element].loc[net[element].in_service, columns].itertuples():
            closed = {bus: zones[bus] for bus in buses if bus in zones and (index, bus) not in open_ends}
            owner = min(closed.values(), key=lambda zone: (zone == top, zone), default=top)
            for column, bus in zip(columns, buses, strict=True):
                if bus not in closed and zones.get(bus) != owner:
                    stub = int(net.bus.index.max()) + 1
                    net.bus = pd.concat([net.bus, net.bus.loc[[bus]].set_axis([stub])])
                    net[element].loc[index, column] = stub
                    net.switch.loc[opened.index[(opened.element == index) & (opened.bus == bus)], "bus"] = stub
                    zones[stub] = owner
    return net, pd.Series(zones)


def _boundaries(grid: GridModel, net: Any, zone_of: pd.Series, top: str) -> dict[str, list[int]]:
    """By DSO, the TSO's buses at which its branches end."""
    found = defaultdict[str, set[int]](set)
    for element, (_, columns) in _ENDS.items():
        for index, *buses in net[element].loc[net[element].in_service, columns].itertuples():
            zones = {bus: zone_of[bus] for bus in buses if bus in zone_of}
            if len(lower := set(zones.values()) - {top}) > 1:
                raise InputError(
                    f"{element} {index} joins the zones {' and '.join(sorted(lower))}. Open it, or make them one zone."
                )
            for name in lower:
                found[name] |= {int(bus) for bus, zone in zones.items() if zone == top}
    for name, buses in found.items():
        if len({grid.node_of[bus] for bus in buses}) != 1:
            raise InputError(
                f"the zone {name} meets the TSO's grid at {len(buses)} buses that are not joined. "
                "Give each part a zone of its own."
            )
    return {name: sorted(found[name]) for name in sorted(found)}


def _part(net: Any, buses: Any) -> Any:
    """Without the tables that may tell of other zones, and that no power flow reads."""
    own = select_subnet(net, list(buses), keep_everything_else=True)
    own.pop("profiles", None)
    for table in ("controller", "group"):
        own[table] = own[table][:0]
    return own


def _distribution_net(net: Any, buses: pd.Index, boundary: list[int]) -> Any:
    own = _part(net, [*buses, *boundary])
    for element in _AT_BUSES:
        own[element] = own[element][~own[element].bus.isin(boundary)]
    own.bus.loc[boundary, list(NO_VOLTAGE_LIMITS)] = list(NO_VOLTAGE_LIMITS.values())
    for bus in boundary:
        pp.create_ext_grid(own, bus)
    return own


def _zone(whole: GridModel, name: str, zone_of: pd.Series, net: Any) -> Zone:
    grid = GridModel(net, f"{whole.name}, zone {name}")
    rows = {limit: row for row, limit in enumerate(whole.limits.names)}
    return Zone(
        name=name,
        grid=grid,
        buses=zone_of.index[zone_of == name].tolist(),
        units=np.array([whole.unit_position.get(unit, -1) for unit in grid.units.index], dtype=int),
        limits=np.array([rows.get(limit, -1) for limit in grid.limits.names], dtype=int),
    )
