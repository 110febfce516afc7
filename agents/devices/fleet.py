"""The devices of one aggregator, driven together."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from agents.devices.base import Buffer, Device
from agents.messages import Delivery, Outlook


class Fleet:
    def __init__(self, devices: Sequence[Device], window: range = range(1)) -> None:
        """`window` holds the steps for which it bids a day ahead."""
        self.devices, self._window = list(devices), window
        self._stated = {device.unit: device.profile for device in self.devices}

    def forecast(self, step: int) -> list[Outlook]:
        return [device.outlook(step) for device in self.devices]

    def buffers(self) -> dict[str, Buffer]:
        found = {device.unit: device.buffer(self._window) for device in self.devices}
        return {unit: buffer for unit, buffer in found.items() if buffer and buffer.charge_mw + buffer.discharge_mw > 0}

    def deliver(self, step: int, dispatch: Mapping[str, Sequence[float]]) -> list[Delivery]:
        """`dispatch` holds the award in MW and Mvar, and maybe a scheduled shift, of each unit that has any."""
        orders = ((device, dispatch.get(device.unit, (0.0, 0.0))) for device in self.devices)
        return [device.deliver(step, complex(*order[:2]), *order[2:]) for device, order in orders]

    def feed(self, p_mw: Mapping[str, float]) -> None:
        """Let an outside simulator's values, with pandapower's signs, stand for these units' active power."""
        for device in self.devices:
            if device.unit in p_mw:
                own_mw = p_mw[device.unit] * (-1 if device.kind in ("load", "battery") else 1)
                device.profile = partial(self._fed, device.unit, own_mw)

    def _fed(self, unit: str, own_mw: float, step: int) -> complex:
        return complex(own_mw, self._stated[unit](step).imag)

    def export_state(self) -> dict[str, Any]:
        return {device.unit: device.export_state() for device in self.devices}

    def restore_state(self, state: dict[str, Any]) -> None:
        for device in self.devices:
            device.restore_state(state[device.unit])
