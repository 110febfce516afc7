"""The mosaik world: where each simulator runs, and running them. wiring.py connects them."""

import asyncio
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import mosaik
from mosaik.exceptions import ScenarioError, SimulationError
from mosaik.starters import PythonStarter
from mosaik_api_v3.connection import EndOfRequests, RemoteException

from cosim.results.recorder import Recorder
from cosim.runtime.threads import one_thread
from cosim.simulation.external import connect_external, external_config
from cosim.simulation.scheduler_patch import wait_for_steps_under_way
from cosim.simulation.simulators.child import ChildStarter
from cosim.simulation.simulators.protocol import Phase
from cosim.simulation.simulators.registry import SIMULATORS, as_role, simulator_for
from cosim.simulation.watchdog import watching
from cosim.simulation.wiring import Wiring
from network.errors import RunError
from scenarios.case import Case

CONNECTION_LOST = (EndOfRequests, EOFError, ConnectionError, asyncio.CancelledError, CancelledError)


def _elsewhere(case: Case, cleanup: ExitStack) -> dict[str, Any]:
    """mosaik's entries for the roles that run in other processes."""
    started: dict[str, Any] = {as_role(role): ChildStarter(cleanup) for role in case.settings.separate}
    return started | {as_role(role): {"connect": address} for role, address in case.settings.connect.items()}


def co_simulate(case: Case, recorder: Recorder) -> None:
    """Run the steps that the recorder lacks into it."""
    cleanup = ExitStack()
    elsewhere = _elsewhere(case, cleanup)
    remote_parameters = dict[str, Any]()
    if elsewhere:
        from cosim.simulation.simulators.remote import serialise_case

        wait_for_steps_under_way()
        remote_parameters = dict.fromkeys(elsewhere, serialise_case(case))
    config = (
        {role: PythonStarter(simulator_for(role)) for role in (*SIMULATORS, *case.area.zone_operators)}
        | elsewhere
        | external_config(case.settings.simulators)
    )

    @one_thread()  # some libraries count by thread, and this has its own
    def run() -> None:
        loop = asyncio.new_event_loop()
        with mosaik.World(
            config,
            time_resolution=60 * case.timeline.step_minutes / len(Phase),
            skip_greetings=True,
            configure_logging=False,
            cache=False,  # mosaik's cache drops outputs that a simulator with a later phase has yet to read
            max_loop_iterations=sys.maxsize,  # the clearings bound their own rounds
            asyncio_loop=loop,
        ) as world:
            connect_external(Wiring(world, case, recorder, remote_parameters), case.settings.simulators)
            try:
                with watching(loop, lambda: len(recorder)):
                    world.run(until=(case.timeline.steps - len(recorder)) * len(Phase), print_progress=False)
            finally:
                _end_waits(loop)

    try:
        with cleanup:
            _outside_running_loop(run, recorder.interrupt)
    except RemoteException as fault:
        raise RunError(f"a simulator in another process failed: {fault.remote_msg}") from fault
    except (SimulationError, ScenarioError) as fault:
        raise RunError(str(fault)) from fault
    except CONNECTION_LOST as fault:
        outside = [*elsewhere, *(spec.name for spec in case.settings.simulators if spec.address)]
        raise RunError(
            f"the process of the simulator {' or '.join(outside)} ended, or closed its connection."
        ) from fault
    if len(recorder) != case.timeline.steps:
        raise RunError(f"mosaik stopped after {len(recorder)} of {case.timeline.steps} steps, and gave no reason.")


def _end_waits(loop: asyncio.AbstractEventLoop) -> None:
    """A run that stops early leaves event-based simulators waiting, and asyncio would complain of each."""
    for task in asyncio.all_tasks(loop):
        if getattr(task.get_coro(), "__qualname__", "") in ("Progress.has_reached", "Event.wait"):
            task.cancel()


def _outside_running_loop(job: Callable[[], None], interrupt: Callable[[], None]) -> None:
    """mosaik drives an event loop of its own, which a notebook's thread already has. So it always gets a thread."""
    with ThreadPoolExecutor(max_workers=1) as pool:
        try:
            pool.submit(job).result()
        except KeyboardInterrupt:
            interrupt()
            raise
