"""Other people's mosaik simulators in our world."""

from functools import partial
from pathlib import Path
from typing import Any

from mosaik.exceptions import ScenarioError

from agents.strategies.checks import describe
from cosim.simulation.simulators.protocol import FEED, Phase
from cosim.simulation.wiring import Wiring
from network.errors import InputError
from network.paths import user_path
from scenarios.case import Case
from scenarios.plugins import class_in_file, file_of
from scenarios.schema.world import Simulator

EXTERNAL_PREFIX = "external_"


def _id(spec: Simulator) -> str:
    return EXTERNAL_PREFIX + spec.name


def external_config(case: Case) -> dict[str, dict[str, str]]:
    config = {}
    for spec in case.loaded.scenario.simulators:
        python = spec.python
        if python and file_of(python):
            found = class_in_file(python, case.loaded.folder)
            python = f"{found.__module__}:{found.__name__}"
        config[_id(spec)] = {"python": python} if python else {"connect": str(spec.connect)}
    return config


def _resolved(params: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A value like { file = "pv.csv" } stands for that file's path."""
    return {
        key: str(folder / user_path(value["file"])) if isinstance(value, dict) and value.keys() == {"file"} else value
        for key, value in params.items()
    }


def _signal(name: str, assessment: Any) -> Any:
    return assessment["delivered"][name]


def _feed(wiring: Wiring, entity: Any, attribute: str, unit: str) -> None:
    """Devices forecast one tick into a step, and must get what held at its start."""
    wiring.world.connect(
        entity,
        wiring.fleet_of[unit],
        (attribute, FEED + unit),
        time_shifted=Phase.FORECAST - Phase.EXTERNAL,
        initial_data={attribute: None},
    )


def _listen(wiring: Wiring, entity: Any, attribute: str, signal: str) -> None:
    """A step's verdict holds from the next step's start. Whom it wakes hears it at once, or would miss the last."""
    if entity.triggered_by(attribute):
        timing: dict[str, Any] = {"time_shifted": 1}
    else:
        timing = {"time_shifted": len(Phase) - Phase.ASSESS, "initial_data": {"assessment": float("nan")}}
    wiring.world.connect(wiring.grid, entity, ("assessment", attribute), transform=partial(_signal, signal), **timing)


def connect_external(wiring: Wiring) -> None:
    loaded = wiring.case.loaded
    world = wiring.world
    for k, spec in enumerate(loaded.scenario.simulators):
        try:
            simulator = world.start(_id(spec), sim_id=_id(spec), **_resolved(spec.params, loaded.folder))
            entity = getattr(simulator, spec.model)(**_resolved(spec.model_params, loaded.folder))
            for device, attribute in spec.feeds.items():
                _feed(wiring, entity, attribute, wiring.case.fed_units[device])
            for attribute, signal in spec.listens.items():
                _listen(wiring, entity, attribute, signal)
            if simulator.meta["type"] == "event-based" and not spec.listens:  # or nothing would ever wake it
                world.set_initial_event(_id(spec))
        except (Exception, SystemExit) as fault:  # the simulator's code, or mosaik's word on it
            reason = " ".join(str(fault).split()) if isinstance(fault, ScenarioError) else describe(fault)
            raise InputError(f"{loaded.label}: simulators.{k} ('{spec.name}') cannot join: {reason}") from fault
