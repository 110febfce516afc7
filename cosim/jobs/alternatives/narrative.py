"""The alternatives in plain words, for the terminal and the report alike."""

from typing import Any

import pandas as pd

from cosim.report.text.wording import count, excess_in_words, listed, number
from cosim.results.store import ResultTables
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU
from scenarios.build.alternatives import MARKET

DAYS_PER_YEAR = 365
_PRICES = {
    "low_voltage_cable_eur_per_km": "a km at low voltage",
    "medium_voltage_cable_eur_per_km": "a km at medium voltage",
    "high_voltage_line_eur_per_km": "a km at high voltage",
    "distribution_trafo_eur": "a distribution transformer",
    "primary_trafo_eur": "a primary one",
    "high_voltage_trafo_eur": "one above that",
}
COSTS = (
    "The true cost is what a measure costs everyone together, against doing nothing: the devices' own costs, the changed "
    "import at the energy price, tap moves and unserved energy. Payments only move money from the DSO to providers. "
    "The burden is the Gini coefficient of the share of its energy that each unit loses: 0 is even, and 1 is all on one."
)


def period(results: ResultTables) -> str:
    """The run's length, as in "for this day"."""
    if (hours := run_hours(results)) % 24:
        return "this hour" if hours == 1 else f"these {hours:g} hours"
    return "this day" if hours == 24 else f"these {hours / 24:g} days"


def _distinct(results: ResultTables) -> pd.DataFrame:
    table = results.alternatives
    return table[table.same_as == ""]


def verdict(results: ResultTables) -> str:
    """One sentence: which keep the grid secure, the cheapest of them, and from when building is cheaper."""
    table = _distinct(results)
    steps = results.summary["steps"]
    secure = table[table.secure_steps == steps]
    if secure.empty:
        strain = table.voltage_excess_pu * SCALED_PER_PU + table.loading_excess_percent * SCALED_PER_PERCENT
        best = (
            table.assign(strain=strain.round(2))
            .sort_values(["secure_steps", "strain"], ascending=[False, True])
            .iloc[0]
        )
        name = "doing nothing" if best.alternative == table.alternative.iloc[0] else best.alternative
        left = excess_in_words(best.voltage_excess_pu, best.loading_excess_percent)
        reached = f"{best.secure_steps} of {count(steps)} secure" + (
            f" and limits passed by up to {left}" if left else ""
        )
        return f"No alternative keeps the grid secure; {name} comes closest, with {reached}."
    if table.secure_steps.iloc[0] == steps:
        return f"The grid is secure in all {count(steps)} without any measure, so nothing needs to be bought or built."
    parts = [f"The grid stays secure under {listed(secure.alternative.tolist())}"]
    running = secure[secure.investment_eur == 0]
    building = secure[secure.investment_eur > 0]
    if len(running):
        cheapest = running.loc[running.true_cost_eur.round(2).idxmin()]
        which = "the cheapest that builds nothing" if len(building) else "the cheapest"
        parts.append(
            f"{which} is {cheapest.alternative}, at {number(cheapest.true_cost_eur)} EUR for {period(results)}"
        )
    if len(building):
        best = building.sort_values(["break_even_days_per_year", "annuity_eur_per_year"]).iloc[0]
        outcome = _break_even(results, best) if len(running) else "has no secure rival among those that were tried"
        parts.append(f"{best.alternative}, at {number(best.annuity_eur_per_year, 0)} EUR a year, {outcome}")
    return "; ".join(parts) + "."


def run_hours(results: ResultTables) -> float:
    return results.summary["steps"] * results.summary["step_minutes"] / 60


def days_in_words(results: ResultTables) -> str:
    if (hours := run_hours(results)) < 24:
        return f"days with the congestion of {period(results)}"
    return "such days" if hours == 24 else f"days like those of {period(results)}"


def _break_even(results: ResultTables, row: Any) -> str:
    such_days = days_in_words(results)
    if row.break_even_days_per_year > DAYS_PER_YEAR:
        return f"would not win even with a whole year of {such_days}"
    days = row.break_even_days_per_year
    return f"wins from {number(days, 0 if days >= 10 else 1)} {such_days} in a year"


