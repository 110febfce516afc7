"""Laws of a relative error. Each maps a standard normal draw to its own, so that a Gaussian copula can join them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import gamma, pi, sqrt
from typing import Literal, get_args

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from network.arrays import Floats

Distribution = Literal["normal", "laplace", "logistic", "uniform", "weibull"]
DISTRIBUTIONS: tuple[Distribution, ...] = get_args(Distribution)


class ErrorDistribution(ABC):
    mean: float
    std: float

    @abstractmethod
    def at(self, z: Floats) -> Floats:
        """The errors at the same quantiles as the standard normal values `z`."""

    def given_sky(self, z: Floats, sky: Floats) -> Floats:
        """The errors of several units that share the standard normal draw `sky`. Most laws do not use it."""
        return self.at(z)

    def quantile(self, probability: float) -> float:
        return float(self.at(ndtri(np.array(probability))))

    def halves(self, rng: np.random.Generator) -> tuple["ErrorDistribution", "ErrorDistribution"]:
        """One law to decide on and one to test the decision on."""
        return self, self


@dataclass
class Parametric(ErrorDistribution):
    """Shifted and scaled to this mean and standard deviation, whatever its shape."""

    distribution: Distribution
    std: float
    shape: float = 2.0  # Weibull's
    mean: float = 0.0

    def at(self, z: Floats) -> Floats:
        match self.distribution:
            case "normal":
                standard = z
            case "laplace":
                standard = -np.sign(z) * (np.log(2) + log_ndtr(-np.abs(z))) / sqrt(2)
            case "logistic":
                standard = (log_ndtr(z) - log_ndtr(-z)) * sqrt(3) / pi
            case "uniform":
                standard = (2 * ndtr(z) - 1) * sqrt(3)
            case "weibull":
                first = gamma(1 + 1 / self.shape)
                second = gamma(1 + 2 / self.shape)
                standard = ((-log_ndtr(-z)) ** (1 / self.shape) - first) / sqrt(second - first**2)
        return self.mean + self.std * standard


class Empirical(ErrorDistribution):
    """Each recorded error is equally likely."""

    def __init__(self, samples: Floats) -> None:
        self.samples = np.sort(samples)
        self.mean = float(samples.mean())
        self.std = float(samples.std())

    def at(self, z: Floats) -> Floats:
        return self.samples[np.minimum((ndtr(z) * len(self.samples)).astype(int), len(self.samples) - 1)]

    def halves(self, rng: np.random.Generator) -> tuple[ErrorDistribution, ErrorDistribution]:
        shuffled = rng.permutation(self.samples)
        return Empirical(shuffled[::2]), Empirical(shuffled[1::2])


class SunnyOrCloudy(Empirical):
    """One of two laws for all units at once. Its marginal law is kept as evenly spaced quantiles."""

    def __init__(self, sunny: ErrorDistribution, cloudy: ErrorDistribution, cloudy_probability: float) -> None:
        self._sunny = sunny
        self._cloudy = cloudy
        self._threshold = ndtri(cloudy_probability)
        cloudy_count = round(10_000 * cloudy_probability)
        counts = (sunny, 10_000 - cloudy_count), (cloudy, cloudy_count)
        super().__init__(
            np.concatenate([law.at(ndtri((np.arange(count) + 0.5) / max(count, 1))) for law, count in counts])
        )

    def given_sky(self, z: Floats, sky: Floats) -> Floats:
        return np.where(sky < self._threshold, self._cloudy.at(z), self._sunny.at(z))

    def halves(self, rng: np.random.Generator) -> tuple[ErrorDistribution, ErrorDistribution]:
        return self, self
