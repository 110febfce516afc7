"""Every kind of plug-in is named, stored, resumed and guarded alike."""

import importlib
import shutil
import sys

import pandas as pd
import pytest

import cosim
from cosim.simulation.simulators.remote import serialise_case, unpack
from scenarios.build.case import build_case
from scenarios.loading import load_scenario
from tests.cosim.test_run import assert_same_tables

# Each remembers the steps that it has seen, and that shows in the tables.
CODE = """
import os
import cosim
from my_tools.numbers import RISE

def check(step):
    assert str(step) != os.environ.get("FAILS_IN")

class Model(cosim.ClearingModel):
    cut_mw = 1.0
    def solve(self, auction):
        check(auction.step)
        self.cut_mw += RISE
        return cosim.Clearing.from_awards({"sgen:0/down": self.cut_mw})

class Pricing(cosim.PricingRule):
    def __init__(self):
        self.seen = []
    def prices(self, auction, clearing):
        check(auction.step)
        self.seen.append(auction.step)
        return -40 - RISE * len(self.seen)

class Device(cosim.Device):
    room_mw = 0.0
    def flexibility_range(self, now):
        check(now.step)
        return self.room_mw, 0.0
    def advance(self, now, p_mw):
        self.room_mw += RISE

class Strategy(cosim.Strategy):
    markup = 0.0
    def bid(self, situation):
        check(situation.step)
        self.markup += RISE
        return [cosim.marked_up(bid, self.markup) for bid in situation.truthful_bids()]
    def export_state(self):
        return {"markup": self.markup}
    def restore_state(self, state):
        self.markup = state["markup"]
"""
KEYS = {"Model": "market.model", "Pricing": "market.pricing", "Device": "devices.1.kind", "Strategy": "fleet.strategy"}
GROUPS = {"Model": "models", "Pricing": "pricing", "Device": "devices", "Strategy": "strategies"}
every_kind = pytest.mark.parametrize("kind", KEYS)


@pytest.fixture
def scenario(small_scenario):
    small_scenario["devices"][1] = {"name": "pump", "kind": "load", "bus": 2, "p_mw": 0.01}
    return small_scenario | {"market": {"truthful_twin": False}, "tso": {"region_every_minutes": 0}}


@pytest.fixture
def code(tmp_path):
    folder = tmp_path / "code"
    (folder / "my_tools").mkdir(parents=True)
    (folder / "my_tools/numbers.py").write_text("from .digits import ONE\nRISE = ONE / 10\n")
    (folder / "my_tools/digits.py").write_text("ONE = 1\n")
    (folder / "my_market.py").write_text(CODE)
    yield folder / "my_market.py"
    for name in [name for name in sys.modules if name.startswith(("my_market", "my_tools"))]:
        del sys.modules[name]


def from_file(code):
    return {key: f"{code}:{kind}" for kind, key in KEYS.items()}


