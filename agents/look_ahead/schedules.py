"""Keeping a schedule over several steps within the devices' couplings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agents.aggregator import shifted
from agents.market.bids import Bid
from agents.market.horizon.couplings import OF_A_UNIT, AnyCoupling, UnitCoupling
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
        self._own_mw: dict[str, Floats] = {}  # for the units with a rebound: the shifts without it
        self._followed: dict[str, tuple[float, Bounds]] = {}  # by unit: its state, and the bounds that keep it viable

    def schedule(self, period: int, wanted_mw: Mapping[str, float]) -> tuple[dict[str, float], list[Outlook]]:
        """The shifts that can be kept, and the outlooks around them."""
        shifts = {}
        outlooks = list(self._ahead[period])
        for unit in dict.fromkeys([*self._followed, *self._own_mw, *wanted_mw]):
            outlook = outlooks[self._position[unit]]
            own_mw = self._allowed_mw(period, outlook, wanted_mw.get(unit, 0.0))
            shift_mw = own_mw - self._rebound_mw(period, unit, own_mw)
            if max(abs(own_mw), abs(shift_mw)) > SMALLEST_SHIFT_MW:
                shifts[unit] = shift_mw
                self._shifts_mw.setdefault(unit, np.zeros(len(self._ahead)))[period] = shift_mw
                outlooks[self._position[unit]] = replace(shifted(outlook, own_mw), p_mw=outlook.p_mw + shift_mw)
        return shifts, outlooks

    def _rebound_mw(self, period: int, unit: str, own_mw: float) -> float:
        """Of the schedule's own earlier shifts. It is part of the schedule."""
        if not isinstance(coupling := self._couplings.get(unit), Rebound):
            return 0.0
        self._own_mw.setdefault(unit, np.zeros(len(self._ahead)))[period] = own_mw
        return coupling.echo_mw(self._own_mw[unit]).item(period)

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

    def couplings(self) -> list[UnitCoupling]:
        """Around the schedule."""
        return [
            coupling.shifted(self._shifts_mw[unit]) if unit in self._shifts_mw else coupling
            for unit, coupling in self._couplings.items()
        ]


def split_at_baselines(bids: Sequence[dict[str, Bid]], couplings: Sequence[AnyCoupling]) -> list[AnyCoupling]:
    """A store's efficiency turns where its schedule is undone. So a bid that goes beyond that is cut in two there.

    `bids` is by period and id, and is changed. Returns the couplings, which know the new bids.
    """
    whole = {name for coupling in couplings if not isinstance(coupling, OF_A_UNIT) for name in coupling.bids}
    accounts = {
        one.unit: one for one in couplings if isinstance(one, EnergyAccount) and one.is_lossy and one.shift_mw.any()
    }
    beyond: dict[str, set[str]] = {unit: set() for unit in accounts}
    for period, own in enumerate(bids if accounts else ()):
        left_mw = {unit: abs(account.shift_mw.item(period)) for unit, account in accounts.items()}
        for bid in sorted(own.values(), key=lambda bid: bid.sign * bid.price):
            if bid.unit in accounts and not bid.reactive and bid.sign * accounts[bid.unit].shift_mw[period] < 0:
                back_mw = min(bid.quantity, left_mw[bid.unit])
                left_mw[bid.unit] -= back_mw
                if back_mw < bid.quantity and not bid.min_acceptance_ratio and bid.bid not in whole:
                    beyond[bid.unit].add(name := f"{bid.bid}-beyond")
                    own[bid.bid] = replace(bid, quantity=back_mw)
                    own[name] = replace(bid, bid=name, quantity=bid.quantity - back_mw)
    return [
        replace(one, beyond=sorted(beyond[one.unit])) if isinstance(one, EnergyAccount) and one.unit in beyond else one
        for one in couplings
    ]
