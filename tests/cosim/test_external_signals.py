"""What outside simulators feed, hear and record; and the day-ahead market on the same wiring."""

import asyncio

import mosaik
import mosaik_api_v3
import numpy as np
import pytest

import cosim
from cosim.simulation import watchdog
from tests.cosim.test_run import assert_same_tables


class Ramp(mosaik_api_v3.Simulator):
    """Gives `first` in the first step, and `rise` more in each further one."""

    def __init__(self):
        model = {"public": True, "params": ["first", "rise"], "attrs": ["value", "mood"]}
        super().__init__({"type": "time-based", "models": {"Ramp": model}})

    def create(self, num, model, first, rise):
        self.value = first - rise
        self.rise = rise
        return [{"eid": "ramp", "type": model}]

    def step(self, time, inputs, max_advance):
        self.value += self.rise
        return time + 15

    def get_data(self, outputs):
        return {"ramp": {"value": self.value, "mood": "fine"}}


class Echo(mosaik_api_v3.Simulator):
    """Repeats what it hears."""

    NAMES = ("vm_pu", "price_eur_per_mwh", "award_p_mw", "delivered_p_mw")

    def __init__(self):
        attributes = [*self.NAMES, *(f"heard_{name}" for name in self.NAMES)]
        super().__init__(
            {"type": "event-based", "models": {"Echo": {"public": True, "params": [], "attrs": attributes}}}
        )

    def create(self, num, model):
        return [{"eid": "echo", "type": model}]

    def step(self, time, inputs, max_advance):
        self.heard = {f"heard_{name}": next(iter(sent.values())) for name, sent in inputs["echo"].items()}

    def get_data(self, outputs):
        return {"echo": self.heard}


def ramp(first, rise, **keys):
    return {"name": "ramp", "python": Ramp, "model": "Ramp", "model_params": {"first": first, "rise": rise}} | keys


def echo(**keys):
    wired = {"listens": {name: name for name in Echo.NAMES}, "records": [f"heard_{name}" for name in Echo.NAMES]}
    return {"name": "echo", "python": Echo, "model": "Echo"} | wired | keys


def heard(results):
    return results.simulators.pivot(index="time", columns="attribute", values="value")


@pytest.mark.parametrize("flexible_share", [0.0, 0.1])
def test_it_feeds_the_grids_own_units_and_the_market_knows(small_scenario, flexible_share):
    feeds = {"load:1": "value", "load:0.q_mvar": "value"}
    small_scenario["devices"].pop()
    small_scenario["fleet"] |= {"flexible_load_share": flexible_share}
    small_scenario["costs"] = {"load_down_eur_per_mwh": -99}
    results = cosim.run(small_scenario | {"simulators": [ramp(0.2, 0.2, feeds=feeds, records=["value", "mood"])]})
    loads = results.setpoints.query("element == 'load'")
    np.testing.assert_allclose(loads.query("`index` == 1").p_mw, [0.2, 0.4, 0.6, 0.8])
    np.testing.assert_allclose(loads.query("`index` == 0")[["p_mw", "q_mvar"]].T, [[1] * 4, [0.2, 0.4, 0.6, 0.8]])
    np.testing.assert_allclose(results.bids.query("agent == 'pv'").accepted_mw, [0.8, 0.6, 0.4, 0.2], atol=1e-3)
    np.testing.assert_allclose(heard(results).value, [0.2, 0.4, 0.6, 0.8])
    assert results.simulators.query("attribute == 'mood'").text.tolist() == ["fine"] * 4
    assert cosim.verify(results).agrees.all()


def test_it_hears_its_bus_and_its_device(small_scenario):
    lossy = {"communication": {"awards": {"loss": 0.0}}, "simulators": [echo(device="battery")]}
    results = cosim.run(small_scenario | lossy)
    bus = results.buses.query("bus == 2")
    charged_mw = [0.4, 0.2, 0.0, 0.0]  # 0.27 MWh of room, at an efficiency of 0.9
    np.testing.assert_array_equal(heard(results).heard_vm_pu, bus.vm_pu)
    np.testing.assert_allclose(heard(results).heard_price_eur_per_mwh, -30, atol=1e-3)
    np.testing.assert_allclose(heard(results).heard_award_p_mw, charged_mw, atol=1e-6)
    np.testing.assert_allclose(heard(results).heard_delivered_p_mw, charged_mw, atol=1e-6)


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (echo(), "simulators.0.listens: 'vm_pu' is of one bus. Say which"),
        (echo(bus=2), "'award_p_mw' is of one device. Say which"),
        (echo(bus=9, device="pv"), "simulators.0.bus: .*9"),
        (ramp(0, 0, feeds={"load:5": "value"}), "there is no 'load:5'"),
        (ramp(0, 0, records=["valu"]), "cannot join: .*valu"),
    ],
)
def test_what_cannot_be_wired_is_named(small_scenario, simulator, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(small_scenario | {"simulators": [simulator]})


@pytest.mark.slow
def test_a_day_ahead_market_takes_outside_simulators():
    plain = cosim.run("six-bus-mdf")
    listening = cosim.run("six-bus-mdf", overrides={"simulators": [echo(bus=4, device="gen:0")]})
    assert listening.steps.equals(plain.steps)
    np.testing.assert_array_equal(
        heard(listening).heard_price_eur_per_mwh, plain.buses.query("bus == 4").price_eur_per_mwh
    )
    fed = cosim.run("six-bus-mdf", overrides={"simulators": [ramp(30.0, 1.0, feeds={"load:0": "value"})]})
    np.testing.assert_allclose(fed.setpoints.query("element == 'load' and `index` == 0").p_mw, 30 + np.arange(24))
    assert cosim.verify(fed).agrees.all()


def test_a_day_ahead_bid_that_is_lost_is_not_bought():
    lost = {"communication": {"bids": {"loss": 1.0}, "agents": ["aggregator-4"]}}
    results = cosim.run("six-bus-mdf", overrides=lost)
    assert results.awards.agent.tolist() == ["aggregator-3", "aggregator-5"]
    assert results.messages.query("kind == 'bids'").fate.tolist() == ["lost"]


def test_a_day_ahead_award_that_is_lost_is_not_delivered():
    results = cosim.run("six-bus-mdf", overrides={"communication.awards.loss": 1.0})
    assert results.awards.discharge_mw.sum() > 10
    assert results.setpoints.query("element == 'storage'").p_mw.abs().max() == 0


@pytest.mark.slow
def test_a_day_ahead_market_is_the_same_in_other_processes():
    short = {"uncertainty.validation_samples": 50, "communication.awards.loss": 0.2}
    apart = {"processes.separate": ["dso", "aggregator", "device"]}
    assert_same_tables(cosim.run("nine-bus-wind", overrides=short), cosim.run("nine-bus-wind", overrides=short | apart))


def test_mosaik_still_names_its_tasks_as_the_watchdog_expects():
    names = set()

    class Peek(Ramp):
        def step(self, time, inputs, max_advance):
            task = asyncio.current_task()
            names.add((task.get_name(), task.get_coro().__name__))
            return time + 1

    starter = mosaik.starters.PythonStarter(Peek)
    with mosaik.World({"Peek": starter}, skip_greetings=True, configure_logging=False) as world:
        world.start("Peek", sim_id="peek")
        world.run(until=1, print_progress=False)
    assert names == {(f"{watchdog.RUNNER}peek", "sim_process")}
