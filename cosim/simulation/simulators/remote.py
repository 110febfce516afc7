"""Our simulators in a process of their own. Each builds its agents from the scenario that mosaik sends it."""

import asyncio
import base64
import logging
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.connection import Channel

from cosim.runtime.threads import one_thread
from cosim.simulation.simulators.base import PhasedSimulator
from cosim.simulation.simulators.registry import SIMULATORS, agents_for_role, named, simulator_for
from network.errors import InputError
from scenarios.build.case import build_case
from scenarios.case import Case
from scenarios.input_files import SCENARIO_FILE
from scenarios.loading import load_scenario


def serialise_case(case: Case) -> dict[str, Any]:
    """All that another process needs, as JSON."""
    return {"files": {name: base64.b64encode(content).decode() for name, content in case.files.items()}}


def unpack(role: str, parameters: dict[str, Any], allow_code: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        for name, content in parameters["files"].items():
            (Path(folder) / Path(name).name).write_bytes(base64.b64decode(content))
        loaded = load_scenario(Path(folder) / SCENARIO_FILE, allow_code=allow_code)
        case = build_case(replace(loaded, label="scenario"))
    if role not in (*SIMULATORS, *case.area.zone_operators):
        raise InputError(f"this scenario has no role '{role}'. Serve the one that its processes.connect names.")
    return named(role, agents_for_role(case, role))


def _simulator(role: str, allow_code: bool) -> PhasedSimulator:
    simulator = simulator_for(role)()
    simulator.unpack = lambda parameters: unpack(role, parameters, allow_code)
    return simulator


def serve(role: str, host: str, port: int, allow_code: bool, listening: Callable[[], None]) -> None:
    """Wait for one run to connect, and take part in it. mosaik's own server does not say when it is ready."""

    async def play() -> None:
        channels = asyncio.Queue[Channel]()
        server = await asyncio.start_server(lambda *ends: channels.put_nowait(Channel(*ends)), host, port)
        listening()
        channel = await channels.get()
        server.close()
        try:
            await mosaik_api_v3.run_simulator(channel, _simulator(role, allow_code), api_compliant=True)
        finally:
            await channel.close()

    asyncio.run(play())


def join(role: str, address: str) -> None:
    """Connect to the run that started this process."""
    from loguru import logger

    logger.disable("mosaik_api_v3")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    host, port = address.rsplit(":", 1)
    with one_thread():
        asyncio.run(mosaik_api_v3.run_as_client(_simulator(role, allow_code=True), host, int(port)))
