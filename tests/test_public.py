"""The public names: their examples run, and calls that were released still bind."""

import doctest
import inspect
import operator

import numpy
import pandapower
import pandapower.networks
import pandas as pd
import pytest

import cosim

# A later release may add arguments with defaults. It may not remove or reorder these, or change their defaults.
RELEASED = """
Bid(bid, agent, bus, direction, quantity, price, reactive=False, unit="", min_acceptance_ratio=0.0)
Feedback(agent, step, outcomes, payment_eur, schedule_eur, true_cost_eur, markup_eur_per_mwh, fault="")
Outcome(bid, accepted, delivered, price, payment_eur, reactive=False)
Outlook(unit, kind, bus, p_mw, q_mvar, up_mw, down_mw, up_eur_per_mwh, down_eur_per_mwh, up_mvar=0.0, down_mvar=0.0, \
reactive_eur_per_mvarh=None, sn_mva=None, min_power_factor=None)
Results(summary, net, tables)
Results.save(self, out, *, force=False, report=True)
Situation(agent, step, outlooks, rng, hours=1.0, hour_of_day=0.0, energy_price_eur_per_mwh=0.0, \
price_cap_eur_per_mwh=None)
Situation.truthful_bids(self)
Strategy.bid(self, situation)
Strategy.export_state(self)
Strategy.learn(self, feedback)
Strategy.restore_state(self, state)
Strategy.schedule(self, situation)
bidder_env(scenario, agent, *, overrides=None, max_markup_eur_per_mwh=100.0)
clear(grid, bids, *, model="ac", pricing="nodal", interface="free", interface_price_eur_per_mwh=0.0, out=None, \
force=False, report=True)
compare(scenario, models=("lp", "socp", "ac"), *, overrides=None, out=None, force=False, resume=False, report=True, \
progress=False)
hosting(scenario, *, overrides=None, quick=False, workers=None, out=None, force=False, report=True, progress=False)
load(folder)
marked_up(bid, markup, share=1.0)
market_env(scenario, agents=None, *, overrides=None, max_markup_eur_per_mwh=100.0)
run(scenario, *, overrides=None, out=None, force=False, resume=False, report=True, progress=False)
verify(results, *, progress=False)
"""


@pytest.mark.parametrize("signature", RELEASED.split("\n")[1:-1], ids=lambda signature: signature.partition("(")[0])
def test_a_released_call_still_binds(signature):
    name, _, arguments = signature.partition("(")
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    present = inspect.signature(operator.attrgetter(name)(cosim)).parameters
    for key, parameter in released.items():
        assert present[key].replace(annotation=parameter.empty) == parameter
    positional = [key for key, parameter in released.items() if parameter.kind is not parameter.KEYWORD_ONLY]
    assert list(present)[: len(positional)] == positional
    assert all(present[key].default is not inspect.Parameter.empty for key in present.keys() - released.keys())


@pytest.mark.slow
@pytest.mark.parametrize("name", cosim.__all__)
def test_the_example_of_a_public_name_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"cosim": cosim, "numpy": numpy, "pandapower": pandapower, "pd": pd}
    example = doctest.DocTestParser().get_doctest(getattr(cosim, name).__doc__, names, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted
    assert not result.failed
