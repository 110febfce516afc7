"""What each simulator does in its phases."""

from collections import defaultdict
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any, ClassVar

from agents.aggregator import Bidder
from agents.assessment import Assessor
from agents.devices.fleet import Fleet
from agents.feeds import Feeds
from agents.messages import Powers
from agents.operator import MarketOperator
from agents.tso import TSO
from cosim.results.recorder import Recorder
from cosim.results.rows import StepRecord
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.protocol import FEED, RECORD, Inbox, Phase
from cosim.simulation.simulators.zones import ConsultingSimulator
from network.errors import InputError
from scenarios.forecaster import Forecaster

Messages = dict[str, Any]
LONGEST_SLEEP = 100  # steps; mosaik keeps every message to a simulator until that wakes


def _feeds(inbox: Inbox, step: int) -> Feeds:
    feeds = defaultdict[str, dict[str, float]](dict)
    for unit, column, value in inbox.from_outside(FEED):
        if not isinstance(value, Real) or not isfinite(value):
            wanted = "MW" if column == "p_mw" else "Mvar"
            raise InputError(f"in step {step}, the simulator that feeds {unit} gave {value!r}. It must give {wanted}.")
        feeds[unit][column] = float(value)
    return dict(feeds)


class ProfileSimulator(PhasedSimulator):
    @staticmethod
    def forecast(forecaster: Forecaster, step: int, inbox: Inbox) -> Messages:
        return {"forecast": Powers.of(forecaster.forecast(step, _feeds(inbox, step)))}

    @staticmethod
    def deliver(forecaster: Forecaster, step: int, inbox: Inbox) -> Messages:
        return {"background": Powers.of(forecaster.actual(step))}

    HANDLERS: ClassVar = {Phase.FORECAST: forecast, Phase.ORDER: deliver}


class DeviceSimulator(PhasedSimulator):
    """One entity for each aggregator's fleet: mosaik's cost grows with the entities."""

    @staticmethod
    def forecast(fleet: Fleet, step: int, inbox: Inbox) -> Messages:
        fleet.feed(step, _feeds(inbox, step))
        return {"outlook": fleet.forecast(step)}

    @staticmethod
    def deliver(fleet: Fleet, step: int, inbox: Inbox) -> Messages:
        return {"deliveries": fleet.deliver(step, inbox.one("dispatch"))}

    HANDLERS: ClassVar = {Phase.FORECAST: forecast, Phase.DELIVER: deliver}


class AggregatorSimulator(PhasedSimulator):
    @staticmethod
    def bid(bidder: Bidder, step: int, inbox: Inbox) -> Messages:
        return {"submission": bidder.bid(step, inbox.one("outlook")), "declared": bidder.declared}

    @staticmethod
    def dispatch(bidder: Bidder, step: int, inbox: Inbox) -> Messages:
        return {"dispatch": bidder.dispatch(inbox.one("award"))}

    @staticmethod
    def learn(bidder: Bidder, step: int, inbox: Inbox) -> Messages:
        return {"feedback": bidder.learn(inbox.one("outcome"), inbox.one("deliveries"))}

    HANDLERS: ClassVar = {Phase.BID: bid, Phase.DISPATCH: dispatch, Phase.LEARN: learn}


class TsoSimulator(PhasedSimulator):
    @staticmethod
    def ask(tso: TSO, step: int, inbox: Inbox) -> Messages:
        return {"request": tso.request(step)}

    @staticmethod
    def order(tso: TSO, step: int, inbox: Inbox) -> Messages:
        return {"order": tso.order(step, inbox.one("region"))}

    HANDLERS: ClassVar = {Phase.ASK: ask, Phase.ORDER: order}

    def step(self, time: int, inputs: dict[str, Any], max_advance: int) -> int | None:
        """Once it has withdrawn its request and its order, it sleeps until the next is due: each waking costs."""
        following = super().step(time, inputs, max_advance)
        step, phase = divmod(time, len(Phase))
        [tso] = self._agents.values()
        if phase != Phase.ORDER or tso.request(self._first_step + step):
            return following
        latest = step + LONGEST_SLEEP
        due = next((later for later in range(step + 1, latest) if tso.request(self._first_step + later)), latest)
        return due * len(Phase) + Phase.ASK.value


class DsoSimulator(ConsultingSimulator):
    """The operator of any market plays this role."""

    @staticmethod
    def answer(operator: MarketOperator, step: int, inbox: Inbox) -> Messages:
        operator.open(step, inbox.one("forecast").joined(), list(filter(None, inbox.every("submission"))))
        request = inbox.one("request")
        return {"region": operator.region(request) if request else None}

    @staticmethod
    def clear(operator: MarketOperator, step: int, inbox: Inbox) -> Messages:
        market = operator.clear(inbox.one("order"))
        measured = inbox.one("background")
        return {"market": market, "awards": operator.activate(measured.joined() if measured else None)}

    @staticmethod
    def settle(operator: MarketOperator, step: int, inbox: Inbox) -> Messages:
        settlement = operator.settle(inbox.joined("deliveries"), inbox.one("settings") or ())
        return {"settlement": settlement, "outcomes": operator.outcomes(settlement)}

    HANDLERS: ClassVar = {Phase.ANSWER: answer, Phase.CLEAR: clear, Phase.SETTLE: settle}


class GridSimulator(PhasedSimulator):
    @staticmethod
    def solve(assessor: Assessor, step: int, inbox: Inbox) -> Messages:
        market = inbox.one("market")
        deliveries = inbox.joined("deliveries")
        assessment = assessor.assess(step, inbox.one("background").joined(), deliveries, market)
        if assessor.validates:
            counts = assessor.validate(
                step, inbox.one("forecast").joined()[0], inbox.joined("declared"), market, assessment.cleared
            )
            assessment = replace(assessment, violation_counts=counts)
        grid = assessor.schedule.grid
        signals = {
            signal.key: signal.read(grid, assessment.delivered, market, deliveries) for signal in assessor.signals
        }
        settled = assessment.delivered.settled
        return {"assessment": assessment, "signals": signals, "settings": settled.settings if settled else ()}

    HANDLERS: ClassVar = {Phase.ASSESS: solve}


class RecorderSimulator(PhasedSimulator):
    @staticmethod
    def record(recorder: Recorder, step: int, inbox: Inbox) -> Messages:
        record = StepRecord(
            step=step,
            market=inbox.one("market"),
            assessment=inbox.one("assessment"),
            settlement=inbox.one("settlement"),
            deliveries=inbox.joined("deliveries"),
            region=inbox.one("region"),
            order=inbox.one("order"),
            feedback=list(filter(None, inbox.every("feedback"))),
            transits=[*inbox.joined("transits_in"), *inbox.joined("transits_out")],
            outside={(simulator, attribute): value for simulator, attribute, value in inbox.from_outside(RECORD)},
            states={name: state for sent in inbox.every("state") for name, state in (sent or {}).items()},
        )
        recorder.add(record)
        return {}

    HANDLERS: ClassVar = {Phase.RECORD: record}
