"""What looking ahead gained, what schedules did to the grid, and what comfort was lost, in plain words."""

from collections.abc import Mapping
from typing import Any

from cosim.report.text.wording import count, excess_in_words, number
from cosim.results.store import ResultTables
from cosim.results.summary import STEP_BY_STEP
from cosim.results.without_market import has_schedules
from network.caveats import unit_label
from network.errors import shorten

SCHEDULED = "As scheduled, before awards"
VISIBLE_MWH = 1e-6
VISIBLE_KELVIN_HOURS = 1e-4
GAIN_METHOD = (
    "The second column is the same run, on the same draws, with market.horizon_steps = 1. Compare the true costs: they "
    "count the devices' own costs and the changed import against the day without the market, so they hold rebounds and "
    "schedules in both runs. No cost holds the energy that is owed at the end."
)
_COMPARED = (
    ("True cost, EUR", "true_cost_eur", 2),
    ("Total cost, EUR", "total_cost_eur", 2),
    ("The DSO's cost, EUR", "dso_cost_eur", 2),
    ("Batteries drained by the end, MWh", "drained_mwh", 3),
    ("Demand put off beyond the end, MWh", "deferred_mwh", 3),
    ("Energy that vehicles did not get, MWh", "unmet_mwh", 3),
    ("Comfort lost, kelvin hours", "comfort_lost_kelvin_hours", 2),
)


def gain_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """Empty if the run was not repeated step by step."""
    if f"{STEP_BY_STEP}secure_steps" not in summary:
        return []
    both = ("", STEP_BY_STEP)
    return [
        ["", "Looking ahead", "Step by step"],
        ["Steps secure", *(f"{summary[f'{prefix}secure_steps']} of {summary['steps']}" for prefix in both)],
        *(
            [label, *(number(summary[prefix + name], digits) for prefix in both)]
            for label, name, digits in _COMPARED
            if name in summary
        ),
    ]


def look_ahead_notes(results: ResultTables) -> list[str]:
    return [*_gain_notes(results.summary), *_comfort_notes(results)]


def schedule_strain(results: ResultTables) -> str:
    """A sentence on the grid that the market found, if aggregators had schedules of their own."""
    summary = results.summary
    if not has_schedules(results):
        return ""
    excess = excess_in_words(summary["baseline_voltage_excess_pu"], summary["baseline_loading_excess_percent"])
    text = f" With the aggregators' own schedules, before any award: {summary['baseline_secure_steps']} of {summary['steps']}"
    return text + (f", with limits passed by up to {excess}." if excess else ".")


def _gain_notes(summary: Mapping[str, Any]) -> list[str]:
    if (secure := summary.get(f"{STEP_BY_STEP}secure_steps")) is None:
        return []
    text = f"Cleared step by step, the same run is secure in {secure} of {count(summary['steps'])}."
    if "true_cost_eur" in summary:
        alone, ahead = (number(summary[f"{prefix}true_cost_eur"]) for prefix in (STEP_BY_STEP, ""))
        text += f" Its true cost, which also counts rebounds and schedules, is {alone} EUR, against {ahead} EUR here."
    if (drained := summary[f"{STEP_BY_STEP}drained_mwh"] or 0) > VISIBLE_MWH:
        text += f" It also leaves the batteries {drained:.3g} MWh emptier than they began, which it does not pay for."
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
