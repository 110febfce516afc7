import json

import numpy as np
import pytest

from agents.aggregator import Aggregator
from agents.devices.base import Costs, ReactiveLimits
from agents.devices.battery import Battery
from agents.devices.fleet import Fleet
from agents.devices.generators import Generator, Renewable
from agents.devices.load import FlexibleLoad
from agents.market.settlement import meter
from agents.messages import Award, Dispatch
from agents.strategies import Markup, Truthful
from tests.grids import auction_on, bid, chain


def make(kind, injection, hours=0.25, **options):
    name = kind.__name__
    return kind(
        unit=name,
        kind=name,
        bus=1,
        hours=hours,
        profile=lambda step: complex(injection),
        costs=Costs(70, 30, 5),
        **options,
    )


def battery(hours=0.25, baseline=0.0):
    return make(Battery, baseline, hours, charge_mw=1, discharge_mw=1, capacity_mwh=2, stored_mwh=1, efficiency=0.9)


def load(hours=0.25, **options):
    return make(FlexibleLoad, -1.0, hours, flexible_share=0.4, rebound_hours=1.25, rebound_ratio=1.1, **options)


@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_state_of_charge_is_right_at_any_step_length(minutes):
    device = battery(minutes / 60)
    for change, expected in ((-0.5, 1 + 0.45), (0.9, 1.45 - 1.0)):
        for step in range(60 // minutes):
            device.deliver(step, change)
        assert device.stored_mwh == pytest.approx(expected)
    assert sum(device.deliver(step, 5.0).p_mw for step in range(120)) * minutes / 60 == pytest.approx(0.45 * 0.9)


def test_a_battery_deviates_from_its_baseline_within_its_rating():
    device = battery(baseline=0.7)
    assert device.flexibility_range(0.7) == pytest.approx((1.7, 0.3))
    assert device.deliver(0, 0).energy_mwh == 1


def test_pv_is_clipped_to_the_sun_its_circle_and_its_power_factor():
    pv = make(Renewable, 0.8, reactive=ReactiveLimits(1.0, 0.6))
    assert pv.deliver(0, 0.5).p_mw == 0.8
    assert pv.deliver(0, -2).p_mw == 0
    assert pv.deliver(0, 2j).q_mvar == pytest.approx(0.6)
    assert pv.deliver(0, -0.5 - 2j).q_mvar == pytest.approx(-0.4)
    assert pv.outlook(0).up_mvar == pytest.approx(0.8)  # at 0.6 MW, where circle and power factor meet


def test_a_generator_ramps_up_and_back():
    engine = make(Generator, 0.2, min_p_mw=0.1, max_p_mw=1.0, ramp_mw_per_hour=1.2)
    outputs = [engine.deliver(step, change).p_mw for step, change in enumerate([0, 9, 9, 9, 0, 0, 0, -9])]
    assert outputs == pytest.approx([0.2, 0.5, 0.8, 1.0, 0.7, 0.4, 0.2, 0.1])


@pytest.mark.parametrize("hours", [0.25, 0.5, 2.0])
def test_shifted_energy_rebounds(hours):
    device = load(hours)
    assert device.deliver(0, 9.0).p_mw == pytest.approx(-0.6)
    extra = [-device.deliver(step, 0).p_mw - 1 for step in range(1, 9)]
    assert sum(extra) == pytest.approx(0.4 * 1.1)
    assert np.count_nonzero(np.round(extra, 9)) == np.ceil(1.25 / hours)


def test_a_rebound_waits_for_room():
    device = load(2.0, max_p_mw=1.2)
    device.deliver(0, 0.4)
    assert [device.deliver(step, 0).p_mw for step in range(1, 5)] == pytest.approx([-1.2, -1.2, -1.04, -1.0])


def test_awards_are_split_onto_devices():
    fleet = Fleet([battery(), make(Renewable, 0.8, reactive=ReactiveLimits(1.0))])
    aggregator = Aggregator("a", Truthful(), 0)
    bids = {bid.bid: (bid.quantity, bid.price) for bid in aggregator.bid(0, fleet.forecast(0)).bids}
    assert bids["Battery/up"] == (1, 70)
    assert bids["Renewable/q-down"] == (1, -5)
    awards = {"Battery/down": 0.3, "Renewable/down": 0.1, "Renewable/q-up": 0.2}
    assert aggregator.dispatch(Award(awards)) == {"Battery": Dispatch(-0.3, 0), "Renewable": Dispatch(-0.1, 0.2)}


def test_a_unit_that_falls_short_fails_its_dearest_bid():
    bids = [bid("a", 1, "up", 1, 90, unit="u"), bid("b", 1, "up", 1, 60, unit="u"), bid("c", 1, "down", 1, 0, unit="v")]
    auction = auction_on(chain(ohms=[1.0], loads_mw=[1.0]), bids)
    assert meter(auction, np.array([0.5, 1, 0.4]), {"u": 1.2, "v": -0.4}) == pytest.approx([0.2, 1, 0.4])


def test_state_survives_json():
    def agents():
        engine = make(Generator, 0.2, min_p_mw=0, max_p_mw=1, ramp_mw_per_hour=0.5)
        return Fleet([battery(), load(), engine]), Aggregator("a", Markup(jitter_eur_per_mwh=5), 7)

    def step(fleet, aggregator, k):
        submission = aggregator.bid(0, fleet.forecast(k))
        award = Award({bid.bid: bid.quantity for bid in submission.bids if bid.direction == "up"})
        return submission, fleet.deliver(k, aggregator.dispatch(award))

    first = agents()
    second = agents()
    step(*first, 0)
    step(*first, 1)
    for old, new in zip(first, second, strict=True):
        new.restore_state(json.loads(json.dumps(old.export_state())))
    assert step(*second, 2) == step(*first, 2) != step(*agents(), 2)
