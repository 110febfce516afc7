"""The verdict on a dispatch. Only pandapower's Newton solver gives it."""

import copy
from dataclasses import dataclass

import numpy as np
import pandapower as pp

from network.arrays import Complexes, Floats
from network.internals import UNIT_ELEMENTS, run_power_flow, solved_voltage
from network.limits import SEVERITY_PER_PERCENT, SEVERITY_PER_PU, TOLERANCE
from network.model import GridModel

BALANCE_TOLERANCE_MVA = 1e-5


@dataclass(frozen=True)
class Verdict:
    """A power flow and what it means. After a divergence the arrays hold NaN and the figures None."""

    converged: bool
    secure: bool
    vm_pu: Floats  # by node
    va_degree: Floats
    loading_percent: Floats  # by row of `Limits.rated`
    interface_p_mw: float | None = None
    interface_q_mvar: float | None = None
    losses_mw: float | None = None
    voltage_excess_pu: float | None = None  # 0 inside the limits
    loading_excess_percent: float | None = None
    violated_limit: str | None = None  # the worst one


def judge(grid: GridModel, injection: Complexes, start: Complexes | None = None) -> Verdict:
    voltage = solve_in_pandapower(grid, injection, start)
    limits = grid.limits
    if voltage is None:
        unknown = np.full(grid.size, np.nan)
        return Verdict(False, False, unknown, unknown, np.full(len(limits.rated), np.nan))
    excess = limits.excess(voltage)
    secure = bool((excess <= TOLERANCE).all())  # NaN fails this
    interface = grid.interface(voltage, injection)
    return Verdict(
        converged=True,
        secure=secure,
        vm_pu=np.abs(voltage),
        va_degree=np.degrees(np.angle(voltage)),
        loading_percent=limits.loading_percent(voltage),
        interface_p_mw=interface.real,
        interface_q_mvar=interface.imag,
        losses_mw=grid.branch_losses_mw(voltage),
        voltage_excess_pu=float(excess[limits.is_voltage].max(initial=0) / SEVERITY_PER_PU),
        loading_excess_percent=float(excess[~limits.is_voltage].max(initial=0) / SEVERITY_PER_PERCENT),
        violated_limit=None if secure else str(limits.names[int(np.argmax(excess))]),
    )


def solve_in_pandapower(grid: GridModel, injection: Complexes, start: Complexes | None = None) -> Complexes | None:
    """Node voltages that balance `injection`, or None.

    Unless told otherwise it starts from the unloaded grid, so that no verdict depends on an earlier one.
    """
    voltage = grid.admittances.newton(injection, grid.admittances.idle_voltage if start is None else start)
    if voltage is None or not _balances(grid, voltage, injection):
        voltage = _solve_from_scratch(grid, injection)
    return voltage if voltage is not None and _balances(grid, voltage, injection) else None


def _solve_from_scratch(grid: GridModel, injection: Complexes) -> Complexes | None:
    """A whole `runpp`, whose start from a DC power flow reaches some heavily loaded states that ours does not."""
    net = copy.deepcopy(grid.net)
    for element in UNIT_ELEMENTS:
        net[element][[c for c in ("p_mw", "q_mvar") if c in net[element]]] = 0.0
    bus_at = {node: bus for bus, node in grid.node_of.items()}
    power = (injection - grid.admittances.fixed_injection)[list(bus_at)]
    pp.create_sgens(net, list(bus_at.values()), power.real, power.imag)
    return solved_voltage(net) if run_power_flow(net) else None


def _balances(grid: GridModel, voltage: Complexes, injection: Complexes) -> bool:
    imbalance, admittances = grid.imbalance(voltage, injection), grid.admittances
    worst = max(np.abs(imbalance[admittances.pq]).max(initial=0), np.abs(imbalance.real[admittances.pv]).max(initial=0))
    return bool(worst <= BALANCE_TOLERANCE_MVA * max(1.0, grid.net.sn_mva / 100))
