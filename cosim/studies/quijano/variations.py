"""The paper's cases again, with what it leaves open chosen otherwise."""

from typing import Any

import pandas as pd

from cosim.jobs.hosting.job import study_hosting
from cosim.jobs.hosting.results import HostingResults
from network.sources.ieee import ieee_feeder
from scenarios.loading import load_scenario

SINGLE_VOLTAGE = "ieee:34-single-voltage"


def hosted(feeder: int, hosting: dict[str, Any], grid: Any = None) -> HostingResults:
    overrides = {f"hosting.{key}": value for key, value in hosting.items()} | (
        {"grid": grid} if grid is not None else {}
    )
    return study_hosting(load_scenario(f"ieee{feeder}-hosting", overrides), None, None, False, False, True)


def _plans(feeder: int, hosting: dict[str, Any], grid: Any = None) -> pd.DataFrame:
    front = hosted(feeder, hosting | {"fresh_draws": 0}, grid).front
    return front[front.point > 0].assign(feeder=feeder, case=hosting["case"])


def at_one_voltage(settings: dict[str, Any]) -> pd.DataFrame:
    """The greatest plans of the cases without reactive power, on our other reading of 34 buses."""
    fronts = [_plans(34, settings | {"case": case, "points": 1}, SINGLE_VOLTAGE) for case in (1, 2)]
    return pd.concat(fronts, ignore_index=True)


def without_capacitors(settings: dict[str, Any]) -> pd.DataFrame:
    """The ends of case 3's front on 34 buses at one voltage, without the shunts that the paper's equations lack."""
    net = ieee_feeder("34-single-voltage")
    net.shunt["in_service"] = False
    net.line["c_nf_per_km"] = 0.0
    return _plans(34, settings | {"case": 3, "points": 2}, net)


def at_any_energy(settings: dict[str, Any]) -> pd.DataFrame:
    """The greatest plans of case 3 as the paper finds them: with no second search for the least energy."""
    return pd.concat([_plans(feeder, settings | {"case": 3, "points": 1}) for feeder in (34, 123)], ignore_index=True)
