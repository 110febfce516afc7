"""A DSO's side of each scheme. It knows its own grid and bids, and of the TSO only what an `Order` says."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from agents.coordination.messages import Offer, Order, Step
from agents.market.auction import NodalAuction
from agents.market.clearing import NodalModel, clear
from agents.market.result import NodalClearing, no_clearing
from agents.rules.search import last_kept
from network.arrays import Floats
from network.limits import TOLERANCE
from network.model import GridModel

# As shares of the cost of all its bids: by how much a curve may lie above the true one, far from its exchange and near it.
COARSE = 1e-2
FINE = 1e-5
MOST_CURVE_POINTS = 40
SAME_VOLTAGE_PU = 1e-5
DUST_MW = 1e-7
NEAR_MW = 1e-3


class DistributionSide(ABC):
    """`accepted` and `prices` are by its own bids, after the latest order. A price is NaN where there is none."""

    corrects_exchange = True  # or else one round is all

    def __init__(self, auction: NodalAuction, make_model: Callable[[GridModel], NodalModel]) -> None:
        self._stated = auction
        self._make_model = make_model
        self._vm_pu = np.inf
        self.auction = auction
        self.clearing = no_clearing(auction, "cleared", "")
        self.accepted = np.zeros(len(auction.bids))
        self.prices = np.full(len(auction.bids), np.nan)

    def hear(self, vm_pu: float) -> bool:
        """Take the interface's voltage, and say whether it is a new one."""
        if is_new := abs(vm_pu - self._vm_pu) > SAME_VOLTAGE_PU:
            grid = self._stated.grid
            held = grid.with_voltage_setpoints({("ext_grid", int(index)): vm_pu for index in grid.net.ext_grid.index})
            self.auction = replace(self._stated, grid=held)
            self._model = self._make_model(held)
            self._vm_pu = vm_pu
        return is_new

    def _clear(self, **changes: object) -> NodalClearing:
        return clear(self._model, replace(self.auction, **changes))  # type: ignore[arg-type]

    def _adopt(self, clearing: NodalClearing) -> None:
        prices = clearing.bid_prices(self.auction)
        self.clearing = clearing
        self.accepted = clearing.accepted.copy()
        self.prices = np.full(len(self.accepted), np.nan) if prices is None else prices

    def exchange(self, accepted: Floats) -> complex:
        """By its own power flow; without one, the sum of its units."""
        state = self.auction.state_with(accepted)
        return state.interface if state else -complex(self.auction.injection_with(accepted).sum())

    @abstractmethod
    def offer(self, vm_pu: float) -> Offer: ...

    @abstractmethod
    def deliver(self, offer: Offer, order: Order) -> None: ...


class Separate(DistributionSide):
    """It holds its exchange, and offers nothing."""

    def offer(self, vm_pu: float) -> Offer:
        if self.hear(vm_pu):
            self._adopt(self._clear(order=(self.exchange(0 * self.accepted).real, None)))
        exchange = self.exchange(self.accepted)
        return Offer(exchange.real, exchange.imag)

    def deliver(self, offer: Offer, order: Order) -> None:
        pass


class Aggregated(DistributionSide):
    """It offers the exchanges that its grid can hold, at the least cost of each. Its reactive exchange follows."""

    _present: complex | None = None

    def offer(self, vm_pu: float) -> Offer:
        if self.hear(vm_pu):
            self._points: dict[float, tuple[float, float]] = {}  # by the price that gives each
        if self._present is None:
            self._present = self.exchange(self._clear().accepted)
        curve = self._cost_curve(self._present.real)
        present_mw = float(np.clip(self._present.real, curve[0][0], curve[-1][0]))
        steps = []
        for (low_mw, at_low), (high_mw, at_high) in pairwise(curve):
            price = (at_low - at_high) / (high_mw - low_mw)
            steps += [
                Step("up", min(high_mw, present_mw) - low_mw, price),
                Step("down", high_mw - max(low_mw, present_mw), price),
            ]
        return Offer(present_mw, self._present.imag, [step for step in steps if step.quantity_mw > DUST_MW])

    def _cost_curve(self, present_mw: float) -> list[tuple[float, float]]:
        """The exchange in MW and its cost in EUR/h, at the corners of a convex curve.

        A clearing at some price of the exchange gives the point at which the curve has that slope. The next price is
        the slope of a chord, until the points that it finds lie close to their chords.
        """

        def point_at(price: float) -> tuple[float, float]:
            if price not in self._points:
                accepted = self._clear(interface_price=price).accepted
                self._points[price] = self.exchange(accepted).real, float(self.auction.cost @ accepted)
            return self._points[price]

        outbidding = 3 * float(np.abs(self.auction.cost).max(initial=0.0)) + 100
        least = point_at(outbidding)
        most = point_at(-outbidding)
        if most[0] - least[0] <= DUST_MW:
            return [least]
        points = [least, most]
        chords = [(least, most)]
        scale_eur = float(np.abs(self.auction.cost) @ self.auction.flexibility.upper)
        while chords and len(points) < MOST_CURVE_POINTS:
            left, right = chords.pop(0)
            price = (left[1] - right[1]) / (right[0] - left[0])
            found = point_at(price)
            gain_eur = left[1] + price * left[0] - found[1] - price * found[0]
            is_near = left[0] - NEAR_MW <= present_mw <= right[0] + NEAR_MW
            if (
                gain_eur > scale_eur * (FINE if is_near else COARSE)
                and left[0] + DUST_MW < found[0] < right[0] - DUST_MW
            ):
                points.append(found)
                chords += [(left, found), (found, right)]
        return sorted(points)

    def deliver(self, offer: Offer, order: Order) -> None:
        ordered_mw = offer.exchange_mw_with(order.accepted_mw)
        price = self.auction.interface_price if order.price_eur_per_mwh is None else order.price_eur_per_mwh
        delivery = self._clear(order=(ordered_mw, None), interface_price=price)
        # An order at a corner of the curve leaves its own price open, so the TSO's price sets those of the bids.
        free = self._clear(interface_price=price)
        self._adopt(replace(delivery, prices=None if order.price_eur_per_mwh is None else free.prices))
        self._present = self.exchange(self.accepted)


