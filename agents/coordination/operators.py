"""The TSO and the DSOs of one net. Each holds its own grid, and learns all else from the calls that it gets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from agents.coordination.distribution import SCHEMES, DistributionSide
from agents.coordination.messages import Call, OwnAuction, OwnAwards, Reply
from agents.coordination.transmission import TransmissionSide
from agents.market.auction import NodalAuction
from agents.market.clearing import ModelChoice
from agents.messages import Powers
from network.model import GridModel
from network.schedule import GridVariants
from network.zones import Interface, Zone, Zones

Consult = Callable[[Mapping[str, Call]], Mapping[str, Reply]]  # both by role


class ZoneOperator(ABC):
    """It remembers nothing from one clearing to the next."""

    def __init__(self, role: str, zone: Zone, choice: ModelChoice) -> None:
        self.role = role
        self.zone = zone
        self._choice = choice
        self._variants = GridVariants(zone.grid)

    @abstractmethod
    def answer(self, call: Call) -> Reply: ...

    def _on_own_grid(self, own: OwnAuction) -> NodalAuction:
        unit_power = own.unit_power.joined()
        return NodalAuction(
            grid=self._variants.under(own.settings).with_generation(unit_power),
            unit_power=unit_power,
            bids=own.bids,
            capabilities=own.capabilities,
            interface_price=own.interface_price,
            order=own.order,
            order_is_firm=own.order_is_firm,
            margin=own.margin,
            carriers=own.carriers,
            step=own.step,
            hours=own.hours,
        )

    def _awards(self, side: TransmissionSide | DistributionSide, exchanges: Powers | None = None) -> OwnAwards:
        nodes = [self.zone.grid.node_of[bus] for bus in self.zone.buses]
        return OwnAwards(
            accepted=side.accepted,
            prices=side.prices,
            bus_prices=side.clearing.nodal_prices()[nodes],
            binding=side.clearing.binding,
            cost_eur=side.cost_eur,
            passes_limits=bool(side.clearing.excess),
            status=side.clearing.status,
            exchanges=exchanges,
        )


class TransmissionOperator(ZoneOperator):
    def __init__(self, zone: Zone, choice: ModelChoice, interfaces: Sequence[Interface]) -> None:
        super().__init__(f"tso:{zone.name}", zone, choice)
        self._interfaces = interfaces

    def answer(self, call: Call) -> Reply:
        if call.auction:
            auction = self._on_own_grid(call.auction)
            self._side = TransmissionSide(auction, self._choice.make(auction.grid), self._interfaces)
        orders = self._side.clear(call.offers or [])
        return Reply(orders=orders, awards=self._awards(self._side))


class DistributionOperator(ZoneOperator):
    def __init__(self, zone: Zone, choice: ModelChoice) -> None:
        super().__init__(f"dso:{zone.name}", zone, choice)

    def answer(self, call: Call) -> Reply:
        if call.auction:
            self._side = SCHEMES[call.auction.scheme](self._on_own_grid(call.auction), self._choice.make)
        side = self._side
        if call.order is None:
            assert call.vm_pu is not None, "a call without an order asks for an offer"
            self._offer = side.offer(call.vm_pu)
            return Reply(offer=self._offer)
        side.deliver(self._offer, call.order)
        exchanges = Powers.of(np.array([side.exchange(0 * side.accepted), side.exchange(side.accepted)]))
        return Reply(awards=self._awards(side, exchanges))


class ZoneOperators:
    """Each clears with the model `choice`. A co-simulation replaces `consult`, to reach their simulators."""

    def __init__(self, grid: GridModel, choice: ModelChoice) -> None:
        zones = Zones(grid)
        self.interfaces = zones.interfaces
        self.tso = TransmissionOperator(zones.transmission, choice, zones.interfaces)
        self.dsos = [DistributionOperator(zone, choice) for zone in zones.distribution]
        self.by_role: dict[str, ZoneOperator] = {one.role: one for one in (self.tso, *self.dsos)}
        self.consult: Consult = self._directly

    def _directly(self, calls: Mapping[str, Call]) -> dict[str, Reply]:
        return {role: self.by_role[role].answer(call) for role, call in calls.items()}
