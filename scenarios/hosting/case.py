"""Build the hosting problem that a scenario describes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import pandapower as pp
import pandas as pd

from network.arrays import Floats
from network.errors import Faults, InputError, naming_source, shorten
from network.hosting.problem import ASKER, INSTEAD, Draw, Problem, Site, regulators_of
from network.hosting.reduction import reduce_scenarios
from network.model import GridModel, unit_name
from network.phases.choice import with_phases
from network.taps import tap_fault
from network.topology import UPSTREAM, as_tree, feeders
from network.uncertainty.streams import stream
from scenarios.baselines import Baselines
from scenarios.build.case import grid_of
from scenarios.build.element_series import element_series, give_phases
from scenarios.build.grid import add_devices
from scenarios.build.placements import stated_devices
from scenarios.hosting.years import SeasonalYears, SeriesYears, Year, Years, series_output, unit_kinds
from scenarios.input_files import InputFiles, input_files
from scenarios.loading import LoadedScenario
from scenarios.schema.hosting import Hosting
from scenarios.series import Timeline

MOST_DEFAULT_SITES = 8
MAX_SENSITIVITIES = 100_000_000  # about 4 GB


@dataclass(frozen=True)
class HostingCase:
    loaded: LoadedScenario
    spec: Hosting
    files: InputFiles
    problem: Problem
    years: Sequence[Year]  # one for each of the problem's draws
    fresh: Sequence[Draw]  # which no plan has seen
    seasons: Sequence[str]
    site_units: Sequence[str]  # the idle sgens that stand for the sites in the grid
    peak_load_mw: float
    reduction_distance: float
    assumptions: list[str]


def build_hosting(loaded: LoadedScenario) -> HostingCase:
    with naming_source(loaded.label):
        return _build(loaded)


def _build(loaded: LoadedScenario) -> HostingCase:
    scenario = loaded.scenario
    spec = loaded.scenario.hosting or Hosting()
    timeline = _hours(Timeline.of(scenario.time, loaded.inputs), spec)
    source = grid_of(loaded, spec.regulators or [])
    grid = source.grid
    assumptions = source.assumptions
    for element, column, _ in scenario.series.tables():
        if column == "vm_pu" or spec.source != "series":
            remedy = "Remove it." if column == "vm_pu" else 'Set hosting.source = "series", or remove it.'
            raise InputError(f"series.{element}.{column}: this hosting study cannot follow it. {remedy}")
    series = element_series(scenario.series, source.net, timeline, assumptions)
    give_phases(scenario.series, series, grid.net, scenario.seed, assumptions)
    sites = _sites(spec, grid, assumptions)
    trafos = _tap_changers(spec, grid, assumptions)
    if scenario.taps:
        assumptions.append("The scenario's [[taps]] are not used: a plan sets its own.")
    devices = stated_devices(scenario.devices, scenario.placements, grid, scenario.seed, assumptions)
    added = add_devices(devices, grid, timeline)
    site_units = [unit_name("sgen", pp.create_sgen(grid.net, site.bus, 0.0, name=f"new {site.kind}")) for site in sites]
    grid = with_phases(GridModel(grid.net, grid.name), scenario.power_flow.phases, assumptions, ["A hosting study"])
    baselines = Baselines(grid, timeline, source.profiles, scenario.profiles, added, series)
    kinds = unit_kinds(grid, added)
    wanted = sorted({site.kind for site in sites})

    years: Years
    if spec.source == "series":
        output = {
            k: series_output(k, scenario.profiles, grid, kinds, timeline, source.profiles, baselines) for k in wanted
        }
        years = SeriesYears(spec, grid, timeline, baselines, output)
        assumptions.append(
            f"A year is one day from each of {', '.join(years.seasons)}, drawn from {years.day_count} days."
        )
    else:
        years = SeasonalYears(spec, grid, kinds, baselines)
        assumptions.append(
            "The grid's loads, wind and PV follow four stylised seasonal days, as shares of their stored power. Any other "
            "unit repeats the scenario's first day. hosting.source = \"series\" uses the scenario's profiles instead."
        )
    if spec.step_hours > 1 or (spec.source == "series" and scenario.time.step_minutes < 60):
        assumptions.append(
            f"A period is the mean over {spec.step_hours} h. Shorter peaks are not seen, so capacities come out too high, the "
            "confirmed ones too." + (" Plan with hosting.step_hours = 1." if spec.step_hours > 1 else "")
        )
    _check_size(spec, grid, len(sites), len(trafos), len(years.seasons))
    samples = years.draw(spec.draws, stream(scenario.seed, "hosting/draws"))
    reduction = reduce_scenarios(years.features(samples, wanted), np.full(spec.draws, 1 / spec.draws), spec.scenarios)
    order = np.argsort(-reduction.probabilities, kind="stable")
    kept = [years.year(sample) for sample in samples[reduction.kept[order]]]
    unseen = [years.year(sample) for sample in years.draw(spec.fresh_draws, stream(scenario.seed, "hosting/fresh"))]
    problem = Problem(
        grid,
        sites,
        regulators_of(grid, trafos),
        [_draw(year, sites, weight) for year, weight in zip(kept, reduction.probabilities[order], strict=True)],
        spec.tap_changes,
        curtailment_share=spec.curtailment_percent / 100 if spec.case >= 2 else 0.0,
        reactive=spec.case == 3,
        substation_mva=spec.substation_mva or inf,
        energy_by_scenario=spec.energy_limit == "scenario",
        polygon_sides=spec.polygon_sides,
        loss_segments=spec.loss_segments,
    )
    fresh = [_draw(year, sites, 1 / len(unseen)) for year in unseen]
    peak_mw = float(grid.units.p_mw[grid.units.element == "load"].sum())
    if peak_mw <= 0:
        raise InputError("grid: it has no load, so there is no energy use to weigh. Add loads.")
    return HostingCase(
        loaded=loaded,
        spec=spec,
        files=input_files(loaded),
        problem=problem,
        years=kept,
        fresh=fresh,
        seasons=years.seasons,
        site_units=site_units,
        peak_load_mw=peak_mw,
        reduction_distance=reduction.distance,
        assumptions=[*assumptions, *loaded.inputs.guesses],
    )


def _draw(year: Year, sites: Sequence[Site], probability: float) -> Draw:
    return Draw(float(probability), year.unit_power, np.column_stack([year.weather[site.kind] for site in sites]))


def _hours(run: Timeline, spec: Hosting) -> Timeline:
    """Whole local hours: those of the run, or of its first day."""
    local = run.start.tz_convert(run.zone)
    if spec.source == "seasons":
        midnight = run.when_clock_shows(pd.Timestamp(local.date()).to_pydatetime())
        return replace(run, start=midnight, steps=24, step_minutes=60)
    skipped = -local.minute % 60
    hours = max((run.steps * run.step_minutes - skipped) // 60, 1)
    return replace(run, start=run.start + pd.Timedelta(minutes=skipped), steps=hours, step_minutes=60)


def _sites(spec: Hosting, grid: GridModel, assumptions: list[str]) -> list[Site]:
    if not spec.sites:
        buses = _far_ends(grid)
        assumptions.append(
            f"hosting.sites is not given: wind is sited at the far end of each feeder, at bus {shorten(buses, 8)}."
        )
        return [Site(bus, "wind") for bus in buses]
    faults = []
    seen = set()
    for k, site in enumerate(spec.sites):
        twice = f"bus {site.bus} has a {site.kind} site already. Remove one." if (site.bus, site.kind) in seen else None
        seen.add((site.bus, site.kind))
        if fault := twice or grid.bus_fault(site.bus):
            faults.append(f"hosting.sites.{k}.bus: {fault}")
    if faults:
        raise Faults(*faults)
    return [Site(site.bus, site.kind, site.max_mw or inf) for site in spec.sites]


def _far_ends(grid: GridModel) -> list[int]:
    tree = as_tree(grid, ASKER, INSTEAD)
    feeder = feeders(grid)
    distance: Floats = np.abs(tree.impedance)
    for node in tree.order[tree.parent[tree.order] != UPSTREAM]:
        distance[node] += distance[tree.parent[node]]
    supplied = sorted((int(bus) for bus in grid.buses[grid.bus_node >= 0]), key=lambda bus: distance[grid.node_of[bus]])
    ends = {feeder[grid.node_of[bus]]: bus for bus in supplied if feeder[grid.node_of[bus]]}
    if not 0 < len(ends) <= MOST_DEFAULT_SITES:
        raise InputError(
            f"hosting.sites: the grid has {len(ends)} feeders. Name the candidates, as in [{{ bus = {supplied[-1]} }}]."
        )
    return sorted(ends.values())


def _tap_changers(spec: Hosting, grid: GridModel, assumptions: list[str]) -> list[int]:
    table = grid.net.trafo
    if spec.regulators is not None:
        if faults := [f"hosting.regulators: {fault}" for trafo in spec.regulators if (fault := tap_fault(grid, trafo))]:
            raise Faults(*faults)
        return list(dict.fromkeys(spec.regulators))
    marked = table.index[table.oltc.eq(True) & table.tap_changer_type.notna()] if "oltc" in table else []
    trafos = [int(trafo) for trafo in marked if tap_fault(grid, trafo) is None]
    if not trafos:
        assumptions.append(
            "No transformer has `oltc` and a tap changer, so no tap moves. hosting.regulators names those that may."
        )
    return trafos


def _check_size(spec: Hosting, grid: GridModel, sites: int, trafos: int, seasons: int) -> None:
    count = grid.size * (1 + 3 * sites + trafos) * seasons * 24 // spec.step_hours * spec.scenarios
    if count > MAX_SENSITIVITIES:
        raise InputError(
            f"hosting: the problem has {count:,} sensitivities, and the limit is {MAX_SENSITIVITIES:,}. "
            "Raise step_hours, or use fewer sites or scenarios."
        )
