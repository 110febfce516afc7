"""Users' kinds of device."""

import numpy as np
import pytest

import cosim
from tests.cosim.test_run import assert_same_tables


class Tank(cosim.Device):
    """A lossless battery."""

    element = "storage"

    def __init__(self, capacity_mwh):
        self.capacity_mwh = capacity_mwh
        self.energy_mwh = capacity_mwh / 2

    def flexibility_range(self, now):
        room_mwh = self.capacity_mwh - self.energy_mwh
        return min(now.rated_mw, room_mwh / now.hours), min(now.rated_mw, self.energy_mwh / now.hours)

    def advance(self, now, p_mw):
        self.energy_mwh -= p_mw * now.hours


class Boiler(cosim.Device):
    """Runs while energy is cheap, and makes up afterwards for what it shed."""

    def __init__(self):
        self.owed_mw = 0.0

    def baseline(self, now):
        return now.profile_mw * (now.energy_price_eur_per_mwh < 60) - self.owed_mw

    def flexibility_range(self, now):
        return 0.0, -self.baseline(now)

    def advance(self, now, p_mw):
        self.owed_mw = p_mw - self.baseline(now)


TANK = {"name": "battery", "kind": Tank, "bus": 2, "p_mw": 0.4, "parameters": {"capacity_mwh": 0.54}}


def test_a_users_battery_does_what_ours_does(small_scenario):
    ours = cosim.run(small_scenario, overrides={"devices.1.efficiency_percent": 100})
    theirs = cosim.run(small_scenario, overrides={"devices.1": TANK})
    assert_same_tables(ours, theirs)
    assert theirs.setpoints.query("element == 'storage'").energy_mwh.tolist() == pytest.approx([0.47, 0.54, 0.54, 0.54])
    assert cosim.verify(theirs).agrees.all()


def test_the_day_without_the_market_has_none_of_its_rebound(small_scenario):
    boiler = {"name": "boiler", "kind": Boiler, "bus": 2, "p_mw": 2.5}
    prices = [50.0] * 13 + [70.0] * 11
    results = cosim.run(small_scenario | {"devices": [boiler], "market": {"energy_price_eur_per_mwh": prices}})
    own = results.setpoints.query("element == 'load' and `index` == 2")
    np.testing.assert_allclose(own.without_market_p_mw, [2.5, 2.5, 0, 0], atol=1e-3)
    np.testing.assert_allclose(own.baseline_p_mw, [2.5, 3.0, 1.0, 0], atol=1e-3)
    np.testing.assert_allclose(own.p_mw, [2.0, 2.0, 1.0, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("flexibility_range", (-1.0, 0.0), "its range down is -1.0"),
        ("flexibility_range", 0.4, "must return MW down and MW up"),
        ("flexibility_range", (0.0, np.nan), "its range up is nan"),
        ("baseline", None, "baseline returned None"),
    ],
)
def test_a_wrong_answer_is_named_with_its_step(small_scenario, method, answer, message):
    def faulty(self, now):
        return answer if now.step == 1 else getattr(Tank, method)(self, now)

    device = TANK | {"kind": type("Faulty", (Tank,), {method: faulty})}
    with pytest.raises(cosim.InputError, match=rf"'battery' \(Faulty\) failed in step 1: .*{message}"):
        cosim.run(small_scenario, overrides={"devices.1": device})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"capacity": 1}}, "devices.1.parameters.capacity: .*Did you mean 'capacity_mwh'"),
        ({"parameters": {}}, "'Tank' cannot be made: TypeError"),
        ({"kind": Tank(1.0)}, "give the class Tank itself"),
        ({"kind": dict}, "is no kind of device. Derive it from cosim.Device"),
        ({"kind": "batery"}, "Did you mean 'battery'"),
    ],
)
def test_a_faulty_table_is_refused_before_the_run(small_scenario, change, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(small_scenario, overrides={"devices.1": TANK | change})


def test_risks_say_that_they_only_imitate_it(small_scenario):
    results = cosim.run(small_scenario, overrides={"devices.1": TANK, "uncertainty.pv.std_percent": 5, "time.steps": 1})
    assert any("your own devices are not called" in line for line in results.summary["assumptions"])


def test_a_slip_of_unit_or_sign_does_not_pass(small_scenario):
    class Greedy(cosim.Device):
        def flexibility_range(self, now):
            return 400.0, 0.0

    class Reversed(Greedy):
        def baseline(self, now):
            return 0.3

    device = {"name": "pump", "kind": Greedy, "bus": 2, "p_mw": 0.4}
    passed = cosim.run(small_scenario, overrides={"devices.1": device}).unit_violations
    assert passed.query("limit == 'rating_mw'").excess.tolist() == pytest.approx([0.6] * 4, abs=1e-3)
    with pytest.raises(cosim.InputError, match="a load's is negative"):
        cosim.run(small_scenario, overrides={"devices.1": device | {"kind": Reversed}})
