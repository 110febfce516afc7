"""The job of `cosim region`: map one moment's region with one or more methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from agents.dso import BaseDSO
from agents.market.models import AC
from agents.market.regions import order_costs
from cosim.jobs.run import recorder_for
from network.arrays import Complexes, Floats
from network.errors import InputError, naming_source
from network.model import GridModel
from network.phases.choice import Phases, with_phases
from network.prepare import prepare
from network.regions.chance import ChanceConstrainedRegion, PvRisk
from network.regions.fme import check_size
from network.regions.methods import BY_PHASE, RegionResult, default_settings, map_region
from network.regions.problem import RegionProblem, static_problem
from network.regions.shapes import inner_grid
from network.sources import GridSpec, grid_name, load_grid
from network.uncertainty.errors import ErrorGroup
from network.uncertainty.statistics import Share
from network.uncertainty.streams import stream
from scenarios.build.case import build_case
from scenarios.build.uncertainty import build_group, units_of
from scenarios.inputs import Inputs
from scenarios.loading import LoadedScenario, ScenarioSpec, built_in_names, load_scenario, validated
from scenarios.objects import detached
from scenarios.schema import Time
from scenarios.schema.errors import ErrorSpec
from scenarios.schema.world import Processes
from scenarios.series import Timeline

COST_MAP_ACROSS = 11


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A grid at one time. Only a scenario's moment has a DSO, and so bids with prices."""

    source: str
    problem: RegionProblem
    unit_power: Complexes
    assumptions: list[str]
    time: pd.Timestamp | None = None
    timezone: str = "UTC"
    dso: BaseDSO | None = None
    pv_errors: ErrorGroup | None = None


@dataclass(frozen=True)
class RegionRun:
    """The first method is the main one. The interfaces, the availability and the costs are its."""

    source: str
    snapshot: Snapshot
    mapped: list[RegionResult]
    interfaces: dict[int, RegionResult] = field(
        default_factory=dict
    )  # by the external grid's bus, where there are several
    risk: PvRisk | None = None
    availability: dict[str, Share] = field(default_factory=dict)
    costs: tuple[Complexes, Floats] | None = None


def _is_scenario(spec: GridSpec | ScenarioSpec) -> bool:
    if isinstance(spec, Mapping):
        return not isinstance(spec, pp.pandapowerNet)
    return str(spec).lower() in built_in_names() or str(spec).lower().endswith(".toml")


def snapshot_of(
    spec: GridSpec | ScenarioSpec,
    at: str | None,
    timezone: str | None,
    overrides: Mapping[str, Any],
    methods: Sequence[str] = (),
    phases: Phases | None = None,
    limits: Mapping[str, Any] | None = None,
) -> Snapshot:
    balanced_only = [f"The region method '{method}'" for method in methods if method not in BY_PHASE]
    if _is_scenario(spec):
        chosen = {f"limits.{key}": value for key, value in (limits or {}).items()}
        chosen |= {"power_flow.phases": phases} if phases else {}
        snapshot = _scenario_snapshot(detached(spec), at, detached(overrides) | chosen)
        if balanced_only and snapshot.problem.grid.has_phases:
            raise InputError(f"{balanced_only[0]} knows only equal phases. Use 'certified', or --phases 1.")
        return snapshot
    source = grid_name(spec)
    if overrides:
        raise InputError(f"--set changes a scenario, and {source} is a grid. Leave it out.")
    net, assumptions = prepare(load_grid(spec).net, source, limits)
    with naming_source(source):
        grid = with_phases(GridModel(net, source), phases or "auto", assumptions, balanced_only)
    if at and not timezone:
        raise InputError("--at is a local time. Say where, as in --timezone Europe/Berlin.")
    snapshot = Snapshot(
        source=source, problem=static_problem(grid), unit_power=grid.stored_power(), assumptions=assumptions
    )
    if not (at and timezone):
        return snapshot
    then = _timeline_from(at, timezone)
    return replace(snapshot, time=then.start, timezone=then.timezone)


def _timeline_from(at: str, timezone: str) -> Timeline:
    try:
        return Timeline.of(validated(Time, {"start": at, "timezone": timezone}, "--at"))
    except InputError as fault:
        reason = str(fault).removeprefix("--at: ").removeprefix("time.").removeprefix("start: ")
        raise InputError(f"--at: '{at}' is no clear time in {timezone}: {reason}") from None


