"""Which award served which congestion, and what each congestion cost.

A market buys for all limits at once, so no stored figure says that. docs/reference/report.md gives the rules in words.
"""

import numpy as np
import pandas as pd

from cosim.results.feeders import Feeders
from cosim.results.violations import LOADING, LOWER, UPPER

NONE = -1  # the congestion of an award that served none
_DEVICE = ["element", "index"]


def served(feeders: Feeders, table: pd.DataFrame, active: pd.DataFrame, delivered: pd.DataFrame) -> np.ndarray:
    """For each delivery, its row of `table`.

    `active` has each `time` of each `congestion`, with its `scaled_violation`, `was_broken`, `needs_awards`
    and `is_binding`.
    """
    pairs = (
        delivered[["time", "bus", "up_mwh", "down_mwh"]].reset_index(names="delivery").merge(active[active.was_broken])
    )
    pairs = pairs.merge(_nearness(feeders, table, pairs[["bus", "congestion"]].drop_duplicates()))
    limit = pairs.congestion.map(table.limit)
    is_harmful = ((limit == UPPER) & (pairs.up_mwh > 0)) | ((limit == LOWER) & (pairs.down_mwh > 0))
    pairs = pairs.assign(is_overload=limit == LOADING)[~is_harmful].copy()
    has_near = pairs.groupby(["time", "congestion"]).is_near.transform("any")
    may_be_far = pairs.needs_awards & np.where(pairs.is_overload, feeders.is_meshed, ~has_near)
    # Relief for a transformer also eases the line on its way. It was bought for the limit that binds, or else the worst.
    pairs["shared"] *= pairs.is_binding
    order = ["is_near", "is_binding", "shared", "scaled_violation"]
    ranked = pairs[pairs.is_near | may_be_far].sort_values(order, ascending=False, kind="stable")
    chosen = ranked.drop_duplicates("delivery").set_index("delivery").congestion
    return chosen.reindex(delivered.index, fill_value=NONE).to_numpy(int)


def _nearness(feeders: Feeders, table: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """A `bus` is near a `congestion` if it lies behind the overloaded branch, or on the feeder of the worst bus."""
    paths = [feeders.path_to(element, index) for element, index in zip(table.element, table["index"], strict=True)]
    enough = [
        len(path) if limit == LOADING else feeders.feeder_start(path)
        for path, limit in zip(paths, table.limit, strict=True)
    ]
    to_buses = {bus: set(feeders.path_to("bus", bus)) for bus in pairs.bus.unique().tolist()}
    shared = np.array([len(to_buses[bus].intersection(paths[k])) for bus, k in pairs.itertuples(index=False)], int)
    return pairs.assign(shared=shared, is_near=shared >= np.array(enough)[pairs.congestion.to_numpy(int)])


def costs(active: pd.DataFrame, relief: pd.DataFrame, steps: pd.DataFrame) -> pd.Series:
    """Each has its own bids, and their energy at the step's price. Losses and tap moves are shared by the energy moved."""
    price = relief.time.map(steps.get("energy_price_eur_per_mwh", {})).fillna(0.0)
    relief = relief.assign(
        moved_mwh=relief.up_mwh + relief.down_mwh, cost_eur=relief.cost_eur + price * (relief.down_mwh - relief.up_mwh)
    )
    own = relief.groupby(["time", "congestion"], as_index=False)[["cost_eur", "moved_mwh"]].sum()
    shares = active[["time", "congestion"]].merge(own, how="outer").fillna({"cost_eur": 0.0, "moved_mwh": 0.0})
    by_step = shares.groupby("time")
    share = (shares.moved_mwh / by_step.moved_mwh.transform("sum")).fillna(1 / by_step.moved_mwh.transform("size"))
    rest_eur = shares.time.map(steps.total_cost_eur) - by_step.cost_eur.transform("sum")
    total_eur = (shares.cost_eur + share * rest_eur.fillna(0.0)).groupby(shares.congestion).sum()
    for given, returned in (("up_mwh", "down_mwh"), ("down_mwh", "up_mwh")):
        total_eur = total_eur.add(_return_costs(relief, given, returned), fill_value=0.0)
    return total_eur


def _return_costs(relief: pd.DataFrame, given: str, returned: str) -> pd.Series:
    """A car that waits charges later. Without that second trade, its relief would seem to save all its energy."""
    is_other = relief.congestion == NONE
    back = relief[is_other & (relief[returned] > 0)].groupby(_DEVICE, as_index=False)[[returned, "cost_eur"]].sum()
    own = relief[~is_other].groupby([*_DEVICE, "congestion"], as_index=False)[[given]].sum().merge(back, on=_DEVICE)
    share = own[given] / np.maximum(own.groupby(_DEVICE)[given].transform("sum"), own[returned])
    return (share * own.cost_eur).groupby(own.congestion).sum()
