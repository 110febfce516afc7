"""When auctions are held, and which steps each of them clears."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class AuctionCalendar:
    steps: int  # of the run; no auction looks beyond it
    horizon_steps: int = 1
    clear_every_steps: int = 1

    @property
    def looks_ahead(self) -> bool:
        return self.horizon_steps > 1

    def latest_auction(self, step: int) -> int:
        return step - step % self.clear_every_steps

    def auctioned_at(self, step: int) -> range:
        """The steps that an auction in this one clears. There are none if it holds no auction."""
        is_held = self.latest_auction(step) == step
        return range(step, min(step + self.horizon_steps, self.steps) if is_held else step)

    def closes_accounts(self, step: int) -> bool:
        """Horizons that overlap end only with the run."""
        return step + 1 == self.steps or (
            self.clear_every_steps == self.horizon_steps and (step + 1) % self.horizon_steps == 0
        )
