"""Strategies turn an aggregator's forecasts into bids."""

from agents.strategies.base import Strategy
from agents.strategies.price_following import PriceFollowing
from agents.strategies.roth_erev import RothErev
from agents.strategies.simple import BaselineInflation, Markup, Truthful, Withholding, ZeroIntelligence

STRATEGIES: dict[str, type[Strategy]] = {
    "truthful": Truthful,
    "markup": Markup,
    "withholding": Withholding,
    "zero-intelligence": ZeroIntelligence,
    "baseline-inflation": BaselineInflation,
    "price-following": PriceFollowing,
    "roth-erev": RothErev,
}