class Sequential(DistributionSide):
    """It clears first. Then it forwards, cheapest first, what is left of its active bids and its power flow allows."""

    def __init__(self, auction: NodalAuction, make_model: Callable[[GridModel], NodalModel]) -> None:
        super().__init__(auction, make_model)
        self._taken_mw = np.zeros(len(auction.bids))

    def offer(self, vm_pu: float) -> Offer:
        auction = self.auction
        if self.hear(vm_pu):
            self._own = self._clear_first()
            self._forwarded_mw = self._allowed(self._own.accepted)
        # What the TSO took last time shows by how much the losses make its picture wrong.
        taken_mw = np.minimum(self._taken_mw, self._forwarded_mw)
        exchange = self.exchange(self._own.accepted + taken_mw) + auction.signs @ taken_mw
        steps = [
            Step(auction.bids[k].direction, self._forwarded_mw[k], auction.bids[k].price, self._least_share(k))
            for k in np.flatnonzero(self._forwarded_mw).tolist()
        ]
        return Offer(exchange.real, exchange.imag, steps)

    def _least_share(self, k: int) -> float:
        return 0.0 if self._own.accepted[k] else float(self.auction.minimum[k] / self._forwarded_mw[k])

    def _clear_first(self) -> NodalClearing:
        return self._clear()

    def _left_mw(self, accepted: Floats) -> Floats:
        return (self.auction.flexibility.upper - accepted) * [not bid.reactive for bid in self.auction.bids]

    def _allowed(self, accepted: Floats) -> Floats:
        """All that it forwards in one direction can be taken at once, and pass no limit that was kept."""
        auction = self.auction
        if (before := auction.state_with(accepted)) is None:
            return 0 * accepted
        ceiling = np.maximum(before.excess + auction.margin, 0.0) + TOLERANCE / 10
        left_mw = self._left_mw(accepted)
        allowed_mw = np.zeros(len(accepted))
        for k in np.argsort(auction.cost, kind="stable").tolist():
            earlier = accepted + allowed_mw * (auction.signs == auction.signs[k])

            def strain_at(share: float, k: int = k, earlier: Floats = earlier) -> float:
                state = auction.state_with(earlier + share * left_mw[k] * (np.arange(len(earlier)) == k))
                return float((state.excess + auction.margin - ceiling).max() / TOLERANCE) if state else np.inf

            if left_mw[k] > DUST_MW:
                found_mw = left_mw[k] * last_kept(strain_at, 0.0, 1.0)
                allowed_mw[k] = found_mw * (found_mw > DUST_MW and accepted[k] + found_mw >= auction.minimum[k])
        return allowed_mw

    def deliver(self, offer: Offer, order: Order) -> None:
        self._adopt(self._own)
        self._taken_mw = np.zeros(len(self.accepted))
        self._taken_mw[self._forwarded_mw > 0] = order.accepted_mw
        self.accepted += self._taken_mw
        self.prices[self._taken_mw > 0] = np.nan if order.price_eur_per_mwh is None else order.price_eur_per_mwh


class Blind(Sequential):
    """It clears nothing, and forwards every active bid unchecked."""

    corrects_exchange = False

    def _clear_first(self) -> NodalClearing:
        return no_clearing(self.auction, "cleared", "")

    def _allowed(self, accepted: Floats) -> Floats:
        return self._left_mw(accepted)


COMMON = "common"
SCHEMES: dict[str, type[DistributionSide]] = {
    "aggregated": Aggregated,
    "sequential": Sequential,
    "separate": Separate,
    "blind": Blind,
}