def _scenario_snapshot(source: ScenarioSpec, at: str | None, overrides: Mapping[str, Any]) -> Snapshot:
    """Run the scenario up to that step, for the batteries' charge depends on all that came before."""
    from cosim.simulation.world import co_simulate

    loaded = load_scenario(source, overrides)
    timeline = Timeline.of(loaded.scenario.time)
    first, end = (f"{timeline.edges[k].tz_convert(timeline.zone):%Y-%m-%dT%H:%M}" for k in (0, -1))
    step = timeline.edges.searchsorted(_timeline_from(at, timeline.timezone).start, "right") - 1 if at else -1
    if not 0 <= step < timeline.steps:
        raise InputError(
            f"--at: give a time from {first} to before {end}, or move the scenario with --set time.start=..."
        )
    quiet = {"tso.region_every_minutes": 0} if loaded.scenario.tso.orders == "none" else {}
    seen = min(int(step) + loaded.scenario.market.horizon_steps, timeline.steps)  # by the auctions until then
    shortened = load_scenario(source, {**overrides, **quiet, "time.steps": seen})
    here = _with_own_dso(shortened.without_comparison())
    case = build_case(here)
    if here.scenario.processes != shortened.scenario.processes:
        case.assumptions.append("The DSO runs in this process, whatever [processes] says, to map its region.")
    if not isinstance(dso := case.area.operator, BaseDSO):
        raise InputError(
            f"{loaded.label}: its model has no bids for a single step, so there is no region. Use market.model=ac."
        )
    case = replace(case, timeline=replace(case.timeline, steps=int(step) + 1))
    co_simulate(case, recorder_for(case))
    offered, _ = dso.offered()
    errors = dso.uncertainty.groups.get("pv") if dso.uncertainty else None
    return Snapshot(
        source=loaded.label,
        problem=dso.region_problem(),
        unit_power=offered.unit_power,
        assumptions=case.assumptions,
        time=timeline.edges[step],
        timezone=timeline.timezone,
        dso=dso,
        pv_errors=errors,
    )


def _with_own_dso(loaded: LoadedScenario) -> LoadedScenario:
    """The region is mapped from the DSO's auction, which another process would keep to itself."""
    stated = loaded.scenario.processes
    processes = Processes(
        separate=[role for role in stated.separate if role != "dso"],
        connect={role: address for role, address in stated.connect.items() if role != "dso"},
    )
    return replace(loaded, scenario=loaded.scenario.model_copy(update={"processes": processes}))


def with_pv_errors(snapshot: Snapshot, spec: ErrorSpec, inputs: Inputs) -> Snapshot:
    if spec.history and snapshot.time is None:
        raise InputError("--pv-history: say which time of day and year to take from it, with --at and --timezone.")
    timeline = Timeline(
        start=snapshot.time or pd.Timestamp(0, tz="UTC"),
        steps=1,
        step_minutes=1,
        timezone=snapshot.timezone,
        inputs=inputs,
    )
    try:
        return replace(snapshot, pv_errors=build_group("pv", spec, units_of(snapshot.problem.grid, "pv"), timeline))
    except InputError as fault:
        raise InputError(f"pv{fault}") from fault


def map_snapshot(
    snapshot: Snapshot, methods: Sequence[str], settings: Mapping[str, Any], risk: PvRisk | None
) -> RegionRun:
    problem = snapshot.problem
    at_risk = None
    if "fme" in methods:
        check_size(problem.grid, len(problem.units))
    if risk:
        if (errors := snapshot.pv_errors) is None:
            raise InputError("--risk needs the PV units' errors. Add --pv-std or --pv-history.")
        at_risk = ChanceConstrainedRegion(
            problem, errors, errors.distributions[-1], risk, stream(settings.get("seed", 0), "region")
        )
        problem = at_risk.problem

    def mapped(method: str, slack: np.ndarray = problem.slack) -> RegionResult:
        return map_region(replace(problem, slack=slack), method, replace(default_settings(method), **settings), True)

    run = RegionRun(snapshot.source, snapshot, [mapped(method) for method in methods], risk=risk)
    if (outline := run.mapped[0].outline) is None:
        return run
    if len(problem.slack) > 1:
        sources = [bus for element in ("ext_grid", "gen") for bus in problem.grid.net[element].bus][::-1]
        bus_at = {problem.grid.node_of.get(bus): int(bus) for bus in sources}
        run.interfaces.update({bus_at[node]: mapped(methods[0], np.array([node])) for node in problem.slack})
    if at_risk:
        run.availability.update(at_risk.test(outline))
    if snapshot.dso and len(orders := inner_grid(outline.points, COST_MAP_ACROSS)):
        run = replace(run, costs=(orders, order_costs(AC.make(problem.grid), snapshot.dso.offered()[0], orders)))
    return run
