"""A capacitor bank that can be set anywhere up to its rating."""

from dataclasses import dataclass

from agents.devices.base import DeviceModel


@dataclass(kw_only=True)
class Capacitor(DeviceModel):
    """Its range is in `reactive`. It moves no active power."""

    TAKES_PROFILE = False

    def flexibility_range(self, own: complex) -> tuple[float, float]:
        return 0.0, 0.0
