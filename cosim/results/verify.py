"""Replay stored results with `runpp` and pandapower's result tables, and none of our grid model."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower.topology import unsupplied_buses

from cosim.results.store import ALTERNATIVES_INDEX, ResultTables, in_memory, open_alternative_runs, open_results
from cosim.results.verify_phases import replay_by_phase
from cosim.runtime.progress import progress_bar
from network.arrays import Complexes
from network.errors import InputError
from network.internals import COLLAPSED_PU, run_power_flow
from network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from network.outages import EmergencyLimits, with_emergency_limits
from network.paths import user_path
from network.phases.replay import POWER_COLUMNS
from network.runpp_options import LINES_BY_POWER, PowerFlowOptions
from network.stated_limits import BRANCH_ELEMENTS

AGREEMENT_PU = 1e-6
AGREEMENT_PERCENT = 1e-2
WINDINGS = ("hv", "mv", "lv")
SETPOINT_COLUMNS = ("p_mw", "q_mvar", "tap_pos", "step", "vm_pu", "in_service", *POWER_COLUMNS)


def verify(results: ResultTables | str | Path, *, progress: bool = False) -> pd.DataFrame:
    """Replay results in plain pandapower: write each step's setpoints into the stored net, and call `runpp`.

    Results that were judged by phase are replayed with `runpp_3ph`.

    Args:
        results: Those of a run, a comparison, an auction, a hosting study or the alternatives, or their folder.
        progress: Show a progress bar.

    Returns:
        One row for each step: `time`, `stored_secure`, `secure`, `vm_difference_pu`, `loading_difference_percent`, and
        whether all of it `agrees` with what is stored. Stored outages are replayed too, which adds `n_1_secure`. The steps of
        all alternatives stand in one table, with the column `alternative`.

    Raises:
        InputError: If the folder cannot be read, or the results have no steps.

    Example:
        >>> bool(cosim.verify(cosim.run("ieee33-day", overrides={"time.steps": 2})).agrees.all())
        True
    """
    if isinstance(results, ResultTables):
        runs = getattr(results, "by_alternative", None)
    elif ((folder := user_path(results)) / ALTERNATIVES_INDEX).exists():
        runs = open_alternative_runs(folder)
    else:
        return _replay(in_memory(open_results(folder)), progress)
    if not runs:
        assert isinstance(results, ResultTables)
        return _replay(results, progress)
    distinct = {id(run): run for run in runs.values()}
    replays = {key: _replay(run, progress) for key, run in distinct.items()}
    return pd.concat([replays[id(run)].assign(alternative=name) for name, run in runs.items()], ignore_index=True)


def _replay(results: ResultTables, progress: bool) -> pd.DataFrame:
    if "steps" not in results.tables:
        raise InputError(
            "a region, a sweep, a study or a hosting map has no steps to replay. Give the results of a run."
        )
    net = copy.deepcopy(results.net)
    rows = []
    supplied = net.bus.index[net.bus.in_service].difference(list(unsupplied_buses(net)))
    key = "time" if "time" in results.steps else "state"  # a hosting plan's states have no time
    iterations = PowerFlowOptions.of(net).iterations
    by_phase = "bus_phases" in results.tables
    names = ("setpoints", "bus_phases", "branch_phases") if by_phase else ("setpoints", "buses", "branches")
    by_time = {name: dict(list(results.tables[name].groupby(key))) for name in names}
    outages = dict(list(results.contingencies.groupby("time")))
    with progress_bar("Replaying", len(results.steps), progress) as advance:
        for step in results.steps.itertuples():
            setpoints, buses, branches = (
                by_time[name].get(getattr(step, key), results.tables[name][:0]) for name in by_time
            )
            apply_setpoints(net, setpoints)
            if by_phase:
                found = replay_by_phase(net, step, buses, branches, supplied)
                rows.append({"time": step.time, "stored_secure": step.secure} | found)
                advance()
                continue
            stored = buses.set_index("bus").reindex(net.bus.index)
            # The stored state is only a start where a plain `runpp` fails, for it could be another solution.
            converged = _run(net, iterations) or _run(net, start=_stored_voltages(net, stored)) or _run(net)
            row = {
                key: getattr(step, key),
                "stored_secure": step.secure,
                "secure": converged and is_secure(net, supplied),
            }
            gaps = _differences(net, stored, branches, supplied) if converged else (np.nan, np.nan)
            same = gaps[0] < AGREEMENT_PU and gaps[1] < AGREEMENT_PERCENT if converged else not step.converged
            agrees = bool(same and row["secure"] == step.secure)
            if (stored_outages := outages.get(getattr(step, key))) is not None:
                survives, all_agree = _replay_outages(net, stored_outages, results.summary, supplied, iterations)
                row["n_1_secure"] = row["secure"] and survives
                agrees = agrees and all_agree
            rows.append(row | {"vm_difference_pu": gaps[0], "loading_difference_percent": gaps[1], "agrees": agrees})
            advance()
    return pd.DataFrame(rows)


def _replay_outages(
    net: Any, stored: pd.DataFrame, summary: Mapping[str, Any], supplied: pd.Index, iterations: int | None
) -> tuple[bool, bool]:
    """Whether the net is secure after each of these outages, and whether each agrees with what is stored."""
    net = copy.deepcopy(with_emergency_limits(net, EmergencyLimits(**summary["emergency_limits"])))
    verdicts = []
    for outage, index in zip(stored.itertuples(), stored["index"], strict=True):
        net[outage.element].loc[index, "in_service"] = False
        converged = _run(net, iterations) or _run(net)
        secure = converged and is_secure(net, supplied)
        same = (
            abs(net.res_bus.vm_pu[supplied].min() - outage.vm_min_pu) < AGREEMENT_PU
            if converged
            else not outage.converged
        )
        verdicts.append((secure, same and secure == outage.secure))
        net[outage.element].loc[index, "in_service"] = True
    survives, agrees = np.all(verdicts, axis=0).tolist()
    return survives, agrees


def apply_setpoints(net: Any, setpoints: pd.DataFrame) -> None:
    for element, rows in setpoints.groupby("element"):
        for column in rows.columns.intersection(SETPOINT_COLUMNS).intersection(net[element].columns):
            given = rows.dropna(subset=column)
            net[element].loc[given["index"], column] = given[column].to_numpy(net[element][column].dtype)


def is_secure(net: Any, supplied: pd.Index) -> bool:
    vm_pu = net.res_bus.vm_pu[supplied]
    buses = net.bus.loc[supplied]
    if not vm_pu.between(buses.min_vm_pu - VOLTAGE_TOLERANCE_PU, buses.max_vm_pu + VOLTAGE_TOLERANCE_PU).all():
        return False
    overloads = (
        loading_percent(net, e) - net[e].get("max_loading_percent", 100.0) for e in (*BRANCH_ELEMENTS, "switch")
    )
    return not any((overload > LOADING_TOLERANCE_PERCENT).any() for overload in overloads) and _balances(net)


def loading_percent(net: Any, element: str) -> pd.Series:
    """pandapower's; and from the currents, where it gives none for a three-winding transformer or for its switches."""
    results = net[f"res_{element}"]
    if element == "switch":
        rated = net.switch[net.switch.closed & (net.switch.get("in_ka", np.nan) > 0)]
        current_ka = results.i_ka.reindex(rated.index)
        for switch in rated[rated.et == "t3"].itertuples():
            side = next(side for side in WINDINGS if net.trafo3w[f"{side}_bus"][switch.element] == switch.bus)
            current_ka[switch.Index] = net.res_trafo3w[f"i_{side}_ka"][switch.element]
        return (100 * current_ka / rated.get("in_ka", np.nan)).reindex(net.switch.index)
    if element == "line" and net.get(LINES_BY_POWER):
        line = net.line
        flow_mva = np.maximum(
            np.hypot(results.p_from_mw, results.q_from_mvar), np.hypot(results.p_to_mw, results.q_to_mvar)
        )
        return (
            100
            * flow_mva
            / (np.sqrt(3) * line.max_i_ka * line.df * line.parallel * net.bus.vn_kv[line.from_bus].to_numpy())
        )
    if element == "trafo3w" and results.loading_percent.isna().any():  # one winding without a voltage spoils it
        by_power = PowerFlowOptions.of(net).rates_transformers_by_power
        flows_mva = {
            side: np.hypot(results[f"p_{side}_mw"], results[f"q_{side}_mvar"])
            if by_power
            else np.sqrt(3) * results[f"i_{side}_ka"] * net.trafo3w[f"vn_{side}_kv"]
            for side in WINDINGS
        }
        return pd.DataFrame({side: 100 * flows_mva[side] / net.trafo3w[f"sn_{side}_mva"] for side in WINDINGS}).max(
            axis=1
        )
    return results.loading_percent


