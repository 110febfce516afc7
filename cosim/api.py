"""The jobs that the command line and Python users share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents.market.clearing import MODELS
from cosim.jobs.clear import hold_auction
from cosim.jobs.results import Results
from cosim.jobs.run import Output, compared_among, run_scenario
from cosim.jobs.stored import open_folder
from cosim.results.folder import check_writable
from cosim.results.store import FILES, in_memory
from cosim.runtime.threads import one_thread
from network.errors import require_extra
from network.paths import user_path
from scenarios.loading import ScenarioSpec, load_scenario
from scenarios.schema.markets import MarketSpec
from scenarios.spelling import canonical, choice

if TYPE_CHECKING:
    from cosim.jobs.environments import BidderEnv, MarketEnv


def _folder(out: str | Path | None) -> Path | None:
    return None if out is None else user_path(out)


@one_thread()
def run(
    scenario: ScenarioSpec,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Co-simulate a scenario: a built-in name, a TOML file, or a dict of the same shape.

    `overrides` maps dotted keys to values, such as `{"market.model": "lp"}`. Nothing is written unless `out` is
    given; an earlier run there is replaced only with `force`, or finished with `resume`. Bad input raises `InputError`.
    """
    return run_scenario(load_scenario(scenario, overrides), (), Output(_folder(out), force, resume, report, progress))


@one_thread()
def compare(
    scenario: ScenarioSpec,
    models: Sequence[str] = ("lp", "socp", "ac"),
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Like `run`, and at each step every one of `models` clears the same bids and is checked by AC power flow.

    The scenario's own model drives the day; the others change no state. See `summary["models"]` of the results.
    """
    loaded = load_scenario(scenario, overrides)
    compared_models = compared_among([choice(model, MODELS) for model in models], loaded)
    return run_scenario(loaded, compared_models, Output(_folder(out), force, resume, report, progress))


@one_thread()
def clear(
    grid: str | Path,
    bids: str | Path,
    *,
    model: str = "ac",
    pricing: str = "nodal",
    interface: str = "free",
    interface_price_eur_per_mwh: float = 0.0,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
) -> Results:
    """Clear one auction of one hour, from a grid as stored and a CSV file of bids."""
    if out is not None:
        check_writable(user_path(out), FILES, force)
    model = choice(model, MODELS)
    pricing = canonical(pricing, MarketSpec.model_fields["pricing"].annotation)
    interface = canonical(interface, MarketSpec.model_fields["interface"].annotation)
    results = hold_auction(str(grid), user_path(bids), model, pricing, interface, interface_price_eur_per_mwh)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


@one_thread()
def hosting(
    scenario: ScenarioSpec,
    *,
    overrides: Mapping[str, Any] | None = None,
    quick: bool = False,
    workers: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """The front of hosting capacity against energy use, in `tables["front"]`, with plans that pandapower confirms.

    `quick` sets a small problem, which `overrides` may change again. `workers` spreads the subproblems over Dask.
    """
    from cosim.jobs.hosting.job import QUICK, study_hosting

    small = {f"hosting.{key}": value for key, value in QUICK.items()} if quick else {}
    loaded = load_scenario(scenario, small | dict(overrides or {}))
    return study_hosting(loaded, workers, _folder(out), force, report, progress)


def load(folder: str | Path) -> Results:
    """Read the results that a run wrote to `folder`; of an unfinished run, its finished steps."""
    return in_memory(open_folder(user_path(folder)))


def market_env(
    scenario: ScenarioSpec,
    agents: Sequence[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    max_markup_eur_per_mwh: float = 100.0,
) -> "MarketEnv":
    """A PettingZoo parallel environment in which these aggregators, by default all, are steered by actions."""
    require_extra("pettingzoo", "rl", "An environment")
    from cosim.jobs.environments import MarketEnv

    return MarketEnv(scenario, agents, overrides or {}, max_markup_eur_per_mwh)


def bidder_env(
    scenario: ScenarioSpec,
    agent: str,
    *,
    overrides: Mapping[str, Any] | None = None,
    max_markup_eur_per_mwh: float = 100.0,
) -> "BidderEnv":
    """A Gymnasium environment for one aggregator. The others keep the scenario's strategies."""
    market = market_env(scenario, [agent], overrides=overrides, max_markup_eur_per_mwh=max_markup_eur_per_mwh)
    from cosim.jobs.environments import BidderEnv

    return BidderEnv(market)
