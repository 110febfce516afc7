"""A scenario's steps without the market, and the connections that a hosting map tries in them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from network.arrays import Floats, Ints
from network.errors import InputError, naming_source, refuse
from network.hosting.map.capacity import MapProblem
from network.hosting.map.states import Controls
from network.model import GridModel
from network.phases import ALL_PHASES, PHASES
from network.powerflow.security import OperatingPoint
from network.tap_control import TapChangers
from scenarios.case import Case
from scenarios.schema.hosting import HostingMap

SIGNS = {"generation": 1.0, "load": -1.0}


@dataclass(frozen=True)
class MapCase:
    problem: MapProblem
    buses: list[int]
    connections: dict[str, Ints]  # by kind, and then by bus; buses that switches join share one


def build_map(case: Case, spec: HostingMap, curtailment_percent: float) -> MapCase:
    area = case.area
    grid = area.grid
    buses = list(dict.fromkeys(spec.buses or grid.buses[grid.bus_node >= 0].tolist()))
    refuse("hosting.map.buses", [fault for bus in buses if (fault := grid.bus_fault(bus))])
    nodes, node_of_bus = np.unique([grid.node_of[bus] for bus in buses], return_inverse=True)
    per_mw = _spread(grid, nodes, spec.phase)
    rules = area.operator.rules
    taps = rules.taps
    problem = MapProblem(
        variants=area.schedule.variants,
        controls=Controls(taps.changers if taps else TapChangers(()), bool(taps and taps.is_optimised), rules.curves),
        per_mw=sp.csr_array(sp.vstack([sign * per_mw for sign in SIGNS.values()])),
        profiles=np.column_stack([_profile(case, spec, kind) for kind in SIGNS]).repeat(len(nodes), axis=1),
        curtailment=curtailment_percent / 100,
    )
    return MapCase(problem, buses, {kind: k * len(nodes) + node_of_bus for k, kind in enumerate(SIGNS)})


def _spread(grid: GridModel, nodes: Ints, phase: str) -> sp.csr_array:
    if phase != ALL_PHASES and not grid.has_phases:
        raise InputError("hosting.map.phase: this grid is judged with equal phases. Set power_flow.phases to 3.")
    by_phase = grid.nodes_at(nodes)
    chosen = by_phase if phase == ALL_PHASES else by_phase[[PHASES.index(phase)]]
    places = np.tile(np.arange(len(nodes)), len(chosen)), chosen.ravel()
    return sp.csr_array((np.full(chosen.size, 1 / len(chosen)), places), shape=(len(nodes), grid.size))


def _profile(case: Case, spec: HostingMap, kind: str) -> Floats:
    if (stated := getattr(spec, f"{kind}_profile")) is None:
        return np.ones(case.timeline.steps)
    with naming_source(f"hosting.map.{kind}_profile"):
        factors = case.timeline.factors(stated)
        if factors.min() < 0 or not factors.any():
            raise InputError("it must be above 0 in some of the scenario's steps, and below 0 in none. Correct it.")
    return factors


def points_without_market(case: Case) -> Iterator[OperatingPoint]:
    """Before the controls have answered. It plays the case's devices, so it serves once."""
    area = case.area
    for step in range(case.timeline.steps):
        background = area.baselines.with_errors(step, area.baselines.at(step))
        own = {one.unit: one.without_market for _, fleet in area.aggregators for one in fleet.deliver(step, {})}
        yield OperatingPoint.of(area.grid.with_injections(background, own), area.schedule.at(step))
