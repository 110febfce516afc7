"""A DSO's side of each scheme. It knows its own grid and bids, and of the TSO only what an `Order` says."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from agents.coordination.cost_curve import DUST, CostCurve
from agents.coordination.messages import Offer, Order, Step
from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.market.clearing import NodalModel, clear
from agents.market.result import NodalClearing, no_clearing
from agents.rules.search import last_kept
from network.arrays import Floats
from network.limits import TOLERANCE
from network.model import GridModel

SAME_VOLTAGE_PU = 1e-5
SAME_MVA = 1e-4


class DistributionSide(ABC):
    """`accepted` and `prices` are by its own bids, after the latest order. A price is NaN where there is none."""

    corrects_exchange = True  # or else one round is all
    delivers_at_ordered_voltage = False  # or else at that of its offer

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

    @property
    def cost_eur(self) -> float:
        return float(self.auction.cost @ self.accepted + self.clearing.excess)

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
    """It offers the exchanges that its grid can hold, at the least cost of each.

    One curve is along the active exchange, with reactive power valued at the TSO's last price. With reactive bids a
    second is along the reactive exchange, at the present active one. Where the rounds settle, both are at their optimum.
    """

    delivers_at_ordered_voltage = True
    _present: complex | None = None
    _reactive_price = 0.0
    _offered_at_pu = np.inf
    _misses = 0  # orders in a row whose reactive exchange it could not deliver
    _missed_mvar = 0.0
    _missed_blocks = 0  # and whose active exchange its block bids could not make up

    def offer(self, vm_pu: float) -> Offer:
        self.hear(vm_pu)
        is_new = self._vm_pu != self._offered_at_pu
        self._offered_at_pu = self._vm_pu
        auction = self.auction
        self._highest_price = 3 * float(np.abs(auction.cost).max(initial=0.0)) + 100
        scale_eur = float(np.abs(auction.cost) @ auction.flexibility.upper)
        has_reactive_bids = any(bid.reactive for bid in auction.bids)
        if is_first := self._present is None:
            self._present = self.exchange(self._clear().accepted)
            self._active = CostCurve(self._active_point, self._highest_price, scale_eur)
        elif is_new or has_reactive_bids:
            self._active.outdate()
        assert self._present is not None
        if self._missed_blocks > 1:  # a curve is divisible, so the TSO must do with the nearest that can be delivered
            return Offer(self._present.real, self._present.imag)
        self._held_mw, steps = self._active.steps_from(self._present.real, reactive=False)
        if not has_reactive_bids:
            return Offer(self._held_mw, self._present.imag, steps)
        if is_first:
            self._reactive = CostCurve(self._reactive_point, self._highest_price, scale_eur)
        else:
            self._reactive.outdate()
        present_mvar, reactive_steps = self._reactive.steps_from(self._present.imag, reactive=True)
        if self._misses > 1:  # both curves promise the same corner of its region
            reactive_steps = [step for step in reactive_steps if step.change.imag * self._missed_mvar < 0]
        return Offer(self._held_mw, present_mvar, [*steps, *reactive_steps])

    def _at_reactive_price(self, price: float) -> list[Bid]:
        """But for reactive losses, to pay for reactive import is the same as to ask less for each reactive bid."""
        return [replace(bid, price=bid.price - price) if bid.reactive else bid for bid in self.auction.bids]

    def _active_point(self, price: float) -> tuple[float, float]:
        accepted = self._clear(interface_price=price, bids=self._at_reactive_price(self._reactive_price)).accepted
        exchange = self.exchange(accepted)
        return exchange.real, float(self.auction.cost @ accepted) + self._reactive_price * exchange.imag

    def _reactive_point(self, price: float) -> tuple[float, float]:
        accepted = self._clear(order=(self._held_mw, None), bids=self._at_reactive_price(price)).accepted
        return self.exchange(accepted).imag, float(self.auction.cost @ accepted)

    def deliver(self, offer: Offer, order: Order) -> None:
        self.hear(order.vm_pu)  # so that an order that is delivered is secure, even if the rounds end here
        ordered = offer.exchange_with(order.accepted)
        price = self.auction.interface_price if order.price_eur_per_mwh is None else order.price_eur_per_mwh
        delivery = self._clear(order=(ordered.real, ordered.imag if offer.is_reactive else None), interface_price=price)
        if offer.is_reactive and delivery.interface_miss_mva > SAME_MVA:
            delivery = self._active_first(ordered) or delivery
        if delivery.status == "shortfall" and not delivery.excess:  # the market sees for itself what was missed
            delivery = replace(delivery, status="optimal")
        self._adopt(replace(delivery, prices=None))
        self._present = self.exchange(self.accepted)
        self._missed_mvar = ordered.imag - self._present.imag
        self._misses = self._misses + 1 if abs(self._missed_mvar) > SAME_MVA else 0
        is_missed = len(self.auction.indivisible) and abs(ordered.real - self._present.real) > 10 * SAME_MVA
        self._missed_blocks = self._missed_blocks + 1 if is_missed or self._missed_blocks > 1 else 0
        if order.price_eur_per_mwh is not None:
            self._reactive_price = (order.price_eur_per_mvarh or 0.0) * offer.is_reactive
            self._take_prices(price)

    def _active_first(self, ordered: complex) -> NodalClearing | None:
        """The TSO's balance comes first. None if the reactive order lies within what goes with the active one."""
        order = (ordered.real, None)
        excess_mvar = self.exchange(self._clear(order=order).accepted).imag - ordered.imag
        nearest = self._clear(order=order, bids=self._at_reactive_price(self._highest_price * np.sign(excess_mvar)))
        return nearest if (self.exchange(nearest.accepted).imag - ordered.imag) * excess_mvar > 0 else None

    def _take_prices(self, price: float) -> None:
        """An order at a corner of a curve leaves its own prices open, so the TSO's set those of the bids."""
        free = self._clear(interface_price=price, bids=self._at_reactive_price(self._reactive_price))
        self._adopt(replace(self.clearing, prices=free.prices))
        self.prices += self._reactive_price * np.array([bid.reactive for bid in self.auction.bids])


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
        allowed_mva = max(auction.flexibility.past_capabilities(accepted), 0.0) + SAME_MVA / 10
        left_mw = self._left_mw(accepted)
        allowed_mw = np.zeros(len(accepted))
        for k in np.argsort(auction.cost, kind="stable").tolist():
            earlier = accepted + allowed_mw * (auction.signs == auction.signs[k])

            def strain_at(share: float, k: int = k, earlier: Floats = earlier) -> float:
                taken = earlier + share * left_mw[k] * (np.arange(len(earlier)) == k)
                if (state := auction.state_with(taken)) is None:
                    return np.inf
                past_mva = auction.flexibility.past_capabilities(taken) - allowed_mva
                return float(max((state.excess + auction.margin - ceiling).max() / TOLERANCE, past_mva / SAME_MVA))

            if left_mw[k] > DUST:
                found_mw = left_mw[k] * last_kept(strain_at, 0.0, 1.0)
                allowed_mw[k] = found_mw * (found_mw > DUST and accepted[k] + found_mw >= auction.minimum[k])
        return allowed_mw

    def deliver(self, offer: Offer, order: Order) -> None:
        self._adopt(self._own)
        self._taken_mw = np.zeros(len(self.accepted))
        self._taken_mw[self._forwarded_mw > 0] = order.accepted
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
