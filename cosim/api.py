"""The public functions."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.jobs.clear import hold_auction
from cosim.jobs.results import Results
from cosim.jobs.run import Output, run_scenario
from cosim.results.folder import check_writable
from cosim.results.store import FILES, in_memory
from cosim.runtime.threads import one_thread
from network.description import describe_grid
from network.errors import InputError, require_extra
from network.paths import user_path
from network.sources import GridSpec
from scenarios.loading import ScenarioSpec, load_scenario
from scenarios.options import checked_phases, checked_ratings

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
    """Co-simulate a scenario, and check every step by AC power flow.

    Args:
        scenario: A built-in name, a TOML file, or a dict with the keys of docs/reference/scenarios.md. In a dict, a pandapower
            net can stand for the grid, a DataFrame or Series for a series file, and a class for a plug-in's name. None
            of them is changed.
        overrides: Values by dotted key, such as `{"market.model": "lp"}`. They may be such objects too.
        out: The folder to write to as the run goes. Without it, nothing is written.
        force: Replace an earlier run in `out`.
        resume: Finish the run in `out`.
        report: Write report.html into `out`.
        progress: Show a progress bar.

    Returns:
        The tables and the summary.

    Raises:
        InputError: For bad input, or a plug-in's wrong answer. The message names the place and the remedy.
        RunError: If another process or an outside simulator fails.

    Example:
        >>> net = pandapower.networks.case33bw()
        >>> times = pd.date_range("2025-06-16", periods=2, freq="15min", tz="UTC")
        >>> scenario = {
        ...     "grid": net,
        ...     "time": {"start": times[0], "timezone": "UTC", "steps": 2},
        ...     "series": {"load": {"p_mw": pd.DataFrame({16: [0.06, 0.5]}, times)}},
        ... }
        >>> cosim.run(scenario).steps.secure.tolist()
        [True, False]
    """
    output = Output(folder=_folder(out), force=force, resume=resume, report=report, progress=progress)
    return run_scenario(load_scenario(scenario, overrides), output)


def compare(
    scenario: ScenarioSpec,
    models: Sequence[str | type] = ("lp", "socp", "ac"),
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Like `run`, and at each step every one of `models` clears the same bids and is checked by AC power flow.

    The scenario's own model drives the day; the others change no state. The other arguments are those of `run`.

    Args:
        models: Built-in names, references such as "mine.py:Mine", or `ClearingModel` classes.

    Returns:
        A run's results, with the tables `model_steps` and `model_buses`, and each model's figures in
        `summary["models"]`. A class goes by its own name.

    Example:
        >>> results = cosim.compare("ieee33-day", ["lp"], overrides={"time.steps": 1})
        >>> list(results.summary["models"])
        ['ac', 'lp']
    """
    if not (listed := [models] if isinstance(models, str | type) else list(models)):
        raise InputError("models: the list is empty. Name a model to compare, such as 'lp'.")
    compared = {**(overrides or {}), "market.compare": listed}
    return run(scenario, overrides=compared, out=out, force=force, resume=resume, report=report, progress=progress)


