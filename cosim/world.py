"""The mosaik world: who tells whom what, in the order of one step."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import mosaik

from cosim.assessment import Assessor
from cosim.results.ledger import Ledger
from cosim.simulators.protocol import Phase
from scenarios.case import Case

LOCAL_ROLES = ("Profile", "Device", "Aggregator", "Tso", "Dso", "Grid", "Recorder")
DAY_AHEAD_ROLES = ("DayProfile", "DayDevice", "DayAggregator", "DayTso", "Plant")
SIM_CONFIG = {role: {"python": f"cosim.simulators.roles:{role}Simulator"} for role in LOCAL_ROLES}
SIM_CONFIG |= {role: {"python": f"cosim.simulators.day_ahead:{role}Simulator"} for role in DAY_AHEAD_ROLES}


class Wiring:
    def __init__(self, world: Any, case: Case, ledger: Ledger) -> None:
        self._world, self._case, scenario = world, case, case.loaded.scenario
        assessor = Assessor(case.grid, case.uncertainty, scenario.uncertainty.validation_samples, scenario.seed)
        [self.grid], [self.recorder] = self.start("Grid", assessor), self.start("Recorder", ledger)

    def start(self, role: str, *agents: Any) -> list[Any]:
        named = {f"{role.lower()}-{k}": agent for k, agent in enumerate(agents)}
        simulator = self._world.start(role, sim_id=role, agents=named)
        return [simulator.Agent(name=name) for name in named]

    def bidders(self, device_role: str, aggregator_role: str) -> Iterator[tuple[Any, Any, str]]:
        """Each fleet, its aggregator, and the name under which that bids."""
        agents, fleets = ([pair[part] for pair in self._case.aggregators] for part in (0, 1))
        names = [agent.name for agent in agents]  # type: ignore[union-attr]
        return zip(self.start(device_role, *fleets), self.start(aggregator_role, *agents), names, strict=True)

    def send(self, sender: Any, message: str, *receivers: Any) -> None:
        for receiver in receivers:
            self._world.connect(sender, receiver, message, time_shifted=True, initial_data={message: {}})

    def send_own_part(self, sender: Any, message: str, receiver: Any, name: str, nothing: Any) -> None:
        """An aggregator hears only of its own bids: its "award" out of the "awards"."""
        self._world.connect(
            sender,
            receiver,
            (message, message.removesuffix("s")),
            time_shifted=True,
            initial_data={message: {}},
            transform=lambda by_agent: (by_agent or {}).get(name, nothing),
        )


def wire_local_market(wiring: Wiring, case: Case) -> None:
    start, send, grid, recorder = wiring.start, wiring.send, wiring.grid, wiring.recorder
    [profiles], [tso], [dso] = start("Profile", case.baselines), start("Tso", case.tso), start("Dso", case.operator)
    for fleet, aggregator, name in wiring.bidders("Device", "Aggregator"):
        send(fleet, "outlooks", aggregator, grid)  # 1. Devices forecast, aggregators bid.
        send(aggregator, "book", dso)
        wiring.send_own_part(dso, "awards", aggregator, name, {})  # 4. They dispatch, devices deliver.
        send(aggregator, "dispatch", fleet)
        send(fleet, "deliveries", grid, dso, recorder)
        wiring.send_own_part(dso, "outcomes", aggregator, name, [])  # 6. They learn the outcome.
    send(tso, "request", dso)  # 2. The TSO asks for the region, the DSO answers, the TSO may order.
    send(dso, "region", tso, recorder)
    send(tso, "order", dso, recorder)
    send(profiles, "forecast", dso, grid)  # 3. The DSO clears on forecasts.
    send(dso, "market", grid, recorder)
    send(profiles, "background", grid)  # 5. pandapower judges what really happened.
    send(grid, "assessment", recorder)
    send(dso, "settlement", recorder)


def wire_day_ahead_market(wiring: Wiring, case: Case) -> None:
    start, send, grid, recorder = wiring.start, wiring.send, wiring.grid, wiring.recorder
    [profiles], [tso] = start("DayProfile", case.baselines), start("DayTso", case.operator)
    [plants] = start("Plant", case.operator.auction.plants[1:])  # type: ignore[union-attr]
    for fleet, aggregator, name in wiring.bidders("DayDevice", "DayAggregator"):
        send(fleet, "buffers", aggregator)  # 1. In the first step aggregators bid, and the TSO clears the day.
        send(aggregator, "batteries", tso)
        wiring.send_own_part(tso, "awards", aggregator, name, {})  # 3. Batteries and plants follow the policy.
        send(aggregator, "dispatch", fleet)
        send(fleet, "deliveries", grid, recorder)
    send(profiles, "day_forecast", tso)
    send(profiles, "forecast", grid)
    send(profiles, "background", tso, grid)  # 2. The wind blows, and the TSO measures it.
    send(tso, "setpoints", plants)
    send(plants, "deliveries", grid, recorder)
    send(tso, "market", grid, recorder)  # 4. pandapower judges the hour.
    send(grid, "assessment", recorder)
    send(tso, "settlement", recorder)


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
            wire = wire_day_ahead_market if case.operator.rules.model == "day-ahead" else wire_local_market
            wire(Wiring(world, case, ledger), case)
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
