"""The tables of a hosting study. docs/method/hosting.md describes the columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from network.arrays import Complexes, Floats
from network.hosting.front import ParetoPoint
from network.hosting.linear import LinearGrid
from network.hosting.problem import HOURS_PER_YEAR, Problem
from network.hosting.replay import Replay
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU, TOLERANCE
from network.unit_limits import UnitViolation
from scenarios.hosting.case import HostingCase


@dataclass(frozen=True)
class Entry:
    number: int  # 0 is the base case
    model: str  # "linear" or "confirmed"
    point: ParetoPoint
    replay: Replay
    figures: dict[str, Any]


def _yearly(problem: Problem, by_scenario_and_period: Any) -> float:
    return float(HOURS_PER_YEAR * problem.probabilities @ np.mean(by_scenario_and_period, axis=1))


def model_figures(grids: Sequence[LinearGrid], point: ParetoPoint) -> dict[str, Any]:
    problem = grids[0].problem
    settings = np.array([outcome.settings for outcome in point.outcomes])
    load = np.einsum("stk,stk->st", [linear.load_mw for linear in grids], settings)
    imported = np.einsum("stk,stk->st", [linear.import_mva for linear in grids], settings)
    energy = _yearly(problem, point.exact_energies_mw[:, None])
    return {
        "energy_mwh": energy,
        "load_mwh": _yearly(problem, load),
        "losses_mwh": energy - _yearly(problem, load),
        "curtailed_mwh": _yearly(problem, settings[..., grids[0].layout.curtailed].sum(axis=-1)),
        "imported_mvarh": _yearly(problem, np.maximum(imported.imag, 0)),
        "exported_mvarh": _yearly(problem, np.maximum(-imported.imag, 0)),
        "stopped_by": point.stopped_by,
        "capacity_gap_percent": np.nan if point.capacity_gap is None else 100 * point.capacity_gap,
        "energy_gap_percent": np.nan if point.energy_gap is None else 100 * point.energy_gap,
        "timed_out": point.timed_out,
    }


def ac_figures(problem: Problem, replay: Replay, fresh: Sequence[Replay]) -> dict[str, Any]:
    figures = {
        "ac_energy_mwh": _yearly(problem, replay.load_mw + replay.losses_mw),
        "ac_losses_mwh": _yearly(problem, replay.losses_mw),
        **_violations(problem, replay.excess, problem.probabilities),
    }
    if fresh:
        unseen = _violations(
            problem, np.concatenate([one.excess for one in fresh]), np.full(len(fresh), 1 / len(fresh))
        )
        figures |= {f"fresh_{name}": figure for name, figure in unseen.items()}
    return figures


def _violations(problem: Problem, excess: Floats, probabilities: Floats) -> dict[str, Any]:
    worst = np.nan_to_num(excess, nan=-np.inf).max(axis=(0, 1))
    is_voltage = np.append(problem.grid.limits.is_voltage, False)
    return {
        "insecure_percent": float(100 * probabilities @ (~(excess <= TOLERANCE).all(axis=-1)).mean(axis=1)),
        "diverged_states": int(np.isnan(excess).any(axis=-1).sum()),
        "voltage_excess_pu": float(worst[is_voltage].max(initial=0) / SCALED_PER_PU),
        "loading_excess_percent": float(worst[~is_voltage].max(initial=0) / SCALED_PER_PERCENT),
        "violated_limit": problem.limit_names[int(worst.argmax())] if worst.max() > TOLERANCE else "",
    }


def plan_tables(case: HostingCase, entries: Sequence[Entry]) -> dict[str, pd.DataFrame]:
    problem = case.problem
    front = []
    sizes = []
    taps = []
    per_day = problem.periods // len(case.seasons)
    for entry in entries:
        key = {"point": entry.number, "model": entry.model}
        plan = entry.point.plan
        share = 100 * plan.capacity_mw / case.peak_load_mw
        front.append(key | {"capacity_mw": plan.capacity_mw, "penetration_percent": share} | entry.figures)
        sizes += [
            key | {"bus": s.bus, "kind": s.kind, "size_mw": mw}
            for s, mw in zip(problem.sites, plan.sizes_mw, strict=True)
        ]
        for period, positions in enumerate(plan.taps):
            when = {
                "period": period,
                "season": case.seasons[period // per_day],
                "hour": period % per_day * case.spec.step_hours,
            }
            taps += [
                key | when | {"trafo": trafo, "tap_pos": int(at)} for trafo, at in problem.taps_of(positions).items()
            ]
    table = pd.DataFrame(front)
    table.loc[0, "stopped_by"] = ""
    for part in ("energy", "load", "losses"):  # each against the whole base case, so that the parts add up
        table[f"{part}_change_percent"] = 100 * (table[f"{part}_mwh"] - table[f"{part}_mwh"][0]) / table.energy_mwh[0]
    table["ac_energy_change_percent"] = 100 * (table.ac_energy_mwh / table.ac_energy_mwh[0] - 1)
    columns = ["point", "model", "period", "season", "hour", "trafo", "tap_pos"]
    return {"front": table, "sizes": pd.DataFrame(sizes), "taps": pd.DataFrame(taps, columns=columns)}


def _unit_powers(case: HostingCase, entry: Entry) -> Complexes:
    """By scenario, period and unit."""
    grid = case.problem.grid
    power = grid.unit_limits.enforced(np.array([draw.unit_power for draw in case.problem.draws]))
    power[..., [grid.unit_position[unit] for unit in case.site_units]] = entry.replay.generation
    return power


def unit_violations(case: HostingCase, entry: Entry) -> Iterator[UnitViolation]:
    """Those of one plan, in all its scenarios and periods."""
    problem = case.problem
    powers = _unit_powers(case, entry)
    for period, positions in enumerate(entry.point.plan.taps):
        grid = problem.grid.with_taps(problem.taps_of(positions))
        for power, voltage in zip(powers[:, period], entry.replay.voltage[:, period], strict=True):
            yield from grid.unit_limits.violations(power, grid.imbalance(voltage, grid.injection(power)))


def state_tables(case: HostingCase, entry: Entry) -> dict[str, pd.DataFrame]:
    """One plan's every scenario and period, in the tables that `cosim verify` replays."""
    problem = case.problem
    grid = case.problem.grid
    replay = entry.replay
    scenario, period = np.indices(replay.secure.shape).reshape(2, -1)
    power = _unit_powers(case, entry).reshape(len(period), -1)
    voltage = replay.voltage.reshape(len(period), -1)
    tapped = [problem.taps_of(positions) for positions in entry.point.plan.taps]
    limits = [grid.with_taps(taps).limits for taps in tapped]

    def by_state(keys: pd.DataFrame, **values: Any) -> pd.DataFrame:
        rows = keys.iloc[np.tile(np.arange(len(keys)), len(period))].reset_index(drop=True)
        rows.insert(0, "state", np.repeat(np.arange(len(period)), len(keys)))
        return rows.assign(**{name: np.ravel(cells) for name, cells in values.items()})

    trafos = pd.DataFrame({"element": "trafo", "index": np.array(list(tapped[0]), dtype=int)})
    setpoints = [
        by_state(grid.units[["element", "index"]], p_mw=power.real, q_mvar=power.imag),
        by_state(trafos, tap_pos=[list(tapped[k].values()) for k in period]),
    ]
    steps = {
        "state": np.arange(len(period)),
        "scenario": scenario,
        "period": period,
        "probability": problem.probabilities[scenario],
    }
    return {
        "steps": pd.DataFrame(steps).assign(secure=replay.secure.ravel(), converged=np.isfinite(voltage[:, 0])),
        "setpoints": pd.concat([part for part in setpoints if len(part)], ignore_index=True),
        "buses": by_state(
            pd.DataFrame({"bus": grid.buses}),
            vm_pu=grid.at_buses(np.abs(voltage)),
            va_degree=grid.at_buses(np.angle(voltage, deg=True)),
        ),
        "branches": by_state(
            grid.limits.rated[["element", "index"]],
            loading_percent=[limits[k].loading_percent(own) for k, own in zip(period, voltage, strict=True)],
        ),
    }
