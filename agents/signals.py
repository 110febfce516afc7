"""What an outside simulator can hear of a step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from agents.messages import Delivery, MarketResult
from network.model import GridModel
from network.powerflow.security import Verdict

GridSignal = Literal[
    "secure", "interface_p_mw", "interface_q_mvar", "losses_mw", "voltage_excess_pu", "loading_excess_percent"
]
BusSignal = Literal["vm_pu", "price_eur_per_mwh"]
UnitSignal = Literal["award_p_mw", "award_q_mvar", "delivered_p_mw", "delivered_q_mvar"]
SignalName = Literal[GridSignal, BusSignal, UnitSignal]


@dataclass(frozen=True)
class Signal:
    """A figure of the whole grid, of one bus or of one unit. A unit's powers have pandapower's signs."""

    name: SignalName
    bus: int | None = None
    unit: str | None = None

    @property
    def key(self) -> str:
        return f"{self.name}/{self.bus}/{self.unit}"

    def read(
        self, grid: GridModel, delivered: Verdict, market: MarketResult, deliveries: Sequence[Delivery]
    ) -> float | bool | None:
        if self.name in get_args(GridSignal):
            return getattr(delivered, self.name)
        if self.bus is not None:
            if self.name == "vm_pu":
                return grid.vm_at_buses(delivered.vm_pu)[grid.buses == self.bus].item()
            return grid.at_buses(market.plans[market.model].clearing.nodal_prices())[grid.buses == self.bus].item()
        assert self.unit
        assert delivered.settled
        k = grid.unit_position[self.unit]
        if self.name.startswith("delivered_"):
            return float(getattr(delivered.settled, self.name.removeprefix("delivered_"))[k])
        award = sum(getattr(delivery, self.name) for delivery in deliveries if delivery.unit == self.unit)
        return float(grid.unit_sign[k] * award) + 0.0
