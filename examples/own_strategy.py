"""A strategy of your own. Run it with: cosim run examples/own_strategy.toml"""

import cosim


class Probe(cosim.Strategy):
    """Asks a little more after each step in which it sold something, and less after each in which it did not."""

    def __init__(self, step_eur_per_mwh: float = 2.0) -> None:
        self.step, self.markup = step_eur_per_mwh, 0.0

    def bid(self, situation: cosim.Situation) -> list[cosim.Bid]:
        return [cosim.marked_up(bid, self.markup) for bid in situation.truthful_bids()]

    def learn(self, feedback: cosim.Feedback) -> None:
        self.markup = max(self.markup + (self.step if feedback.accepted_mw else -self.step), 0.0)
