"""A clearing by a TSO and its DSOs, in rounds of offers and orders.

The market hands each operator its own bids and forecasts, relays the offers and orders, and joins the awards.
A DSO's limits depend on the voltage at its interface, and that voltage on what all DSOs exchange. So the rounds go on
until each DSO delivers the exchange that the TSO expects, at the voltage that the TSO expects.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agents.coordination.distribution import COMMON, SAME_MVA, SAME_VOLTAGE_PU, SCHEMES
from agents.coordination.messages import Call, Offer, Order, OwnAuction, OwnAwards
from agents.coordination.operators import ZoneOperators
from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.market.clearing import ModelChoice, ModelTraits
from agents.market.result import ClearedInterface, NodalClearing, interface_miss, no_clearing, penalised
from agents.messages import Powers
from network.arrays import Complexes, Floats
from network.zones import Zone

MOST_ROUNDS = 10
SCHEME_NAMES = (COMMON, *SCHEMES)


def coordinated(operators: ZoneOperators, scheme: str) -> ModelChoice:
    return ModelChoice(scheme, ModelTraits(predicts_state=False), lambda _: CoordinatedMarket(operators, scheme))


@dataclass(frozen=True)
class Round:
    offers: list[Offer]
    orders: list[Order]
    awards: list[OwnAwards]  # the TSO's, then each DSO's
    vm_pu: list[float]  # at which the offers were made

    @property
    def exchanges(self) -> Complexes:
        """By DSO: without its awards, and with them."""
        return np.array([own.exchanges.joined() for own in self.awards if own.exchanges])

    @property
    def numbers(self) -> int:
        return sum(offer.numbers for offer in self.offers) + sum(order.numbers for order in self.orders)

    @property
    def is_delivered(self) -> bool:
        expected = [offer.exchange_with(order.accepted) for offer, order in zip(self.offers, self.orders, strict=True)]
        return bool(np.abs(self.exchanges[:, 1] - expected).max() <= SAME_MVA)

    @property
    def keeps_voltages(self) -> bool:
        return bool(np.abs(np.subtract([order.vm_pu for order in self.orders], self.vm_pu)).max() <= SAME_VOLTAGE_PU)


class CoordinatedMarket:
    def __init__(self, operators: ZoneOperators, scheme: str) -> None:
        self._operators = operators
        self._zones = [one.zone for one in operators.by_role.values()]
        self._scheme = scheme

    def solve(self, auction: NodalAuction) -> NodalClearing:
        baseline = auction.baseline
        target = auction.target(baseline.interface.real if baseline else -auction.injection.real.sum())
        p_mw, q_mvar = (None if np.isnan(part) else float(part) for part in target)
        parts = [self._part(auction, zone) for zone in self._zones]
        parts[0] = replace(parts[0], order=(p_mw, q_mvar), order_is_firm=auction.holds_import_first)
        nodes = [auction.grid.node_of[place.bus] for place in self._operators.interfaces]
        vm_pu = np.abs(baseline.voltage if baseline else auction.grid.admittances.idle_voltage)[nodes]
        rounds = [self._round(vm_pu.tolist(), parts)]
        while not self._has_settled(rounds[-1]) and len(rounds) < MOST_ROUNDS:
            rounds.append(self._round([order.vm_pu for order in rounds[-1].orders], [None] * len(parts)))
        found = self._chosen(rounds)
        last = found or rounds[-1]
        clearing = self._joined(auction, parts, last.awards)
        state = auction.state_with(clearing.accepted)
        miss_mva = interface_miss(np.array([state.interface]).view(float), target) if state else 0.0
        is_short = any(own.passes_limits for own in last.awards)
        interfaces = self._interfaces(parts, last)
        figures = {
            "coordination_rounds": float(len(rounds)),
            "numbers_exchanged": float(len(nodes) + sum(one.numbers for one in rounds)),
            "tso_to_providers_eur": auction.hours * _to_providers(parts[0].bids, last.awards[0]),
            "tso_to_dsos_eur": sum(one.tso_to_dso_eur for one in interfaces),
            "dsos_to_providers_eur": sum(one.dso_to_providers_eur for one in interfaces),
        }
        return replace(
            clearing,
            excess=penalised(auction, state.excess + auction.margin) if state and is_short else 0.0,
            interface_miss_mva=miss_mva * (miss_mva > len(nodes) * SAME_MVA),
            figures={**figures},
            interfaces=interfaces,
            **self._status(last, has_agreed=found is not None),
        )

    def _status(self, last: Round, has_agreed: bool) -> dict[str, Any]:
        """A zone without any solution leaves the whole clearing unsolved."""
        statuses = dict(zip((zone.name for zone in self._zones), (own.status for own in last.awards), strict=True))
        faults = [
            f"the clearing of the zone {zone} ended with the status '{status}'"
            for zone, status in statuses.items()
            if status not in ("optimal", "cleared")
        ]
        if not has_agreed:
            faults.append(f"the offers and orders still differed in round {MOST_ROUNDS}, the last")
        unsolved = (status for status in statuses.values() if status in ("diverged", "failed"))
        return {"status": next(unsolved, "cleared"), "detail": "; ".join(faults)}

    def _interfaces(self, parts: list[OwnAuction], last: Round) -> list[ClearedInterface]:
        """The TSO pays its prices for the fall in each exchange. If it has none, it pays the steps as offered."""
        found = []
        for k, (offer, order, (before, after)) in enumerate(zip(last.offers, last.orders, last.exchanges, strict=True)):
            fall = before - after
            if order.price_eur_per_mwh is None:
                paid_eur = offer.cost_of(order.accepted)
            else:
                paid_eur = order.price_eur_per_mwh * fall.real
                paid_eur += offer.is_reactive * (order.price_eur_per_mvarh or 0.0) * fall.imag
            part = parts[k + 1]
            found.append(
                ClearedInterface(
                    zone=self._zones[k + 1].name,
                    bus=self._operators.interfaces[k].bus,
                    vm_pu=order.vm_pu,
                    baseline_p_mw=before.real,
                    baseline_q_mvar=before.imag,
                    p_mw=after.real,
                    q_mvar=after.imag,
                    price_eur_per_mwh=order.price_eur_per_mwh,
                    tso_to_dso_eur=part.hours * float(paid_eur),
                    dso_to_providers_eur=part.hours * _to_providers(part.bids, last.awards[k + 1]),
                )
            )
        return found

    def _has_settled(self, last: Round) -> bool:
        return not SCHEMES[self._scheme].corrects_exchange or (last.is_delivered and last.keeps_voltages)

    def _chosen(self, rounds: Sequence[Round]) -> Round | None:
        """Orders may swing between exchanges of nearly equal merit. The cheapest that was delivered will then do."""
        if self._has_settled(rounds[-1]):
            return rounds[-1]
        delivered = [one for one in rounds if one.is_delivered and SCHEMES[self._scheme].delivers_at_ordered_voltage]
        return min(delivered, key=lambda one: sum(own.cost_eur for own in one.awards), default=None)

    def _round(self, vm_pu: list[float], parts: Sequence[OwnAuction | None]) -> Round:
        """Only the first has `parts`."""
        consult = self._operators.consult
        tso, *dsos = self._operators.by_role
        replies = consult(
            {dso: Call(auction=part, vm_pu=own) for dso, part, own in zip(dsos, parts[1:], vm_pu, strict=True)}
        )
        offers = [offer for dso in dsos if (offer := replies[dso].offer)]
        cleared = consult({tso: Call(auction=parts[0], offers=offers)})[tso]
        replies = consult({dso: Call(order=order) for dso, order in zip(dsos, cleared.orders, strict=True)})
        awards = [reply.awards for reply in (cleared, *(replies[dso] for dso in dsos)) if reply.awards]
        return Round(offers, cleared.orders, awards, vm_pu)

    def _part(self, auction: NodalAuction, zone: Zone) -> OwnAuction:
        buses = set(zone.buses)
        bids = [bid for bid in auction.bids if bid.bus in buses]
        return OwnAuction(
            scheme=self._scheme,
            settings=tuple(one for one in auction.settings if zone.owns(one.element, one.index)),
            unit_power=Powers.of(np.append(auction.unit_power, 0.0)[zone.units]),
            bids=bids,
            capabilities={bid.unit: auction.capabilities[bid.unit] for bid in bids if bid.unit in auction.capabilities},
            carriers={bid.bid: auction.carriers[bid.bid] for bid in bids if bid.bid in auction.carriers},
            interface_price=auction.interface_price,
            order=(None, None),
            order_is_firm=False,
            margin=np.append(auction.margin + np.zeros(len(auction.grid.limits)), 0.0)[zone.limits],
            step=auction.step,
            hours=auction.hours,
        )

    def _joined(self, auction: NodalAuction, parts: list[OwnAuction], awards: list[OwnAwards]) -> NodalClearing:
        position = {bid.bid: k for k, bid in enumerate(auction.bids)}
        accepted = np.zeros(len(position))
        by_bid = np.zeros(len(position))
        by_node = np.full(auction.grid.size, np.nan)
        binding = defaultdict[str, float](float)
        for zone, part, own in zip(self._zones, parts, awards, strict=True):
            places = [position[bid.bid] for bid in part.bids]
            accepted[places] = own.accepted
            by_bid[places] = _prices_paid(part.bids, own)
            by_node[[auction.grid.node_of[bus] for bus in zone.buses]] = own.bus_prices
            for row, multiplier in own.binding.items():
                binding[str(zone.limits[int(row)])] += multiplier
        return replace(
            no_clearing(auction, "cleared", ""),
            accepted=accepted,
            stated_prices=by_node,
            stated_bid_prices=by_bid,
            stated_binding=dict(binding),
        )


def _prices_paid(bids: list[Bid], awards: OwnAwards) -> Floats:
    """A bid for which its operator has no price is paid as it bid."""
    return np.where(np.isnan(awards.prices), [bid.price for bid in bids], awards.prices)


def _to_providers(bids: list[Bid], awards: OwnAwards) -> float:
    signed = awards.accepted * [bid.sign for bid in bids]
    return float(np.maximum(signed * _prices_paid(bids, awards), signed * [bid.price for bid in bids]).sum())
