"""The simulators of a day-ahead market. Bids are made and cleared in the first step; every step follows the policy."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from agents.day_ahead.bids import BatteryAggregator
from agents.day_ahead.market import Plant
from agents.day_ahead.operator import DayAheadOperator
from agents.devices.fleet import Fleet
from agents.market.settlement import Settlement
from agents.messages import Delivery, Powers
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.protocol import Inbox, Phase
from cosim.simulation.simulators.roles import DeviceSimulator, Messages, ProfileSimulator
from scenarios.baselines import Baselines


class DayProfileSimulator(PhasedSimulator):
    @staticmethod
    def forecast(baselines: Baselines, step: int, inbox: Inbox) -> Messages:
        day = {} if step else {"day_forecast": Powers.of(baselines.forecasts())}
        return {"forecast": Powers.of(baselines.at(step)), **day}

    HANDLERS: ClassVar = ProfileSimulator.HANDLERS | {Phase.FORECAST: forecast}


class DayDeviceSimulator(PhasedSimulator):
    @staticmethod
    def forecast(fleet: Fleet, step: int, inbox: Inbox) -> Messages:
        return {} if step else {"storage_limits": fleet.storage_limits()}

    HANDLERS: ClassVar = DeviceSimulator.HANDLERS | {Phase.FORECAST: forecast}


class DayAggregatorSimulator(PhasedSimulator):
    @staticmethod
    def bid(aggregator: BatteryAggregator, step: int, inbox: Inbox) -> Messages:
        return {} if step else {"batteries": aggregator.bid(inbox.one("storage_limits"))}

    @staticmethod
    def dispatch(aggregator: BatteryAggregator, step: int, inbox: Inbox) -> Messages:
        return {"dispatch": aggregator.dispatch(inbox.one("award"))}

    HANDLERS: ClassVar = {Phase.BID: bid, Phase.DISPATCH: dispatch}


class DayTsoSimulator(PhasedSimulator):
    @staticmethod
    def clear(operator: DayAheadOperator, step: int, inbox: Inbox) -> Messages:
        """This is before the weather's phase, so the clearing cannot know what will happen."""
        if step == 0:
            operator.clear_day(inbox.one("day_forecast").joined(), inbox.joined("batteries"))
        return {}

    @staticmethod
    def steer(operator: DayAheadOperator, step: int, inbox: Inbox) -> Messages:
        setpoints, awards, steered_mw = operator.steer(step, inbox.one("background").joined())
        settlement = Settlement("pay-as-bid", *np.zeros((5, 0)))  # rewards are for the day, not for a step's bids
        return {
            "setpoints": setpoints,
            "awards": awards,
            "market": operator.market(step, steered_mw),
            "settlement": settlement,
        }

    HANDLERS: ClassVar = {Phase.ANSWER: clear, Phase.CLEAR: steer}


class PlantSimulator(PhasedSimulator):
    @staticmethod
    def deliver(plants: Sequence[Plant], step: int, inbox: Inbox) -> Messages:
        """Each keeps to its range. The slack, which the power flow sets, is not among them."""
        setpoints = inbox.one("setpoints")
        deliveries = []
        for plant in plants:
            asked = setpoints[plant.unit]
            without_mw, p_mw = np.clip([asked.without_bids_mw, asked.p_mw], plant.min_p_mw, plant.max_p_mw).tolist()
            deliveries.append(Delivery(plant.unit, without_mw, 0.0, p_mw, 0.0))
        return {"deliveries": deliveries}

    HANDLERS: ClassVar = {Phase.DELIVER: deliver}
