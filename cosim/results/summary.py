"""The headline figures of summary.json."""

import platform
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from agents.market.taps import TapRules
from cosim.results.store import FORMAT
from network.caveats import grid_caveats, unit_caveats
from network.model import GridModel
from network.outages import SecurityRules
from network.unit_limits import UnitViolation

PACKAGES = ("flexcosim", "pandapower", "mosaik", "cvxpy", "highspy", "clarabel", "numpy", "scipy", "pandas", "simbench")
TOTALS = (
    "cost_eur",
    "interface_cost_eur",
    "total_cost_eur",
    "payments_eur",
    "make_whole_eur",
    "cleared_payments_eur",
    "dso_cost_eur",
    "carried_over_cost_eur",
    "tap_cost_eur",
    "inverter_cut_mwh",
    "without_market_inverter_cut_mwh",
    "tap_moves",
    "without_market_tap_moves",
    "true_cost_eur",
    "unmet_mwh",
    "comfort_lost_kelvin_hours",
    "up_mwh",
    "down_mwh",
    "cost_without_bids_eur",
    "cost_with_payback_eur",
    "truthful_dso_cost_eur",
    "numbers_exchanged",
    "tso_to_providers_eur",
    "tso_to_dsos_eur",
    "dsos_to_providers_eur",
)
WORST = (
    "voltage_excess_pu",
    "loading_excess_percent",
    "model_vm_error_pu",
    "model_loading_error_percent",
    "cone_gap_mva",
    "unbalance_max_percent",
    "neutral_max_percent",
)
N_1_VERDICTS = ("n_1_secure", "without_market_n_1_secure")
FINAL = ("drained_mwh", "deferred_mwh")
STEP_BY_STEP = "step_by_step_"
_version = cache(version)


def figure(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if np.isfinite(value) else None


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: _version(name) for name in PACKAGES}


def step_figures(steps: pd.DataFrame) -> dict[str, Any]:
    """What holds for any model's rows. A total is missing if any of its steps is."""
    return {
        "secure_steps": int(steps.secure.sum()),
        **{f"{name}_steps": int(steps[name].sum()) for name in N_1_VERDICTS if name in steps},
        "shortfall_steps": int(steps.shortfall.sum()),
        "diverged_steps": int((~steps.converged).sum()),
        "unsolved_steps": int(steps.status.isin(["diverged", "failed", "iteration_limit"]).sum()),
        **{name: figure(steps[name].sum(skipna=False)) for name in TOTALS if name in steps},
        **{name: figure(steps[name].max()) for name in WORST if name in steps},
        "model_vm_rmse_pu": figure(np.sqrt((steps.model_vm_rmse_pu**2).mean())),
        "model_loading_rmse_percent": figure(np.sqrt((steps.model_loading_rmse_percent**2).mean())),
    }


def summarise(steps: pd.DataFrame, **about: Any) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "status": "complete",
        **about,
        "steps": len(steps),
        "baseline_secure_steps": int(steps.baseline_secure.sum()),
        "cleared_secure_steps": int(steps.cleared_secure.sum()),
        **step_figures(steps),
        "baseline_voltage_excess_pu": figure(steps.baseline_voltage_excess_pu.max()),
        "baseline_loading_excess_percent": figure(steps.baseline_loading_excess_percent.max()),
        **_without_market(steps),
        **_step_by_step(steps),
        **{name: figure(steps[name].iloc[-1]) for name in FINAL if name in steps},
        "versions": versions(),
    }


def _without_market(steps: pd.DataFrame) -> dict[str, Any]:
    """Nothing, if a release that did not compute these wrote some of the steps."""
    if "without_market_secure" not in steps or steps.without_market_secure.isna().any():
        return {}
    worst = ("without_market_voltage_excess_pu", "without_market_loading_excess_percent")
    return {
        "without_market_secure_steps": int(steps.without_market_secure.sum()),
        **{name: figure(steps[name].max()) for name in worst},
    }


def _step_by_step(steps: pd.DataFrame) -> dict[str, Any]:
    """The same run, cleared one step at a time."""
    if f"{STEP_BY_STEP}secure" not in steps:
        return {}
    figures: dict[str, Any] = {f"{STEP_BY_STEP}secure_steps": int(steps[f"{STEP_BY_STEP}secure"].sum())}
    for name in steps.filter(like=STEP_BY_STEP):
        if (own := name.removeprefix(STEP_BY_STEP)) in TOTALS:
            figures[name] = figure(steps[name].sum(skipna=False))
        elif own in FINAL:
            figures[name] = figure(steps[name].iloc[-1])
    return figures


def security_facts(security: SecurityRules | None) -> dict[str, Any]:
    return {"outages": len(security.outages), "emergency_limits": asdict(security.emergency)} if security else {}


def phase_facts(grid: GridModel) -> dict[str, Any]:
    return {"phases": 3} if grid.has_phases else {}


def tap_facts(taps: TapRules | None) -> dict[str, Any]:
    return {"dso_moves_taps": taps.is_optimised} if taps else {}


def run_caveats(grid: GridModel, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """What was left out and could change the verdict."""
    found = [*grid.derived(grid_caveats), *_hunting(tables["steps"])]
    if "unit_violations" not in tables:
        return found
    rows = tables["unit_violations"].query("limit != 'e_mwh'")
    worst = rows.groupby(["element", "index", "limit"], sort=False).excess.max()
    violations = [UnitViolation(element, index, limit, excess) for (element, index, limit), excess in worst.items()]
    return [*found, *unit_caveats(grid.net, violations)]


def _hunting(steps: pd.DataFrame) -> list[str]:
    if "hunting" not in steps or (hunting := steps.hunting[steps.hunting != ""]).empty:
        return []
    return [
        f"The control of {hunting.mode()[0]} hunts in {len(hunting)} of the steps, and never settles. Of the tap positions "
        "among which it hunts, an insecure one is stored if there is one. Widen the band, or flatten the curve."
    ]
