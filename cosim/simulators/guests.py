"""Other people's mosaik simulators in our world."""

from functools import partial
from pathlib import Path
from typing import Any

from mosaik.exceptions import ScenarioError

from agents.strategies.checks import describe
from cosim.simulators.protocol import FEED
from cosim.wiring import Wiring
from network.errors import InputError
from scenarios.case import Case
from scenarios.plugins import class_in_file, file_of
from scenarios.schema.world import Simulator

GUEST_PREFIX = "guest_"


def _id(spec: Simulator) -> str:
    return GUEST_PREFIX + spec.name


def guest_config(case: Case) -> dict[str, dict[str, str]]:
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
        key: str(folder / Path(value["file"]).expanduser())
        if isinstance(value, dict) and value.keys() == {"file"}
        else value
        for key, value in params.items()
    }


def _signal(name: str, assessment: Any) -> Any:
    return assessment["delivered"][name] if assessment else None


def join_guests(wiring: Wiring) -> None:
    """A guest's output at a step's start feeds a device. It hears each step's verdict before the next one starts."""
    loaded, world = wiring.case.loaded, wiring.world
    for k, spec in enumerate(loaded.scenario.simulators):
        try:
            simulator = world.start(_id(spec), sim_id=_id(spec), **_resolved(spec.params, loaded.folder))
            guest = getattr(simulator, spec.model)(**_resolved(spec.model_params, loaded.folder))
            for device, attribute in spec.feeds.items():
                unit = wiring.case.fed_units[device]
                world.connect(guest, wiring.fleet_of[unit], (attribute, FEED + unit))
            for attribute, signal in spec.listens.items():
                first = {} if guest.triggered_by(attribute) else {"initial_data": {"assessment": float("nan")}}
                world.connect(
                    wiring.grid,
                    guest,
                    ("assessment", attribute),
                    time_shifted=1,
                    transform=partial(_signal, signal),
                    **first,
                )
        except Exception as fault:  # the guest's code, or mosaik's word on it
            reason = " ".join(str(fault).split()) if isinstance(fault, ScenarioError) else describe(fault)
            raise InputError(f"{loaded.label}: simulators.{k} ('{spec.name}') cannot join: {reason}") from fault
