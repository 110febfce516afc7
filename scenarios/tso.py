"""Build a scenario's TSO."""

import numpy as np

from agents.messages import RegionRequest
from agents.tso import TSO
from network.errors import InputError
from network.model import GridModel
from network.regions.chance import PvRisk
from network.regions.fme import check_size
from network.regions.methods import find_method
from network.topology import as_tree
from scenarios.schema import Scenario
from scenarios.series import Timeline
from scenarios.series_file import SeriesFile


def build_tso(scenario: Scenario, grid: GridModel, timeline: Timeline, devices: int) -> TSO:
    spec, method = scenario.tso, scenario.tso.region_method
    try:
        find_method(method)
        if method in ("fme", "gsk"):
            as_tree(grid, f"the method '{method}'", "the method 'linear' or 'certified'")
        if method == "fme":
            check_size(grid, devices)
    except InputError as fault:
        raise InputError(f"tso.region_method: {fault}") from fault
    if spec.risk is not None and scenario.uncertainty.pv is None:
        raise InputError("tso.risk: it needs the PV units' forecast errors. Add [uncertainty.pv].")
    if spec.orders != "none" and not spec.region_every_minutes:
        raise InputError("tso.orders: an order needs a region in its step. Set tso.region_every_minutes above 0.")
    series = np.full((timeline.steps, 2), np.nan)
    for part, key in enumerate(("order_p_mw", "order_q_mvar")):
        try:
            if isinstance(given := getattr(spec, key), SeriesFile):
                series[:, part] = timeline.read(given).in_mw().over(timeline.edges)
            elif given is not None:
                series[:, part] = timeline.daily(given)
        except InputError as fault:
            raise InputError(f"tso.{key}: {fault}") from fault
    risk = None if spec.risk is None else PvRisk(spec.risk, spec.risk_method, spec.confidence)
    request = RegionRequest(method, spec.region_tolerance, risk)
    return TSO(spec.region_every_minutes, timeline.step_minutes, request, spec.orders, series, scenario.seed)
