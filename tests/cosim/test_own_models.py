"""Users' clearing models and pricing rules: what they see, what they get, and how their faults are named."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import cosim
from tests.grids import awkward_radial, chain
from tests.network.test_generator_curves import FALLING, with_gen

BIDS = pd.DataFrame(
    {"bid": ["a", "b"], "bus": [2, 2], "direction": "up", "quantity_mw": [0.6, 0.9], "price_eur_per_mwh": [60, 80]}
)


def congested():
    """Bus 2 draws 3 MW through a nearly lossless line of 2 MVA."""
    return chain(ohms=[1e-4, 1e-4], loads_mw=[1.0, 3.0], ratings_mva=[10, 2])


def answering(accepted, prices=None):
    class Fixed(cosim.ClearingModel):
        def solve(self, auction):
            return cosim.Clearing.from_awards(accepted, prices)

    return Fixed


def auction_of(net, bids, **options):
    seen = []

    class Look(cosim.ClearingModel):
        def solve(self, auction):
            seen.append(auction)
            return cosim.Clearing.from_awards({})

    cosim.clear(net, bids, model=Look, **options)
    return seen[0]


class CutPv(cosim.ClearingModel):
    def __init__(self, cut_mw=1.0):
        self.cut_mw = cut_mw

    def solve(self, auction):
        return cosim.Clearing.from_awards({"sgen:0/down": self.cut_mw})


@pytest.fixture(scope="module")
def mixed():
    """Sparse bus numbers, a coupler, transformers and a voltage-dependent load, with bids of every kind."""
    net = awkward_radial()
    net.load.loc[1, ["const_z_p_percent", "const_z_q_percent"]] = 40.0
    bids = pd.DataFrame(
        {
            "bid": ["z", "a", "q"],
            "bus": [30, 11, 40],
            "direction": ["up", "down", "up"],
            "quantity_mw": [1.0, 2.0, None],
            "price_eur_per_mwh": [70, 10, None],
            "quantity_mvar": [None, None, 1.0],
            "price_eur_per_mvarh": [None, None, 3],
        }
    )
    return net, auction_of(net, bids)


def test_the_auction_is_in_the_users_ids_and_its_power_flow_is_pandapowers(mixed):
    net, auction = mixed
    assert [(bid.bid, bid.bus) for bid in auction.bids] == [("a", 11), ("q", 40), ("z", 30)]
    flow = auction.power_flow([1.5, 0.4, 0.8])
    pp.runpp(own := auction.net([1.5, 0.4, 0.8]), numba=False)
    assert list(flow.vm_pu.index) == list(net.bus.index)
    np.testing.assert_allclose(flow.vm_pu, own.res_bus.vm_pu[net.bus.index], atol=1e-8)
    np.testing.assert_allclose(flow.loading_percent["trafo"], own.res_trafo.loading_percent, atol=1e-5)
    assert flow.interface_p_mw == pytest.approx(own.res_ext_grid.p_mw.sum(), abs=1e-6)
    assert own.sgen.p_mw.sum() + 1j * own.sgen.q_mvar.sum() == pytest.approx(0.8 - 1.5 + 0.4j)
    assert flow.excess["bus", 30, "min_vm_pu"] == pytest.approx(0.9 - flow.vm_pu[30])


def test_sensitivities_are_the_power_flows_finite_differences(mixed):
    _, auction = mixed
    at = np.array([0.5, 0.2, 0.3])
    found = auction.sensitivities(at)
    for bid, step in zip(auction.bids, 1e-3 * np.eye(3), strict=True):
        more = auction.power_flow(at + step)
        less = auction.power_flow(at - step)
        for name, tolerance in (("vm_pu", 1e-6), ("loading_percent", 1e-2), ("excess", 1e-2), ("interface_p_mw", 1e-4)):
            slope = (getattr(more, name) - getattr(less, name)) / 2e-3
            np.testing.assert_allclose(getattr(found, name)[bid.bid], slope, atol=tolerance)


def test_sensitivities_follow_a_generators_curve():
    net = with_gen(FALLING, 3.0)
    auction = auction_of(net, BIDS[:1].assign(bus=3, unit="gen:0"))
    slope = (auction.power_flow([0.301]).interface_q_mvar - auction.power_flow([0.299]).interface_q_mvar) / 0.002
    assert auction.sensitivities([0.3]).interface_q_mvar["a"] == pytest.approx(slope, abs=1e-3)


def test_a_models_net_is_its_own(mixed):
    _, auction = mixed
    before = auction.power_flow().vm_pu
    auction.net().load["p_mw"] = 99.0
    auction.net().line["length_km"] = 99.0
    assert auction.power_flow().vm_pu.equals(before)


def test_a_fixed_interface_is_told_and_its_miss_is_a_shortfall():
    assert auction_of(congested(), BIDS).target_p_mw is None
    assert auction_of(congested(), BIDS, interface="fixed").target_p_mw == pytest.approx(4.0, abs=1e-3)
    step = cosim.clear(congested(), BIDS, model=answering([0.6, 0.4]), interface="fixed").steps.iloc[0]
    assert (step.shortfall, step.shortfall_mw) == (True, pytest.approx(1.0, abs=1e-3))


@pytest.mark.parametrize(("accepted", "secure"), [([0.6, 0.41], True), ([0.6, 0.3], False)])
def test_pandapower_gives_the_verdict_on_a_users_awards(accepted, secure):
    results = cosim.clear(congested(), BIDS, model=answering(accepted))
    assert results.bids.accepted_mw.tolist() == accepted
    assert (results.steps.secure[0], results.steps.status[0]) == (secure, "cleared")
    assert results.steps.loading_max_percent[0] == pytest.approx(50 * (3 - sum(accepted)), abs=0.01)
    assert cosim.verify(results).agrees.all()


@pytest.mark.parametrize(
    ("prices", "payments"),
    [
        (None, [36, 32]),
        (90, [54, 36]),
        ([90, 100], [54, 40]),
        ({"b": 100, "a": 90}, [54, 40]),
        ({2: 90.0}, [54, 36]),
        (pd.Series([50, 50, 90.0], pd.Index([0, 1, 2], name="bus")), [54, 36]),
        (np.float64(70), [42, 32]),  # the second is made whole
    ],
)
def test_prices_in_every_form_are_paid(prices, payments):
    class Stated(cosim.PricingRule):
        def prices(self, auction, clearing):
            return prices

    by_model = cosim.clear(congested(), BIDS, model=answering([0.6, 0.4], prices))
    by_rule = cosim.clear(congested(), BIDS, pricing=Stated)
    assert by_model.bids.payment_eur.tolist() == pytest.approx(payments)
    assert by_rule.bids.payment_eur.tolist() == pytest.approx(payments, abs=0.01)
    assert by_rule.summary["pricing"] == "Stated"


@pytest.mark.parametrize(
    ("accepted", "prices", "message"),
    [
        ([0.1], None, "gave 1 accepted quantities for 2 bids"),
        ([0.7, 0], None, "0.7 MW of bid 'a', which offers only 0.6"),
        ([-0.1, 0], None, "No accepted quantity is negative"),
        ([np.nan, 0], None, "bid 'a' is nan"),
        ([0, 0.2], None, "either nothing or at least 0.45"),
        ({"c": 0.1}, None, "'c', which is no bid's id"),
        (["a", "b"], None, "one number for each bid"),
        (None, None, "one number for each bid"),
        ([0.6, 0], [1, 2, 3], "gave 3 prices for 2 bids"),
        ([0.6, 0], {1: 50.0}, "price of bid 'a' at bus 2 is nan"),
        ([0.6, 0], pd.Series([90, 80], [1, 0]), "by the bids' positions or by bus"),
        ([0.6, 0], {7: 50.0}, "bus 7, which the grid does not have"),
    ],
)
def test_a_wrong_answer_is_named(accepted, prices, message):
    with pytest.raises(cosim.InputError, match=f"the clearing model Fixed failed in step 0: .*{message}"):
        cosim.clear(congested(), BIDS.assign(min_acceptance_ratio=[0, 0.5]), model=answering(accepted, prices))


def test_a_fault_names_its_step_and_line_and_keeps_the_steps_before(small_scenario, tmp_path):
    class Late(cosim.PricingRule):
        def prices(self, auction, clearing):
            return 1 / (2 - auction.step)

    with pytest.raises(cosim.InputError, match=r"Late failed in step 2: it raised ZeroDiv.*test_own_models.py, line"):
        cosim.run(small_scenario, overrides={"market.pricing": Late}, out=tmp_path / "out")
    assert len(cosim.load(tmp_path / "out").steps) == 2


def test_a_users_model_is_compared_either_way(small_scenario):
    driving = cosim.compare(small_scenario, ["ac"], overrides={"market.model": CutPv, "market.parameters.cut_mw": 0.5})
    beside = cosim.compare(small_scenario, [CutPv, "lp"])
    assert {name: own["secure_steps"] for name, own in driving.summary["models"].items()} == {"CutPv": 0, "ac": 4}
    own = beside.summary["models"]["CutPv"]
    assert (own["secure_steps"], own["total_cost_eur"]) == (4, pytest.approx(2 * (30 + 50), abs=0.01))
    assert beside.steps.drop(columns="time").equals(cosim.run(small_scenario).steps.drop(columns="time"))


@pytest.mark.slow
def test_a_users_model_is_swept_and_reported(small_scenario, tmp_path):
    swept = cosim.sweep(small_scenario, {"market.parameters.cut_mw": [0.5, 1.5]}, overrides={"market.model": CutPv})
    assert swept.runs.secure_steps.tolist() == [0, 4]
    cosim.run(small_scenario, overrides={"market.model": CutPv}, out=tmp_path / "out")
    assert "predicts no voltage or loading" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_under_a_risk_level_a_users_model_sees_the_margins(small_scenario):
    class Enough(cosim.ClearingModel):
        def solve(self, auction):
            excess = auction.power_flow().excess
            effect = auction.sensitivities().excess["sgen:0/down"][excess.idxmax()]
            return cosim.Clearing.from_awards({"sgen:0/down": -excess.max() / effect})

    small_scenario["devices"] = [small_scenario["devices"][0] | {"sn_mva": 5.0}]
    risky = {"market.model": Enough, "market.risk": 0.05, "uncertainty.pv.std_percent": 5.0, "time.steps": 1}
    accepted_mw = cosim.run(small_scenario, overrides=risky).bids.accepted_mw.sum()
    assert accepted_mw == pytest.approx(1 + 1.645 * 0.05 * 3, abs=0.01)


def test_bids_are_cut_to_a_range_that_the_grid_enforces():
    net = congested()
    pp.create_sgen(net, 2, 0.2, min_p_mw=0.0, max_p_mw=1.0, controllable=True)
    net.user_pf_options = {"enforce_p_lims": True}
    results = cosim.clear(net, BIDS.assign(unit="sgen:0"))
    assert results.bids.quantity_mw.tolist() == pytest.approx([0.6, 0.2])
    assert results.setpoints.query("element == 'sgen'").p_mw.tolist() == pytest.approx([1.0], abs=1e-4)
    assert cosim.verify(results).agrees.all()
