"""N-1 security, against pandapower's contingency analysis, IPOPT and finite differences."""

import copy

import pandapower as pp
import pytest
from pandapower.contingency import run_contingency
from scipy.optimize import brentq

import cosim
from tests.cosim.operated import cuts, on, on_a_ring, substation

slow = pytest.mark.slow
BIDS = cuts((3, 4.0, 50.0), (4, 4.0, 40.0))


def ring():
    net = substation(ring=True)
    pp.create_sgens(net, [3, 4], [3.0, 4.0])
    return net


def test_the_award_is_the_least_that_survives_the_worst_outage(tmp_path):
    net = substation(ring=True)
    results = cosim.run(on_a_ring(), out=tmp_path)
    pp.create_sgen(net, 4, 0.0)
    net.line.at[3, "in_service"] = False

    def above_the_limit(p_mw):
        net.sgen.p_mw = p_mw
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu.max() - 1.04

    steps = results.steps
    assert results.setpoints.query("element == 'sgen'").p_mw.item() == pytest.approx(
        brentq(above_the_limit, 1, 7), abs=1e-4
    )
    assert [steps.without_market_secure[0], steps.without_market_n_1_secure[0], steps.n_1_secure[0]] == [
        True,
        False,
        True,
    ]
    assert results.contingencies.query("binding")["index"].tolist() == [3]
    assert len(results.contingencies) == 4
    assert "And after each of 4 outages?" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_table_agrees_with_pandapowers_contingency_analysis_and_verify_notices_a_false_row():
    results = cosim.clear(ring(), BIDS, security=True)
    net = copy.deepcopy(results.net)
    sgens = results.setpoints.query("element == 'sgen'")
    net.sgen.loc[sgens["index"], "p_mw"] = sgens.p_mw.to_numpy()
    found = run_contingency(net, {"line": {"index": net.line.index}}, numba=False)
    table = results.contingencies
    assert table.vm_max_pu.max() == pytest.approx(found["bus"]["max_vm_pu"].max(), abs=1e-7)
    assert table.loading_max_percent.max() == pytest.approx(found["line"]["max_loading_percent"].max(), abs=1e-4)
    assert cosim.verify(results).agrees.all()
    table.loc[0, "secure"] = False
    assert not cosim.verify(results).agrees.any()


@slow
def test_screening_and_ipopt_reach_the_cost_of_all_outages_at_once():
    screened, whole = (cosim.clear(ring(), BIDS, security={"screening": flag}) for flag in (True, False))
    ipopt = cosim.clear(ring(), BIDS, model="acopf", security=True)
    assert screened.contingencies.screened_in.sum() < whole.contingencies.screened_in.sum() == 4
    costs = [results.summary["total_cost_eur"] for results in (screened, ipopt)]
    assert costs == pytest.approx([whole.summary["total_cost_eur"]] * 2, rel=1e-5)


def test_the_price_holds_the_outages_share_and_is_a_finite_difference():
    costs = []
    for load_mw in (-1e-3, 1e-3):
        net = ring()
        net.load.p_mw += [load_mw, 0, 0]
        costs.append((results := cosim.clear(net, BIDS, security=True)).summary["total_cost_eur"])
    bus = results.buses.set_index("bus").loc[2]
    assert bus.price_eur_per_mwh == pytest.approx((costs[1] - costs[0]) / 2e-3, abs=0.02)
    assert bus.contingency_eur_per_mwh == pytest.approx(bus.price_eur_per_mwh, abs=1e-6)
    assert bus.price_eur_per_mwh < -5


def test_emergency_limits_and_a_list_of_outages_ask_less():
    whole, eased, listed = (
        cosim.clear(ring(), BIDS, security=security).summary
        for security in (True, {"emergency_max_vm_pu": 1.06}, {"outages": ["line:1"]})
    )
    assert whole["total_cost_eur"] > 2 * max(eased["total_cost_eur"], listed["total_cost_eur"]) > 0
    assert [eased["n_1_secure_steps"], listed["n_1_secure_steps"], listed["outages"]] == [1, 1, 1]


def test_the_grids_own_limit_for_outages_is_used():
    net = substation(2)
    net.trafo["sn_mva"] = 2.0
    net.trafo["max_loading_percent_nminus1"] = 140.0
    net.bus["min_vm_pu"] = 0.8
    table = cosim.clear(net, BIDS, security=True).contingencies
    assert table.loading_max_percent.between(100, 140).all()
    assert table.secure.tolist() == [True, True]


def test_an_outage_that_no_bids_can_secure_is_reported_and_not_paid_for(command, tmp_path):
    pp.to_json(ring(), str(tmp_path / "ring.json"))
    cuts((4, 0.3, 40.0)).to_csv(tmp_path / "bids.csv", index=False)
    code, text, _ = command("clear", "ring.json", "bids.csv", "--n-1", "--strict", "--out", "out", "--no-report")
    results = cosim.load(tmp_path / "out")
    assert code == 1
    assert "does not survive the loss of line" in text
    assert results.contingencies.given_up.tolist() == (~results.contingencies.secure).tolist()
    assert results.summary["total_cost_eur"] == 0


@slow
def test_a_horizon_stores_what_an_outage_would_not_carry():
    scenario = on(substation(ring=True), [1.0, 0.0], security={}, market={"horizon_steps": 2})
    scenario["devices"].append({"name": "store", "kind": "battery", "bus": 4, "p_mw": 1.0, "e_mwh": 2.0})
    results = cosim.run(scenario)
    assert results.steps.n_1_secure.all()
    assert results.setpoints.query("element == 'storage'").p_mw.iloc[0] == pytest.approx(1.0, abs=1e-5)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize(
    ("net", "security", "message"),
    [
        (substation, True, "cuts buses off, so there is no outage"),
        (ring, {"outages": ["trafo:0"]}, "the loss of trafo:0 cuts buses off"),
        (ring, {"outages": ["line:9"]}, "'line:9' is no energised line or trafo"),
    ],
)
def test_outages_that_cannot_be_studied_are_refused(net, security, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.clear(net(), BIDS, security=security)


def test_a_double_circuit_that_is_never_lost_is_named_beside_the_verdict():
    scenario = on_a_ring()
    scenario["grid"].trafo["parallel"] = 2
    assert "one of the parallel systems of trafo 0 is not checked" in cosim.run(scenario).summary["caveats"][0]
