"""Faults that mosaik would swallow or wait out. It offers no hook for them, so we watch its tasks, by their names."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mosaik_api_v3.connection import RemoteException

from agents.user_code import describe
from cosim.simulation.external import EXTERNAL_PREFIX
from network.errors import RunError

RUNNER = "Runner for "


@contextmanager
def watching(loop: asyncio.AbstractEventLoop, current_step: Callable[[], int]) -> Iterator[None]:
    """Wrap `World.run`, once all simulators have started."""
    runners = list[asyncio.Task]()

    def create_task(loop: asyncio.AbstractEventLoop, coroutine: Any, **options: Any) -> asyncio.Task:
        task = asyncio.Task(coroutine, loop=loop, **options)
        if getattr(coroutine, "__name__", "") == "sim_process":
            runners.append(task)
        return task

    def end_run(reader: asyncio.Task) -> None:
        """mosaik waits for ever on a simulator whose connection closed between two requests, or was reset."""
        if not reader.cancelled():
            reader.exception()  # or asyncio logs it as never retrieved
        for task in _tasks(loop, RUNNER, "handle remote requests"):
            task.cancel()

    readers = _tasks(loop, "Reader task")
    for reader in readers:
        reader.add_done_callback(end_run)
    loop.set_task_factory(create_task)
    try:
        yield
    finally:
        for reader in readers:
            reader.remove_done_callback(end_run)
        for task in _tasks(loop, RUNNER):  # after a fault, the other simulators are still waiting
            task.cancel()
        for runner in runners:
            if runner.done() and not runner.cancelled() and (fault := runner.exception()):
                _blame(runner.get_name().removeprefix(RUNNER), fault, current_step())


def _tasks(loop: asyncio.AbstractEventLoop, *name_starts: str) -> list[asyncio.Task]:
    return [task for task in asyncio.all_tasks(loop) if task.get_name().startswith(name_starts)]


def _blame(simulator: str, fault: BaseException, step: int) -> None:
    """mosaik only logs what another process raised. What our own simulators raise here explains itself."""
    where = f"the simulator '{simulator.removeprefix(EXTERNAL_PREFIX)}' failed in step {step}"
    if isinstance(fault, RemoteException):
        raise RunError(f"{where}, in its own process: {fault.remote_msg}") from fault
    if simulator.startswith(EXTERNAL_PREFIX) and isinstance(fault, Exception):
        raise RunError(f"{where}: {describe(fault)}. Check its code, and that its data cover the run.") from fault
