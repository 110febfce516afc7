"""Which steps of a long run are drawn in detail."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd

from cosim.results.store import ResultTables
from cosim.results.stretches import stretch_of
from cosim.results.without_market import before_relief
from network.errors import InputError

MOST_STEPS = 1400
MOST_BUS_ROWS = 550_000  # a day on 5,700 buses, which keeps the page under 15 MB
STRETCH_STEPS = 672
FEWEST_STEPS = 8


def detailed_stretch(results: ResultTables, start: str | None = None) -> ResultTables:
    """The results themselves, unless they are too many to draw, or the local time `start` is given.

    Without that, it is the steps that are most insecure, or else most strained.
    """
    steps = results.steps
    fitting = max(MOST_BUS_ROWS // len(results.net.bus), FEWEST_STEPS)
    if start is None and len(steps) <= min(MOST_STEPS, fitting):
        return results
    length = min(STRETCH_STEPS, fitting)
    if start is None:
        strain = before_relief(results).strain(steps).fillna(0.0)
        first = (~steps.secure + strain / (strain.sum() + 1)).rolling(length).sum().argmax() + 1 - length
    else:
        first = _step_at(results, start)
    times = steps.time.iloc[first : first + length]
    return results if len(times) == len(steps) else stretch_of(results, times.iloc[0], times.iloc[-1])


def _step_at(results: ResultTables, start: str) -> int:
    zone = ZoneInfo(results.summary["timezone"])
    times = results.steps.time
    first, last = (f"{time.tz_convert(zone):%Y-%m-%dT%H:%M}" for time in times.iloc[[0, -1]])
    try:
        time = datetime.fromisoformat(start)
    except ValueError as fault:
        raise InputError(f"start: '{start}' is not a time. Write it like {first}.") from fault
    stamp = pd.Timestamp(time if time.tzinfo else time.replace(tzinfo=zone))
    if not times.iloc[0] <= stamp <= times.iloc[-1]:
        raise InputError(f"start: {start} is outside the run. Choose a time from {first} to {last}.")
    return int(times.searchsorted(stamp, side="right")) - 1
