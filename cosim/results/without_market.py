"""What a run is set against."""

from dataclasses import dataclass

import pandas as pd

from cosim.results.store import ResultTables
from cosim.results.traits import traits_of
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU

SCHEDULED = "As scheduled, before awards"


@dataclass(frozen=True)
class WithoutMarket:
    prefix: str  # of its columns and figures
    label: str
    with_label: str = "With the market"  # for the run itself

    def strain(self, steps: pd.DataFrame) -> pd.Series:
        """How far each step passes its limits, with voltage and loading on one scale."""
        voltage = steps[f"{self.prefix}voltage_excess_pu"] * SCALED_PER_PU
        return voltage + steps[f"{self.prefix}loading_excess_percent"] * SCALED_PER_PERCENT


def without_market(results: ResultTables) -> WithoutMarket:
    """The same day with nothing traded. Results that lack it have only each step without its own awards."""
    if "without_market_secure_steps" not in results.summary:
        return WithoutMarket("baseline_", "Before each step's awards")
    if "generators" in results.tables:
        return WithoutMarket("without_market_", "As stored", "As dispatched")
    if "schedule" in results.tables:
        return WithoutMarket("without_market_", "Without the bids")
    others = " or schedules" * has_schedules(results) + " or tap moves" * results.summary.get("dso_moves_taps", False)
    what = "the rule" if traits_of(results.summary).compulsory else "the market"
    return WithoutMarket("without_market_", f"Without {what}{others}", f"With {what}")


def before_relief(results: ResultTables) -> WithoutMarket:
    """The state that the market had to relieve. Aggregators' own schedules can make that worse than a day without any."""
    return WithoutMarket("baseline_", SCHEDULED) if has_schedules(results) else without_market(results)


def has_schedules(results: ResultTables) -> bool:
    """Whether aggregators left their baselines by their own choice, so that `baseline_` shows what that did."""
    return "without_market_secure_steps" in results.summary and bool(results.agents.schedule_eur.any())
