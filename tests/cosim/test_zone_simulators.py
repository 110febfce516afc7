"""The TSO and each DSO as a simulator of its own."""

import socket
import subprocess
import sys

import pytest

import cosim
from cosim.jobs.environments import OBSERVED
from cosim.simulation.simulators.protocol import CALL, ZONE_MESSAGES
from cosim.simulation.simulators.zones import ZoneSimulator
from tests.cosim.coupled import hung
from tests.cosim.test_run import assert_same_tables

slow = pytest.mark.slow


def aggregated(**sections):
    return hung(market={"coordination": "aggregated"}, **sections)


def test_no_bus_line_or_bid_of_a_feeder_reaches_the_tso(monkeypatch):
    heard = []
    step = ZoneSimulator.step

    def listening(simulator, time, inputs, max_advance):
        [(name, calls)] = inputs.items()
        if (operator := simulator._agents[name]).role == "tso:tso":
            heard.extend((operator, ZONE_MESSAGES[CALL].dump_python(call)) for call in calls[CALL].values())
        return step(simulator, time, inputs, max_advance)

    monkeypatch.setattr(ZoneSimulator, "step", listening)
    results = cosim.run(aggregated())
    assert len(heard) == results.steps.coordination_rounds.sum() > 2
    tso = heard[0][0]
    net = tso.zone.grid.net
    assert (net.bus.index.tolist(), net.line.index.tolist(), len(net.trafo)) == ([0, 1, 2, 5], [0, 1], 0)
    auctions = [call["auction"] for _, call in heard if call["auction"]]
    assert len(auctions) == len(results.steps)
    for auction in auctions:
        assert {bid["unit"] for bid in auction["bids"]} == {"storage:0"}
        assert len(auction["margin"]) == len(tso.zone.grid.limits)
    for _, call in heard:
        assert {name for name, field in call.items() if field} <= {"offers", "auction"}
        for offer in call["offers"]:
            assert offer.keys() == {"exchange_mw", "exchange_mvar", "steps"}
            assert not {step["price"] for step in offer["steps"]} & set(results.bids.price_eur_per_mwh)
            assert all(
                step.keys() == {"direction", "quantity", "price", "min_acceptance_ratio", "reactive"}
                for step in offer["steps"]
            )


@pytest.fixture(scope="module")
def in_one_process():
    return cosim.run(aggregated())


@slow
@pytest.mark.parametrize("roles", [["dso:town"], ["DSO", "tso"]])
def test_the_tables_are_the_same_with_operators_in_other_processes(in_one_process, roles):
    assert_same_tables(in_one_process, cosim.run(aggregated(processes={"separate": roles})))


@slow
def test_a_dso_serves_its_own_zone(in_one_process):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = [sys.executable, "-c", "from cosim.cli import main; main()", "serve", "dso:town", "--port", str(port)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert "Waiting" in server.stdout.readline()
            results = cosim.run(aggregated(processes={"connect": {"dso:town": f"127.0.0.1:{port}"}}))
        finally:
            server.kill()
    assert_same_tables(in_one_process, results)


@slow
def test_an_environment_plays_the_rounds_too(in_one_process):
    env = cosim.bidder_env(aggregated(), "zone-tso")
    env.reset(seed=0)
    observations = [env.step([0.0, 1.0])[0] for _ in range(2)]
    accepted_mw = [observation[OBSERVED.index("last_accepted_mw")] for observation in observations]
    assert accepted_mw == pytest.approx(in_one_process.agents.query("agent == 'zone-tso'").accepted_mw.tolist())
    assert min(accepted_mw) > 4


@pytest.mark.parametrize(
    ("market", "message"),
    [({"coordination": "aggregated"}, "Did you mean 'dso:town'"), ({}, "only under a market.coordination scheme")],
)
def test_a_role_without_a_zone_is_refused(market, message):
    with pytest.raises(cosim.InputError, match=f"processes.separate: there is no role 'dso:twon'.*{message}"):
        cosim.run(hung(market=market, processes={"separate": ["dso:twon"]}))
