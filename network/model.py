"""The one grid model that markets, regions and the security check share."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from network.arrays import Complexes, Floats, Ints
from network.errors import InputError
from network.internals import UNIT_ELEMENTS, Admittances
from network.limits import Limits
from network.prepare import own_buses
from network.runpp_options import PowerFlowOptions
from network.unit_limits import UnitLimits

INJECTION_SIGN = {"load": -1.0, "sgen": 1.0, "storage": -1.0, "gen": 1.0}
MOST_VARIANTS = 32  # sets of generators at their reactive limits, whose grids are kept
Derived = TypeVar("Derived")


def unit_name(element: str, index: int) -> str:
    return f"{element}:{index}"


class GridModel:
    """A prepared net with its admittances, limits and units.

    An *injection* is a complex power per node in MVA, positive into the grid, as drawn at 1 pu. A *unit* is an
    energised load, sgen, storage or gen; arrays over units follow `units` and keep pandapower's signs.
    """

    has_phases = False
    connections: sp.csr_array | None = None  # by node and connection: the node's share, if a unit can have several

    def __init__(self, net: Any, name: str) -> None:
        self.net = net
        self.name = name
        self._derived = dict[Any, Any]()
        self.options = PowerFlowOptions.of(net)
        try:
            self.admittances = Admittances(net)
        except (UserWarning, ValueError, TypeError, FloatingPointError, NotImplementedError) as fault:
            raise InputError(
                f"{name}: pandapower cannot build this grid ({fault}). pandapower.diagnostic helps to find the element."
            ) from fault
        self.size = self.admittances.size
        self.buses = own_buses(net).to_numpy()
        self.bus_node = self.admittances.nodes_of(self.buses)
        if np.isin(self.bus_node, [-1, *self.admittances.slack]).all():
            raise InputError(
                f"{name}: the external grid reaches no other bus, so there is no grid to study. "
                "Close its switches, and put its lines and transformers in service."
            )
        everywhere = self.admittances.nodes_of(net.bus.index.to_numpy())
        self.node_of = {int(bus): int(node) for bus, node in zip(net.bus.index, everywhere, strict=True) if node >= 0}
        self.units = self._list_units()
        self.unit_position = {name: position for position, name in enumerate(self.units.index)}
        self.unit_sign = self.units.element.map(INJECTION_SIGN).to_numpy(float)
        places = self.units.node.to_numpy(), np.arange(len(self.units))
        self._at_nodes = sp.csr_array((self.unit_sign, places), shape=(self.size, len(self.units)))
        self.unit_limits = UnitLimits(net, self.units, self.admittances)
        self._stored_power = self.unit_limits.enforced(self.units.p_mw.to_numpy() + 1j * self.units.q_mvar.to_numpy())
        self.reactive_range = self.unit_limits.enforced_reactive_range(self._stored_power)  # by node
        self.power_at_range = self._stored_power  # the units' power at which that range holds
        self.limits = self._limits_of(net)

    def _limits_of(self, net: Any) -> Limits:
        return Limits(net, self.admittances, may_yield=np.isfinite(self.reactive_range).sum(axis=0) > 0)

    def _list_units(self) -> pd.DataFrame:
        rows = []
        for element in UNIT_ELEMENTS:
            table = self.net[element]
            table = table[table.in_service & table.bus.isin(self.node_of)]
            if element == "gen":
                table = table[~table.slack.eq(True)].assign(q_mvar=0.0)
            for index, bus, p_mw, q_mvar in zip(table.index, table.bus, table.p_mw, table.q_mvar, strict=True):
                rows.append((unit_name(element, index), element, index, bus, self.node_of[bus], p_mw, q_mvar))
        units = pd.DataFrame(rows, columns=["unit", "element", "index", "bus", "node", "p_mw", "q_mvar"])
        return units.astype({"index": int, "bus": int, "node": int, "p_mw": float, "q_mvar": float}).set_index("unit")

    def with_taps(self, taps: Mapping[int, float]) -> "GridModel":
        """The grid with these transformers at these tap positions. Nodes, units and limits keep their order."""
        if not taps:
            return self
        other = self.with_admittances(self.admittances.with_taps(taps))
        other.net = copy.copy(self.net)
        other.net["trafo"] = self.net.trafo.astype({"tap_pos": float})
        other.net.trafo.loc[list(taps), "tap_pos"] = list(taps.values())
        return other

    def with_shunt_steps(self, steps: Mapping[int, float]) -> "GridModel":
        """The grid with these energised shunts, which have no table of steps, at these steps."""
        if not steps:
            return self
        table = self.net.shunt
        drawn_mva = np.zeros(self.size, dtype=complex)
        for index, step in steps.items():
            row = table.loc[index]
            node = self.node_of[row.bus]
            ratio = 1.0 if pd.isna(row.vn_kv) else self.admittances.base_kv[node] / row.vn_kv
            drawn_mva[node] += complex(row.p_mw, row.q_mvar) * (step - row.step) * ratio**2
        other = self.with_admittances(self.admittances.with_more_shunt(drawn_mva))
        other.net = copy.copy(self.net)
        other.net["shunt"] = table.astype({"step": float})
        other.net.shunt.loc[list(steps), "step"] = list(steps.values())
        return other

    def with_voltage_setpoints(self, vm_pu: Mapping[tuple[str, int], float]) -> "GridModel":
        """The grid with these energised external grids and gens, by element and index, holding these voltages."""
        if not vm_pu:
            return self
        net = copy.copy(self.net)
        for element in {element for element, _ in vm_pu}:
            net[element] = net[element].copy()
        for (element, index), value in vm_pu.items():
            net[element].loc[index, "vm_pu"] = value
        by_node = {self.node_of[net[element].bus[index]]: value for (element, index), value in vm_pu.items()}
        other = self.with_admittances(self.admittances.with_held_voltages(by_node, net))
        other.net = net
        return other

    def with_limits_of(self, net: Any) -> "GridModel":
        """`net` differs from the grid's own only in its limits."""
        other = copy.copy(self)
        other.net = net
        other.limits = self._limits_of(net)
        return other

    def with_admittances(self, admittances: Admittances) -> "GridModel":
        other = copy.copy(self)
        other.admittances = admittances
        other.limits = self.limits.on(admittances)
        return other

    def with_generation(self, unit_power: Complexes) -> "GridModel":
        """The grid with its generators' enforced reactive limits as their capability curves have them at this power."""
        curved = list(self.unit_limits.enforced_gen_curves)
        if not curved or np.array_equal(unit_power.real[curved], self.power_at_range.real[curved]):
            return self
        other = copy.copy(self)
        other.reactive_range = self.unit_limits.enforced_reactive_range(unit_power)
        other.power_at_range = unit_power
        return other

    @property
    def may_limit_generators(self) -> bool:
        """Whether a generator that holds its voltage has an enforced reactive limit."""
        return self.options.enforces_q_limits and bool(np.isfinite(self.reactive_range[:, self.admittances.pv]).any())

    def reactive_limits_passed(
        self, voltage: Complexes, injection: Complexes, power: Complexes | None = None
    ) -> Floats:
        """For each node that holds its voltage, the limit in Mvar that it passes, or NaN. Takes a state in each row too."""
        pv = self.admittances.pv
        supplied = self.imbalance(voltage, injection).imag[..., pv]
        limits = self.reactive_range if power is None else self.unit_limits.enforced_reactive_range(power)
        allowed = np.clip(supplied, *limits[..., pv])
        return np.where(allowed == supplied, np.nan, allowed)

    def at_reactive_limits(self, passed: Floats) -> tuple["GridModel", Complexes]:
        """The grid in which the generators that pass a limit stay at it, as in `runpp`; and what they then inject."""
        nodes: Ints = self.admittances.pv[~np.isnan(passed)]
        variants = self._derived.setdefault("variants", {})
        if (key := nodes.tobytes()) not in variants:
            if len(variants) >= MOST_VARIANTS:
                variants.clear()
            variants[key] = copy.copy(self)
            variants[key].admittances = self.admittances.with_free_voltage(nodes)
        return variants[key], 1j * np.bincount(nodes, passed[~np.isnan(passed)], self.size)

    def refuse_options(self, asker: str, instead: str, distributed_slack: bool = True) -> None:
        """For a method that cannot follow line temperatures that depend on the load, nor perhaps a distributed slack."""
        is_distributed = distributed_slack and self.admittances.slack_share is not None
        if option := "tdpf" if self.options.heats_lines else "distributed_slack" if is_distributed else None:
            raise InputError(
                f"{self.name}: {asker} cannot follow the grid's stored power flow option {option}. "
                f"Use {instead}, or remove that option from the grid."
            )

    def derived(self, kind: Callable[["GridModel"], Derived]) -> Derived:
        """`kind(self)`, such as a solver, made once."""
        if kind not in self._derived:
            self._derived[kind] = kind(self)
        return self._derived[kind]

    def __getstate__(self) -> dict[str, Any]:
        """A copy derives its own."""
        return self.__dict__ | {"_derived": {}}

    def stored_power(self) -> Complexes:
        """Each unit's power as the net states it, within the limits that it enforces."""
        return self._stored_power.copy()

    def net_with(self, unit_power: Complexes) -> Any:
        """A copy of the net with these powers."""
        net = copy.deepcopy(self.net)
        units = self.units.assign(p_mw=unit_power.real, q_mvar=unit_power.imag)
        for element, rows in units.groupby("element"):
            columns = ["p_mw"] if element == "gen" else ["p_mw", "q_mvar"]
            net[element].loc[rows["index"], columns] = rows[columns].to_numpy()
        return net

    def with_injections(self, unit_power: Complexes, injections: Mapping[str, complex]) -> Complexes:
        """`unit_power`, with the named units set to these injections."""
        positions = np.array([self.unit_position[unit] for unit in injections], dtype=int)
        power = unit_power.astype(complex)
        power[positions] = self.unit_sign[positions] * np.array(list(injections.values()), dtype=complex)
        return power

    def injection(self, unit_power: Complexes) -> Complexes:
        """For one set of unit powers, or one in each row."""
        return self.admittances.fixed_injection + (self._at_nodes @ unit_power.T).T

    def voltage_dependence(self, vm_pu: Floats) -> tuple[Complexes, Complexes]:
        """The factor on each node's injection, and its slope. The real part is for P, the imaginary part for Q."""
        current = self.admittances.current_share
        impedance = self.admittances.impedance_share
        return (1 + 1j) + current * (vm_pu - 1) + impedance * (vm_pu**2 - 1), current + 2 * impedance * vm_pu

    def imbalance(self, voltage: Complexes, injection: Complexes) -> Complexes:
        """The power that each node lacks. In a solved state only slack and generator nodes supply any."""
        if self.admittances.is_voltage_dependent:
            injection = by_parts(injection, self.voltage_dependence(np.abs(voltage))[0])
        return voltage * np.conj(self.admittances.ybus @ voltage.T).T - injection

    def interface(self, voltage: Complexes, injection: Complexes) -> complex:
        """The import over all external grids."""
        return complex(self.imbalance(voltage, injection)[self.admittances.slack].sum())

    def branch_losses_mw(self, voltage: Complexes) -> float:
        return float(self.branch_effects(voltage, np.ones(self.size, dtype=complex)).sum())

    @property
    def balanced(self) -> "GridModel":
        """The same grid with equal phases."""
        return self

    def nodes_at(self, balanced_nodes: Ints | int) -> Ints:
        """By phase, the nodes that stand for these of the `balanced` grid."""
        return np.asarray(balanced_nodes)[None]

    def at_units(self, by_node: Floats) -> Floats:
        """Node values at the units; the mean of its phases for a unit that has several."""
        return (by_node if self.connections is None else by_node @ self.connections)[..., self.units.node.to_numpy()]

    def connection_of(self, bus: int, unit: str) -> int:
        """Where a change in this unit's power at this bus enters the grid."""
        return self.node_of[bus]

    def judged_nodes(self, vm_pu: Floats) -> Ints:
        """For each of the user's buses, the node that shows its voltage, or -1."""
        return self.bus_node

    def vm_at_buses(self, vm_pu: Floats) -> Floats:
        return np.where(self.bus_node >= 0, vm_pu[self.judged_nodes(vm_pu)], np.nan)

    def branch_effects(self, voltage: Complexes, gradient: Complexes) -> Floats:
        """By branch, the change of a quantity with this gradient, if the power that enters the branch were injected."""
        a = self.admittances
        at_from = voltage[a.from_node]
        at_to = voltage[a.to_node]
        flow_from = at_from * np.conj(a.yff * at_from + a.yft * at_to)
        flow_to = at_to * np.conj(a.ytf * at_from + a.ytt * at_to)
        return (gradient[a.from_node].conj() * flow_from + gradient[a.to_node].conj() * flow_to).real

    @property
    def replay_net(self) -> Any:
        """The net that is stored with results, and in which plain pandapower replays their setpoints."""
        return self.net

    def at_buses(self, by_node: Floats) -> Floats:
        """Node values at the user's buses, NaN where a bus is not energised."""
        return np.where(self.bus_node >= 0, by_node[..., self.bus_node], np.nan)

    def home_bus(self, bus: int) -> int:
        """The user's bus for a bus that may be auxiliary."""
        home = self.net.bus.home_bus[bus] if "home_bus" in self.net.bus else np.nan
        return bus if np.isnan(home) else int(home)

    def bus_fault(self, bus: int) -> str | None:
        """Why nothing can be connected at `bus`, or None if it can."""
        if bus in self.buses:
            return None if bus in self.node_of else f"bus {bus} is not energised. Choose a bus that is supplied."
        nearest = self.buses[np.argmin(np.abs(self.buses.astype(float) - bus))]
        span = f"{self.buses.min()} to {self.buses.max()}"
        return f"the grid has no bus {bus}; its buses run from {span}. Did you mean {nearest}?"


def by_parts(power: Complexes, factor: Complexes) -> Complexes:
    """Scale P by the real part of `factor` and Q by its imaginary part."""
    return power.real * factor.real + 1j * power.imag * factor.imag
