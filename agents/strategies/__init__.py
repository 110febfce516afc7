"""Strategies turn an aggregator's forecasts into bids."""

from agents.strategies.base import Strategy
from agents.strategies.simple import Markup, Truthful

STRATEGIES: dict[str, type[Strategy]] = {"truthful": Truthful, "markup": Markup}