@one_thread()
def alternatives(
    scenario: ScenarioSpec,
    only: Sequence[str | type] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Run the same days and draws under a market, and under each thing that an operator could do in its place.

    Args:
        scenario: As for `run`, and so are the arguments that are not named here.
        only: Some of the alternatives of docs/method/alternatives.md, such as "pro-rata" or "controls+market", and rules of
            your own as `ClearingModel` classes. "none" is always among them, for all are set against it.

    Returns:
        Results whose table `alternatives` has a row for each, with energies in MWh and costs in EUR. The table
        `reinforcements` lists what would be built, and `by_alternative[name]` holds the results of each run.

    Raises:
        InputError: For bad input, or a scenario with a task that the rules cannot do, such as a TSO's orders.

    Example:
        >>> noon = {"time.start": "2016-05-20T12:00", "time.steps": 1}
        >>> table = cosim.alternatives("village-day", ["pro-rata", "market"], overrides=noon).alternatives
        >>> table[["alternative", "secure_steps"]].values.tolist()
        [['none', 0], ['pro-rata', 1], ['market', 1]]
    """
    from cosim.jobs.alternatives.job import choosing, compare_alternatives

    chosen = (
        {}
        if only is None
        else choosing(only.split(",") if isinstance(only, str) else [only] if isinstance(only, type) else only)
    )
    output = Output(folder=_folder(out), force=force, resume=resume, report=report, progress=progress)
    return compare_alternatives(load_scenario(scenario, {**(overrides or {}), **chosen}), output)


@one_thread()
def clear(
    grid: GridSpec,
    bids: str | Path | pd.DataFrame,
    *,
    model: str | type = "ac",
    pricing: str | type = "nodal",
    interface: str = "free",
    interface_price_eur_per_mwh: float = 0.0,
    parameters: Mapping[str, Any] | None = None,
    pricing_parameters: Mapping[str, Any] | None = None,
    taps: str = "fixed",
    security: bool | Mapping[str, Any] = False,
    phases: str | int = "auto",
    ratings: str | None = None,
    coordination: str = "common",
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
) -> Results:
    """Clear one auction of one hour on a grid as it is stored. The awards are delivered in full.

    Args:
        grid: A pandapower net, a grid file, or a name such as "pandapower:case33bw".
        bids: A file or a DataFrame with the columns `bid`, `bus`, `direction`, `quantity_mw` and `price_eur_per_mwh`.
            docs/reference/commands.md lists the further ones.
        model: "ac", "lp", "socp", "acopf", or a `ClearingModel` as a class or a reference.
        pricing: "nodal", "pay-as-bid", or a `PricingRule` likewise.
        interface: "free", or "fixed" to hold the import at its baseline.
        interface_price_eur_per_mwh: The price of a change in the import.
        parameters: Keyword arguments for a model of your own.
        pricing_parameters: Keyword arguments for a pricing rule of your own.
        taps: "fixed"; "local" to run the grid's own tap control; or "optimised" to move every tap changer at no cost.
        security: True for a dispatch that also holds after the loss of any line or transformer that cuts nobody off; or
            the keys of a scenario's [security].
        phases: 3 to judge and clear by phase, 1 to take the phases as equal, or "auto" as in docs/method/phases.md.
        ratings: "mva" to let ratings bound apparent power. By default they bound the current.
        coordination: How a TSO and the DSOs of the net's zones clear together, as in docs/method/transmission.md.
        out: The folder to write to. `force` and `report` are as for `run`.

    Returns:
        Results of one step. The awards and payments are in `bids`, and the prices in `buses`.

    Raises:
        InputError: For bad input. It lists every faulty bid.

    Example:
        >>> net = pandapower.networks.case33bw()
        >>> net.bus["min_vm_pu"] = 0.915
        >>> mill = {"bid": "mill", "bus": 17, "direction": "up", "quantity_mw": 0.4, "price_eur_per_mwh": 85}
        >>> cosim.clear(net, pd.DataFrame([mill])).bids.accepted_mw.round(3).tolist()
        [0.024]
    """
    if not isinstance(bids, str | Path | pd.DataFrame):
        raise InputError(f"bids: got a {type(bids).__name__}. Give a file or a DataFrame.")
    if out is not None:
        check_writable(user_path(out), FILES, force)
    options = {
        "model": model,
        "pricing": pricing,
        "coordination": coordination,
        "interface": interface,
        "energy_price_eur_per_mwh": interface_price_eur_per_mwh,
        "parameters": parameters or {},
        "pricing_parameters": pricing_parameters or {},
    }
    if not isinstance(security, bool | Mapping):
        raise InputError(f'security: got {security!r:.60}. Give True, or a dict such as {{"outages": ["line:3"]}}.')
    outages = security if isinstance(security, Mapping) else {} if security else None
    source = bids if isinstance(bids, pd.DataFrame) else user_path(bids)
    results = hold_auction(grid, source, options, outages, taps, phases, ratings)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


@one_thread()
def dispatch(
    grid: GridSpec,
    *,
    ratings: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
) -> Results:
    """Find the least-cost AC dispatch of a grid's own generators for one hour, with its nodal prices.

    Args:
        grid: As for `clear`, with costs in MATPOWER's `gencost` or in pandapower's `poly_cost` and `pwl_cost`.
        ratings: "mva" or "current". By default they are in MVA if the grid comes from MATPOWER, and else currents.
        out: The folder to write to. `force` and `report` are as for `run`.

    Returns:
        Results of one step. The table `generators` has each one's power in MW and Mvar, its voltage in pu and its
        cost in EUR. The prices are in `buses`, and the whole cost is the summary's `total_cost_eur`.

    Raises:
        InputError: If the grid has no costs, or no dispatch is found that has a power flow.

    Example:
        >>> results = cosim.dispatch("pandapower:case9")
        >>> round(results.summary["total_cost_eur"]), results.generators.p_mw.round().tolist()
        (5297, [90.0, 134.0, 94.0])
    """
    from cosim.jobs.dispatch import dispatch_grid

    if out is not None:
        check_writable(user_path(out), FILES, force)
    results = dispatch_grid(grid, ratings)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


@one_thread()
def grid(grid: GridSpec, *, phases: str | int = "auto", ratings: str | None = None) -> dict[str, Any]:
    """Tell how a grid is read, and solve its power flow as it is stored.

    Args:
        grid: A pandapower net, a grid file, or a name such as "simbench:1-MV-rural--0-sw".
        phases: As for `clear`, and so is `ratings`.

    Returns:
        What `cosim grid --json` prints: counts, totals in MW and Mvar, the extremes of voltage and loading, whether it
        is `secure`, and the `caveats` and `assumptions` of any run on it.

    Raises:
        InputError: If the grid cannot be read or simulated.

    Example:
        >>> facts = cosim.grid(pandapower.networks.case33bw())
        >>> facts["buses"], facts["radial"], round(facts["losses_mw"], 4)
        (33, True, 0.2027)
    """
    return describe_grid(grid, checked_phases(phases), checked_ratings(ratings))


@one_thread()
def region(
    source: GridSpec | ScenarioSpec,
    method: str | Sequence[str] = "certified",
    *,
    at: str | datetime | None = None,
    timezone: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    pv_errors: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    **options: Any,
) -> Results:
    """Map the feasible operating region: the exchanges of active and reactive power that a grid can hold.

    Args:
        source: A grid with controllable units, as for `clear`; or a scenario, as for `run`, with `at`.
        method: One of docs/method/regions.md, or several. The first is the main one, and with "opf" all are scored.
        at: The local time. A scenario is run up to it.
        timezone: The zone of `at`, for a grid.
        overrides: Changes to a scenario.
        pv_errors: For a `risk`, the keys of a scenario's `uncertainty.pv`, such as `{"std_percent": 10}`.
        out: The folder to write to. `force` and `report` are as for `run`.
        **options: Those of the command: `tolerance`, `sides`, `points`, `samples`, `seed`, `by_feeder`, `risk`,
            `risk_method`, `confidence`, `phases` and `ratings`.

    Returns:
        Results whose table `vertices` has the import in MW and Mvar at each vertex, counter-clockwise, with
        pandapower's verdict. The `summary` is region.json, which holds each vertex's setpoints.

    Raises:
        InputError: For bad input, or a method that does not suit the grid.

    Example:
        >>> net = pandapower.networks.case33bw()
        >>> limits = {"min_p_mw": 0, "max_p_mw": 1, "min_q_mvar": -0.3, "max_q_mvar": 0.3}
        >>> _ = pandapower.create_sgen(net, 17, 0.5, controllable=True, **limits)
        >>> found = cosim.region(net)
        >>> found.summary["confirmed"], round(float(found.vertices.p_mw.min()), 1)
        (True, 2.8)
    """
    from cosim.jobs.region.options import find_region

    results = find_region(
        source,
        methods=method.split(",") if isinstance(method, str) else list(method),
        at=at,
        timezone=timezone,
        overrides=overrides or {},
        options=options,
        pv_errors=pv_errors,
        out=_folder(out),
        force=force,
    )
    if out is not None:
        results.save(out, force=force, report=report)
    return results


def sweep(
    scenario: ScenarioSpec,
    vary: Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Run a scenario for every combination of some keys' values, and for several seeds.

    Args:
        scenario: As for `run`, and so are `overrides`, `report` and `progress`.
        vary: For each dotted key, a list of values; or a dict of them by the labels that the tables are to show.
        seeds: The runs of each point, from the scenario's seed onward.
        workers: The number of local processes, on Dask. By default all runs take place in this process.
        scheduler: The address of a Dask scheduler, in place of `workers`.
        out: The folder to write to. Runs that an earlier sweep finished there are skipped, unless `force` is set.

    Returns:
        Results with the tables `runs`, which has each run's figures, and `means`, which has their confidence
        intervals. A run that fails has the `status` "failed" and its `error`.

    Raises:
        InputError: If any point is no valid scenario. Nothing has run then.

    Example:
        >>> swept = cosim.sweep("ieee33-day", {"market.model": ["lp", "ac"]}, overrides={"time.steps": 1})
        >>> swept.runs[["market.model", "secure_steps"]].values.tolist()
        [['lp', 1], ['ac', 1]]
    """
    from cosim.jobs.sweep.axes import axes_of
    from cosim.jobs.sweep.driver import run_sweep
    from cosim.jobs.sweep.plan import plan_sweep

    for name, number in (("seeds", seeds), ("workers", 1 if workers is None else workers)):
        if not isinstance(number, Integral) or number < 1:
            raise InputError(f"{name}: got {number!r}. Give how many, as a whole number from 1.")
    if workers and scheduler:
        raise InputError("workers and scheduler each say where the runs go. Give only one.")
    if not (serial := workers is None and scheduler is None):
        require_extra("distributed", "sweep", "A sweep on workers")
    plan = plan_sweep(scenario, axes_of({} if vary is None else vary), int(seeds), overrides or {}, progress)
    return run_sweep(
        plan,
        _folder(out),
        serial=serial,
        workers=workers and int(workers),
        scheduler=scheduler,
        force=force,
        report=report,
        progress=progress,
    )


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
    """Find the front of hosting capacity against energy use, with plans that pandapower confirms.

    Args:
        scenario: As for `run`, with the table `hosting` of docs/method/hosting.md. The arguments not named here are `run`'s.
        quick: Set a small problem, which `overrides` may change again.
        workers: Spread the subproblems over so many processes, on Dask.

    Returns:
        Results with the tables `front`, `sizes` and `taps`. Capacities are in MW, and energies in MWh a year.

    Raises:
        InputError: For bad input, or a grid that is not radial.
        RunError: If a solver fails. The plans that were finished are kept in `out`.

    Example:
        >>> small = {"hosting.step_hours": 24, "hosting.scenarios": 1, "hosting.case": 1, "hosting.points": 2}
        >>> front = cosim.hosting("ieee34-hosting", overrides=small, quick=True).front
        >>> bool(front.capacity_mw.max() > 0)
        True
    """
    from cosim.jobs.hosting.job import QUICK, study_hosting

    small = {f"hosting.{key}": value for key, value in QUICK.items()} if quick else {}
    loaded = load_scenario(scenario, small | dict(overrides or {}))
    return study_hosting(loaded, workers, _folder(out), force, report, progress)


@one_thread()
def hosting_map(
    scenario: ScenarioSpec,
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Results:
    """Find how much more generation and load each bus takes alone in the scenario's steps, by AC power flow.

    Args:
        scenario: As for `run`, with the table `hosting.map` of docs/method/hosting.md. The other arguments are `run`'s.

    Returns:
        Results with the table `hosting_map`, which has a row for each bus. Capacities are in MW.

    Raises:
        InputError: For bad input.

    Example:
        >>> table = cosim.hosting_map("ieee33-day", overrides={"time.steps": 1}).hosting_map.set_index("bus")
        >>> bool(table.load_mw[17] < table.load_mw[1])
        True
    """
    from cosim.jobs.hosting.map.job import map_hosting

    return map_hosting(load_scenario(scenario, overrides or {}), _folder(out), force, report, progress)


def load(folder: str | Path) -> Results:
    """Read the results that any job or study wrote to `folder`; of an unfinished run, its finished steps.

    Raises:
        InputError: If a file is missing or damaged.

    Example:
        >>> cosim.run("ieee33-day", overrides={"time.steps": 2}).save("day", report=False)
        >>> len(cosim.load("day").steps)
        2
    """
    from cosim.studies.results import open_job_or_study

    return in_memory(open_job_or_study(user_path(folder)))


def market_env(
    scenario: ScenarioSpec,
    agents: Sequence[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    max_markup_eur_per_mwh: float = 100.0,
) -> "MarketEnv":
    """A PettingZoo parallel environment, in which aggregators are steered by actions.

    An action is two numbers from 0 to 1: the markup, and the share of each bid's quantity. The reward is the step's
    profit in EUR.

    Args:
        scenario: As for `run`, and so is `overrides`.
        agents: The aggregators to steer; by default all. The others keep the scenario's strategies.
        max_markup_eur_per_mwh: The markup of the action 1.

    Raises:
        InputError: For a day-ahead market, outside simulators, or without the extra `rl`.

    Example:
        >>> environment = cosim.market_env("ieee33-day", overrides={"time.steps": 1})
        >>> observations, _ = environment.reset(seed=1)
        >>> _, rewards, *_ = environment.step(dict.fromkeys(observations, [0.1, 1.0]))
        >>> rewards.keys() == observations.keys()
        True
    """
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
    """A Gymnasium environment for the one aggregator `agent`. All else is as for `market_env`.

    Example:
        >>> agent = cosim.market_env("ieee33-day").possible_agents[0]
        >>> observation, _ = cosim.bidder_env("ieee33-day", agent).reset(seed=1)
        >>> observation.shape
        (7,)
    """
    market = market_env(scenario, [agent], overrides=overrides, max_markup_eur_per_mwh=max_markup_eur_per_mwh)
    from cosim.jobs.environments import BidderEnv

    return BidderEnv(market)
