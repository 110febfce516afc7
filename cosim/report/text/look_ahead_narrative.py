"""What looking ahead gained, what schedules did to the grid, and what comfort was lost, in plain words."""

from collections.abc import Callable, Mapping
from typing import Any

from cosim.report.text.units import Units
from cosim.report.text.wording import count, excess_in_words, number, without_zeros
from cosim.results.store import ResultTables
from cosim.results.summary import STEP_BY_STEP
from cosim.results.without_market import has_schedules
from network.caveats import unit_label
from network.errors import shorten

VISIBLE_MWH = 1e-6
VISIBLE_KELVIN_HOURS = 1e-4
GAIN_METHOD = (
    "The second column is the same run, on the same draws, with market.horizon_steps = 1. Compare the true costs: they "
    "count the devices' own costs and the changed import against the day without the market, so they hold rebounds and "
    "schedules in both runs. No cost holds the energy that is owed at the end."
)
_COSTS = {"True cost": "true_cost_eur", "Total cost": "total_cost_eur", "The DSO's cost": "dso_cost_eur"}
_ENERGIES = {
    "Batteries drained by the end": "drained_mwh",
    "Demand put off beyond the end": "deferred_mwh",
    "Energy that vehicles did not get": "unmet_mwh",
}


def gain_table(summary: Mapping[str, Any], units: Units) -> list[list[str]]:
    """Empty if the run was not repeated step by step."""
    if f"{STEP_BY_STEP}secure_steps" not in summary:
        return []

    def row(label: str, name: str, cell: Callable[[Any], str]) -> list[str]:
        return [label, *(cell(summary.get(prefix + name)) for prefix in ("", STEP_BY_STEP))]

    table = [
        ["", "Looking ahead", "Step by step"],
        row("Steps secure", "secure_steps", lambda secure: f"{secure} of {summary['steps']}"),
        *(row(f"{words}, EUR", name, number) for words, name in _COSTS.items()),
        *(row(f"{words}, {units['Wh']}", name, units.cell) for words, name in _ENERGIES.items()),
        row("Comfort lost, kelvin hours", "comfort_lost_kelvin_hours", number),
    ]
    return without_zeros(table)


def look_ahead_notes(results: ResultTables) -> list[str]:
    return [*_gain_notes(results.summary, Units.of(results.net)), *_comfort_notes(results)]


def schedule_strain(results: ResultTables) -> str:
    """A sentence on the grid that the market found, if aggregators had schedules of their own."""
    summary = results.summary
    if not has_schedules(results):
        return ""
    excess = excess_in_words(summary["baseline_voltage_excess_pu"], summary["baseline_loading_excess_percent"])
    text = f" With the aggregators' own schedules, before any award: {summary['baseline_secure_steps']} of {summary['steps']}"
    return text + (f", with limits passed by up to {excess}." if excess else ".")


def _gain_notes(summary: Mapping[str, Any], units: Units) -> list[str]:
    if (secure := summary.get(f"{STEP_BY_STEP}secure_steps")) is None:
        return []
    text = f"Cleared step by step, the same run is secure in {secure} of {count(summary['steps'])}."
    if "true_cost_eur" in summary:
        alone, ahead = (number(summary[f"{prefix}true_cost_eur"]) for prefix in (STEP_BY_STEP, ""))
        text += f" Its true cost, which also counts rebounds and schedules, is {alone} EUR, against {ahead} EUR here."
    if (drained := summary[f"{STEP_BY_STEP}drained_mwh"] or 0) > VISIBLE_MWH:
        text += f" It also leaves the batteries {units.text(drained, 'Wh')} emptier than they began, which it does not pay for."
    return [text]


def _comfort_notes(results: ResultTables) -> list[str]:
    if (lost := results.summary.get("comfort_lost_kelvin_hours")) is None:
        return []
    if lost <= VISIBLE_KELVIN_HOURS:
        return ["No building fell below its comfort band."]
    coldest = (
        results.buildings.query("comfort_lost_kelvin_hours > 0").groupby(["element", "index"]).indoor_celsius.min()
    )
    listed = [f"{unit_label(results.net, *unit)} {celsius:.1f} °C" for unit, celsius in coldest.sort_values().items()]
    return [f"Buildings lost {lost:.3g} kelvin hours of comfort below their bands. Coldest: {shorten(listed, 5)}."]
