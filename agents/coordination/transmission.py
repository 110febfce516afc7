"""The TSO's side of every scheme. It knows its own grid and bids, and of each DSO only its `Offer`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.coordination.messages import Offer, Order
from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.market.clearing import NodalModel, clear
from agents.market.result import no_clearing
from network.zones import Interface


class TransmissionSide:
    """`accepted` and `prices` are by its own bids, after the latest clearing. A price is NaN where there is none."""

    def __init__(self, auction: NodalAuction, model: NodalModel, interfaces: Sequence[Interface]) -> None:
        self.auction = auction
        self._model = model
        self._interfaces = interfaces
        self.clearing = no_clearing(auction, "cleared", "")

    def clear(self, offers: Sequence[Offer]) -> list[Order]:
        own = self.auction
        grid = own.grid
        pairs = list(zip(self._interfaces, offers, strict=True))
        exchanges = {place.unit: -complex(offer.exchange_mw, offer.exchange_mvar) for place, offer in pairs}
        offered = [_as_bids(place, offer) for place, offer in pairs]
        bids = [*own.bids, *(bid for steps in offered for bid in steps)]
        auction = replace(own, unit_power=grid.with_injections(own.unit_power, exchanges), bids=bids)
        self.clearing = clear(self._model, auction)

        position = {bid.bid: k for k, bid in enumerate(auction.bids)}
        prices = self.clearing.bid_prices(auction)
        mine = [position[bid.bid] for bid in own.bids]
        self.accepted = self.clearing.accepted[mine]
        self.cost_eur = self.clearing.merit(auction) - float(
            np.delete(auction.ranked_cost * self.clearing.accepted, mine).sum()
        )
        self.prices = np.full(len(mine), np.nan) if prices is None else prices[mine]
        state = auction.state_with(self.clearing.accepted)
        vm_pu = np.abs(state.voltage if state else grid.admittances.idle_voltage)
        nodal = self.clearing.nodal_prices()
        parts = self.clearing.prices
        return [
            Order(
                vm_pu=float(vm_pu[node := grid.node_of[place.bus]]),
                price_eur_per_mwh=None if prices is None else float(nodal[node]),
                price_eur_per_mvarh=float(parts.reactive[:, node].sum()) if parts else None,
                accepted=[float(self.clearing.accepted[position[bid.bid]]) for bid in steps],
            )
            for place, steps in zip(self._interfaces, offered, strict=True)
        ]


def _as_bids(place: Interface, offer: Offer) -> list[Bid]:
    """Their ids start with a letter that no bid file can hold."""
    return [
        Bid(
            bid=f"\n{place.unit}/{k:06d}",
            agent=place.unit,
            bus=place.bus,
            direction=step.direction,
            quantity=step.quantity,
            price=step.price,
            reactive=step.reactive,
            unit=place.unit,
            min_acceptance_ratio=step.min_acceptance_ratio,
        )
        for k, step in enumerate(offer.steps)
    ]
