"""The mosaik world: who tells whom what, in the order of one step."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import mosaik

from cosim.results.ledger import Ledger
from cosim.simulators import roles
from cosim.simulators.protocol import Phase
from scenarios.case import Case

ROLES = ("Profile", "Device", "Aggregator", "Tso", "Dso", "Grid", "Recorder")
SIM_CONFIG = {role: {"python": f"{roles.__name__}:{role}Simulator"} for role in ROLES}


def wire(world: Any, case: Case, ledger: Ledger) -> None:
    def start(role: str, **agents: Any) -> list[Any]:
        simulator = world.start(role, sim_id=role, agents=agents)
        return [simulator.Agent(name=name) for name in agents]

    def send(sender: Any, message: str, *receivers: Any) -> None:
        for receiver in receivers:
            world.connect(sender, receiver, message, time_shifted=True, initial_data={message: {}})

    def send_own_part(message: str, part: str, receiver: Any, name: str, nothing: Any) -> None:
        """An aggregator hears only of its own bids."""
        pick = lambda by_agent: (by_agent or {}).get(name, nothing)  # noqa: E731
        world.connect(dso, receiver, (message, part), time_shifted=True, initial_data={message: {}}, transform=pick)

    fleets = start("Device", **{f"fleet-{k}": fleet for k, (_, fleet) in enumerate(case.aggregators)})
    aggregators = start("Aggregator", **{f"aggregator-{k}": agent for k, (agent, _) in enumerate(case.aggregators)})
    [profiles], [tso] = start("Profile", profiles=case.baselines), start("Tso", tso=case.tso)
    [dso], [grid] = start("Dso", dso=case.operator), start("Grid", grid=case.grid)
    [recorder] = start("Recorder", recorder=ledger)

    for fleet, aggregator, (agent, _) in zip(fleets, aggregators, case.aggregators, strict=True):
        send(fleet, "outlooks", aggregator)  # 1. Devices forecast, aggregators bid.
        send(aggregator, "book", dso)
        send_own_part("awards", "award", aggregator, agent.name, {})  # 4. They dispatch, devices deliver.
        send(aggregator, "dispatch", fleet)
        send(fleet, "deliveries", grid, dso, recorder)
        send_own_part("outcomes", "outcome", aggregator, agent.name, [])  # 6. They learn the outcome.
    send(tso, "request", dso)  # 2. The TSO asks for the region, the DSO answers, the TSO may order.
    send(dso, "region", tso, recorder)
    send(tso, "order", dso, recorder)
    send(profiles, "forecast", dso)  # 3. The DSO clears on forecasts.
    send(dso, "market", grid, recorder)
    send(profiles, "background", grid)  # 5. pandapower judges what really happened.
    send(grid, "assessment", recorder)
    send(dso, "settlement", recorder)


def co_simulate(case: Case, ledger: Ledger) -> None:
    """Run every step of the case into the ledger."""

    def run() -> None:
        tick_seconds = 60 * case.timeline.step_minutes / len(Phase)
        loop = asyncio.new_event_loop()
        with mosaik.World(
            SIM_CONFIG,
            time_resolution=tick_seconds,
            skip_greetings=True,
            configure_logging=False,
            cache=False,  # mosaik's cache drops outputs that a simulator with a later phase has yet to read
            asyncio_loop=loop,
        ) as world:
            wire(world, case, ledger)
            try:
                world.run(until=case.timeline.steps * len(Phase), print_progress=False)
            finally:
                for task in asyncio.all_tasks(loop):  # after a fault, the other simulators are still waiting
                    task.cancel()

    _outside_running_loop(run, ledger.interrupt)


def _outside_running_loop(job: Callable[[], None], interrupt: Callable[[], None]) -> None:
    """mosaik drives an event loop of its own, which a notebook's thread already has. So it always gets a thread."""
    with ThreadPoolExecutor(max_workers=1) as pool:
        try:
            pool.submit(job).result()
        except KeyboardInterrupt:
            interrupt()
            raise
