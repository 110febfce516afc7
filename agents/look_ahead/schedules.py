"""Keeping a schedule over several steps within the devices' couplings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agents.aggregator import shifted
from agents.market.horizon.couplings import UnitCoupling
from agents.market.horizon.unit_couplings import Bounds, EnergyAccount, Rebound
from agents.messages import Outlook
from network.arrays import Floats

SMALLEST_SHIFT_MW = 1e-9


class Scheduler:
    """It takes the periods in turn. A unit that has once left its baseline is also brought back in time."""

    def __init__(self, ahead: Sequence[Sequence[Outlook]], couplings: Sequence[UnitCoupling]) -> None:
        self._ahead = ahead
        self._couplings = {coupling.unit: coupling for coupling in couplings}
        self._position = {outlook.unit: k for k, outlook in enumerate(ahead[0])}
        self._shifts_mw: dict[str, Floats] = {}
        self._followed: dict[str, tuple[float, Bounds]] = {}  # by unit: its state, and the bounds that keep it viable

    def schedule(self, period: int, wanted_mw: Mapping[str, float]) -> tuple[dict[str, float], list[Outlook]]:
        """The shifts that can be kept, and the outlooks around them."""
        shifts = {}
        outlooks = list(self._ahead[period])
        for unit in dict.fromkeys([*self._followed, *wanted_mw]):
            outlook = outlooks[self._position[unit]]
            if abs(shift_mw := self._allowed_mw(period, outlook, wanted_mw.get(unit, 0.0))) > SMALLEST_SHIFT_MW:
                shifts[unit] = shift_mw
                self._shifts_mw.setdefault(unit, np.zeros(len(self._ahead)))[period] = shift_mw
                outlooks[self._position[unit]] = self._around(outlook, shift_mw)
        return shifts, outlooks

    def _allowed_mw(self, period: int, outlook: Outlook, wanted_mw: float) -> float:
        coupling = self._couplings.get(unit := outlook.unit)
        if coupling is None or isinstance(coupling, Rebound):
            return wanted_mw
        if unit not in self._followed:
            state = coupling.first
            for before in range(period):
                state = coupling.after(before, state, 0.0)
            own = [outlooks[self._position[unit]] for outlooks in self._ahead]
            self._followed[unit] = state, coupling.viable(*np.array([(one.up_mw, one.down_mw) for one in own]).T)
        state, viable = self._followed[unit]
        low, high = coupling.allowed_mw(period, state, viable)
        shift_mw = min(max(min(max(wanted_mw, low), high), -outlook.down_mw), outlook.up_mw)
        self._followed[unit] = coupling.after(period, state, shift_mw), viable
        return shift_mw

    def _around(self, outlook: Outlook, shift_mw: float) -> Outlook:
        """A lossy store offers the way back to its baseline and no further, for its efficiency turns there."""
        around = shifted(outlook, shift_mw)
        if isinstance(coupling := self._couplings.get(outlook.unit), EnergyAccount) and coupling.is_lossy:
            return replace(around, down_mw=shift_mw) if shift_mw > 0 else replace(around, up_mw=-shift_mw)
        return around

    def couplings(self) -> list[UnitCoupling]:
        """Around the schedule."""
        return [
            coupling.shifted(self._shifts_mw[unit]) if unit in self._shifts_mw else coupling
            for unit, coupling in self._couplings.items()
        ]
