"""Four seasonal days, and random draws around them: (36) to (38).

The paper's own curves are lost. These are stylised days of ours, not measurements.
"""

import numpy as np

from network.arrays import Floats

SEASONS = ("winter", "spring", "summer", "autumn")
CUT_IN = 5.0  # m/s
RATED = 15.0  # m/s
CUT_OUT = 25.0  # m/s
CLEARNESS_SPREAD = 4.0  # the sum of the Beta law's two parameters

_HOUR = np.arange(24) + 0.5


def _bump(centre: float, width: float) -> Floats:
    return np.exp(-(((_HOUR - centre + 12) % 24 - 12) ** 2) / (2 * width**2))


# A mean day stays well below the year's peak, which is 1.
LOAD_LEVELS = np.concatenate(
    [
        night + midday * _bump(12, 3.5) + evening * _bump(19.5, 2.2)
        for night, midday, evening in ((0.42, 0.24, 0.36), (0.38, 0.22, 0.27), (0.40, 0.30, 0.28), (0.39, 0.22, 0.31))
    ]
)
WIND_SPEEDS = np.concatenate([mean + 1.2 * np.cos(np.pi * (_HOUR - 15) / 12) for mean in (9.5, 8.5, 7.0, 8.5)])
_SUN = (0.5, 9.0, 0.45), (0.9, 13.0, 0.6), (1.0, 15.5, 0.7), (0.7, 11.0, 0.55)  # peak, hours of light, mean clearness
CLEAR_SKY = np.concatenate(
    [peak * np.cos(np.pi * np.clip((_HOUR - 12.5) / hours, -0.5, 0.5)) for peak, hours, _ in _SUN]
).round(9)
CLEARNESS = np.repeat([mean for *_, mean in _SUN], 24)


def wind_speeds(mean_m_per_s: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Rayleigh's law with the forecast as its mean. numpy's scale is the paper's over the root of two."""
    return rng.rayleigh(mean_m_per_s * np.sqrt(2 / np.pi), (draws, len(mean_m_per_s)))


def turbine_output(speed: Floats) -> Floats:
    return np.where(speed < CUT_OUT, np.clip((speed - CUT_IN) / (RATED - CUT_IN), 0.0, 1.0), 0.0)


def pv_output(clear_sky: Floats, clearness: Floats, draws: int, rng: np.random.Generator) -> Floats:
    return clear_sky * rng.beta(
        CLEARNESS_SPREAD * clearness, CLEARNESS_SPREAD * (1 - clearness), (draws, len(clear_sky))
    )


def load_levels(forecast: Floats, error_share: float, draws: int, rng: np.random.Generator) -> Floats:
    """By draw and period, then for constant impedance, current and power."""
    return forecast[:, None] * np.maximum(1 + error_share * rng.standard_normal((draws, len(forecast), 3)), 0.0)
