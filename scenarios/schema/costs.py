"""The section on devices' true costs, and the rules by which a market's devices offer."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from scenarios.schema.fields import NotNegative, Section

CostGroup = Literal["renewable", "battery", "load", "generator"]


class CostsSpec(Section):
    """The devices' true costs, stated as the prices of their truthful bids."""

    renewable_down_eur_per_mwh: float = Field(
        default=-30.0,
        description=(
            "What a PV or wind unit offers to pay for being curtailed. A negative price means that it asks to be paid."
        ),
    )
    battery_up_eur_per_mwh: float = Field(
        default=70.0, description="What a battery asks for discharging more, or charging less."
    )
    battery_down_eur_per_mwh: float = Field(
        default=30.0, description="What a battery offers to pay for charging more, or discharging less."
    )
    load_up_eur_per_mwh: float = Field(
        default=100.0, description="What a load, a vehicle or a heat pump asks for drawing less."
    )
    load_down_eur_per_mwh: float = Field(
        default=10.0, description="What a load, a vehicle or a heat pump offers to pay for drawing more."
    )
    generator_up_eur_per_mwh: float = Field(
        default=90.0, description="What a dispatchable generator asks for producing more."
    )
    generator_down_eur_per_mwh: float = Field(
        default=20.0, description="What a dispatchable generator offers to pay for producing less."
    )
    reactive_eur_per_mvarh: NotNegative | None = Field(
        default=None,
        description=(
            "The price of reactive power. If it is set, every sgen and battery that has a rating offers reactive "
            "power. Otherwise only capacitors do, for nothing."
        ),
    )

    def of(self, group: CostGroup) -> tuple[float, float]:
        """Up and down, in EUR/MWh."""
        return getattr(self, f"{group}_up_eur_per_mwh", 0.0), getattr(self, f"{group}_down_eur_per_mwh")


@dataclass(frozen=True, kw_only=True)
class DeviceRules:
    """Where a model's paper states its devices otherwise than we do."""

    loads_move_reactive: bool = False
    storage_moves_reactive: bool = True
    unpriced_reactive_is_free: bool = False  # or else it is not offered
    curtails_every_pv: bool = False
    errors_scale_awards: tuple[str, ...] = ()  # the groups of errors that do

    def reactive_price(self, costs: CostsSpec, offered: bool) -> float | None:
        price = costs.reactive_eur_per_mvarh
        return ((price or 0.0) if self.unpriced_reactive_is_free else price) if offered else None