def _balances(net: Any) -> bool:
    """What the elements report must add up; pandapower's own tables do not where loads and generators mix badly."""
    sources = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
    sinks = ("load", "storage", "shunt", "ward", "xward", "motor", "asymmetric_load")
    total = sum(net[f"res_{e}"].p_mw.sum() for e in sources) - sum(net[f"res_{e}"].p_mw.sum() for e in sinks)
    losses = sum(net[f"res_{e}"].pl_mw.sum() for e in (*BRANCH_ELEMENTS, "impedance"))
    losses += net.res_switch.filter(["p_from_mw", "p_to_mw"]).sum().sum()
    return bool(abs(total - losses) < 1e-4)


def _run(net: Any, iterations: int | None = None, start: Complexes | None = None) -> bool:
    return run_power_flow(net, iterations, start) and net.res_bus.vm_pu.min() > COLLAPSED_PU


def _stored_voltages(net: Any, stored: pd.DataFrame) -> Complexes:
    if "home_bus" in net.bus:  # an auxiliary bus has its home's voltage
        stored = stored.loc[net.bus.home_bus.fillna(net.bus.index.to_series())]
    return (stored.vm_pu.fillna(1.0) * np.exp(1j * np.radians(stored.va_degree.fillna(0.0)))).to_numpy()


def _differences(net: Any, stored: pd.DataFrame, branches: pd.DataFrame, supplied: pd.Index) -> tuple[float, float]:
    own = supplied[net.bus.home_bus[supplied].isna()] if "home_bus" in net.bus else supplied
    loading = [
        np.abs(loading_percent(net, element)[rows["index"]].to_numpy() - rows.loading_percent.to_numpy())
        for element, rows in branches.groupby("element")
    ]
    return (net.res_bus.vm_pu - stored.vm_pu)[own].abs().max(skipna=False), np.concatenate([[0.0], *loading]).max()
