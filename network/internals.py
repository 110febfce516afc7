"""The only module that touches pandapower's private structures. Its test pins what it assumes."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import scipy.sparse as sp
from pandapower.build_branch import _calc_trafo_parameter
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.bustypes import bustypes
from pandapower.pypower.makeSbus import makeSbus
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from pandapower.pypower.newtonpf import newtonpf
from scipy.sparse.linalg import spsolve

from network.arrays import Complexes, Ints

UNIT_ELEMENTS = ("load", "sgen", "storage", "gen")
COLLAPSED_PU = 0.1  # a node without power also balances at 0 pu, which is no state of the grid
MAX_ITERATIONS = 50  # pandapower's 10 are too few for voltage-dependent loads, which its Jacobian leaves out
_TAPPED_COLUMNS = [
    getattr(idx_brch, name) for name in ("BR_R", "BR_X", "BR_G", "BR_B", "BR_G_ASYM", "BR_B_ASYM", "TAP", "SHIFT")
]


def run_power_flow(net: Any, **options: Any) -> bool:
    """Call `runpp` quietly and say whether it converged."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=MAX_ITERATIONS, **options)
        except pp.LoadflowNotConverged:
            return False
    return True


class Admittances:
    """The matrices that pandapower builds for a net, scaled so that `V * conj(ybus @ V)` is in MVA.

    A *node* is an energised bus of pandapower's internal case: buses joined by closed switches share one, and open
    line ends and the star points of three-winding transformers get their own.
    """

    def __init__(self, net: Any) -> None:
        idle = copy.deepcopy(net)
        for element in UNIT_ELEMENTS:
            idle[element][[c for c in ("p_mw", "q_mvar") if c in idle[element]]] = 0.0
        converged = run_power_flow(idle)
        idle_voltage = idle._ppc["internal"].get("V") if converged else None
        self._whole_case, self._case = _pd2ppc(idle)
        self._idle, self._options = idle, idle._options
        self._lookups = idle._pd2ppc_lookups
        self._tapped_rows: dict[tuple[int, float], Complexes] = {}
        bus, gen = self._case["bus"], self._case["gen"]
        self._base_mva = float(self._case["baseMVA"])

        self.size = len(bus)
        self.slack, self.pv, self.pq = bustypes(bus, gen)
        self.base_kv = bus[:, idx_bus.BASE_KV]
        # Wards, motors and asymmetric elements: what remains when all units are at zero.
        self.fixed_injection = -(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD])
        self.current_share = bus[:, idx_bus.CID_P] + 1j * bus[:, idx_bus.CID_Q]
        self.impedance_share = bus[:, idx_bus.CZD_P] + 1j * bus[:, idx_bus.CZD_Q]
        self.is_voltage_dependent = bool(self.current_share.any() or self.impedance_share.any())
        self._read_branches()
        if idle_voltage is None or np.abs(idle_voltage).min() < COLLAPSED_PU:
            idle_voltage = self._following_ratios(self._flat_start())
        self.idle_voltage = idle_voltage

    def _read_branches(self) -> None:
        branch = self._case["branch"]
        self._ybus_pu = makeYbus(self._base_mva, self._case["bus"], branch)[0].tocsr()
        self.ybus = sp.csr_array(self._ybus_pu * self._base_mva)
        self.from_node = branch[:, idx_brch.F_BUS].real.astype(int)
        self.to_node = branch[:, idx_brch.T_BUS].real.astype(int)
        self.ytt, self.yff, self.yft, self.ytf = (y * self._base_mva for y in branch_vectors(branch, len(branch)))
        tap = branch[:, idx_brch.TAP].real
        self.ratio = np.where(tap == 0, 1.0, tap)
        self.shift_rad = np.radians(branch[:, idx_brch.SHIFT].real)

    def with_taps(self, taps: Mapping[int, float]) -> "Admittances":
        """The same grid with these energised transformers at these positions, as pandapower builds their branches."""
        trafo = self._idle.trafo
        branch_of = dict(zip(trafo.index, self.branches_of("trafo"), strict=True))
        if any(setting not in self._tapped_rows for setting in taps.items()):
            trafo.loc[list(taps), "tap_pos"] = list(taps.values())
            built = self._whole_case | {"branch": self._whole_case["branch"].copy()}
            _calc_trafo_parameter(self._idle, built)
            rows = built["branch"][self._lookups["branch"]["trafo"][0] + trafo.index.get_indexer(list(taps))]
            self._tapped_rows |= dict(zip(taps.items(), rows[:, _TAPPED_COLUMNS], strict=True))
        other = copy.copy(self)
        other._case = self._case | {"branch": self._case["branch"].copy()}
        for setting in taps.items():
            other._case["branch"][branch_of[setting[0]], _TAPPED_COLUMNS] = self._tapped_rows[setting]
        other._read_branches()
        other.idle_voltage = other._following_ratios(self.idle_voltage)
        return other

    def _following_ratios(self, held: Complexes) -> Complexes:
        """The unloaded state, by a linear solve. From a flat start, Newton's method fails at near-ideal regulators."""
        voltage, pq = held.copy(), self.pq
        voltage[pq] = 0.0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a singular grid gets NaN, and then no power flow
            voltage[pq] = spsolve(self.ybus[pq][:, pq].tocsc(), -(self.ybus @ voltage)[pq])
        if np.isnan(voltage).any():
            return held
        if len(self.pv) or self.fixed_injection.any():
            solved = self.newton(self.fixed_injection, voltage)
            return voltage if solved is None else solved
        return voltage

    def _flat_start(self) -> Complexes:
        bus, gen = self._case["bus"], self._case["gen"]
        magnitude = bus[:, idx_bus.VM].copy()
        magnitude[gen[:, idx_gen.GEN_BUS].astype(int)] = gen[:, idx_gen.VG]
        return magnitude * np.exp(1j * np.radians(bus[:, idx_bus.VA]))

    def nodes_of(self, buses: Ints) -> Ints:
        """The node of each bus, or -1 where the bus is not energised."""
        nodes = self._lookups["bus"][buses]
        return np.where((nodes >= 0) & (nodes < self.size), nodes, -1)

    def branches_of(self, element: str) -> Ints:
        """The branch of each row of an element table, or -1. `trafo3w` has three blocks: hv, mv and lv."""
        first, last = self._lookups["branch"].get(element, (0, 0))
        energised = self._case["internal"]["branch_is"]
        return np.where(energised, np.cumsum(energised) - 1, -1)[first:last]

    def newton(self, injection: Complexes, start: Complexes) -> Complexes | None:
        """Node voltages by pandapower's own Newton solver, or None if it diverges."""
        bus, gen = self._case["bus"], self._case["gen"]
        # With voltage-dependent loads the solver reads the injections from these tables again.
        bus[:, idx_bus.PD], bus[:, idx_bus.QD] = -injection.real, -injection.imag
        gen[:, [idx_gen.PG, idx_gen.QG]] = 0.0
        power = injection / self._base_mva
        if self.is_voltage_dependent:
            power = makeSbus(self._base_mva, bus, gen, vm=np.abs(start))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            voltage, converged, *_ = newtonpf(
                self._ybus_pu, power, start.copy(), self.slack, self.pv, self.pq, self._case, self._options
            )
        return voltage if converged else None


def solved_voltage(net: Any) -> Complexes:
    """The node voltages of a net on which `runpp` has just converged."""
    return net._ppc["internal"]["V"]
