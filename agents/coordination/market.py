"""A clearing by a TSO and its DSOs, in rounds of offers and orders.

A DSO's limits depend on the voltage at its interface, and that voltage on what all DSOs exchange. So the rounds go on
until each DSO delivers the exchange that the TSO expects, at the voltage that the TSO expects.
"""

from dataclasses import replace

import numpy as np

from agents.coordination.distribution import COMMON, SAME_VOLTAGE_PU, SCHEMES, DistributionSide
from agents.coordination.messages import Offer, Order
from agents.coordination.transmission import TransmissionSide
from agents.market.auction import NodalAuction
from agents.market.clearing import ModelChoice, ModelTraits
from agents.market.result import NodalClearing, interface_miss, no_clearing
from network.model import GridModel
from network.zones import Zone, Zones

MOST_ROUNDS = 8
SAME_MVA = 1e-4
SCHEME_NAMES = (COMMON, *SCHEMES)


def coordinated(choice: ModelChoice, scheme: str) -> ModelChoice:
    """Each operator clears with the model `choice`."""
    if scheme == COMMON:
        return replace(choice, name=scheme)
    return ModelChoice(
        scheme, ModelTraits(predicts_state=False), lambda grid: CoordinatedMarket(grid, choice, SCHEMES[scheme])
    )


class CoordinatedMarket:
    def __init__(self, grid: GridModel, choice: ModelChoice, side: type[DistributionSide]) -> None:
        self._zones = grid.derived(Zones)
        self._choice = choice
        self._side = side
        self._top_model = choice.make(self._zones.transmission.grid)

    def solve(self, auction: NodalAuction) -> NodalClearing:
        zones = self._zones
        baseline = auction.baseline
        target = auction.target(baseline.interface.real if baseline else -auction.injection.real.sum())
        p_mw, q_mvar = (None if np.isnan(part) else float(part) for part in target)
        tso = TransmissionSide(
            replace(_part(auction, zones.transmission), order=(p_mw, q_mvar)), self._top_model, zones.interfaces
        )
        dsos = [self._side(_part(auction, zone), self._choice.make) for zone in zones.distribution]
        nodes = [auction.grid.node_of[place.bus] for place in zones.interfaces]
        vm_pu = np.abs(baseline.voltage if baseline else auction.grid.admittances.idle_voltage)[nodes]
        numbers = len(dsos)
        rounds = 0
        while rounds := rounds + 1:
            offers = [dso.offer(float(own)) for dso, own in zip(dsos, vm_pu, strict=True)]
            orders = tso.clear(offers)
            numbers += sum(offer.numbers for offer in offers) + sum(order.numbers for order in orders)
            for dso, offer, order in zip(dsos, offers, orders, strict=True):
                dso.deliver(offer, order)
            moved_pu = np.abs([order.vm_pu for order in orders] - vm_pu).max()
            vm_pu = np.array([order.vm_pu for order in orders])
            delivered = np.array([dso.exchange(dso.accepted) for dso in dsos])
            missed_mva = np.abs(delivered - list(map(_expected, offers, orders))).max()
            has_settled = moved_pu <= SAME_VOLTAGE_PU and missed_mva <= SAME_MVA
            if has_settled or rounds == MOST_ROUNDS or not self._side.corrects_exchange:
                break
        clearing = self._joined(auction, [tso, *dsos])
        state = auction.state_with(clearing.accepted)
        miss_mva = interface_miss(np.array([state.interface]).view(float), target) if state else 0.0
        figures = {"coordination_rounds": rounds, "numbers_exchanged": numbers} | _payments(tso, dsos, orders)
        return replace(clearing, interface_miss_mva=miss_mva * (miss_mva > len(dsos) * SAME_MVA), figures=figures)  # type: ignore[arg-type]

    def _joined(self, auction: NodalAuction, sides: list[TransmissionSide | DistributionSide]) -> NodalClearing:
        """A bid for which its operator has no price is paid as it bid."""
        position = {bid.bid: k for k, bid in enumerate(auction.bids)}
        accepted = np.zeros(len(position))
        by_bid = np.zeros(len(position))
        by_node = np.full(auction.grid.size, np.nan)
        for zone, side in zip([self._zones.transmission, *self._zones.distribution], sides, strict=True):
            places = [position[bid.bid] for bid in side.auction.bids]
            accepted[places] = side.accepted
            by_bid[places] = _prices_paid(side)
            own = side.clearing.nodal_prices()[[zone.grid.node_of[bus] for bus in zone.buses]]
            by_node[[auction.grid.node_of[bus] for bus in zone.buses]] = own
        return replace(
            no_clearing(auction, "cleared", ""), accepted=accepted, stated_prices=by_node, stated_bid_prices=by_bid
        )


def _part(auction: NodalAuction, zone: Zone) -> NodalAuction:
    """What one operator knows."""
    buses = set(zone.buses)
    margin = auction.margin
    return replace(
        auction,
        grid=zone.grid,
        unit_power=np.append(auction.unit_power, 0.0)[zone.units],
        bids=[bid for bid in auction.bids if bid.bus in buses],
        margin=np.append(margin, 0.0)[zone.limits] if isinstance(margin, np.ndarray) else margin,
        fixed_interface=False,
        order=(None, None),
        uncertain=None,
        settings=(),
        curve_response=0.0,
    )


def _expected(offer: Offer, order: Order) -> complex:
    return complex(offer.exchange_mw_with(order.accepted_mw), offer.exchange_mvar)


def _prices_paid(side: TransmissionSide | DistributionSide) -> np.ndarray:
    return np.where(np.isnan(side.prices), [bid.price for bid in side.auction.bids], side.prices)


def _payments(tso: TransmissionSide, dsos: list[DistributionSide], orders: list[Order]) -> dict[str, float]:
    """As cleared. The TSO pays each DSO its price at the interface for the fall in the exchange."""

    def to_providers(side: TransmissionSide | DistributionSide) -> float:
        at_prices = side.auction.signs * _prices_paid(side) * side.accepted
        return float(np.maximum(at_prices, side.auction.cost * side.accepted).sum())

    to_dsos = 0.0
    for dso, order in zip(dsos, orders, strict=True):
        fall_mw = (dso.exchange(0 * dso.accepted) - dso.exchange(dso.accepted)).real
        to_dsos += to_providers(dso) if order.price_eur_per_mwh is None else order.price_eur_per_mwh * fall_mw
    hours = tso.auction.hours
    return {
        "tso_to_providers_eur": hours * to_providers(tso),
        "tso_to_dsos_eur": hours * to_dsos,
        "dsos_to_providers_eur": hours * sum(map(to_providers, dsos)),
    }
