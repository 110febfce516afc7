"""The only module that touches pandapower's private structures. Its test pins what it assumes."""

import copy
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import scipy.sparse as sp
from pandapower.auxiliary import _check_tdpf_parameters
from pandapower.build_branch import _calc_trafo_parameter
from pandapower.build_bus import _add_ext_grid_sc_impedance
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.bustypes import bustypes
from pandapower.pypower.makeBdc import calc_b_from_branch
from pandapower.pypower.makeSbus import makeSbus
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from pandapower.pypower.newtonpf import _check_for_convergence, _evaluate_Fx, newtonpf
from scipy.sparse.linalg import splu, spsolve

from network.arrays import Complexes, Floats, Ints
from network.runpp_options import MAX_ITERATIONS

UNIT_ELEMENTS = ("load", "sgen", "storage", "gen")
COLLAPSED_PU = 0.1  # a node without power also balances at 0 pu, which is no state of the grid
_WHILE_SOLVING = ("enforce_p_lims", "enforce_q_lims", "distributed_slack", "tdpf")  # options that change no admittance
_TAPPED_COLUMNS = [
    getattr(idx_brch, name) for name in ("BR_R", "BR_X", "BR_G", "BR_B", "BR_G_ASYM", "BR_B_ASYM", "TAP", "SHIFT")
]


