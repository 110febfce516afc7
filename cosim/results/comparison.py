"""Several models on the same bids, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agents.plans import FIXED_INTERFACE, TSO_ORDER
from cosim.results.summary import figure, step_figures
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU


def compare_models(steps: pd.DataFrame, buses: pd.DataFrame, seconds: Mapping[str, float]) -> dict[str, Any]:
    """The reference is the cheapest of the models that did best on security, and then on the import that was ordered."""
    models = {str(model): step_figures(rows) for model, rows in steps.groupby("model", sort=False)}
    costs = steps.pivot(index="time", columns="model", values="total_cost_eur").dropna().sum()
    missed = steps.shortfall_limit.isin([FIXED_INTERFACE, TSO_ORDER]).groupby(steps.model).sum()
    if missed.any():
        for model, figures in models.items():
            figures["missed_import_steps"] = int(missed[model])

    def rank(model: str) -> tuple[float, ...]:
        own = models[model]
        passed = SCALED_PER_PU * (own["voltage_excess_pu"] or 0.0) + SCALED_PER_PERCENT * (
            own["loading_excess_percent"] or 0.0
        )
        return -own["secure_steps"], -own.get("n_1_secure_steps", 0), round(passed, 1), missed[model], costs[model]

    reference = min(models, key=rank)
    prices = buses.pivot(index=["time", "bus"], columns="model", values="price_eur_per_mwh")
    for model, figures in models.items():
        gap = (prices[model] - prices[reference]).abs()
        extra_eur = costs[model] - costs[reference]
        figures["cost_gap_eur"] = figure(extra_eur)
        figures["cost_gap_percent"] = (
            figure(100 * extra_eur / abs(costs[reference])) if abs(costs[reference]) > 1e-6 else None
        )
        figures["price_rmse_eur_per_mwh"] = figure(np.sqrt((gap**2).mean()))
        figures["price_gap_eur_per_mwh"] = figure(gap.max())
        figures["clearing_seconds"] = seconds[model]
    return {"models": models, "reference_model": reference}
