"""Bids from a DataFrame."""

import numpy as np
import pandas as pd
import pytest

from agents.market.bids import Bid
from network.errors import InputError
from scenarios.bid_file import read_bids
from tests.grids import chain, model_of

FRAME = pd.DataFrame(
    {
        "bid": ["#1, north", "total"],
        "bus": [1, 2],
        "direction": ["up", "down"],
        "quantity_mw": [1.125, np.nan],
        "price_eur_per_mwh": [0.1 + 0.2, np.nan],
        "quantity_mvar": [np.nan, 1e-7],
        "price_eur_per_mvarh": [None, -12.345],
        "all_or_nothing": [True, False],
    }
)
BIDS = [
    Bid("#1, north", "#1, north", 1, "up", 1.125, 0.1 + 0.2, min_acceptance_ratio=1.0),
    Bid("total", "total", 2, "down", 1e-7, -12.345, reactive=True),
]


@pytest.fixture(scope="module")
def grid():
    return model_of(chain(ohms=[1.0, 1.0], loads_mw=[1.0, 1.0]))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("bid"),
        FRAME.set_index("bid").rename_axis(None),
        FRAME.set_index(["bid", "bus"]),
        FRAME.set_index("bid", drop=False),
        FRAME.convert_dtypes(),
        FRAME.astype("category"),
        FRAME.astype({"bus": float, "all_or_nothing": float}).assign(note=["a\nb", None], agent=np.nan),
    ],
)
def test_every_layout_of_a_frame_gives_the_same_bids(frame, grid):
    assert read_bids(frame, grid) == BIDS


def test_row_numbers_serve_as_ids(grid):
    assert [bid.bid for bid in read_bids(FRAME.drop(columns="bid"), grid)] == ["0", "1"]


def test_faults_name_the_row_and_the_bid(grid):
    with pytest.raises(InputError, match=r"row 0 \(bid a\): quantity_mw is 'inf'") as fault:
        read_bids(FRAME.assign(bid="a", quantity_mw=[np.inf, np.nan]), grid)
    assert "row 1 (bid a): the id is used on row 0" in str(fault.value)
    assert "line" not in str(fault.value)
    with pytest.raises(InputError, match="'bus' is missing"):
        read_bids(FRAME.drop(columns="bus"), grid)
