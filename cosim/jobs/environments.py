"""The market as a PettingZoo parallel environment, and as a Gymnasium one for a single agent."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from agents.aggregator import Aggregator
from agents.market.bids import Bid
from agents.messages import Feedback
from agents.strategies.base import Situation, Strategy, marked_up
from cosim.results.recorder import Recorder
from cosim.results.rows import StepRecord
from cosim.runtime.threads import one_thread
from cosim.simulation.lockstep import Lockstep
from cosim.simulation.wiring import Wiring
from network.arrays import Floats
from network.errors import InputError, suggest
from scenarios.build.case import build_case
from scenarios.loading import ScenarioSpec, load_scenario
from scenarios.objects import detached

OBSERVED = ("sin_of_day", "cos_of_day", "baseline_mw", "up_mw", "down_mw", "last_accepted_mw", "last_profit_eur")


def _next_seed(seeds: np.random.Generator) -> int:
    """Drawn, not counted: a vector environment gives its copies the seeds n, n + 1 and so on."""
    return int(seeds.integers(2**63))


class _Steered(Strategy):
    markup = 0.0
    share = 1.0
    feedback: Feedback | None = None

    def bid(self, situation: Situation) -> list[Bid]:
        return [marked_up(bid, self.markup, self.share) for bid in situation.truthful_bids()]

    def learn(self, feedback: Feedback) -> None:
        self.feedback = feedback


class _Verdicts(Recorder):
    """Keeps only the last step, for an episode's tables are not wanted."""

    def add(self, record: StepRecord) -> None:
        self.secure = record.assessment.delivered.secure


class MarketEnv(ParallelEnv):
    """An action is (markup as a share of `max_markup`, share of each bid's quantity). The reward is the profit in EUR."""

    metadata: ClassVar = {"name": "flexcosim_market_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self, scenario: ScenarioSpec, agents: Sequence[str] | None, overrides: Mapping[str, Any], max_markup: float
    ):
        self._max_markup = max_markup
        self._spec = detached(scenario)
        self._overrides = detached(overrides)
        loaded = load_scenario(self._spec, self._overrides)
        case = build_case(loaded)
        rules = case.area.operator.rules
        if rules.has_recourse or rules.calendar.looks_ahead or case.settings.simulators:
            raise InputError(
                f"{loaded.label}: an environment needs a market in each step, and takes no outside simulators."
            )
        names = [aggregator.name for aggregator, _ in case.area.aggregators]
        for name in agents or ():
            if name not in names:
                raise InputError(f"{loaded.label}: there is no aggregator '{name}'. {suggest(name, names)}")
        self.possible_agents = list(agents or names)
        self.agents = list[str]()
        self.first_seed = case.settings.seed if "seed" in overrides else None  # for a first reset that names none
        self._seeds: np.random.Generator | None = None  # made late, so that copies do not share it
        self.action_spaces = {name: Box(0.0, 1.0, (2,), np.float32) for name in self.possible_agents}
        self.observation_spaces = {name: Box(-1e6, 1e6, (len(OBSERVED),), np.float32) for name in self.possible_agents}

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict[str, Floats], dict[str, dict]]:
        """`seed` is the scenario's `seed`, and fixes the episodes that follow. Never seeded, they are random."""
        seed = self.first_seed if seed is None else int(seed)
        if seed is None:
            self._seeds = self._seeds or seeding.np_random()[0]
            episode = _next_seed(self._seeds)
        else:
            episode = seed
        self._case = build_case(load_scenario(self._spec, self._overrides | {"seed": episode}).without_comparison())
        if seed is not None:
            self._seeds = seeding.np_random(seed)[0]
        self.first_seed = None
        self.agents = list(self.possible_agents)
        self._step = 0
        self._fleets = {}
        self._steered = {name: _Steered() for name in self.agents}
        for aggregator, fleet in self._case.area.aggregators:
            if isinstance(aggregator, Aggregator) and aggregator.name in self._steered:
                aggregator.strategy = self._steered[aggregator.name]
                self._fleets[aggregator.name] = fleet
        self._world = Lockstep()
        self._recorder = _Verdicts(self._case.area.grid, self._case.area.operator.rules, self._case.timeline.edges)
        Wiring(self._world, self._case, self._recorder)
        return self._observe(), {name: {"seed": episode} for name in self.agents}

    def _observe(self) -> dict[str, Floats]:
        step = min(self._step, self._case.timeline.steps - 1)
        observations = {}
        angle = 2 * np.pi * self._case.timeline.hour_of_day[step] / 24
        for name, fleet in self._fleets.items():
            last = self._steered[name].feedback
            outlooks = fleet.forecast(step).devices
            ranges = np.sum([(o.p_mw, o.up_mw, o.down_mw) for o in outlooks], axis=0)
            past = (last.accepted_mw, last.profit_eur) if last else (0.0, 0.0)
            observations[name] = np.array([np.sin(angle), np.cos(angle), *ranges, *past], np.float32).clip(-1e6, 1e6)
        return observations

    def step(self, actions: Mapping[str, Floats]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise InputError("the episode is over, or has not begun. Call reset().")
        for name, steered in self._steered.items():
            action = np.asarray(actions.get(name), dtype=float)
            if action.shape != (2,) or not np.isfinite(action).all():
                raise InputError(f"the action of '{name}' is {actions.get(name)!r}. Give two numbers from 0 to 1.")
            steered.markup, steered.share = (action.clip(0, 1) * [self._max_markup, 1]).tolist()
        with one_thread():
            self._world.play(self._step)
        self._step += 1
        over = self._step == self._case.timeline.steps
        feedback = {n: s.feedback for n, s in self._steered.items() if s.feedback}
        infos = {
            name: {"payment_eur": own.payment_eur, "secure": self._recorder.secure} for name, own in feedback.items()
        }
        ended = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, over)
        self.agents = [] if over else self.agents
        return self._observe(), {name: own.profit_eur for name, own in feedback.items()}, *ended, infos


class BidderEnv(gymnasium.Env):
    """One agent's view. The others bid by the scenario's strategies."""

    def __init__(self, market: MarketEnv) -> None:
        self._market = market
        [self._name] = market.possible_agents
        self.action_space = market.action_space(self._name)
        self.observation_space = market.observation_space(self._name)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[Floats, dict]:
        """Seeded like `MarketEnv.reset`, through `np_random`."""
        seed = self._market.first_seed if seed is None else seed
        super().reset(seed=seed)
        observations, infos = self._market.reset(_next_seed(self.np_random) if seed is None else seed, options)
        return observations[self._name], infos[self._name]

    def step(self, action: Floats) -> tuple[Any, ...]:
        return tuple(part[self._name] for part in self._market.step({self._name: action}))
