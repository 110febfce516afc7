"""The day-ahead market's AC network, on other grids than the paper's."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import cosim
from agents.day_ahead import ac

pytestmark = pytest.mark.slow

STORE = {"name": "store", "charge_mw": 0.2, "discharge_mw": 0.2, "store_mwh": 0.3, "release_mwh": 0.3}


def day(net, load, uncertainty=None, **day_ahead):
    return {
        "grid": net,
        "time": {"start": "2025-06-16T00:00", "timezone": "UTC", "steps": len(load), "step_minutes": 60},
        "profiles": {"load": load + [1.0] * (24 - len(load))},
        "market": {"model": "day-ahead"},
        "uncertainty": uncertainty or {},
        "day_ahead": {"network": "ac", "line_risk": 0.1} | day_ahead,
    }


def errors(std_percent):
    return {"load": {"std_percent": std_percent, "correlation": 0.3}, "validation_samples": 4000}


def feeder(most_mw=3.0, eur_per_mwh=80.0, buses=(17, 32), min_vm_pu=0.95):
    """Baran and Wu's, whose import costs 20 EUR/MWh, with generators at its far ends."""
    net = pandapower.networks.case33bw()
    net.bus[["min_vm_pu", "max_vm_pu"]] = min_vm_pu, 1.05
    net.ext_grid[["min_p_mw", "max_p_mw"]] = -50.0, 50.0
    for bus in buses:
        index = pp.create_sgen(net, bus, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=most_mw)
        pp.create_poly_cost(net, index, "sgen", eur_per_mwh)
    return net


def rated_case14():
    net = pandapower.networks.case14()
    net.bus["max_vm_pu"] = 1.1  # its own generators hold up to 1.09 pu
    net.line.loc[0, "max_i_ka"] = 0.38
    return net


def printed(command, tmp_path):
    """What the report says, as one line."""
    assert command("report", str(tmp_path / "run"))[0] == 0
    return " ".join((tmp_path / "run" / "report.html").read_text().split())


@pytest.mark.parametrize(("eur_per_mwh", "extreme", "limit_pu"), [(80.0, np.min, 0.95), (5.0, np.max, 1.05)])
def test_a_generator_runs_just_as_far_as_the_voltage_asks(eur_per_mwh, extreme, limit_pu):
    net = feeder(eur_per_mwh=eur_per_mwh, buses=[17])
    assert not cosim.run(day(net, [0.7], network="dc")).steps.secure.any()
    results = cosim.run(day(net, [0.7]))
    net.load["scaling"] = 0.7
    net.sgen["p_mw"] = results.tables["schedule"].scheduled_mw[1]
    pp.runpp(net, numba=False)
    assert extreme(net.res_bus.vm_pu) == pytest.approx(limit_pu, abs=3e-5)
    assert results.tables["schedule"].scheduled_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-3)
    at_generator = results.buses.set_index("bus").loc[17]
    assert at_generator.price_eur_per_mwh == pytest.approx(eur_per_mwh, abs=0.01)
    assert at_generator.voltage_eur_per_mwh == pytest.approx(eur_per_mwh - 20, abs=0.01)


def test_it_costs_little_more_than_pandapowers_ac_opf_at_the_same_voltage_setpoints():
    net = rated_case14()
    results = cosim.run(day(net, [1.0]))
    for table in (net.gen, net.ext_grid):
        net.bus.loc[table.bus, "min_vm_pu"] = table.vm_pu.to_numpy() - 1e-6
        net.bus.loc[table.bus, "max_vm_pu"] = table.vm_pu.to_numpy() + 1e-6
        table[["min_q_mvar", "max_q_mvar"]] = -1e3, 1e3
    pp.runopp(net, numba=False)
    assert net.res_line.loading_percent.max() == pytest.approx(100, abs=0.1)
    assert results.steps.secure.all()
    assert -1e-4 < results.steps.cost_eur[0] / net.res_cost - 1 < 0.005  # it does not weigh marginal losses


@pytest.mark.parametrize(
    ("make", "load", "std_percent", "element"),
    [
        (pandapower.networks.case30, [0.88, 0.9], 5.0, "line"),
        (rated_case14, [0.6, 1.0], 5.0, "line"),
        (feeder, [0.7, 1.0], 20.0, "bus"),  # so that the voltage spreads far wider than the verdict's tolerance
    ],
)
def test_the_riskiest_limit_is_passed_as_often_as_the_line_risk_says(make, load, std_percent, element):
    results = cosim.run(day(make(), load, errors(std_percent)))
    assert results.steps.cleared_secure.all()
    assert set(results.steps.status) == {"optimal"}
    risks = results.tables["risks"]
    worst = risks.loc[risks.risk.idxmax()]
    assert (worst.element, worst.binding) == (element, True)
    assert worst.risk == pytest.approx(0.1, abs=0.015)  # three standard errors


