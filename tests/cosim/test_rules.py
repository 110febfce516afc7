"""The rules that stand in a market's place, against bisection on `runpp` and hand values."""

import copy
import itertools
import math

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import brentq

import cosim
from tests.cosim.operated import on, substation

PLANTS = {"near": (2, 4.0), "middle": (3, 4.0), "far": (4, 3.0)}
RATED_MW = np.array([4.0, 4.0, 3.0])


def sunny(model, factors=(1.0,), **parameters):
    scenario = on(substation(), factors, market={"model": model, "parameters": parameters})
    [pv] = scenario["devices"]
    return scenario | {"devices": [pv | {"name": name, "bus": bus, "p_mw": mw} for name, (bus, mw) in PLANTS.items()]}


def fed_mw(results):
    return results.setpoints.query("element == 'sgen'").p_mw.to_numpy()


def strain(p_mw, net=None):
    """Above 0 if pandapower finds a limit broken with these plants."""
    net = copy.deepcopy(net or substation())
    pp.create_sgens(net, [2, 3, 4], p_mw)
    pp.runpp(net, numba=False)
    return max(100 * (net.res_bus.vm_pu[1:].max() - 1.04), net.res_line.loading_percent.max() - 100)


def test_pro_rata_cuts_all_alike_and_just_enough():
    results = cosim.run(sunny("pro-rata"))
    share = brentq(lambda share: strain(share * RATED_MW), 0.1, 1)
    np.testing.assert_allclose(fed_mw(results), share * RATED_MW, atol=1e-3)
    assert results.summary["secure_steps"] == 1
    assert results.summary["payments_eur"] == pytest.approx(30 * (1 - share) * RATED_MW.sum(), abs=0.1)


def test_a_small_unit_that_is_well_placed_does_not_spare_a_large_one_that_is_needed():
    net = substation()
    net.line.loc[0, "length_km"] = 0.3
    net.line["max_i_ka"] = 9.0
    net.bus.loc[1:, "max_vm_pu"] = [1.1, 1.1, 1.1, 1.02]
    net.load["in_service"] = False
    scenario = on(net, p_mw=0.01, market={"model": "pro-rata"})
    [roof] = scenario["devices"]
    net.ext_grid["vm_pu"] = 1.018
    results = cosim.run(scenario | {"devices": [roof, roof | {"name": "park", "bus": 2, "p_mw": 12.0}]})
    roof_share, park_share = fed_mw(results) / [0.01, 12.0]
    assert results.steps.secure.all()
    assert 0 < roof_share == pytest.approx(park_share)
    assert park_share < 0.99


def test_the_last_in_is_cut_first():
    results = cosim.run(sunny("last-in-first-out", connected=["far", "sgen:1", "near"]))
    middle_mw = brentq(lambda p_mw: strain([0.0, p_mw, 3.0]), 0, 4)
    np.testing.assert_allclose(fed_mw(results), [0.0, middle_mw, 3.0], atol=1e-3)


def test_a_feed_in_cap_holds_whatever_the_grid_needs_and_whatever_was_forecast():
    scenario = sunny("feed-in-cap", [0.3, 0.59, 0.59, 0.59, 0.59, 1.0]) | {"uncertainty": {"pv": {"std_percent": 20}}}
    results = cosim.run(scenario)
    free_mw = results.setpoints.query("element == 'sgen'").without_market_p_mw.to_numpy().reshape(6, 3)
    assert (free_mw[1:5] > 0.6 * RATED_MW).any()
    np.testing.assert_allclose(fed_mw(results).reshape(6, 3), np.minimum(free_mw, 0.6 * RATED_MW))
    assert results.summary["payments_eur"] == 0
    assert cosim.verify(results).agrees.all()


def test_a_rule_ignores_what_a_strategy_would_ask():
    honest = cosim.run(sunny("pro-rata"))
    greedy = cosim.run(sunny("pro-rata") | {"fleet": {"strategy": "markup"}})
    assert greedy.summary["payments_eur"] == honest.summary["payments_eur"]


def test_dimming_leaves_each_charger_its_floor_while_the_grid_is_strained():
    net = substation()
    net.bus.loc[1:, "min_vm_pu"] = 0.985
    cars = [
        {"name": f"car-{bus}", "kind": "ev", "bus": bus, "p_mw": 1.0, "e_mwh": 1.5, "charging": "immediate"}
        | {"arrival_hour": 0.0, "stay_hours": 2.0, "spread_hours": 0.0}
        for bus in (3, 4)
    ]
    results = cosim.run(
        on(net, [0.0] * 2, market={"model": "dimming", "parameters": {"dimmed_kw": 100}}) | {"devices": cars}
    )
    assert results.steps.without_market_secure.tolist()[0] is False
    assert results.steps.secure.all()
    np.testing.assert_allclose(results.setpoints.query("element == 'load' and index > 2").p_mw, 0.1)
    assert results.summary["unmet_mwh"] == pytest.approx(2 * (1.5 - 0.2), rel=0.03)


@pytest.mark.parametrize("model", ["envelopes", "greatest-sum-envelopes"])
def test_envelopes_hold_in_runpp_at_every_corner_and_leave_no_room(model):
    results = cosim.run(sunny(model))
    most_mw = results.envelopes.max_p_mw.to_numpy() + 0.8  # a bus's envelope includes its load
    assert results.envelopes["index"].tolist() == [2, 3, 4]
    corners = [strain(np.multiply(on_or_off, most_mw)) for on_or_off in itertools.product((0, 1), repeat=3)]
    assert -0.01 < max(corners) <= 1e-6
    np.testing.assert_allclose(fed_mw(results), most_mw, atol=1e-9)
    if model == "envelopes":
        assert np.ptp(most_mw) < 1e-9
    else:  # the plant nearest to the substation strains the grid least, so it gets all that it can use
        assert most_mw[0] == pytest.approx(4, abs=1e-9)
        assert most_mw.sum() == pytest.approx(4.8 + brentq(lambda p_mw: strain([4.0, p_mw, 0.8]), 0, 4), abs=5e-3)


def test_a_users_rule_gives_envelopes():
    class OneMegawatt(cosim.ClearingModel):
        compulsory = True

        def solve(self, auction):
            return cosim.Clearing.from_envelopes(
                dict.fromkeys(auction.units.query("kind == 'pv'").index, (-math.inf, 1))
            )

    assert fed_mw(cosim.run(sunny(OneMegawatt))).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("feed-in-cap", {"cap_percent": 160}, "cap_percent is 160. Give a number from 0 to 100"),
        ("feed-in-cap", {"cap": 60}, "cap_percent"),
        ("last-in-first-out", {"connected": ["sgen:9"]}, "connected names 'sgen:9', which is no unit"),
        ("pro-rata", {"compensated": "maybe"}, "Give true or false"),
    ],
)
def test_wrong_parameters_are_refused(model, parameters, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(sunny(model, **parameters))
