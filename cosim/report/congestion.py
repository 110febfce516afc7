"""The table of congestions: where, when, how far, for how long, what relieved each, and at what cost."""

from typing import Any

import pandas as pd

from cosim.report.charts.clock import Clock
from cosim.report.page import ElementLink, Section
from cosim.report.text.units import Units
from cosim.report.text.wording import capitalised, count, duration, kind_in_words, label_of, number
from cosim.results.congestion import Congestions
from cosim.results.store import ResultTables
from cosim.results.violations import LOADING, LOWER, OTHER, OUTAGE, UPPER
from cosim.results.without_market import has_schedules, without_market

MOST_ROWS = 10
MOST_MEANS = 3
VISIBLE_SHARE = 0.005  # of a congestion's relief
VISIBLE_EUR = 0.01
_PROBLEMS = {UPPER: "Overvoltage", LOWER: "Undervoltage", LOADING: "Overload"}
_NEIGHBOURS = {
    "bus": "buses",
    "trafo": "transformers",
    "trafo3w": "transformers",
    "switch": "switches",
    "line": "lines",
}
_HEADER = ["Where", "When", "How far", "For how long", "What relieved it", "What was left", "Cost, EUR"]
METHOD = (
    "Neighbouring buses or branches count as one congestion, named after the worst of them. Where several coincide, an "
    "award counts for the nearest along its feeder, so their shares of the cost are estimates."
)


def section(results: ResultTables, found: Congestions, clock: Clock) -> Section:
    without = without_market(results)
    if found.table.empty:
        return Section(
            "Congestion", f"No limit was broken in any step, neither {without.label.lower()} nor in this run."
        )
    units = Units.of(results.net)
    relief = dict(list(found.relief.groupby("congestion")))
    nothing = found.relief[:0]
    table = [_HEADER]
    ranked = found.table.assign(is_left=found.table.hours_left > 0, eur=found.table.cost_eur.abs().round(2))
    ranked = ranked.sort_values(["is_left", "eur"], ascending=False, kind="stable")
    for k, row in ranked.head(MOST_ROWS).to_dict("index").items():
        means = _means(
            results, relief.get(k, nothing), units, row["hours_left"] < row["hours"], row["limit"] == LOADING
        )
        when = _when(results, row, clock)
        table.append(
            [
                _where(results, row),
                when,
                _how_far(row),
                duration(row["hours"]),
                means,
                _left(row),
                number(row["cost_eur"]),
            ]
        )
    if len(rest := ranked.iloc[MOST_ROWS:]):
        means = _means(results, found.relief[found.relief.congestion.isin(rest.index)], units)
        left = f"{(rest.hours_left > 0).sum()} of them" if rest.hours_left.any() else "Nothing"
        longest = f"up to {duration(rest.hours.max())}"
        table.append([count(len(rest), "more congestion"), "", "", longest, means, left, number(rest.cost_eur.sum())])
    if abs(found.other_cost_eur) > VISIBLE_EUR:
        others = "All else" + ", such as the TSO's orders" * bool(
            results.steps.filter(like="ordered_").notna().any(axis=None)
        )
        table.append([others, "", "", "", "", "", number(found.other_cost_eur)])
    also = "trades or the aggregators' own schedules" if has_schedules(results) else "trades"
    text = f"These limits are broken {without.label.lower()}, or as a result of {also}. "
    text += f"Any that were not relieved come first, and then the dearest. {METHOD}"
    if "horizon_steps" not in results.summary and found.relief.element.isin(["load", "storage"]).any():
        text += " Like the total cost, they leave out the energy that a shifted load or a battery takes back later."
    if "schedule" in results.tables or "generators" in results.tables:  # whose cost is that of all generation
        table = [row[:-1] for row in table if row[3]]
        text = f"These limits are broken {without.label.lower()}, or in this run."
    return Section("Congestion", text, table=table, text_columns=6)


def _where(results: ResultTables, row: dict[str, Any]) -> str:
    if row["limit"] == OUTAGE:
        return "Limits after an outage"
    if row["limit"] == OTHER:
        step = results.steps.set_index("time").loc[row["worst_time"]]
        limits = step.filter(like="violated_limit")
        return capitalised(next(filter(None, limits.dropna()), "the power flow, which diverged"))
    words = f"{_PROBLEMS[row['limit']]} at {label_of(row['element'], row['index'], row['name'])}"
    if row["neighbours"]:
        words += f" and {row['neighbours']:,} more " + (
            row["element"] if row["neighbours"] == 1 else _NEIGHBOURS[row["element"]]
        )
    return ElementLink.to(row["element"], row["index"], words)


def _when(results: ResultTables, row: dict[str, Any], clock: Clock) -> str:
    if results.summary["job"] in ("clear", "dispatch"):
        return "This hour"
    step = pd.Timedelta(minutes=results.summary["step_minutes"])
    first, last = (time.tz_convert(clock.zone) for time in (row["first_time"], row["last_time"] + step))
    day = "%d %b " + "%Y " * (first.year != last.year)
    start = first.strftime(f"{day}%H:%M")
    end = last.strftime(day * (first.date() != last.date()) + "%H:%M")
    span = f"{start} to {end}" if row["episodes"] == 1 else f"{row['episodes']:,} times between {start} and {end}"
    is_placed = row["limit"] in _PROBLEMS and row["first_time"] < row["last_time"]
    return span + f"; worst on {clock.label(row['worst_time'])}" * is_placed


def _figure(row: dict[str, Any], column: str) -> str:
    return f"{number(row[column], 1)} %" if row["limit"] == LOADING else f"{number(row[column], 4)} pu"


def _how_far(row: dict[str, Any]) -> str:
    if row["limit"] not in _PROBLEMS:
        return "See the outages below" * (row["limit"] == OUTAGE)
    sign = -1 if row["limit"] == LOWER else 1
    if not sign * (row["worst_before"] - row["bound"]) > 0:
        return f"{_figure(row, 'worst_after')} after the awards, against {row['bound']:g}"
    without = _figure(row, "worst_without_market")
    before = _figure(row, "worst_before")
    return f"{before}, against {row['bound']:g}" + f" ({without} with no trades at all)" * (without != before)


def _left(row: dict[str, Any]) -> str:
    if not row["hours_left"]:
        return "Nothing"
    return duration(row["hours_left"]) + f", at worst {_figure(row, 'worst_after')}" * (row["limit"] in _PROBLEMS)


def _means(
    results: ResultTables, relief: pd.DataFrame, units: Units, was_relieved: bool = False, is_overload: bool = False
) -> str:
    words = {"up_mwh": ("Wh", "up"), "down_mwh": ("Wh", "down"), "reactive_mvarh": ("varh", "of reactive power")}
    amounts = relief.groupby("kind")[list(words)].sum().stack().sort_values(ascending=False)
    amounts = amounts[amounts > VISIBLE_SHARE * amounts.sum()]
    means = [
        f"{kind_in_words(kind)}: {units.text(amount, words[column][0])} {words[column][1]}"
        for (kind, column), amount in amounts.head(MOST_MEANS).items()
    ]
    means += ["others"] * (len(amounts) > MOST_MEANS)
    if was_relieved and results.summary.get("dso_moves_taps") and not (is_overload and means):
        means.append("the DSO's tap positions")
    if was_relieved and not means:
        others = {"generators": "The new dispatch", "schedule": "The schedule"}
        return next(
            (words for table, words in others.items() if table in results.tables),
            "Awards for another congestion, or earlier ones",
        )
    return capitalised("; ".join(means)) or "Nothing"
