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


class Law(ABC):
    mean: float
    std: float

    @abstractmethod
    def at(self, z: Floats) -> Floats:
        """The errors at the same quantiles as the standard normal values `z`."""

    def quantile(self, probability: float) -> float:
        return float(self.at(ndtri(np.array(probability))))

    def halves(self, rng: np.random.Generator) -> tuple["Law", "Law"]:
        """One law to decide on and one to test the decision on."""
        return self, self


@dataclass
class Parametric(Law):
    """Shifted and scaled to mean 0 and this standard deviation, whatever its shape."""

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
                first, second = gamma(1 + 1 / self.shape), gamma(1 + 2 / self.shape)
                standard = ((-log_ndtr(-z)) ** (1 / self.shape) - first) / sqrt(second - first**2)
        return self.std * standard


class Empirical(Law):
    """Each recorded error is equally likely."""

    def __init__(self, samples: Floats) -> None:
        self.samples = np.sort(samples)
        self.mean, self.std = float(samples.mean()), float(samples.std())

    def at(self, z: Floats) -> Floats:
        return self.samples[np.minimum((ndtr(z) * len(self.samples)).astype(int), len(self.samples) - 1)]

    def halves(self, rng: np.random.Generator) -> tuple[Law, Law]:
        shuffled = rng.permutation(self.samples)
        return Empirical(shuffled[::2]), Empirical(shuffled[1::2])
