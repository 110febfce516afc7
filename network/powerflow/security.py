"""The verdict on a dispatch. Only pandapower's Newton solver gives it."""

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from network.arrays import Complexes, Floats
from network.internals import COLLAPSED_PU
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU, TOLERANCE
from network.model import GridModel
from network.outages import EmergencyLimits, Outage, OutageGrids
from network.phases.grid import PhaseGrid
from network.phases.referee import Referee
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.newton import Newton
from network.powerflow.runpp import WholePowerFlow
from network.schedule import GridVariants, Settings
from network.unit_limits import UnitViolation

BALANCE_TOLERANCE_MVA = 1e-5


@dataclass(frozen=True)
class OperatingPoint:
    """All that decides a power flow: each unit's power, with pandapower's signs, and the settings that differ."""

    p_mw: Floats
    q_mvar: Floats
    settings: Settings = ()

    @classmethod
    def of(cls, unit_power: Complexes, settings: Settings = ()) -> "OperatingPoint":
        return cls(unit_power.real, unit_power.imag, settings)

    @property
    def unit_power(self) -> Complexes:
        return self.p_mw + 1j * self.q_mvar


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
    unit_violations: list[UnitViolation] = field(default_factory=list)  # which `secure` does not cover
    phase_loading_percent: Floats | None = (
        None  # of a grid with phases: as `loading_percent` for a, b, c and the neutral
    )
    inverter_cut_mw: float = 0.0  # that inverters give up by their curves
    hunting: list[str] = field(default_factory=list)  # the controls that never settle
    settled: OperatingPoint | None = None  # from a `PowerFlow`: the point that plain `runpp` replays it from


class PowerFlow(Protocol):
    """Whatever gives the verdict on an operating point."""

    def check(self, point: OperatingPoint) -> Verdict:
        """Solve the point, and hold it against the grid's limits.

        Returns:
            The verdict, also after a divergence. Its `settled` is the point after all that the power flow itself
            changes, such as a power cut to its enforced limit. That point is the one to store.
        """

    def check_outage(self, point: OperatingPoint, outage: Outage, emergency: EmergencyLimits) -> Verdict:
        """The verdict on a settled point right after an outage, before any control has answered it."""


class PlainPowerFlow:
    """pandapower's `runpp` with the options that the grid has stored, or `runpp_3ph` for a grid with phases."""

    def __init__(self, variants: GridVariants) -> None:
        self._variants = variants

    def check(self, point: OperatingPoint) -> Verdict:
        grid = self._variants.under(point.settings)
        unit_power = grid.unit_limits.enforced(point.unit_power)
        verdict = check_security(grid, grid.injection(unit_power), unit_power)
        return replace(verdict, settled=OperatingPoint.of(unit_power, point.settings))

    def check_outage(self, point: OperatingPoint, outage: Outage, emergency: EmergencyLimits) -> Verdict:
        grid = self._variants.under(point.settings).derived(OutageGrids).after(outage, emergency)
        return check_security(grid.with_generation(point.unit_power), grid.injection(point.unit_power))


def confirmed(grid: GridModel, verdict: Verdict) -> Verdict:
    """A secure verdict by phase stands only if a whole `runpp_3ph` finds the same state. That is too slow for searches."""
    if not (isinstance(grid, PhaseGrid) and verdict.secure and verdict.settled):
        return verdict
    if grid.derived(Referee).agrees(verdict.settled.unit_power, verdict.vm_pu):  # type: ignore[arg-type]
        return verdict
    return replace(verdict, secure=False, violated_limit="state that runpp_3ph does not confirm")


def check_security(grid: GridModel, injection: Complexes, unit_power: Complexes | None = None) -> Verdict:
    """The verdict on nodal injections. Given the `unit_power` behind them, it checks the units' own limits too."""
    if unit_power is not None:
        grid = grid.with_generation(unit_power)
    if (solution := solve_in_pandapower(grid, injection)) is None:
        unknown = np.full(grid.size, np.nan)
        return Verdict(False, False, unknown, unknown, np.full(len(grid.limits.rated), np.nan))
    grid, voltage = solution
    limits = grid.limits
    supply = grid.imbalance(voltage, injection)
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
        voltage_excess_pu=float(excess[limits.is_voltage].max(initial=0) / SCALED_PER_PU),
        loading_excess_percent=float(excess[limits.is_loading].max(initial=0) / SCALED_PER_PERCENT),
        violated_limit=None if secure else str(limits.names[int(np.argmax(excess))]),
        phase_loading_percent=grid.limits.phase_loading_percent(voltage).ravel()
        if isinstance(grid, PhaseGrid)
        else None,
        unit_violations=[] if unit_power is None else grid.unit_limits.violations(unit_power, supply),
    )


def solve_in_pandapower(
    grid: GridModel, injection: Complexes, start: Complexes | None = None
) -> tuple[GridModel, Complexes] | None:
    """The grid at the temperatures that were solved for, and its node voltages; or None.

    The equations have several solutions, and this is the one that `runpp` reaches. Only where that does not converge
    does `start` count, or else one that is found from the unloaded grid. So no verdict depends on an earlier one.
    """
    if isinstance(grid, PhaseGrid):
        return _solve_by_phase(grid, injection)
    admittances = grid.admittances

    def other_start() -> Complexes:
        guess = grid.derived(BatchPowerFlow).guess(injection) if start is None else start
        return admittances.idle_voltage if guess is None else guess

    if not grid.options.is_plain:
        solution = grid.derived(WholePowerFlow).solve(injection, other_start())
        return solution if solution and _balances(*solution, injection) else None
    found = grid.derived(Newton).solve_like_runpp(injection, voltage_only=True)  # pandapower need only confirm it
    for first in [found[0]] if found else [other_start(), admittances.runpp_start(injection)]:
        voltage = admittances.newton(injection, first)
        if voltage is not None and np.abs(voltage).min() > COLLAPSED_PU and _balances(grid, voltage, injection):
            return grid, voltage
    return None


def _solve_by_phase(grid: PhaseGrid, injection: Complexes) -> tuple[GridModel, Complexes] | None:
    """From the unloaded grid, by a fixed-point iteration like `runpp_3ph`'s. Each phase must balance in its matrices."""
    [voltage] = grid.derived(BatchPowerFlow).solve(injection[None])
    if (
        np.isnan(voltage).any()
        or np.abs(grid.phases.lack_by_sequence(voltage, injection)).max() > BALANCE_TOLERANCE_MVA
    ):
        return None
    return grid, voltage


def _balances(grid: GridModel, voltage: Complexes, injection: Complexes) -> bool:
    admittances = grid.admittances
    lack = grid.imbalance(voltage, injection) - admittances.slack_schedule_mw
    if admittances.slack_share is not None:
        lack -= admittances.slack_share * lack.real.sum()
    worst = max(np.abs(lack[admittances.pq]).max(initial=0), np.abs(lack.real[admittances.pv]).max(initial=0))
    tolerance_mva = max(
        BALANCE_TOLERANCE_MVA, 10 * grid.net.user_pf_options.get("tolerance_mva", 1e-8) * grid.net.sn_mva
    )
    return bool(worst <= tolerance_mva)
