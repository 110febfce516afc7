"""Other people's mosaik simulators in our world."""

import warnings
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from mosaik.exceptions import ScenarioError
from mosaik.starters import PythonStarter

from agents.signals import Signal
from agents.user_code import describe
from cosim.simulation.simulators.protocol import FEED, RECORD, Phase
from cosim.simulation.wiring import Wiring
from network.errors import InputError, naming_source
from scenarios.case import ExternalSimulator

EXTERNAL_PREFIX = "external_"


def _id(spec: ExternalSimulator) -> str:
    return EXTERNAL_PREFIX + spec.name


def external_config(simulators: Sequence[ExternalSimulator]) -> dict[str, Any]:
    config: dict[str, Any] = {}
    for spec in simulators:
        with naming_source(f"{spec.place} ('{spec.name}') cannot join"):
            config[_id(spec)] = PythonStarter(spec.load()) if spec.load else {"connect": spec.address}
    return config


def _read(wiring: Wiring, entity: Any, attribute: str, receiver: Any, heard: str, ticks_later: int) -> None:
    with warnings.catch_warnings():  # the receivers keep an event's value, which mosaik warns that they might not
        warnings.filterwarnings("ignore", "A connection between the non-persistent")
        wiring.world.connect(
            entity, receiver, (attribute, heard), time_shifted=ticks_later, initial_data={attribute: None}
        )


def _listen(wiring: Wiring, entity: Any, attribute: str, signal: Signal) -> None:
    """A step's verdict holds from the next step's start. Whom it wakes hears it at once, or would miss the last."""
    if entity.triggered_by(attribute):
        timing: dict[str, Any] = {"time_shifted": 1}
    else:
        timing = {"time_shifted": len(Phase) - Phase.ASSESS, "initial_data": {"signals": float("nan")}}
    wiring.world.connect(wiring.grid, entity, ("signals", attribute), transform=itemgetter(signal.key), **timing)


def _connect(wiring: Wiring, spec: ExternalSimulator) -> None:
    simulator = wiring.world.start(_id(spec), sim_id=_id(spec), **spec.params)
    entity = getattr(simulator, spec.model)(**spec.model_params)
    for (unit, column), attribute in spec.feeds.items():
        for receiver in filter(None, (wiring.profiles, wiring.fleet_of.get(unit))):
            # They forecast one tick into a step, and must get what held at its start.
            _read(wiring, entity, attribute, receiver, f"{FEED}/{unit}/{column}", Phase.FORECAST - Phase.EXTERNAL)
    for attribute, signal in spec.listens.items():
        _listen(wiring, entity, attribute, signal)
    # One that the step's signals wake is recorded once it has answered them, and any other as its feeds are read.
    ticks_later = 1 if any(map(entity.triggered_by, spec.listens)) else Phase.RECORD - Phase.EXTERNAL
    for attribute in spec.records:
        _read(wiring, entity, attribute, wiring.recorder, f"{RECORD}/{spec.name}/{attribute}", ticks_later)
    if simulator.meta["type"] == "event-based" and not spec.listens:  # or nothing would ever wake it
        wiring.world.set_initial_event(_id(spec))


def connect_external(wiring: Wiring, simulators: Sequence[ExternalSimulator]) -> None:
    for spec in simulators:
        try:
            _connect(wiring, spec)
        except (Exception, SystemExit) as fault:  # the simulator's code, or mosaik's word on it
            reason = " ".join(str(fault).split()) if isinstance(fault, ScenarioError) else describe(fault)
            raise InputError(f"{spec.place} ('{spec.name}') cannot join: {reason}") from fault
