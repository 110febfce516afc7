"""The shortcuts that each device and bid takes in each step give what the plain way gives."""

import pickle
from dataclasses import MISSING, FrozenInstanceError, fields, replace
from itertools import product

import numpy as np
import pytest

from agents.aggregator import markup_of
from agents.devices.base import clipped, positive_part
from agents.frozen import quick_constructor
from agents.market.bids import Bid
from agents.messages import Delivery, Outcome, Outlook
from agents.strategies import checks
from agents.user_code import InvalidAnswer
from network.capability import Capability

OWN = {"sgen:0": Outlook("sgen:0", "pv", 1, 2.0, 0.0, 1.0, 2.0, up_eur_per_mwh=50.0, down_eur_per_mwh=-30.0)}
CUT = Bid("sgen:0/down", "park", 1, "down", 2.0, -40.0, unit="sgen:0")


@pytest.mark.parametrize("kind", [Bid, Capability, Delivery, Outcome, Outlook])
def test_the_quick_constructor_equals_the_class(kind):
    construct = quick_constructor(kind)
    every = {one.name: k for k, one in enumerate(fields(kind))}
    required = {one.name: k for k, one in enumerate(fields(kind)) if one.default is MISSING}
    for made, expected in ((construct(**every), kind(**every)), (construct(**required), kind(**required))):
        assert made == expected == pickle.loads(pickle.dumps(made))
        assert (hash(made), vars(made)) == (hash(expected), vars(expected))
    with pytest.raises(FrozenInstanceError):
        setattr(made, fields(kind)[0].name, 1)


def test_clipping_equals_min_and_max():
    for value, low, high in product([-np.inf, -1.0, -0.0, 0.0, 2.0, np.nan], repeat=3):
        assert repr(clipped(value, low, high)) == repr(min(max(value, low), high))
        assert repr(positive_part(value)) == repr(max(value, 0.0))


CHANGES = {
    "bid": ["cut", 7],
    "agent": ["other"],
    "bus": [2, np.int64(1), 1.0],
    "direction": ["up", "sideways"],
    "quantity": [0.0, -1.0, 1, np.nan, 1e7, "1"],
    "price": [-500.0, 500.0, np.float64(3), np.nan, -1e7],
    "reactive": [True, 1],
    "unit": ["sgen:1"],
    "min_acceptance_ratio": [0.5, 1.5, -0.5],
    "period": [1],
}


@pytest.mark.parametrize("cap", [None, 100.0])
def test_a_bid_that_is_kept_as_it_is_would_pass_the_checks_unchanged(monkeypatch, cap):
    def checked(bids):
        try:
            return repr(checks.checked_bids(bids, "park", OWN, cap))
        except InvalidAnswer as fault:
            return str(fault)

    cases = [[CUT], [CUT, CUT], *([replace(CUT, **{name: one})] for name, values in CHANGES.items() for one in values)]
    quick = list(map(checked, cases))
    monkeypatch.setattr(checks, "_is_as_checked", lambda *_: False)
    assert quick == list(map(checked, cases))


def test_the_markup_by_hand():
    assert markup_of([CUT], OWN, {}) == pytest.approx(10)
    # From 0.5 MW above its baseline, a cut of 2 MW saves 0.5 * 50 and costs 1.5 * 30, and it asks 80.
    assert markup_of([CUT], OWN, {"sgen:0": 0.5}) == pytest.approx((80 - 20) / 2)
    assert markup_of([replace(CUT, reactive=True)], OWN, {}) is None
