"""What a count of events says about their probability."""

from dataclasses import dataclass

from scipy.special import betaincinv

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Share:
    """An observed share, with its Clopper-Pearson interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, events: int, trials: int) -> "Share":
        tail = (1 - CONFIDENCE) / 2
        low = betaincinv(events, trials - events + 1, tail) if events else 0.0
        high = betaincinv(events + 1, trials - events, 1 - tail) if events < trials else 1.0
        return cls(float(events / trials), float(low), float(high))

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def __str__(self) -> str:
        return f"{100 * self.value:.1f} % ({100 * self.low:.1f} to {100 * self.high:.1f})"
