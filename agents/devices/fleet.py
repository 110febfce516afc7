"""The devices of one aggregator, driven together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from agents.devices.base import DeviceModel
from agents.feeds import Feeds, fed_power
from agents.market.calendar import AuctionCalendar
from agents.market.storage_bids import StorageLimits
from agents.messages import Delivery, Dispatch, FleetOutlook
from network.model import INJECTION_SIGN

NO_DISPATCH = Dispatch()


class Fleet:
    def __init__(
        self,
        devices: Sequence[DeviceModel],
        window: range | None = None,
        calendar: AuctionCalendar | None = None,
        planned_steps: int = 0,
    ) -> None:
        """`window` holds the steps for which it bids a day ahead, in the first step.

        `planned_steps` is how far its aggregator looks ahead, if the `calendar`'s auctions do not.
        """
        self.devices = list(devices)
        self._window = window
        self._calendar = calendar
        self._planned_steps = planned_steps
        self._stated = {device.unit: device.profile for device in self.devices}
        # Twins that never get an award live the same day without the market. They have the same draws and feeds.
        self._untraded = {device.unit: device.twin() for device in self.devices if device.carries_over}
        self._untraded_steps = 0

    def forecast(self, step: int) -> FleetOutlook:
        storage = self.storage_limits() if step == 0 else {}
        calendar = self._calendar
        forecast_at = calendar.latest_auction(step) if calendar else 0
        outlooks = [device.outlook(step, forecast_at) for device in self.devices]
        outlook = FleetOutlook(outlooks, storage, sheddable=[one.unit for one in self.devices if one.IS_SHEDDABLE])
        if calendar and calendar.looks_ahead and (steps := calendar.auctioned_at(step)):
            self._deliver_untraded(step - 1)
            twins = [self._untraded[one.unit] if one.counts_from_untraded else one for one in self.devices]
            return self._with_later_steps(outlook, steps, twins)
        if calendar and not calendar.looks_ahead and self._planned_steps:
            steps = range(step, min(step + self._planned_steps, calendar.steps))
            return self._with_later_steps(outlook, steps, self.devices)
        return outlook

    def _with_later_steps(self, outlook: FleetOutlook, steps: range, untraded: Sequence[DeviceModel]) -> FleetOutlook:
        found = [device.look_ahead(steps, twin) for device, twin in zip(self.devices, untraded, strict=True)]
        ahead = [list(outlooks) for outlooks in zip(*(outlooks for outlooks, _ in found), strict=True)]
        return replace(outlook, ahead=ahead, couplings=[coupling for _, coupling in found if coupling])

    def storage_limits(self) -> dict[str, StorageLimits]:
        found = {device.unit: device.storage_limits(self._window) for device in self.devices} if self._window else {}
        return {unit: limits for unit, limits in found.items() if limits and limits.charge_mw + limits.discharge_mw > 0}

    def deliver(self, step: int, dispatch: Mapping[str, Dispatch]) -> list[Delivery]:
        """`dispatch` is by unit, for those that have any."""
        untraded = self._deliver_untraded(step)
        deliveries = []
        for device in self.devices:
            own = dispatch.get(device.unit, NO_DISPATCH)
            # Only a device that makes its own baseline can keep to a forecast of it, and it does so only for a trade.
            if own.declared_mw is not None and device.unit in untraded and (device.TAKES_PROFILE or not own.planned_mw):
                own = replace(own, declared_mw=untraded[device.unit].p_mw)
            deliveries.append(device.follow(step, own))
        return [
            _beside(own, untraded[own.unit], device) if own.unit in untraded else own
            for own, device in zip(deliveries, self.devices, strict=True)
        ]

    def _deliver_untraded(self, step: int) -> dict[str, Delivery]:
        """They catch up on the steps before a resumed run's first, so their state need not be stored."""
        deliveries = {}
        for due in range(self._untraded_steps, step + 1):
            deliveries = {unit: device.deliver(due, 0j) for unit, device in self._untraded.items()}
        self._untraded_steps = step + 1
        return deliveries

    def feed(self, step: int, feeds: Feeds) -> None:
        """Let outside simulators' values stand for these units' profiles in this step."""
        for device in (*self.devices, *self._untraded.values()) if feeds else ():
            if device.unit in feeds:
                stated = self._stated[device.unit]
                sign = INJECTION_SIGN[device.element]
                fed = sign * fed_power(sign * stated(step), feeds[device.unit])
                device.profile = partial(_replaced_at, stated, step, fed)

    def export_state(self) -> dict[str, Any]:
        return {device.unit: device.export_state() for device in self.devices}

    def restore_state(self, state: dict[str, Any]) -> None:
        for device in self.devices:
            device.restore_state(state[device.unit])


def _replaced_at(profile: Callable[[int], complex], fed_step: int, fed: complex, step: int) -> complex:
    return fed if step == fed_step else profile(step)


def _beside(traded: Delivery, untraded: Delivery, device: DeviceModel) -> Delivery:
    behind_mwh = max((untraded.energy_mwh or 0.0) - (traded.energy_mwh or 0.0), 0.0)
    move = complex(traded.p_mw - untraded.p_mw, traded.q_mvar - traded.baseline_q_mvar)
    return replace(
        traded,
        true_cost_eur=device.hours * device.costs.eur_per_h(move, traded.rebound_mw),
        carried_over_mw=traded.baseline_p_mw - traded.shift_mw - untraded.p_mw,
        deferred_mwh=device.deferred_mwh(behind_mwh),
    )
