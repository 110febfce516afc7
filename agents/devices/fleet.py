"""The devices of one aggregator, driven together."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.devices.base import Buffer, Device
from agents.messages import Delivery, Outlook


class Fleet:
    def __init__(self, devices: Sequence[Device], window: range = range(1)) -> None:
        """`window` holds the steps for which it bids a day ahead."""
        self.devices, self._window = list(devices), window

    def forecast(self, step: int) -> list[Outlook]:
        return [device.outlook(step) for device in self.devices]

    def buffers(self) -> dict[str, Buffer]:
        found = {device.unit: device.buffer(self._window) for device in self.devices}
        return {unit: buffer for unit, buffer in found.items() if buffer and buffer.charge_mw + buffer.discharge_mw > 0}

    def deliver(self, step: int, dispatch: Mapping[str, Sequence[float]]) -> list[Delivery]:
        """`dispatch` holds the change in MW and Mvar of each unit that has one."""
        return [device.deliver(step, complex(*dispatch.get(device.unit, (0.0, 0.0)))) for device in self.devices]

    def export_state(self) -> dict[str, Any]:
        return {device.unit: device.export_state() for device in self.devices}

    def restore_state(self, state: dict[str, Any]) -> None:
        for device in self.devices:
            device.restore_state(state[device.unit])
