"""The section on devices' true costs, and the rules by which a market's devices offer."""

from dataclasses import dataclass
from typing import Literal

from scenarios.schema.fields import NotNegative, Section

CostGroup = Literal["renewable", "battery", "load", "generator"]


class CostsSpec(Section):
    renewable_down_eur_per_mwh: float = -30.0
    battery_up_eur_per_mwh: float = 70.0
    battery_down_eur_per_mwh: float = 30.0
    load_up_eur_per_mwh: float = 100.0
    load_down_eur_per_mwh: float = 10.0
    generator_up_eur_per_mwh: float = 90.0
    generator_down_eur_per_mwh: float = 20.0
    reactive_eur_per_mvarh: NotNegative | None = None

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
