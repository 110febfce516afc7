"""Inverters that answer their own voltage or power, and the state in which they settle.

    volt-var:   q = sn * curve(|V|)        cos phi(P):   q = -p tan(acos(curve(p / sn)))        volt-watt:   p <= sn * curve(|V|)

Reactive power comes first: active power is cut to what the rating then leaves. The defaults are those of IEEE 1547-2018
for category B, and of VDE-AR-N 4105:2018 for plants above 4.6 kVA.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol
from warnings import catch_warnings

import numpy as np
from scipy.linalg import LinAlgWarning
from scipy.optimize import NoConvergence, anderson

from network.arrays import Complexes, Floats, Ints
from network.formulations.linear_ac import PowerFlowEquations
from network.model import GridModel
from network.outages import EmergencyLimits, Outage
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.security import OperatingPoint, PowerFlow, Verdict
from network.schedule import GridVariants

SETTLED_PU = 1e-9
SEARCHED_PU = 1e-6
MOST_ROUNDS = 60
CAUTIOUS_ROUNDS = 600
CAUTIOUS_SHARE = 0.05


class Curve(NamedTuple):
    """Straight between its points, and level beyond them."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def at(self, x: Floats) -> Floats:
        return np.interp(x, self.x, self.y)


VOLT_VAR = {
    "ieee-1547": Curve((0.92, 0.98, 1.02, 1.08), (0.44, 0.0, 0.0, -0.44)),
    "vde-4105": Curve((0.93, 0.97, 1.03, 1.07), (0.436, 0.0, 0.0, -0.436)),  # a power factor of 0.9 at the rating
}
VOLT_WATT = Curve((1.06, 1.10), (1.0, 0.2))
COS_PHI = Curve((0.5, 1.0), (1.0, 0.9))


class _Diverged(Exception):
    pass


class InverterGroup(Protocol):
    """Inverters that follow one rule."""

    @property
    def units(self) -> Ints:
        """Among the grid's. All are sgens."""

    @property
    def sn_mva(self) -> Floats: ...

    def response(self, power: Complexes, vm_pu: Floats) -> Complexes:
        """Their power, if they have these voltages and can give what `power` says. Takes a state in each row too."""


@dataclass(frozen=True, kw_only=True)
class StandardCurves:
    units: Ints
    sn_mva: Floats
    volt_var: Curve | None = None
    cos_phi: Curve | None = None
    volt_watt: Curve | None = None

    def response(self, power: Complexes, vm_pu: Floats) -> Complexes:
        p_mw = power.real
        q_mvar = power.imag
        if self.volt_watt:
            p_mw = np.minimum(p_mw, self.sn_mva * self.volt_watt.at(vm_pu))
        if self.volt_var:
            q_mvar = self.sn_mva * self.volt_var.at(vm_pu)
        elif self.cos_phi:
            q_mvar = -np.maximum(p_mw, 0.0) * np.tan(np.arccos(self.cos_phi.at(p_mw / self.sn_mva)))
        # A power above the rating is reported elsewhere, and is cut here only for the reactive power.
        room_mw = np.sqrt(np.maximum(np.maximum(self.sn_mva, p_mw) ** 2 - q_mvar**2, 0.0))
        if self.cos_phi:  # the power factor holds, so both parts give way
            share = np.minimum(np.maximum(self.sn_mva, p_mw) / np.maximum(np.hypot(p_mw, q_mvar), 1e-12), 1.0)
            return share * (p_mw + 1j * q_mvar)
        return (np.minimum(p_mw, room_mw) if self.volt_var else p_mw) + 1j * q_mvar


