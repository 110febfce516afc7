"""Stored energy, temperatures and the price over time, and what looking ahead gained."""

from collections.abc import Iterator

import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.charts.layout import Chart, Panel
from cosim.report.charts.marks import Level, Mark
from cosim.report.page import Section
from cosim.report.style import BLUE, GREEN, GREY, INK, LIMIT, ORANGE, PINK, SKY
from cosim.report.text import look_ahead_narrative as narrative
from cosim.report.text.units import Units
from cosim.results.store import ResultTables
from cosim.results.without_market import SCHEDULED, has_schedules, without_market


def sections(results: ResultTables, clock: Clock) -> Iterator[Section]:
    units = Units.of(results.net)
    panels = [*_accounts(results, clock, units), *_temperatures(results, clock)]
    if len(results.steps) > 1 and (panels or "horizon_steps" in results.summary):
        chart = Chart.stacked([_price(results, clock), _import(results, clock, units), *panels], 1.8)
        yield Section("Energy over time", "Stored energy and temperatures are those at the end of each step.", chart)
    if table := narrative.gain_table(results.summary, units):
        yield Section("What looking ahead gained", narrative.GAIN_METHOD, table=table)


def _by_step(rows: pd.DataFrame, column: str, how: str, clock: Clock) -> pd.Series:
    return rows.groupby("time")[column].agg(how).reindex(clock.times)


def _price(results: ResultTables, clock: Clock) -> Panel:
    buses = results.tables.get("bus_phases", results.buses)
    low, high = (_by_step(buses, "price_eur_per_mwh", how, clock) for how in ("min", "max"))
    marks: list[Mark] = [clock.band(low, high, "Range of nodal prices", colour=SKY, opacity=0.5)]
    if "energy_price_eur_per_mwh" in results.steps:
        marks.append(clock.line(results.steps.energy_price_eur_per_mwh, "Energy price", colour=INK, width=1.0))
    batteries = results.storage[results.storage.element == "storage"]
    if batteries.value_eur_per_mwh.notna().any():
        value = _by_step(batteries, "value_eur_per_mwh", "mean", clock)
        marks.append(clock.line(value, "Value of a MWh in a battery, mean", colour=GREEN, dash="dotted"))
    return clock.panel(marks, "EUR/MWh", "Price")


def _import(results: ResultTables, clock: Clock, units: Units) -> Panel:
    steps = results.steps
    without = without_market(results)
    lines = [(without.prefix, GREY, without.label)]
    lines += [("baseline_", PINK, SCHEDULED)] * has_schedules(results)
    lines += [("step_by_step_", ORANGE, "Cleared step by step")] * ("step_by_step_secure" in steps)
    marks: list[Mark] = [
        clock.line(units.per_mega * steps[f"{prefix}interface_p_mw"], label, colour=colour, width=1.1)
        for prefix, colour, label in [*lines, ("", BLUE, without.with_label)]
    ]
    return clock.panel(marks, units["W"], "Import")


def _accounts(results: ResultTables, clock: Clock, units: Units) -> Iterator[Panel]:
    accounts = results.setpoints[results.setpoints.energy_mwh.notna()]
    if len(batteries := accounts[accounts.element == "storage"]):
        stored = units.per_mega * _by_step(batteries, "energy_mwh", "sum", clock)
        band = clock.band(0, stored, "Stored", colour=GREEN, opacity=0.6, in_legend=False)
        yield clock.panel([band], units["Wh"], "Energy in all batteries, at the end of each step")
    loads = accounts[(accounts.element == "load") & ~accounts["index"].isin(results.buildings["index"])]
    if len(waiting := loads[loads.energy_mwh < 0]):  # vehicles, and loads with a rebound to come
        needed = -units.per_mega * _by_step(waiting, "energy_mwh", "sum", clock).fillna(0.0)
        band = clock.band(0, needed, "Needed", opacity=0.5, in_legend=False)
        yield clock.panel([band], units["Wh"], "Energy that vehicles and shifted loads still need")


def _temperatures(results: ResultTables, clock: Clock) -> Iterator[Panel]:
    if (buildings := results.buildings).empty:
        return
    low, mean, high = (_by_step(buildings, "indoor_celsius", how, clock) for how in ("min", "mean", "max"))
    marks: list[Mark] = [
        clock.band(low, high, "Range", opacity=0.2, in_legend=False),
        clock.line(mean, "Mean", in_legend=False),
    ]
    marks += [
        Level(edge, label="Comfort band", **LIMIT)
        for edge in (buildings.min_celsius.min(), buildings.max_celsius.max())
    ]
    yield clock.panel(marks, "°C", "Indoors: the mean, and the range over the buildings")
    outdoors = _by_step(buildings, "outdoor_celsius", "mean", clock)
    yield clock.panel([clock.line(outdoors, "Outdoors", colour=INK, width=1.0, in_legend=False)], "°C", "Outdoors")
