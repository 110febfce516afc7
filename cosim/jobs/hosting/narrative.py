"""A hosting study in plain words, for the terminal and the report alike."""

from typing import Any

import pandas as pd

from cosim.report.text.units import Units
from cosim.report.text.wording import Answer, count, excess_in_words, number
from cosim.results.store import ResultTables
from network.hosting.front import ENERGY_USE

CASES = {1: "taps", 2: "taps and curtailment", 3: "taps, curtailment and reactive power"}


def plans(results: ResultTables, model: str) -> pd.DataFrame:
    front = results.tables["front"]
    return front[(front.model == model) & (front.point > 0)]


def greatest(rows: pd.DataFrame) -> Any:
    return rows.loc[rows.capacity_mw.idxmax()]


def subtitle(results: ResultTables) -> str:
    s = results.summary
    periods = len(s["seasons"]) * 24 // s["step_hours"]
    size = f"{count(s['scenarios'], 'scenario')} of {count(periods, 'period')}"
    return f"{s['grid']}, case {s['case']} ({CASES[s['case']]}), {size}"


def _breaches(plan: Any, prefix: str, where: str) -> str:
    if not (share := plan[f"{prefix}insecure_percent"]):
        return f"It is secure in every period of {where}."
    text = f"It is insecure in {share:.3g} % of the time in {where}"
    if worst := excess_in_words(plan[f"{prefix}voltage_excess_pu"], plan[f"{prefix}loading_excess_percent"]):
        text += f", by up to {worst}; worst is the {plan[f'{prefix}violated_limit']}"
    return text + (
        f", and {count(lost, 'state')} had no solution." if (lost := plan[f"{prefix}diverged_states"]) else "."
    )


def _stop(plan: Any) -> str:
    limit = plan.stopped_by if plan.stopped_by == ENERGY_USE else "the " + plan.stopped_by.replace(", ", " and the ")
    return f"{plan.penetration_percent:.0f} % of the peak load, stopped by {limit}."


def _power(units: Units, plan: Any) -> str:
    return f"{units.cell(plan.capacity_mw)} {units['W']}"


def _coarseness(results: ResultTables) -> str:
    hours = results.summary["step_hours"]
    return f", from {hours}-hour means that hide the peaks" * (hours > 1)


def verdict(results: ResultTables) -> str:
    if (confirmed := plans(results, "confirmed")).empty:
        return "pandapower confirms none of the plans that the linear model found."
    best = greatest(confirmed)
    text = (
        f"With {CASES[results.summary['case']]}, the grid takes {_power(Units.of(results.net), best)} of new generation"
    )
    text += f"{_coarseness(results)}. That is {_stop(best)}"
    if share := best.get("fresh_insecure_percent"):
        text += f" In weather that it was not planned for, the plan breaks a limit {share:.2g} % of the time."
    return text


def answers(results: ResultTables) -> list[Answer]:
    units = Units.of(results.net)
    linear = plans(results, "linear")
    confirmed = plans(results, "confirmed")
    fresh = results.summary["fresh_draws"]
    widest = greatest(linear)
    leanest = linear.iloc[0]
    least = f"The least that was found is {leanest.energy_change_percent:+.2f} %, with {_power(units, leanest)}."
    coarse = _coarseness(results)
    question = "How much does pandapower confirm?"
    by_ac = ""
    if confirmed.empty:
        proven = Answer(
            question,
            "No plan",
            "No tightening of the linear model gave a plan that is secure in every scenario.",
            False,
        )
    else:
        best = greatest(confirmed)
        by_ac = f" For the confirmed plan it is {best.ac_energy_change_percent:+.2f} %, by AC power flow."
        parts = [_stop(best), _breaches(best, "", "its own scenarios")]
        parts += [_breaches(best, "fresh_", count(fresh, "fresh draw"))] if fresh else []
        parts += ["Hourly periods (hosting.step_hours = 1) usually give less."] if coarse else []
        proven = Answer(question, f"{_power(units, best)}{coarse}", " ".join(parts), None if coarse else True)
    return [
        proven,
        Answer(
            "How much does the linear model host?",
            _power(units, widest),
            f"{_stop(widest)} {_breaches(widest, '', 'its own scenarios')}",
            not widest.insecure_percent,
        ),
        Answer(
            "What does that do to energy use?",
            f"{widest.energy_change_percent:+.2f} %",
            f"Loads and losses against the base case's {number(results.tables['front'].energy_mwh[0], 0)} MWh a year, in "
            f"the linear model.{by_ac} {least if len(linear) > 1 else 'The taps were not set to save energy.'}",
        ),
    ]


def notes(results: ResultTables) -> list[str]:
    linear = plans(results, "linear")
    s = results.summary
    found = []
    asked = f"{s['capacity_gap_percent']:g} % and {s['energy_gap_percent']:g} % that were asked for"
    if (late := linear[linear.timed_out]).size:
        found.append(
            f"The time limit ended the search for point {', '.join(map(str, late.point))}, with gaps wider than the "
            f"{asked}. Raise hosting.time_limit_seconds to narrow them."
        )
    wider = (linear.capacity_gap_percent > s["capacity_gap_percent"]) | (
        linear.energy_gap_percent > s["energy_gap_percent"]
    )
    if (unproven := linear[wider & ~linear.timed_out]).size:
        found.append(
            f"The search for point {', '.join(map(str, unproven.point))} did not prove the gaps of {asked}. "
            "With hosting.time_limit_seconds it goes on until it does, or until that time is up."
        )
    if s["status"] == "complete" and (lost := sorted(set(linear.point) - set(plans(results, "confirmed").point))):
        found.append(f"No secure plan was found for point {', '.join(map(str, lost))}.")
    for model in ("linear", "confirmed"):
        for _, same in plans(results, model).groupby(["capacity_mw", "energy_mwh"]).point:
            if len(same) > 1:
                found.append(
                    f"Points {', '.join(map(str, same))} share one {model} plan: none of them had a plan with more "
                    "capacity or less energy."
                )
    return found


def front_table(results: ResultTables, in_brief: bool = False) -> list[list[str]]:
    """`in_brief` gives titles that fit a terminal."""
    units = Units.of(results.net)
    columns = {
        "capacity_mw": (units["W"], f"Capacity, {units['W']}", units.cell),
        "energy_change_percent": ("Energy %", "Change in energy use by the linear model, %", "{:+.2f}".format),
        "ac_energy_change_percent": ("AC energy %", "The same by AC power flow, %", "{:+.2f}".format),
        "capacity_gap_percent": ("Capacity gap %", "Proven gap in capacity, %", "{:.2f}".format),
        "energy_gap_percent": ("Energy gap %", "Proven gap in energy, %", "{:.3f}".format),
        "insecure_percent": ("Insecure %", "Time insecure in the planning scenarios, %", "{:.1f}".format),
        "fresh_insecure_percent": ("In new draws %", "Time insecure in new draws of the weather, %", "{:.1f}".format),
    }
    front = results.tables["front"].sort_values("point", kind="stable").dropna(axis=1, how="all")
    shown = {key: column for key, column in columns.items() if key in front}
    rows = [["Plan", "Stopped by", *(brief if in_brief else whole for brief, whole, _ in shown.values())]]
    for plan in front.to_dict("records"):
        name = f"{plan['point']} {plan['model']}" if plan["point"] else "base case"
        rows.append(
            [
                name,
                plan["stopped_by"],
                *("-" if pd.isna(plan[key]) else cell(plan[key]) for key, (*_, cell) in shown.items()),
            ]
        )
    return rows
