"""Units that fit the grid: kW on low voltage, and MW above."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.report.text.wording import number

LOW_VOLTAGE_KV = 1.0


@dataclass(frozen=True)
class Units:
    prefix: str
    per_mega: float
    digits: int

    @classmethod
    def of(cls, net: Any) -> "Units":
        """A low-voltage grid may have buses above its transformers, but no lines there."""
        vn_kv = net.bus.vn_kv
        levels = vn_kv[net.line.from_bus] if len(net.line) else vn_kv.nsmallest(1)
        return KILO if levels.max() <= LOW_VOLTAGE_KV else MEGA

    def __getitem__(self, unit: str) -> str:
        """Such as "kWh" for "Wh"."""
        return self.prefix + unit

    def cell(self, mega: float | None) -> str:
        return number(None if mega is None else mega * self.per_mega, self.digits)

    def rounded(self, mega: float) -> str:
        """To three digits, or to a whole number."""
        if abs(value := mega * self.per_mega) >= 1000:
            return number(value, 0)
        return np.format_float_positional(value, 3, fractional=False, trim="-")

    def text(self, mega: float, unit: str) -> str:
        return f"{self.rounded(mega)} {self[unit]}"


KILO = Units("k", 1e3, 1)
MEGA = Units("M", 1.0, 3)