def test_a_battery_among_hours_of_equal_price_settles():
    results = cosim.run(day(feeder(), [0.85, 0.92, 0.91, 0.88, 0.87], bids=[STORE | {"bus": 24}]))
    assert set(results.steps.status) == {"optimal"}
    assert cosim.verify(results)[["secure", "agrees"]].all(axis=None)
    costs = [results.summary[name] for name in ("total_cost_eur", "cost_with_payback_eur", "cost_without_bids_eur")]
    assert costs[0] < costs[1] <= costs[2] + 0.01


def test_a_voltage_that_active_power_cannot_hold_is_a_shortfall(command, tmp_path):
    results = cosim.run(day(feeder(most_mw=0.3), [0.6, 1.0], bids=[STORE | {"bus": 15}]), out=tmp_path / "run")
    steps = results.steps
    assert steps.status.tolist() == ["optimal", "shortfall"]
    assert steps.secure.tolist() == [True, False]
    assert steps.shortfall_limit[1].startswith("lower voltage limit")
    assert results.buses.groupby("time").price_eur_per_mwh.count().tolist() == [33, 0]
    assert results.tables["schedule"].scheduled_mw.tolist()[-3:] == pytest.approx([0.3, 0.3, 0.2], abs=0.005)
    assert results.summary["cost_without_bids_eur"] is None
    text = printed(command, tmp_path)
    assert "no schedule of active power keeps every limit" in text
    assert "No saving is given" in text


def test_a_margin_that_does_not_fit_is_told_from_a_limit_that_is_passed(command, tmp_path):
    results = cosim.run(day(pandapower.networks.case30(), [0.95], errors(5.0)), out=tmp_path / "run")
    step = results.steps.iloc[0]
    assert (step.status, step.cleared_secure, step.shortfall_limit) == ("shortfall", True, "loading limit of line 9")
    assert step.worst_limit_risk_low > 0.1
    assert "no schedule meets the risk level of 0.1" in printed(command, tmp_path)


def test_generators_are_called_on_where_the_dc_schedule_has_no_power_flow():
    net = feeder(most_mw=6.0, min_vm_pu=0.9)
    assert not cosim.run(day(net, [4.0], network="dc")).steps.converged.any()
    assert cosim.verify(cosim.run(day(net, [4.0])))[["secure", "agrees"]].all(axis=None)


def test_an_hour_without_a_power_flow_says_so(command, tmp_path):
    results = cosim.run(day(feeder(most_mw=0.1, min_vm_pu=0.9), [1.0, 5.0]), out=tmp_path / "run")
    assert results.steps.status.tolist() == ["optimal", "diverged"]
    assert results.steps.converged.tolist() == [True, False]
    assert "the schedule has no AC power flow" in printed(command, tmp_path)


def test_rounds_that_do_not_settle_say_so(monkeypatch, command, tmp_path):
    monkeypatch.setattr(ac, "MOST_ROUNDS", 1)
    results = cosim.run(day(feeder(), [1.0]), out=tmp_path / "run")
    assert (results.steps.status[0], results.summary["unsolved_steps"]) == ("iteration_limit", 1)
    assert results.buses.price_eur_per_mwh.isna().all()
    assert "the AC power flow did not confirm the schedule" in printed(command, tmp_path)


def test_generators_that_cannot_cover_the_losses_are_named():
    tight = [{"unit": "ext_grid:0", "max_p_mw": 3.8}]  # the load is 3.715 MW, and the losses 0.203
    with pytest.raises(cosim.InputError, match=r"the generators lack 0\.117\d MW in step 0"):
        cosim.run(day(feeder(buses=[], min_vm_pu=0.9), [1.0], generators=tight))


def test_a_grid_far_from_its_limits_needs_only_its_losses():
    results = cosim.run(day(feeder(buses=[], min_vm_pu=0.8), [1.0]))
    assert results.steps.cost_eur[0] == pytest.approx(20 * (3.715 + 0.2027), abs=0.01)


def test_losses_may_take_up_a_surplus():
    net = feeder(buses=[], min_vm_pu=0.8)
    net.bus["max_vm_pu"] = 1.3
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_sgen(net, 17, 3.8)
    results = cosim.run(day(net, [1.0]))
    pp.runpp(net, numba=False)
    assert results.steps.cost_eur[0] == pytest.approx(20 * net.res_ext_grid.p_mw[0], abs=0.01)


def test_each_hour_is_cleared_at_its_own_source_voltage():
    vm_pu = pd.DataFrame({0: [1.0, 0.98]}, pd.date_range("2025-06-16", periods=2, freq="h", tz="UTC"))
    steps = cosim.run(day(feeder(), [0.9, 0.9]) | {"series": {"ext_grid": {"vm_pu": vm_pu}}}).steps
    assert steps.vm_min_pu.tolist() == pytest.approx([0.95, 0.95], abs=1e-4)
    assert steps.cost_eur[1] > steps.cost_eur[0] + 10
