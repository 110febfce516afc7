"""The devices of one aggregator, driven together."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from agents.devices.base import Device, StorageLimits
from agents.messages import Delivery, Outlook


class Fleet:
    def __init__(self, devices: Sequence[Device], window: range = range(1)) -> None:
        """`window` holds the steps for which it bids a day ahead."""
        self.devices = list(devices)
        self._window = window
        self._stated = {device.unit: device.profile for device in self.devices}
        # Copies that never get an award live the same day without the market. They have the same draws and feeds.
        self._untraded = {device.unit: copy.copy(device) for device in self.devices if device.carries_over}
        self._untraded_steps = 0

    def forecast(self, step: int) -> list[Outlook]:
        return [device.outlook(step) for device in self.devices]

    def storage_limits(self) -> dict[str, StorageLimits]:
        found = {device.unit: device.storage_limits(self._window) for device in self.devices}
        return {
            unit: storage_limits
            for unit, storage_limits in found.items()
            if storage_limits and storage_limits.charge_mw + storage_limits.discharge_mw > 0
        }

    def deliver(self, step: int, dispatch: Mapping[str, Sequence[float]]) -> list[Delivery]:
        """`dispatch` holds the award in MW and Mvar, and maybe a scheduled shift, of each unit that has any."""
        orders = ((device, dispatch.get(device.unit, (0.0, 0.0))) for device in self.devices)
        deliveries = [device.deliver(step, complex(*order[:2]), *order[2:]) for device, order in orders]
        untraded = self._deliver_untraded(step)
        return [_beside(own, untraded[own.unit]) if own.unit in untraded else own for own in deliveries]

    def _deliver_untraded(self, step: int) -> dict[str, Delivery]:
        """They catch up on the steps before a resumed run's first, so their state need not be stored."""
        deliveries = {}
        for due in range(self._untraded_steps, step + 1):
            deliveries = {unit: device.deliver(due, 0j) for unit, device in self._untraded.items()}
        self._untraded_steps = step + 1
        return deliveries

    def feed(self, p_mw: Mapping[str, float]) -> None:
        """Let an outside simulator's values, with pandapower's signs, stand for these units' active power."""
        for device in (*self.devices, *self._untraded.values()) if p_mw else ():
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


def _beside(traded: Delivery, untraded: Delivery) -> Delivery:
    return replace(
        traded,
        carried_over_mw=traded.baseline_p_mw - traded.shift_mw - untraded.p_mw,
        deferred_mwh=max((untraded.energy_mwh or 0.0) - (traded.energy_mwh or 0.0), 0.0),
    )
