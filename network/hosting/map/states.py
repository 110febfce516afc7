"""Many variants of one step at once: each has some power added, and the controls answer it."""

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from network.arrays import Bools, Complexes, Floats, Ints
from network.inverter_curves import InverterCurves
from network.limits import TOLERANCE
from network.model import GridModel
from network.powerflow.batch import BatchPowerFlow
from network.powerflow.security import OperatingPoint
from network.schedule import GridVariants
from network.tap_control import TapChangers

WORTHWHILE = 1e-3  # in scaled violation, of a move by the DSO


@dataclass(frozen=True)
class Controls:
    changers: TapChangers
    taps_are_optimised: bool = False  # or else under local control
    curves: InverterCurves | None = None

    @property
    def taps_are_local(self) -> bool:
        return bool(self.changers.changers) and not self.taps_are_optimised


@dataclass(frozen=True)
class States:
    """Each array has a row for each case. Where the power flow diverged, the last three hold NaN."""

    positions: Ints
    unit_power: Complexes
    injection: Complexes
    voltage: Complexes
    limited: Complexes
    excess: Floats

    def __getitem__(self, cases: Ints | Bools | int) -> "States":
        return States(*(getattr(self, field.name)[cases] for field in fields(self)))

    def __setitem__(self, cases: Ints, other: "States") -> None:
        for field in fields(self):
            getattr(self, field.name)[cases] = getattr(other, field.name)


Strain = Callable[[States], Floats]  # by case and limit; positive where the limit is passed
Preference = Callable[[States, States], Bools]  # by case, whether the first state is the better


def worst(strain: Floats) -> Floats:
    return np.nan_to_num(strain.max(axis=1), nan=np.inf)


def _violation(excess: Floats) -> Floats:
    """Summed, lest a limit that no tap cures hide the others. In a secure state, it is minus the least margin."""
    most = worst(excess)
    return np.where(np.isfinite(most) & (most > 0), np.maximum(excess, 0.0).sum(axis=1), most)


def _is_relief(moved: States, before: States) -> Bools:
    breaks = ((moved.excess > TOLERANCE) & (before.excess <= TOLERANCE)).any(axis=1)
    return ~breaks & (_violation(moved.excess) < _violation(before.excess) - WORTHWHILE)


class ControlledStep:
    """It searches, and gives no verdict."""

    def __init__(self, variants: GridVariants, controls: Controls, point: OperatingPoint) -> None:
        self.controls = controls
        self._variants = variants
        self._settings = point.settings
        self._unit_power = variants.under(point.settings).unit_limits.enforced(point.unit_power)

    def grid_at(self, positions: Ints) -> GridModel:
        return self._variants.under(self.controls.changers.at(tuple(positions.tolist()), self._settings))

    def base(self, starts: Ints) -> States:
        """The one state with nothing added. A DSO eases the broken limits, but at the cost of none that holds."""
        nothing = np.zeros((1, self.grid_at(starts).size), dtype=complex)
        return self._controlled(nothing, starts[None], lambda states: states.excess, _is_relief)

    def solve(self, added: Complexes, starts: Ints, strain: Strain) -> States:
        """`added` is an injection by case and node. The taps move on from `starts`. A DSO eases the worst strain."""
        return self._controlled(
            added, starts, strain, lambda moved, before: worst(strain(moved)) < worst(strain(before)) - WORTHWHILE
        )

    def _controlled(self, added: Complexes, starts: Ints, strain: Strain, prefers: Preference) -> States:
        states = self.at_positions(added, starts)
        if self.controls.taps_are_local:
            self._control_locally(states, added, strain)
        else:
            self._optimise(states, added, prefers)
        return states

    def at_positions(self, added: Complexes, positions: Ints) -> States:
        patterns, pattern_of = np.unique(positions, axis=0, return_inverse=True)
        groups = [np.flatnonzero(pattern_of.ravel() == k) for k in range(len(patterns))]
        parts = [self._on(self.grid_at(own), added[cases]) for own, cases in zip(patterns, groups, strict=True)]
        order = np.argsort(np.concatenate(groups))
        return States(positions.copy(), *(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)))

    def _on(self, grid: GridModel, added: Complexes) -> tuple[Complexes, Complexes, Complexes, Complexes, Floats]:
        unit_power = np.tile(self._unit_power, (len(added), 1))
        if curves := self.controls.curves:
            unit_power, voltage = curves.settle_many(grid, unit_power, added)
        else:
            voltage = grid.derived(BatchPowerFlow).solve(grid.injection(unit_power) + added, unit_powers=unit_power)
        injection = grid.injection(unit_power) + added
        limited = grid.limits.quantities(voltage)
        return unit_power, injection, voltage, limited, grid.limits.excess_of(limited)

    def _control_locally(self, states: States, added: Complexes, strain: Strain) -> None:
        """Of two states between which the taps hunt, the worse stays."""
        changers = self.controls.changers
        pending = np.arange(len(added))
        before = states.positions.copy()
        for _ in range(sum(changer.highest - changer.lowest for changer in changers.changers) + 1):
            wanted = changers.stepped(states.positions[pending], np.abs(states.voltage[pending]))
            moves = (wanted != states.positions[pending]).any(axis=1)
            if not len(pending := pending[moves]):
                return
            moved = self.at_positions(added[pending], wanted[moves])
            hunts = (moved.positions == before[pending]).all(axis=1)
            is_taken = ~hunts | (worst(strain(moved)) > worst(strain(states[pending])))
            before[pending] = states.positions[pending]
            states[pending[is_taken]] = moved[is_taken]
            pending = pending[~hunts]

    def _optimise(self, states: States, added: Complexes, prefers: Preference) -> None:
        """One changer at a time moves by a step, for as long as that gives a better state."""
        changers = self.controls.changers.changers
        pending = np.arange(len(added))
        while len(pending):
            has_moved = np.zeros(len(added), dtype=bool)
            for k, changer in enumerate(changers):
                for step in (-1, 1):
                    wanted = states.positions[pending] + step * (np.arange(len(changers)) == k)
                    may_move = (changer.lowest <= wanted[:, k]) & (wanted[:, k] <= changer.highest)
                    if len(cases := pending[may_move]):
                        moved = self.at_positions(added[cases], wanted[may_move])
                        is_better = prefers(moved, states[cases])
                        states[cases[is_better]] = moved[is_better]
                        has_moved[cases[is_better]] = True
            pending = np.flatnonzero(has_moved)
