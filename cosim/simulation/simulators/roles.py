"""What each simulator does in its phases."""

from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any, ClassVar

from agents.aggregator import Aggregator
from agents.assessment import Assessor
from agents.devices.fleet import Fleet
from agents.dso import DSO
from agents.messages import Powers
from agents.tso import TSO
from cosim.results.recorder import Recorder
from cosim.results.rows import StepRecord
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.protocol import Inbox, Phase
from network.errors import InputError
from scenarios.baselines import Baselines

Messages = dict[str, Any]


class ProfileSimulator(PhasedSimulator):
    """The forecast, and what really happens to the units that nobody dispatches."""

    @staticmethod
    def forecast(baselines: Baselines, step: int, inbox: Inbox) -> Messages:
        return {"forecast": Powers.of(baselines.at(step))}

    @staticmethod
    def deliver(baselines: Baselines, step: int, inbox: Inbox) -> Messages:
        return {"background": Powers.of(baselines.actual_at(step))}

    HANDLERS: ClassVar = {Phase.FORECAST: forecast, Phase.ORDER: deliver}


class DeviceSimulator(PhasedSimulator):
    """One entity for each aggregator's fleet: mosaik's cost grows with the entities."""

    @staticmethod
    def forecast(fleet: Fleet, step: int, inbox: Inbox) -> Messages:
        for unit, value in (fed := inbox.feeds()).items():
            if not isinstance(value, Real) or not isfinite(value):
                raise InputError(f"in step {step}, the simulator that feeds {unit} gave {value!r}. It must give MW.")
        fleet.feed(fed)
        return {"outlooks": fleet.forecast(step)}

    @staticmethod
    def deliver(fleet: Fleet, step: int, inbox: Inbox) -> Messages:
        return {"deliveries": fleet.deliver(step, inbox.one("dispatch"))}

    HANDLERS: ClassVar = {Phase.FORECAST: forecast, Phase.DELIVER: deliver}


class AggregatorSimulator(PhasedSimulator):
    @staticmethod
    def bid(aggregator: Aggregator, step: int, inbox: Inbox) -> Messages:
        return {"submission": aggregator.bid(step, inbox.one("outlooks")), "declared": aggregator.declared}

    @staticmethod
    def dispatch(aggregator: Aggregator, step: int, inbox: Inbox) -> Messages:
        return {"dispatch": aggregator.dispatch(inbox.one("award"))}

    @staticmethod
    def learn(aggregator: Aggregator, step: int, inbox: Inbox) -> Messages:
        return {"feedback": aggregator.learn(inbox.one("outcome"), inbox.one("deliveries"))}

    HANDLERS: ClassVar = {Phase.BID: bid, Phase.DISPATCH: dispatch, Phase.LEARN: learn}


class TsoSimulator(PhasedSimulator):
    @staticmethod
    def ask(tso: TSO, step: int, inbox: Inbox) -> Messages:
        return {"request": tso.request(step)}

    @staticmethod
    def order(tso: TSO, step: int, inbox: Inbox) -> Messages:
        return {"order": tso.order(step, inbox.one("region"))}

    HANDLERS: ClassVar = {Phase.ASK: ask, Phase.ORDER: order}


class DsoSimulator(PhasedSimulator):
    @staticmethod
    def answer(dso: DSO, step: int, inbox: Inbox) -> Messages:
        dso.open(step, inbox.one("forecast").joined(), filter(None, inbox.every("submission")))
        request = inbox.one("request")
        return {"region": dso.region(request) if request else None}

    @staticmethod
    def clear(dso: DSO, step: int, inbox: Inbox) -> Messages:
        return {"market": dso.clear(inbox.one("order")), "awards": dso.awards()}

    @staticmethod
    def settle(dso: DSO, step: int, inbox: Inbox) -> Messages:
        settlement = dso.settle(inbox.joined("deliveries"))
        return {"settlement": settlement, "outcomes": dso.outcomes(settlement)}

    HANDLERS: ClassVar = {Phase.ANSWER: answer, Phase.CLEAR: clear, Phase.SETTLE: settle}


class GridSimulator(PhasedSimulator):
    @staticmethod
    def solve(assessor: Assessor, step: int, inbox: Inbox) -> Messages:
        market = inbox.one("market")
        forecast = inbox.one("forecast").joined()
        assessment = assessor.assess(step, inbox.one("background").joined(), inbox.joined("deliveries"), market)
        violation_counts = assessor.validate(
            step, forecast, inbox.joined("declared") if assessor.validates else [], market
        )
        return {"assessment": replace(assessment, violation_counts=violation_counts)}

    HANDLERS: ClassVar = {Phase.ASSESS: solve}


class RecorderSimulator(PhasedSimulator):
    @staticmethod
    def record(recorder: Recorder, step: int, inbox: Inbox) -> Messages:
        market, assessment, settlement, region = map(inbox.one, ("market", "assessment", "settlement", "region"))
        transits = [*inbox.joined("transits_in"), *inbox.joined("transits_out")]
        heard = inbox.joined("deliveries"), region, inbox.one("order"), inbox.every("feedback"), transits
        states = {name: state for sent in inbox.every("state") for name, state in (sent or {}).items()}
        recorder.add(step, StepRecord(market, assessment, settlement, *heard, states))
        return {}

    HANDLERS: ClassVar = {Phase.RECORD: record}
