"""What an operator can do without a market. Each rule is a `ClearingModel`, and sees what a user's own would."""

from agents.market.plugin_model import ClearingModel
from agents.rules.curtailment import Dimming, LastInFirstOut, ProRata
from agents.rules.fixed import DoNothing, FeedInCap
from agents.rules.operating_envelopes import EqualEnvelopes, GreatestSumEnvelopes

DO_NOTHING = "none"
RULES: dict[str, type[ClearingModel]] = {
    DO_NOTHING: DoNothing,
    "pro-rata": ProRata,
    "last-in-first-out": LastInFirstOut,
    "feed-in-cap": FeedInCap,
    "dimming": Dimming,
    "envelopes": EqualEnvelopes,
    "greatest-sum-envelopes": GreatestSumEnvelopes,
}