def test_a_file_a_class_and_an_entry_point_give_the_same_run(scenario, code, monkeypatch):
    by_file = cosim.run(scenario, overrides=from_file(code))
    cut = by_file.bids.query("bid == 'sgen:0/down'")
    assert cut.accepted_mw.tolist() == pytest.approx([1.1, 1.2, 1.3, 1.4])
    assert cut.settled_eur_per_mwh.tolist() == pytest.approx([-40.1, -40.2, -40.3, -40.4])
    assert cut.price_eur_per_mwh.tolist() == pytest.approx([-30.1, -30.2, -30.3, -30.4])
    assert by_file.bids.query("agent == 'pump'").quantity_mw.tolist() == pytest.approx([0.1, 0.2, 0.3])

    (info := code.parent / "mine.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    entries = (f"[flexcosim.{group}]\n{kind} = my_market:{kind}\n" for kind, group in GROUPS.items())
    (info / "entry_points.txt").write_text("".join(entries))
    monkeypatch.syspath_prepend(code.parent)
    module = importlib.import_module("my_market")
    assert_same_tables(
        by_file, cosim.run(scenario, overrides={key: getattr(module, kind) for kind, key in KEYS.items()})
    )
    assert_same_tables(by_file, cosim.run(scenario, overrides={key: kind for kind, key in KEYS.items()}))


@pytest.mark.slow
@pytest.mark.parametrize("as_class", [False, True])
def test_files_and_their_neighbours_travel_with_the_results(scenario, code, tmp_path, as_class, monkeypatch):
    overrides = from_file(code)
    with monkeypatch.context() as patched:
        if as_class:
            patched.syspath_prepend(code.parent)
            overrides = {key: getattr(importlib.import_module("my_market"), kind) for kind, key in KEYS.items()}
        first = cosim.run(scenario, overrides=overrides, out=tmp_path / "first", report=False)
    shutil.rmtree(code.parent)
    cosim.run(tmp_path / "first/scenario.toml", out=tmp_path / "second", report=False)
    shutil.rmtree(tmp_path / "first")
    assert_same_tables(first, cosim.run(tmp_path / "second/scenario.toml"))


def test_they_resume_with_what_they_remembered(scenario, code, tmp_path, monkeypatch):
    whole = cosim.run(scenario, overrides=from_file(code))
    monkeypatch.setenv("FAILS_IN", "2")
    with pytest.raises(cosim.InputError, match="failed in step 2"):
        cosim.run(scenario, overrides=from_file(code), out=tmp_path / "out")
    monkeypatch.setenv("FAILS_IN", "never")
    (code.parent / "my_tools/digits.py").write_text("ONE = 2\n")
    with pytest.raises(cosim.InputError, match=r"that run had another .*my_tools\.digits\.py"):
        cosim.run(scenario, overrides=from_file(code), out=tmp_path / "out", resume=True)
    assert_same_tables(
        whole, cosim.run(tmp_path / "out/scenario.toml", out=tmp_path / "out", resume=True, report=False)
    )


@every_kind
def test_a_server_runs_no_code_unless_it_is_allowed(scenario, code, kind):
    ran = code.parent / "ran"
    code.write_text(f"open({str(ran)!r}, 'w').close()\n{CODE}")
    sent = serialise_case(build_case(load_scenario(scenario, {KEYS[kind]: f"{code}:{kind}"})))
    ran.unlink()
    with pytest.raises(cosim.InputError, match="--allow-code"):
        unpack("Grid", sent, allow_code=False)
    assert not ran.exists()
    unpack("Grid", sent, allow_code=True)
    assert ran.exists()


@every_kind
def test_a_class_of_another_kind_is_refused(scenario, code, kind):
    other = "Model" if kind == "Device" else "Device"
    with pytest.raises(cosim.InputError, match=rf"{KEYS[kind]}: .* is no .*Derive it from cosim"):
        cosim.run(scenario, overrides={KEYS[kind]: f"{code}:{other}"})


@pytest.mark.slow
def test_they_run_in_other_processes_and_on_workers(scenario, code):
    here = cosim.run(scenario, overrides=from_file(code))
    apart = {"processes.separate": ["dso", "device", "aggregator"]}
    assert_same_tables(here, cosim.run(scenario, overrides=from_file(code) | apart))
    swept = cosim.sweep(scenario, overrides=from_file(code), workers=1)
    assert swept.runs.payments_eur.tolist() == [here.summary["payments_eur"]]


def test_a_local_class_is_written_out_with_the_values_that_it_uses(scenario, tmp_path):
    price = -44.0

    class Flat(cosim.PricingRule):
        def __init__(self, extra):
            self.extra = extra

        def prices(self, auction, clearing):
            return price + self.extra["eur"][auction.step]

    extra = pd.DataFrame({"eur": [0.0, -1.0, -2.0, -3.0]})
    scenario["market"] |= {"pricing": Flat, "pricing_parameters": {"extra": extra}}
    cosim.run(scenario, out=tmp_path / "out", report=False)
    again = cosim.run(tmp_path / "out/scenario.toml")
    assert again.bids.query("agent == 'pv'").settled_eur_per_mwh.tolist() == [-44, -45, -46, -47]


def test_a_class_that_cannot_be_stored_runs_here_and_the_results_say_so(scenario, tmp_path):
    prices = iter([-44.0] * 4)

    class Drawn(cosim.PricingRule):
        def prices(self, auction, clearing):
            return next(prices)

    scenario["market"]["pricing"] = Drawn
    results = cosim.run(scenario, out=tmp_path / "out", report=False)
    assert any("Drawn runs only in this process" in line for line in results.summary["assumptions"])
    assert cosim.verify(tmp_path / "out").agrees.all()
    with pytest.raises(cosim.InputError, match="given in memory, and could not be stored"):
        cosim.run(tmp_path / "out/scenario.toml")
    with pytest.raises(cosim.InputError, match="processes: The class Drawn"):
        cosim.run(scenario, overrides={"processes.separate": ["dso"]})


def flat_rule(price):
    class Flat(cosim.PricingRule):
        _extra = 0.0

        def __init__(self, price=price):
            self.price = price

        def prices(self, auction, clearing):
            return self.price + self._extra

    return Flat


def settled(results):
    return results.bids.query("agent == 'pv'").settled_eur_per_mwh.tolist()


@pytest.mark.slow
def test_a_stored_class_keeps_the_defaults_and_attributes_that_it_had(scenario, tmp_path, monkeypatch):
    monkeypatch.setitem(globals(), "price", -99.0)
    rule = flat_rule(-40.0)
    rule._extra = -2.0
    cosim.run(scenario, overrides={"market.pricing": rule}, out=tmp_path / "out", report=False)
    assert settled(cosim.run(tmp_path / "out/scenario.toml")) == [-42] * 4
    with pytest.raises(cosim.InputError, match="that run had another input-0-Flat"):
        cosim.run(scenario, overrides={"market.pricing": flat_rule(-50.0)}, out=tmp_path / "out", resume=True)
    swept = cosim.sweep(scenario, {"market.pricing": [rule, flat_rule(-50.0)]}).runs
    assert swept.payments_eur.tolist() == pytest.approx([2 * 42, 2 * 50], rel=0.01)


@pytest.mark.parametrize("is_edited", [True, False])
def test_a_module_that_is_not_as_its_file_has_it_is_not_stored(scenario, code, monkeypatch, is_edited):
    monkeypatch.syspath_prepend(code.parent)
    rule = importlib.import_module("my_market").Pricing
    assert not build_case(load_scenario(scenario, {"market.pricing": rule})).files.not_stored
    if is_edited:
        code.write_text(CODE.replace("-40", "-400"))
    else:
        sys.modules["my_tools.digits"].ONE = 2
    [reason] = build_case(load_scenario(scenario, {"market.pricing": rule})).files.not_stored.values()
    assert reason.startswith("my_market.Pricing.prices is not as" if is_edited else "my_tools.digits.ONE is not as")


def test_a_module_that_no_package_provides_travels_too(scenario, code, monkeypatch):
    monkeypatch.syspath_prepend(code.parent)
    files = build_case(load_scenario(scenario, {"market.pricing": "my_market:Pricing"})).files
    assert files["input-0-Pricing.my_market.py"] == CODE.encode()


def test_parameters_may_hold_none_and_keys_that_are_no_text(scenario, tmp_path):
    class ByBus(cosim.PricingRule):
        def __init__(self, by_bus, cap):
            self.by_bus = by_bus if cap is None else {}

        def prices(self, auction, clearing):
            return self.by_bus

    scenario["market"] |= {"pricing": ByBus, "pricing_parameters": {"by_bus": {2: -35.0}, "cap": None}}
    cosim.run(scenario, out=tmp_path / "out", report=False)
    assert settled(cosim.run(tmp_path / "out/scenario.toml")) == [-35] * 4