class InverterCurves:
    """All the groups of a grid. No unit is in two."""

    def __init__(self, groups: Sequence[InverterGroup]) -> None:
        self._groups = groups
        self._ends = np.cumsum([len(group.units) for group in groups])[:-1]
        self.units = np.concatenate([group.units for group in groups])
        self.sn_mva = np.concatenate([group.sn_mva for group in groups])

    def response(self, unit_power: Complexes, vm_pu: Floats) -> Complexes:
        """All units' power, if `units` have these voltages."""
        settled = unit_power.astype(complex)
        for group, own_pu in zip(self._groups, np.split(vm_pu, self._ends, axis=-1), strict=True):
            settled[..., group.units] = group.response(settled[..., group.units], own_pu)
        return settled

    def settle(self, grid: GridModel, unit_power: Complexes) -> tuple[Complexes, bool]:
        """The power that agrees with the voltages that it causes, and whether that was found."""
        equations = grid.derived(PowerFlowEquations)
        vm_pu = np.ones(len(self.units))

        def mismatch(assumed_pu: Floats) -> Floats:
            power = self.response(unit_power, assumed_pu)
            if (state := equations.solve(grid.injection(power), unit_power=power)) is None:
                raise _Diverged
            return grid.at_units(np.abs(state.voltage))[self.units] - assumed_pu

        with suppress(_Diverged):
            first = self.response(unit_power, vm_pu)
            vm_pu = vm_pu + mismatch(vm_pu)
            if np.array_equal(first, self.response(unit_power, vm_pu)):
                return first, True
            with (
                suppress(NoConvergence, _Diverged, ValueError),
                catch_warnings(action="ignore", category=LinAlgWarning),
            ):
                found = anderson(
                    mismatch, vm_pu, alpha=0.5, M=8, f_tol=SETTLED_PU, maxiter=MOST_ROUNDS, line_search=None
                )
                return self.response(unit_power, found), True
            for _ in range(CAUTIOUS_ROUNDS):
                if np.abs(off_pu := mismatch(vm_pu)).max() < SETTLED_PU:
                    return self.response(unit_power, vm_pu), True
                vm_pu = vm_pu + CAUTIOUS_SHARE * off_pu
        return self.response(unit_power, vm_pu), False

    def settle_many(self, grid: GridModel, unit_powers: Complexes, added: Complexes) -> tuple[Complexes, Complexes]:
        """For a search: each row's settled power and voltages, with its injection `added`; NaN where none were found.

        Each row's step towards its own voltages is as long as its last two steps suggest (Barzilai and Borwein).
        """
        batch = grid.derived(BatchPowerFlow)
        settled = unit_powers.copy()
        voltage = np.tile(grid.admittances.idle_voltage, (len(added), 1))
        vm_pu = np.ones((len(added), len(self.units)))
        last_pu = np.zeros_like(vm_pu)
        share = np.ones(len(added))
        cases = np.arange(len(added))
        for _ in range(MOST_ROUNDS):
            settled[cases] = self.response(unit_powers[cases], vm_pu[cases])
            settled[cases] = grid.unit_limits.enforced(settled[cases])
            voltage[cases] = batch.solve(grid.injection(settled[cases]) + added[cases], voltage[cases], settled[cases])
            off_pu = grid.at_units(np.abs(voltage[cases]))[:, self.units] - vm_pu[cases]
            fall_pu = last_pu[cases] - off_pu
            suggested = share[cases] * (last_pu[cases] * fall_pu).sum(axis=1) / ((fall_pu**2).sum(axis=1) + 1e-30)
            share[cases] = np.where(suggested > 0, np.clip(suggested, CAUTIOUS_SHARE / 5, 1.0), 0.5)
            vm_pu[cases] += share[cases, None] * off_pu
            last_pu[cases] = off_pu
            if not len(cases := cases[np.abs(off_pu).max(axis=1) >= SEARCHED_PU]):
                break
        voltage[cases] = np.nan
        return settled, voltage


class CurveControlledPowerFlow:
    """A `PowerFlow` whose verdict is on the state in which the inverters settle."""

    def __init__(self, power_flow: PowerFlow, curves: InverterCurves, variants: GridVariants) -> None:
        self._power_flow = power_flow
        self._curves = curves
        self._variants = variants

    def check(self, point: OperatingPoint) -> Verdict:
        power, has_settled = self._curves.settle(self._variants.under(point.settings), point.unit_power)
        verdict = self._power_flow.check(OperatingPoint.of(power, point.settings))
        hunting = [] if has_settled or not verdict.converged else ["the inverters"]
        return replace(verdict, hunting=hunting, inverter_cut_mw=float((point.p_mw - power.real).sum()))

    def check_outage(self, point: OperatingPoint, outage: Outage, emergency: EmergencyLimits) -> Verdict:
        return self._power_flow.check_outage(point, outage, emergency)
