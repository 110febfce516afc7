"""Each limit that was broken in each step, before the market acted or after."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.results.store import ResultTables
from cosim.results.stretches import in_stretches
from cosim.results.without_market import without_market
from network.limits import LOADING_TOLERANCE_PERCENT, SCALED_PER_PERCENT, SCALED_PER_PU, VOLTAGE_TOLERANCE_PU

LOADING = "max_loading_percent"
UPPER = "max_vm_pu"
LOWER = "min_vm_pu"
OTHER = "other"  # a step's verdict that no stored voltage or loading explains
OUTAGE = "outage"
_FIGURES = ("bound", "without_market", "before", "after", "scaled_violation")
COLUMNS = ["time", "limit", "element", "index", *_FIGURES, "was_broken", "needs_awards", "is_left"]


def violations(results: ResultTables) -> pd.DataFrame:
    """`before` is the worse of the day without the market and the step without its own awards."""
    placed = _joined(list(_at_elements(results)))
    return _joined([placed, *_of_whole_steps(results, placed)]).reindex(columns=COLUMNS)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([rows for rows in parts if len(rows)] or parts[:1], ignore_index=True)


def loading_limits(net: Any, branches: pd.DataFrame) -> pd.Series:
    """For each row's `element` and `index`."""
    limits = pd.Series(np.nan, branches.index)
    for element, rows in branches.groupby("element"):
        limits[rows.index] = rows["index"].map(net[element][LOADING])
    return limits


def _at_elements(results: ResultTables) -> Iterator[pd.DataFrame]:
    net = results.net
    prefixes = dict.fromkeys([without_market(results).prefix, "baseline_"])
    before = [f"{prefix}vm_pu" for prefix in prefixes]
    buses = "bus_phases" if "bus_phases" in results.tables else "buses"
    for rows in in_stretches(results, buses, ["time", "bus", "vm_pu", *before]):
        places = rows[["time"]].assign(element="bus", index=rows.bus)
        for limit, sign in ((UPPER, 1), (LOWER, -1)):
            worse = sign * np.fmax.reduce(sign * rows[before].to_numpy(float), axis=1)
            states = places.assign(
                limit=limit,
                bound=rows.bus.map(net.bus[limit]),
                without_market=rows[before[0]],
                before=worse,
                after=rows.vm_pu,
                baseline=rows.baseline_vm_pu,
            )
            yield _broken(states, sign, VOLTAGE_TOLERANCE_PU, SCALED_PER_PU)
    before = [f"{prefix}loading_percent" for prefix in prefixes]
    for rows in in_stretches(results, "branches", ["time", "element", "index", "loading_percent", *before]):
        worse = np.fmax.reduce(rows[before].to_numpy(float), axis=1)
        states = rows[["time", "element", "index"]].assign(
            limit=LOADING,
            bound=loading_limits(net, rows),
            without_market=rows[before[0]],
            before=worse,
            after=rows.loading_percent,
            baseline=rows.baseline_loading_percent,
        )
        yield _broken(states, 1, LOADING_TOLERANCE_PERCENT, SCALED_PER_PERCENT)


def _broken(states: pd.DataFrame, sign: int, tolerance: float, scale: float) -> pd.DataFrame:
    excess = sign * states[["before", "baseline", "after"]].sub(states.bound, axis=0)
    worst = np.fmax(excess.before, excess.after)
    found = states.assign(
        scaled_violation=scale * worst,
        was_broken=excess.before > tolerance,
        needs_awards=excess.baseline > tolerance,
        is_left=~(excess.after <= tolerance),  # also where the power flow diverged
    )
    return found[worst > tolerance]


def _of_whole_steps(results: ResultTables, placed: pd.DataFrame) -> Iterator[pd.DataFrame]:
    steps = results.steps
    prefix = without_market(results).prefix
    unplaced = {"element": "", "index": -1, "scaled_violation": 0.0, "was_broken": True, "needs_awards": True}
    was_insecure = ~(steps.baseline_secure & steps[f"{prefix}secure"].astype(bool)) & ~steps.time.isin(placed.time)
    rows = steps[was_insecure | (~steps.secure & ~steps.time.isin(placed.time[placed.is_left]))]
    yield rows[["time"]].assign(limit=OTHER, is_left=~rows.secure, **unplaced)
    if len(outages := results.contingencies):
        failed = ~outages.groupby("time")[["secure", "without_market_secure"]].all()
        failed = failed[failed.any(axis=1)].reset_index()
        yield failed[["time"]].assign(limit=OUTAGE, is_left=failed.secure, **unplaced)
