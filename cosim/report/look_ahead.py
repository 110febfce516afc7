"""Stored energy, temperatures and the price over time, and what looking ahead gained."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from cosim.report.page import Section
from cosim.report.style import BLUE, GREEN, GREY, INK, LIMIT, ORANGE, PINK, SKY, Clock, legend_below, panels
from cosim.report.text import look_ahead_narrative as narrative
from cosim.results.store import ResultTables
from cosim.results.without_market import has_schedules, without_market

Panel = Callable[[Any, ResultTables, Clock], None]


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    looks_ahead = "horizon_steps" in results.summary
    drawn: list[Panel] = []
    if len(_batteries(results)):
        drawn.append(_stored_energy)
    if len(_waiting(results)):
        drawn.append(_waiting_demand)
    if len(results.buildings):
        drawn += [_indoors, _outdoors]
    if len(results.steps) > 1 and (drawn or looks_ahead):
        drawn = [_price, _import, *drawn]
        figure, grid = panels(len(drawn), height=0.6 + 1.7 * len(drawn), sharex=True)
        for draw, axes in zip(drawn, grid, strict=True):
            draw(axes, results, clock)
        clock.mark(grid[-1])
        legend_below(figure, 4)
        yield Section("Energy over time", "Stored energy and temperatures are those at the end of each step.", figure)
    if table := narrative.gain_table(results.summary):
        yield Section("What looking ahead gained", narrative.GAIN_METHOD, table=table)


def _accounts(results: ResultTables, element: str) -> pd.DataFrame:
    setpoints = results.setpoints
    return setpoints[(setpoints.element == element) & setpoints.energy_mwh.notna()]


def _batteries(results: ResultTables) -> pd.DataFrame:
    return _accounts(results, "storage")


def _waiting(results: ResultTables) -> pd.DataFrame:
    """Vehicles, and loads with a rebound to come."""
    loads = _accounts(results, "load")
    return loads[~loads["index"].isin(results.buildings["index"]) & (loads.energy_mwh < 0)]


def _by_step(rows: pd.DataFrame, column: str, how: str, clock: Clock) -> pd.Series:
    return rows.groupby("time")[column].agg(how).reindex(clock.times)


def _price(axes: Any, results: ResultTables, clock: Clock) -> None:
    buses = results.tables.get("bus_phases", results.buses)
    low, high = (_by_step(buses, "price_eur_per_mwh", how, clock) for how in ("min", "max"))
    clock.band(axes, low, high, color=SKY, alpha=0.5, label="Range of nodal prices")
    if "energy_price_eur_per_mwh" in results.steps:
        clock.line(axes, results.steps.energy_price_eur_per_mwh, color=INK, linewidth=1.0, label="Energy price")
    batteries = results.storage[results.storage.element == "storage"]
    if batteries.value_eur_per_mwh.notna().any():
        value = _by_step(batteries, "value_eur_per_mwh", "mean", clock)
        clock.line(axes, value, color=GREEN, linestyle=":", label="Value of a MWh in a battery, mean")
    axes.set(title="Price", ylabel="EUR/MWh")


def _import(axes: Any, results: ResultTables, clock: Clock) -> None:
    steps = results.steps
    without = without_market(results)
    lines = [(without.prefix, GREY, without.label)]
    lines += [("baseline_", PINK, narrative.SCHEDULED)] * has_schedules(results)
    lines += [("step_by_step_", ORANGE, "Cleared step by step")] * ("step_by_step_secure" in steps)
    for prefix, colour, label in [*lines, ("", BLUE, without_market(results).with_label)]:
        clock.line(axes, steps[f"{prefix}interface_p_mw"], color=colour, linewidth=1.1, label=label)
    axes.set(title="Import", ylabel="MW")


def _stored_energy(axes: Any, results: ResultTables, clock: Clock) -> None:
    stored = _by_step(_batteries(results), "energy_mwh", "sum", clock)
    clock.band(axes, 0 * stored, stored, color=GREEN, alpha=0.6)
    axes.set(title="Energy in all batteries", ylabel="MWh")


def _waiting_demand(axes: Any, results: ResultTables, clock: Clock) -> None:
    waiting = -_by_step(_waiting(results), "energy_mwh", "sum", clock).fillna(0.0)
    clock.band(axes, 0 * waiting, waiting, color=BLUE, alpha=0.5)
    axes.set(title="Energy that vehicles and shifted loads still need", ylabel="MWh")


def _indoors(axes: Any, results: ResultTables, clock: Clock) -> None:
    buildings = results.buildings
    low, mean, high = (_by_step(buildings, "indoor_celsius", how, clock) for how in ("min", "mean", "max"))
    clock.band(axes, low, high, color=BLUE, alpha=0.2)
    clock.line(axes, mean, color=BLUE)
    for edge in (buildings.min_celsius.min(), buildings.max_celsius.max()):
        axes.axhline(edge, **LIMIT, label="Comfort band")
    axes.set(title="Indoors: the mean, and the range over the buildings", ylabel="°C")


def _outdoors(axes: Any, results: ResultTables, clock: Clock) -> None:
    clock.line(axes, _by_step(results.buildings, "outdoor_celsius", "mean", clock), color=INK, linewidth=1.0)
    axes.set(title="Outdoors", ylabel="°C")
