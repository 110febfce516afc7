"""A bandit learns which markup pays, through the Gymnasium view. Run it with: python examples/learning_agent.py"""

import numpy as np

import cosim

MARKUPS = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # as shares of 100 EUR/MWh


def train(steps: int = 96) -> dict[float, float]:
    """The mean profit per step of each markup. Every arm is tried once, and one step in five explores."""
    env = cosim.bidder_env("rural-day", "feeder-1", overrides={"time.steps": steps, "tso.region_every_minutes": 0})
    env.reset(seed=0)
    rng = np.random.default_rng(0)
    profits = [list[float]() for _ in MARKUPS]
    for step in range(steps):
        explores = step < len(MARKUPS) or rng.random() < 0.2
        arm = step % len(MARKUPS) if explores else int(np.argmax([np.mean(seen) for seen in profits]))
        _, profit, *_ = env.step(np.array([MARKUPS[arm], 1.0]))
        profits[arm].append(profit)
    return {100 * float(markup): float(np.mean(seen)) for markup, seen in zip(MARKUPS, profits, strict=True)}


if __name__ == "__main__":
    for markup, profit in train().items():
        print(f"A markup of {markup:3.0f} EUR/MWh earns {profit:6.2f} EUR a step.")