def run_power_flow(net: Any, iterations: int | None = None, start: Complexes | None = None) -> bool:
    """Call `runpp` quietly and say whether it converged. `start` holds a voltage for each bus, in place of its own."""
    stored = net.user_pf_options
    options = {"max_iteration": iterations or max(MAX_ITERATIONS, stored.get("max_iteration", 0))}
    if start is not None:
        options |= {"init_vm_pu": np.abs(start), "init_va_degree": np.angle(start, deg=True)}
        net.user_pf_options = {name: value for name, value in stored.items() if name != "init"}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            pp.runpp(net, numba=False, lightsim2grid=False, **options)
        except pp.LoadflowNotConverged:
            return False
        finally:
            net.user_pf_options = stored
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
        idle.trafo["tap_pos"] = idle.trafo.tap_pos.astype(float)
        stored = net.user_pf_options
        if stored.get("tdpf"):
            _check_tdpf_parameters(idle, stored.get("tdpf_update_r_theta", True), stored.get("tdpf_delay_s"))
        idle.user_pf_options = {k: v for k, v in stored.items() if k not in _WHILE_SOLVING}
        converged = run_power_flow(idle)
        idle_voltage = idle._ppc["internal"].get("V") if converged else None
        idle._options["distributed_slack"] = bool(stored.get("distributed_slack"))  # for the weights
        self._whole_case, self._case = _pd2ppc(idle)
        idle._options["distributed_slack"] = False
        self._idle = idle
        self._options = idle._options
        self._lookups = idle._pd2ppc_lookups
        self._tapped_rows: dict[tuple[int, float], Complexes] = {}
        bus = self._case["bus"]
        gen = self._case["gen"]
        self._base_mva = float(self._case["baseMVA"])

        self.size = len(bus)
        self.slack, self.pv, self.pq = bustypes(bus, gen)
        self.base_kv = bus[:, idx_bus.BASE_KV]
        # Wards, motors and asymmetric elements: what remains when all units are at zero.
        self.fixed_injection = -(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD])
        self.current_share = bus[:, idx_bus.CID_P] + 1j * bus[:, idx_bus.CID_Q]
        self.impedance_share = bus[:, idx_bus.CZD_P] + 1j * bus[:, idx_bus.CZD_Q]
        self.is_voltage_dependent = bool(self.current_share.any() or self.impedance_share.any())
        self._read_slack_shares(net)
        self._read_branches()
        if idle_voltage is None or np.abs(idle_voltage).min() < COLLAPSED_PU:
            idle_voltage = self._following_ratios(self._flat_start())
        self.idle_voltage = idle_voltage

    def _read_slack_shares(self, net: Any) -> None:
        """`slack_share` is each node's part in a distributed slack, or None. Only then does a slack gen's power count."""
        share = self._case["bus"][:, idx_bus.SL_FAC].copy()
        is_shared = share.any() and (len(self.slack) > 1 or share[self.slack[0]] < 1)
        self.slack_share: Floats | None = share if is_shared else None
        gens = net.gen[net.gen.in_service & net.gen.slack.eq(True) & is_shared]
        nodes = self.nodes_of(gens.bus.to_numpy(int))
        self.slack_schedule_mw = np.bincount(nodes[nodes >= 0], gens.p_mw[nodes >= 0], self.size)

    def _read_branches(self) -> None:
        vars(self).pop("_dc_power_flow", None)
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
        branch = self._case["branch"].copy()
        for setting in taps.items():
            branch[branch_of[setting[0]], _TAPPED_COLUMNS] = self._tapped_rows[setting]
        other = self.with_branches(branch)
        other.idle_voltage = other._following_ratios(self.idle_voltage)
        return other

    def with_held_voltages(self, vm_pu: Mapping[int, float], net: Any) -> "Admittances":
        """The same grid with these source nodes at these voltages, which `net` states too."""
        bus = self._case["bus"].copy()
        gen = self._case["gen"].copy()
        if "init" not in net.user_pf_options:  # `runpp` then starts from the sources' mean setpoint
            bus[self.pq, idx_bus.VM] = np.concatenate([t.vm_pu[t.in_service] for t in (net.ext_grid, net.gen)]).mean()
        held = self.idle_voltage.copy()
        for node, value in vm_pu.items():
            gen[gen[:, idx_gen.GEN_BUS] == node, idx_gen.VG] = value
            held[node] *= value / abs(held[node])
        other = copy.copy(self)
        other._case = self._case | {"bus": bus, "gen": gen}
        other.idle_voltage = other._following_ratios(held)
        return other

    def with_more_shunt(self, drawn_mva: Complexes) -> "Admittances":
        """The same grid, in which the shunts at each node draw this much more at 1 pu."""
        bus = self._case["bus"].copy()
        bus[:, idx_bus.GS] += drawn_mva.real
        bus[:, idx_bus.BS] -= drawn_mva.imag
        other = copy.copy(self)
        other._case = self._case | {"bus": bus}
        other._read_branches()
        other.idle_voltage = other._following_ratios(self.idle_voltage)
        return other

    def without_branch(self, lost: int) -> "Admittances":
        """The same grid, in which this branch keeps its place and carries nothing."""
        branch = self._case["branch"].copy()
        branch[lost, idx_brch.BR_STATUS] = 0
        other = self.with_branches(branch)
        other.idle_voltage = other._following_ratios(self.idle_voltage)
        return other

    def with_branches(self, branch: Floats) -> "Admittances":
        """The same grid with other values in pandapower's branch table."""
        other = copy.copy(self)
        other._case = self._case | {"branch": branch}
        other._read_branches()
        return other

    def with_free_voltage(self, nodes: Ints) -> "Admittances":
        """The same grid, in which these generator nodes no longer hold their voltage."""
        other = copy.copy(self)
        other.pv = np.setdiff1d(self.pv, nodes)
        other.pq = np.union1d(self.pq, nodes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        """Factors cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_dc_power_flow"}

    @cached_property
    def _dc_power_flow(self) -> tuple[Ints, Any, Floats] | None:
        """The nodes whose angle is free, the factors of their susceptances, and the power that they get unloaded."""
        if self._options["init_va_degree"] != "dc":
            return None
        bus = self._case["bus"]
        branch = self._case["branch"]
        susceptance = calc_b_from_branch(branch, len(branch)) * self._base_mva
        nodes = sp.eye_array(self.size, format="csr")
        incidence = nodes[self.from_node] - nodes[self.to_node]
        matrix = sp.csr_array(incidence.T @ sp.diags_array(susceptance) @ incidence)
        unloaded_mw = incidence.T @ (susceptance * self.shift_rad) - bus[:, idx_bus.GS]
        unloaded_mw -= matrix[:, self.slack] @ np.radians(bus[self.slack, idx_bus.VA])
        free = np.concatenate([self.pv, self.pq])
        try:
            return free, splu(matrix[free][:, free].tocsc(), "MMD_AT_PLUS_A"), unloaded_mw[free]
        except RuntimeError:  # reactances that cancel
            return None

    def runpp_start(self, injection: Complexes) -> Complexes:
        """The voltages that `runpp` starts from: by default the sources' mean setpoint, at a DC power flow's angles."""
        start = self._flat_start()
        if self._dc_power_flow:
            free, factors, unloaded_mw = self._dc_power_flow
            start[free] = np.abs(start[free]) * np.exp(1j * factors.solve(unloaded_mw + injection.real[free]))
        return start

    def _following_ratios(self, held: Complexes) -> Complexes:
        """The unloaded state, by a linear solve. From a flat start, Newton's method fails at near-ideal regulators."""
        voltage = held.copy()
        pq = self.pq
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
        bus = self._case["bus"]
        gen = self._case["gen"]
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

    def branches_of_couplers(self, switches: Any) -> Ints:
        """The branch of each of these switches between buses, or -1. Only one with an impedance is a branch."""
        branches = np.full(len(self._idle.switch), -1)
        branches[np.asarray(self._idle._impedance_bb_switches, bool)] = self.branches_of("switch")
        return branches[self._idle.switch.index.get_indexer(switches)]

    def newton(self, injection: Complexes, start: Complexes) -> Complexes | None:
        """Node voltages by pandapower's own Newton solver, or None if it diverges."""
        bus = self._case["bus"]
        gen = self._case["gen"]
        # With voltage-dependent loads the solver reads the injections from these tables again.
        bus[:, idx_bus.PD] = -injection.real
        bus[:, idx_bus.QD] = -injection.imag
        gen[:, [idx_gen.PG, idx_gen.QG]] = 0.0
        power = injection / self._base_mva
        if self.is_voltage_dependent:
            power = makeSbus(self._base_mva, bus, gen, vm=np.abs(start))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            # The solver begins with this test, but only after building the matrices of devices that no grid of ours has.
            mismatch = _evaluate_Fx(self._ybus_pu, start, power, self.slack, self.pv, self.pq)
            if len(mismatch) and _check_for_convergence(mismatch, self._options["tolerance_mva"]):
                return start.copy()
            voltage, converged, *_ = newtonpf(
                self._ybus_pu, power, start.copy(), self.slack, self.pv, self.pq, self._case, self._options
            )
        return voltage if converged else None


def solved_voltage(net: Any) -> Complexes:
    """The node voltages of a net on which `runpp` has just converged."""
    return net._ppc["internal"]["V"]


def solved_branches(net: Any) -> Floats:
    """Its branch table, with the resistances at the temperatures that were solved for."""
    return net._ppc["internal"]["branch"].copy()


def run_three_phase(net: Any, recycle: bool = False) -> bool:
    """Call `runpp_3ph` quietly and say whether it found a state. With `recycle`, only powers have changed since the last call."""
    kept = {"bus_pq": False, "gen": False, "Ybus": True} if recycle else None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            pp.runpp_3ph(net, numba=False, recycle=kept)
        except pp.LoadflowNotConverged:
            return False
    # It reports convergence when its voltages have become NaN.
    energised = net._ppc1["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    return all(np.isfinite(net[f"_ppc{k}"]["bus"][energised, idx_bus.VM]).all() for k in range(3))


class SequenceNetwork(NamedTuple):
    """One of `runpp_3ph`'s three, scaled so that `V * conj(ybus @ V)` is in MVA for each phase."""

    ybus: sp.csr_array
    branches: Complexes  # by branch, by the end whose current it gives, and by the end whose voltage it takes


def sequence_networks(idle: Any, balanced: Admittances) -> list[SequenceNetwork]:
    """The zero, positive and negative sequence of a net without any power, on the nodes and branches of `balanced`."""
    if not run_three_phase(idle):
        raise ValueError("its three-phase power flow fails even without any load")
    networks = []
    for sequence in range(3):
        _, case = _pd2ppc(idle, sequence=sequence)
        if sequence == 2:
            _add_ext_grid_sc_impedance(idle, case)
        branch = case["branch"]
        ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T
        if len(case["bus"]) != balanced.size or not np.array_equal(ends, [balanced.from_node, balanced.to_node]):
            raise ValueError("its sequence networks do not have the same buses and branches")
        ytt, yff, yft, ytf = branch_vectors(branch, len(branch))
        ybus = sp.csr_array(makeYbus(case["baseMVA"], case["bus"], branch)[0])
        networks.append(SequenceNetwork(ybus * case["baseMVA"], np.array([[yff, ytf], [yft, ytt]]).T * case["baseMVA"]))
    return networks
