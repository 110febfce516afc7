"""A comparison of models, in plain words."""

from collections.abc import Mapping
from typing import Any

from cosim.report.text.units import Units
from cosim.report.text.wording import TOTAL_COST, Answer, count, excess_in_words, listed, number, small, without_zeros

_COMPARED: tuple[tuple[str, str, int], ...] = (
    ("Steps that miss the ordered import", "missed_import_steps", 0),
    ("Worst voltage violation, pu", "voltage_excess_pu", 4),
    ("Worst overload, points", "loading_excess_percent", 2),
    ("Worst unbalance, %", "unbalance_max_percent", 2),
    ("Fullest neutral, %", "neutral_max_percent", 1),
    ("Voltage RMSE, pu", "model_vm_rmse_pu", 5),
    ("Worst voltage error, pu", "model_vm_error_pu", 5),
    ("Loading RMSE, points", "model_loading_rmse_percent", 2),
    ("Worst loading error, points", "model_loading_error_percent", 2),
    ("Total cost, EUR", "total_cost_eur", 2),
    ("Cost gap, %", "cost_gap_percent", 2),
    ("Net payments to providers, EUR", "cleared_payments_eur", 2),
    ("TSO pays providers, EUR", "tso_to_providers_eur", 2),
    ("TSO pays DSOs, EUR", "tso_to_dsos_eur", 2),
    ("DSOs pay providers, EUR", "dsos_to_providers_eur", 2),
    ("Numbers sent between operators", "numbers_exchanged", 0),
    ("Price RMSE, EUR/MWh", "price_rmse_eur_per_mwh", 2),
    ("Worst price gap, EUR/MWh", "price_gap_eur_per_mwh", 2),
)


def comparison_table(summary: Mapping[str, Any], units: Units) -> list[list[str]]:
    """A header, then one row for each measure."""
    models = summary["models"]
    rows = [["", *models], ["Steps secure", *(f"{m['secure_steps']} of {summary['steps']}" for m in models.values())]]
    if "n_1_secure_steps" in summary:
        rows.append(
            ["And after each outage", *(f"{m['n_1_secure_steps']} of {summary['steps']}" for m in models.values())]
        )
    measures = [one for one in _COMPARED if any(figures.get(one[1]) is not None for figures in models.values())]
    figures = [[label, *(number(m.get(key), digits) for m in models.values())] for label, key, digits in measures]
    figures.append([f"Worst cone gap, {units['VA']}", *(units.cell(m.get("cone_gap_mva")) for m in models.values())])
    figures.append(["Clearing time, s", *(number(m["clearing_seconds"], 2) for m in models.values())])
    return rows + [row for row in figures if without_zeros([rows[0], row])]


def model_answers(summary: Mapping[str, Any]) -> list[Answer]:
    """One for each model, so that a good one does not speak for the others."""
    return [_model_answer(summary, model, figures) for model, figures in summary["models"].items()]


def _model_answer(summary: Mapping[str, Any], model: str, figures: Mapping[str, Any]) -> Answer:
    secure = figures.get("n_1_secure_steps", figures["secure_steps"])
    kept = secure == summary["steps"]
    parts = []
    if excess := excess_in_words(figures["voltage_excess_pu"], figures["loading_excess_percent"]):
        parts.append(f"By AC power flow, its dispatch passes limits by up to {excess}.")
    cost = f"It costs {number(figures['total_cost_eur'])} EUR"
    if model != summary["reference_model"] and (gap := figures.get("cost_gap_percent")) is not None:
        cost += f", {small(abs(gap), 2)} % {'less' if gap < 0 else 'more'} than '{summary['reference_model']}'"
    parts.append(f"{cost}.")
    if (error_pu := figures["model_vm_error_pu"]) is not None:
        parts.append(f"Its worst voltage error is {small(error_pu, 5)} pu.")
    if model == summary["model"]:
        prefix = "without_market_" if "without_market_secure_steps" in summary else "baseline_"
        parts.append(
            f"It drove the day. With no awards, {summary[f'{prefix}secure_steps']} of {summary['steps']} are secure."
        )
    question = f"Did '{model}' keep the grid secure" + ", after each outage too" * ("n_1_secure_steps" in figures) + "?"
    return Answer(question, f"{'Yes' if kept else 'No'}: {secure} of {count(summary['steps'])}", " ".join(parts), kept)


def comparison_note(summary: Mapping[str, Any]) -> str:
    reference = summary["reference_model"]
    secure = summary["models"][reference]["secure_steps"] == summary["steps"]
    how_secure = "that was always secure" if secure else "that had most secure steps and the smallest violation"
    on_order = " and missed the ordered import least often" * ("missed_import_steps" in summary["models"][reference])
    return (
        f"{TOTAL_COST} Errors are against each model's own AC power flow. Gaps are against '{reference}', the cheapest model "
        f"{how_secure}{on_order}. '{summary['model']}' drove the day."
        + f" Each auction starts from the energy that '{summary['model']}' has left in store, so another model's figures are "
        "not those of a day of its own: run it to see those."
        * (summary.get("clear_every_steps", 0) < summary.get("horizon_steps", 0))
    )


def comparison_verdict(summary: Mapping[str, Any]) -> str:
    insecure = {
        model: summary["steps"] - figures.get("n_1_secure_steps", figures["secure_steps"])
        for model, figures in summary["models"].items()
    }
    safe = [f"'{model}'" for model, steps in insecure.items() if not steps]
    unsafe = [f"'{model}' in {count(steps)}" for model, steps in insecure.items() if steps]
    if not unsafe:
        return f"On this grid and day, every model was safe: {listed(safe)}."
    opening = f"only {listed(safe)} {'was' if len(safe) == 1 else 'were'} safe" if safe else "no model was safe"
    return f"On this grid and day, {opening}; limits were broken by {listed(unsafe)}."