def table(results: ResultTables) -> list[list[str]]:
    """A header, and a row for each alternative. Energies are in kWh where a grid is small."""
    rows = results.alternatives
    in_kwh = rows[["curtailed_mwh", "shifted_mwh", "unserved_mwh", "losses_mwh"]].max(axis=None) < 2
    unit, factor, digits = ("kWh", 1000, 0) if in_kwh else ("MWh", 1, 2)
    columns = {
        "Past limit, pu": (rows.voltage_excess_pu.where(rows.secure_steps < rows.steps, 0.0), 3),
        "Overload, points": (rows.loading_excess_percent.where(rows.secure_steps < rows.steps, 0.0), 1),
        "True cost, EUR": (rows.true_cost_eur, 2),
        "Annuity, EUR/a": (rows.annuity_eur_per_year, 0),
        "DSO pays, EUR": (rows.payments_eur, 2),
        f"Curtailed, {unit}": (factor * rows.curtailed_mwh, digits),
        f"Shifted, {unit}": (factor * rows.shifted_mwh, digits),
        f"Unserved, {unit}": (factor * rows.unserved_mwh, digits),
        "Tap moves": (rows.tap_moves, 0),
        f"Losses, {unit}": (factor * rows.losses_mwh, digits),
        "Burden": (rows.burden_gini, 2),
    }
    cells = {"Alternative": rows.alternative, "Secure steps": rows.secure_steps.map(str) + " of " + rows.steps.map(str)}
    for label, (values, places) in columns.items():
        if values.round(places).any() or values is columns["True cost, EUR"][0]:
            cells[label] = pd.Series(["-" if pd.isna(value) else number(value, places) for value in values])
    return [list(cells), *map(list, zip(*cells.values(), strict=True))]


def _market_against_rules(results: ResultTables) -> list[str]:
    """For each secure market, the cheapest secure rule that has the same controls."""
    table = _distinct(results).query("secure_steps == steps and investment_eur == 0")
    measures = table.alternative.str.split("+").map(frozenset)
    kinds = {name: rule for name, rule in results.summary["clearing"].items() if rule}
    found = []
    for k in table.index[table.alternative.map(kinds).eq(MARKET)]:
        others = [own - {kinds.get(name)} for name, own in zip(table.alternative, measures, strict=True)]
        is_alike = pd.Series(others, table.index) == measures[k] - {MARKET}
        if len(rivals := table[is_alike & table.alternative.map(kinds).fillna(MARKET).ne(MARKET)]):
            rival = rivals.loc[rivals.true_cost_eur.idxmin()]
            saved_eur = rival.true_cost_eur - table.true_cost_eur[k]
            found.append(
                f"The alternative {table.alternative[k]} costs {number(abs(saved_eur))} EUR "
                f"{'less' if saved_eur >= 0 else 'more'} than the best secure rule, which is "
                f"{rival.alternative} at {number(rival.true_cost_eur)} EUR."
            )
    return found


def notes(results: ResultTables) -> list[str]:
    summary = results.summary
    rows = results.alternatives
    found = _market_against_rules(results)
    if summary["has_own_controls"]:
        found.append(
            "The row none leaves out the scenario's own taps and curves. The grid as it is operated is the row controls."
        )
    if not summary["has_flexibility"]:
        found.append(
            "No unit is flexible, so no rule or market can act. Add [[devices]] or [[placements]], or set "
            "fleet.flexible_load_share."
        )
    if rows.investment_eur.any():
        prices = [f"{number(summary[key], 0)} EUR {what}" for key, what in _PRICES.items() if summary[key]]
        found.append(
            f"Only {period(results)} {'was' if period(results).startswith('this') else 'were'} simulated. The true cost of "
            f"a reinforcement holds that time's share of its annuity ({summary['interest_percent']:g} % over "
            f"{summary['lifetime_years']:g} years), as if the whole year were alike. It is built for these steps alone. "
            "On other days its break-even counts only the iron losses of new transformers."
            + " A negative cost is a saving in losses."
            * bool((rows.true_cost_eur[rows.investment_eur > 0] < 0).any())
        )
        found.append(f"Equipment is priced at {listed(prices)}. The default prices date from 2012.")
    is_idle = rows[["curtailed_mwh", "shifted_mwh", "true_cost_eur", "tap_moves"]].round(9).eq(0).all(axis=1)
    if summary["has_flexibility"] and len(idle := rows[is_idle & (rows.same_as == "")].iloc[1:]):
        found.append(f"Nothing was moved under {listed(idle.alternative.tolist())}, so that is no different from none.")
    if rows.unserved_mwh.round(6).any():
        found.append(f"Unserved charging and heating count at {number(summary['unserved_eur_per_mwh'], 0)} EUR/MWh.")
    if len(same := rows[rows.same_as != ""]):
        pairs = [f"{row.alternative} is the same as {row.same_as}" for row in same.itertuples()]
        found.append(f"Here, {listed(pairs)}.")
    return [*found, *dict.fromkeys(line for note in rows.note for line in note.splitlines())]


def reinforcement_table(results: ResultTables) -> list[list[str]]:
    rows = [["Alternative", "Branch", "Systems added", "Length, km", "Investment, EUR"]]
    for row, index in zip(results.reinforcements.itertuples(), results.reinforcements["index"], strict=True):
        branch = f"{row.element} {index}" + (f" ({row.name})" if row.name else "")
        length = "-" if pd.isna(row.length_km) else number(row.length_km, 3)
        rows.append([row.alternative, branch, str(row.added), length, number(row.investment_eur, 0)])
    return rows
