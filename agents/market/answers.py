"""Reading the quantities and prices that a plug-in answers with. Nothing that could mean two things is taken."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from agents.market.bids import Bid
from agents.user_code import LARGEST, InvalidAnswer
from network.arrays import Floats
from network.errors import suggest
from network.model import GridModel

Quantities = Sequence[float] | Floats | Mapping[str, float] | pd.Series
StatedPrices = float | Sequence[float] | Floats | Mapping[str, float] | Mapping[int, float] | pd.Series

ROUNDING = 1e-5  # MW, and a share of the bid; what a solver's tolerance leaves


def _numbers(values: Any, what: str) -> Floats:
    try:
        numbers = np.asarray(list(values) if isinstance(values, Iterator) else values)
        if numbers.ndim != 1 or numbers.dtype.kind not in "iufO":
            raise ValueError
        return numbers.astype(float)
    except (TypeError, ValueError):
        raise InvalidAnswer(f"the {what} are {values!r:.60}, but must be one number for each bid") from None


def _in_order(values: Any, bids: Sequence[Bid], what: str, missing: float) -> Floats:
    if isinstance(values, pd.Series) and values.index.equals(pd.RangeIndex(len(values))):
        values = values.to_numpy()
    if isinstance(values, Mapping | pd.Series):
        ids = [bid.bid for bid in bids]
        if isinstance(values, pd.Series) and values.index.has_duplicates:
            raise InvalidAnswer(f"the {what} name '{values.index[values.index.duplicated()][0]}' twice")
        for name in set(values.keys()).difference(ids):
            raise InvalidAnswer(f"the {what} name {name!r}, which is no bid's id. {suggest(name, ids).rstrip('.')}")
        values = [values.get(name, missing) for name in ids]
    if len(numbers := _numbers(values, what)) != len(bids):
        raise InvalidAnswer(f"it gave {len(numbers)} {what} for {len(bids)} bids, but must give one for each")
    return numbers


def quantities_by_bid(accepted: Any, bids: Sequence[Bid]) -> Floats:
    numbers = _in_order(accepted, bids, "accepted quantities", 0.0)
    for k in np.flatnonzero(~np.isfinite(numbers)).tolist():
        raise InvalidAnswer(f"the accepted quantity of bid '{bids[k].bid}' is {numbers[k]}, but must be a number")
    return numbers


def checked_awards(accepted: Any, bids: Sequence[Bid]) -> Floats:
    """Within what each bid allows."""
    numbers = quantities_by_bid(accepted, bids)
    for k, bid in enumerate(bids):
        rounding = ROUNDING * (1 + bid.quantity)
        least = bid.quantity * bid.min_acceptance_ratio
        given = f"it accepted {numbers[k]:.6g} {'Mvar' if bid.reactive else 'MW'} of bid '{bid.bid}'"
        if numbers[k] < -rounding:
            raise InvalidAnswer(f"{given}. No accepted quantity is negative: the bid's direction gives the sign")
        if numbers[k] > bid.quantity + rounding:
            raise InvalidAnswer(f"{given}, which offers only {bid.quantity:.6g}")
        if rounding < numbers[k] < least - rounding:
            raise InvalidAnswer(f"{given}, which takes either nothing or at least {least:.6g}")
    return np.clip(numbers, 0.0, [bid.quantity for bid in bids])


def checked_prices(prices: Any, bids: Sequence[Bid], accepted: Floats, grid: GridModel) -> tuple[Floats, Floats]:
    """By bid and by node, NaN where there is none. A price for a bus is one for energy: reactive bids keep their own."""
    by_bid, by_node = _prices_on_equal_phases(prices, bids, accepted, grid.balanced)
    on_each = np.full(grid.size, np.nan)
    on_each[grid.nodes_at(np.arange(len(by_node)))] = by_node
    return by_bid, on_each


def _prices_on_equal_phases(
    prices: Any, bids: Sequence[Bid], accepted: Floats, grid: GridModel
) -> tuple[Floats, Floats]:
    by_node = np.full(grid.size, np.nan)
    nodes = np.array([grid.node_of[bid.bus] for bid in bids], dtype=int)
    reactive = np.array([bid.reactive for bid in bids], dtype=bool)
    if isinstance(prices, Real) or _is_by_bus(prices, bids, grid):
        by_node = np.full(grid.size, float(prices)) if isinstance(prices, Real) else _by_node(prices, grid)
        by_bid = np.where(reactive, [bid.price for bid in bids], by_node[nodes])
    else:
        by_bid = _in_order(prices, bids, "prices", np.nan)
        at_nodes = pd.Series(by_bid[~reactive]).groupby(nodes[~reactive])
        agreed = at_nodes.min().where(at_nodes.min() == at_nodes.max())
        by_node[agreed.index] = agreed
    for k in np.flatnonzero((np.abs(by_bid) > LARGEST) | (np.isnan(by_bid) & (accepted > 0))).tolist():
        raise InvalidAnswer(
            f"the price of bid '{bids[k].bid}' at bus {bids[k].bus} is {by_bid[k]:g}, but must be a number from "
            f"{-LARGEST:g} to {LARGEST:g}"
        )
    return by_bid, by_node


def _is_by_bus(prices: Any, bids: Sequence[Bid], grid: GridModel) -> bool:
    if not isinstance(prices, Mapping | pd.Series) or not len(prices):
        return False
    keys = list(prices.keys())
    if not all(isinstance(key, Integral) for key in keys):
        return False
    if isinstance(prices, Mapping) or prices.index.name == "bus" or max(keys) >= len(bids):
        return True
    if keys == list(range(len(bids))) and set(keys) != set(grid.buses):
        return False
    if set(keys) == set(grid.buses) and len(keys) < len(bids):  # as a column of pandapower's res_bus is
        return True
    raise InvalidAnswer(
        "its Series of prices could be by the bids' positions or by bus. Index it by the bids' ids, or name its index 'bus'"
    )


def _by_node(prices: Any, grid: GridModel) -> Floats:
    by_node = np.full(grid.size, np.nan)
    for bus, price in zip(prices.keys(), _numbers([price for _, price in prices.items()], "prices"), strict=True):
        if bus not in grid.buses:
            raise InvalidAnswer(f"it gave a price for bus {bus}, which the grid does not have")
        if bus in grid.node_of:
            by_node[grid.node_of[bus]] = price
    return by_node
