"""How near to normal each group's forecast errors are, for summary.json."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from network.uncertainty.distributions import Empirical, Parametric, SunnyOrCloudy
from scenarios.case import Area

PROBABILITIES = (np.arange(100) + 0.5) / 100


def describe_errors(area: Area) -> dict[str, Any]:
    """Each law as it is when its group's forecast is largest, with the quantiles for a Q-Q plot."""
    found = {}
    for name, group in area.uncertainty.groups.items() if area.uncertainty else ():
        units = [area.grid.unit_position[unit] for unit in group.units]
        law = group.distributions[int(np.abs(area.baselines.forecasts().real[:, units]).sum(axis=1).argmax())]
        is_history = isinstance(law, Empirical) and not isinstance(law, SunnyOrCloudy)
        found[name] = {
            "law": law.distribution if isinstance(law, Parametric) else "history" if is_history else "sunny or cloudy",
            "units": len(units),
            "mean_percent": 100 * law.mean,
            "std_percent": 100 * law.std,
            "quantiles_percent": (100 * law.at(ndtri(PROBABILITIES))).tolist(),
            "normality_p_value": _normality(law.samples)
            if isinstance(law, Empirical) and is_history and law.std
            else None,
        }
    return found


def _normality(samples: np.ndarray) -> float:
    from scipy.stats import normaltest  # slow to import, and only histories need it

    return float(normaltest(samples).pvalue)
