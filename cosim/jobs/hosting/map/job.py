"""From a scenario to its hosting map."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.jobs.hosting.map.results import MAP_JOB, HostingMapResults
from cosim.results.folder import check_writable
from cosim.results.store import FORMAT
from cosim.results.summary import versions
from cosim.runtime.progress import progress_bar
from network.caveats import grid_caveats
from network.errors import naming_source, shorten
from network.hosting.map.capacity import Sizes, find_sizes
from network.hosting.map.search import NO_POWER_FLOW
from scenarios.build.case import build_case
from scenarios.case import Case
from scenarios.hosting.map import MapCase, build_map, points_without_market
from scenarios.loading import LoadedScenario
from scenarios.schema import Scenario
from scenarios.schema.hosting import Hosting, HostingMap

OWN_FILES = ("summary.json", "grid.json", "report.html", "hosting_map.parquet")


def map_hosting(
    loaded: LoadedScenario, out: Path | None, force: bool, report: bool, progress: bool
) -> HostingMapResults:
    scenario = loaded.scenario
    section = scenario.hosting or Hosting()
    spec = section.map or HostingMap()
    case = build_case(loaded)
    grid = case.area.grid
    with naming_source(loaded.label):
        mapped = build_map(case, spec, section.curtailment_percent)
    if out is not None:
        check_writable(out, [*OWN_FILES, *case.files], force)
    started = time.perf_counter()
    with progress_bar("Mapping", case.timeline.steps, progress) as advance:
        sizes, is_secure = find_sizes(mapped.problem, points_without_market(case), advance)
    table = _table(case, mapped, sizes)
    summary: dict[str, Any] = {
        "format": FORMAT,
        "status": "complete",
        "job": MAP_JOB,
        "name": loaded.name,
        "description": scenario.description,
        "grid": loaded.grid_name,
        "seed": scenario.seed,
        "timezone": scenario.time.timezone,
        "start": case.timeline.edges[0].isoformat(),
        "step_minutes": case.timeline.step_minutes,
        "steps": case.timeline.steps,
        "secure_steps": int(is_secure.sum()),
        "stopped_by_broken_limits": {
            kind: table.bus[sizes.was_broken[own]].tolist() for kind, own in mapped.connections.items()
        },
        "phase": spec.phase,
        "profiled": [kind for kind in mapped.connections if getattr(spec, f"{kind}_profile") is not None],
        "curtailment_percent": section.curtailment_percent,
        "caveats": [*grid_caveats(grid), *_left_out(scenario, table)],
        "assumptions": case.assumptions,
        "search_seconds": time.perf_counter() - started,
        "versions": versions(),
    }
    results = HostingMapResults(summary, grid.replay_net, {"hosting_map": table}, case.files)
    if out is not None:
        results.save(out, force=force, report=report)
    return results


def _table(case: Case, mapped: MapCase, sizes: Sizes) -> pd.DataFrame:
    names = case.area.grid.limits.names
    is_limited = sizes.steps >= 0
    limits = np.array(["voltage collapse" if row == NO_POWER_FLOW else str(names[row]) for row in sizes.rows.tolist()])
    columns: dict[str, Any] = {"bus": mapped.buses}
    for kind, own in mapped.connections.items():
        columns |= {
            f"{kind}_mw": sizes.firm_mw[own],
            f"{kind}_limit": np.where(is_limited, limits, "")[own].astype(object),
            f"{kind}_time": case.timeline.edges[sizes.steps[own]].where(is_limited[own]),
            f"curtailable_{kind}_mw": sizes.curtailed_mw[own],
        }
    confirmed = np.all([sizes.confirmed[own] for own in mapped.connections.values()], axis=0)
    return pd.DataFrame(columns).assign(confirmed=confirmed)


def _left_out(scenario: Scenario, table: pd.DataFrame) -> list[str]:
    found = []
    if scenario.security:
        found.append("The outages of [security] are not checked.")
    if scenario.simulators:
        found.append("The [[simulators]] are not run, so the units that they feed keep their profiles.")
    if scenario.controls.taps == "optimised" and scenario.controls.tap_moves_per_day is not None:
        found.append("The taps move as often as they need, whatever controls.tap_moves_per_day says.")
    if doubted := table.bus[~table.confirmed].tolist():
        found.append(f"pandapower does not confirm the limiting state of bus {shorten(doubted, 5)}.")
    return found
