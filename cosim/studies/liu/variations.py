"""The same clearings with other load curves, line ratings and reactive power, none of which we have from the paper."""

from collections.abc import Callable, Sequence
from math import pi, sqrt

import numpy as np
import pandapower as pp
import pandas as pd

from agents.day_ahead.operator import DayAheadOperator
from cosim.studies.liu.experiments import ac_risk, at_reward, award_rows, cleared, dc_risk, reward_sweep
from network.arrays import Floats
from network.sources import load_grid
from network.sources.builtin import NINE_BUS_RING_RATING
from network.uncertainty.distributions import DISTRIBUTIONS, Parametric
from scenarios.case import Area
from scenarios.loading import load_scenario

CURVES: dict[str, Callable[[Floats], Floats]] = {
    "half as deep below its peak": lambda load: (load + load.max()) / 2,
    "sharper at its peak": lambda load: load.max() - np.sqrt((load.max() - load) * np.ptp(load)),
    "2 % lower": lambda load: 0.98 * load,
    "2 % higher": lambda load: 1.02 * load,
    "an hour earlier": lambda load: np.roll(load, -1),
    "an hour later": lambda load: np.roll(load, 1),
}
UNMATCHED_LOGISTIC = Parametric("logistic", pi / sqrt(3))  # its scale parameter is taken for the standard deviation


def _load_override(scenario: str, curve: str) -> dict[str, list[float]]:
    load = np.array(load_scenario(scenario).scenario.profiles.load)
    return {"profiles.load": CURVES[curve](load).tolist()}


def six_bus_curves(curves: Sequence[str], advance: Callable[[], None]) -> pd.DataFrame:
    """Table IV under each load curve."""
    rows = []
    for curve in curves:
        _, operator = cleared("six-bus-mdf", **_load_override("six-bus-mdf", curve))
        for reward in (50, 500):
            awards = award_rows(at_reward(operator, reward, reward))
            rows += [{"curve": curve, "case": f"reward {reward}", **row} for row in awards]
        advance()
    return pd.DataFrame(rows)


def nine_bus_with_ring(rating: float) -> pp.pandapowerNet:
    """`rating` is a share of case9's."""
    net = load_grid("builtin:nine-bus").net
    on_ring = (net.line.from_bus > 3) & (net.line.to_bus > 3)
    net.line.loc[on_ring, "max_i_ka"] *= rating / NINE_BUS_RING_RATING
    return net


def nine_bus_sweeps(points: int, curves: Sequence[str], advance: Callable[[], None]) -> pd.DataFrame:
    """Figure 7 under each load curve."""
    sweeps = []
    for curve in curves:
        _, operator = cleared("nine-bus-wind", **_load_override("nine-bus-wind", curve))
        sweeps.append(reward_sweep(operator, points, advance).assign(curve=curve))
    return pd.concat(sweeps, ignore_index=True)


def risks_by_rating(
    ours: tuple[Area, DayAheadOperator], ratings: Sequence[float], samples: int, advance: Callable[[], None]
) -> pd.DataFrame:
    """Table V in the DC model: at our rating of the ring, and then at each of `ratings`."""
    laws: dict[str, Parametric] = {name: Parametric(name, 1.0) for name in DISTRIBUTIONS}
    laws["unmatched_logistic"] = UNMATCHED_LOGISTIC
    days = {NINE_BUS_RING_RATING: ours}
    for rating in ratings:
        days[rating] = cleared("nine-bus-wind", grid=nine_bus_with_ring(rating))
        advance()
    return pd.DataFrame(
        {"ring_rating": rating, **{name: dc_risk(*day, law, samples) for name, law in laws.items()}}
        for rating, day in days.items()
    )


def risk_without_reactive_power(samples: int) -> pd.DataFrame:
    """The risk under the normal law, on a grid without reactive loads and line charging."""
    net = load_grid("builtin:nine-bus").net
    net.load["q_mvar"] = 0.0
    net.line["c_nf_per_km"] = 0.0
    day = cleared("nine-bus-wind", grid=net)
    return pd.DataFrame([{"dc": dc_risk(*day, Parametric("normal", 1.0), samples), "ac": ac_risk(*day, samples)}])
