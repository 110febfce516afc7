"""The headline figures of summary.json."""

import platform
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from cosim.results.store import FORMAT

PACKAGES = ("flexcosim", "pandapower", "mosaik", "cvxpy", "highspy", "clarabel", "numpy", "scipy", "pandas", "simbench")
TOTALS = (
    "cost_eur",
    "interface_cost_eur",
    "total_cost_eur",
    "payments_eur",
    "make_whole_eur",
    "dso_cost_eur",
    "up_mwh",
    "down_mwh",
    "cost_without_bids_eur",
    "truthful_dso_cost_eur",
)
WORST = (
    "voltage_excess_pu",
    "loading_excess_percent",
    "model_vm_error_pu",
    "model_loading_error_percent",
    "cone_gap_mva",
)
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
        "shortfall_steps": int(steps.shortfall.sum()),
        "diverged_steps": int((~steps.converged).sum()),
        "unsolved_steps": int(steps.status.isin(["diverged", "failed", "iteration_limit"]).sum()),
        **{name: figure(steps[name].sum(skipna=False)) for name in TOTALS if name in steps},
        **{name: figure(steps[name].max()) for name in WORST},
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
        "versions": versions(),
    }
