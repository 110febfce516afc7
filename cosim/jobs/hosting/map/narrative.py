"""A hosting map in plain words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.report.text.units import KILO, LOW_VOLTAGE_KV, MEGA, Units
from cosim.report.text.wording import Answer, count, labels_of
from cosim.results.store import ResultTables
from network.errors import shorten
from network.hosting.map.search import ALLOWANCE
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU
from network.phases import ALL_PHASES
from scenarios.hosting.map import SIGNS

ALLOWANCE_WORDS = f"{ALLOWANCE / SCALED_PER_PU:g} pu or {ALLOWANCE / SCALED_PER_PERCENT:g} point of loading"


def units_of(results: ResultTables) -> Units:
    """Each figure is one bus's, so on a grid of several levels most buses decide."""
    return KILO if results.net.bus.vn_kv[results.hosting_map.bus].median() <= LOW_VOLTAGE_KV else MEGA


def _cell(units: Units, p_mw: float) -> str:
    return "no limit" if np.isinf(p_mw) else units.rounded(p_mw)


def _power(units: Units, p_mw: float) -> str:
    return "no limit" if np.isinf(p_mw) else units.text(p_mw, "W")


def subtitle(results: ResultTables) -> str:
    s = results.summary
    phase = "" if s["phase"] == ALL_PHASES else f", on phase {s['phase']}"
    start = _when(results, pd.Timestamp(s["start"]))
    return f"{s['grid']}, {count(s['steps'])} of {s['step_minutes']} minutes from {start}{phase}"


def _when(results: ResultTables, time: pd.Timestamp) -> str:
    return "" if pd.isna(time) else f"{time.tz_convert(ZoneInfo(results.summary['timezone'])):%d %b %Y %H:%M}"


def verdict(results: ResultTables) -> str:
    units = units_of(results)
    medians_mw = {kind: results.hosting_map[f"{kind}_mw"].replace(np.inf, np.nan).median() for kind in SIGNS}
    medians = [f"{_power(units, p_mw)} more {kind}" for kind, p_mw in medians_mw.items() if np.isfinite(p_mw)]
    if not medians:
        return "At these buses, nothing limits a new unit."
    s = results.summary
    broken = " The grid breaks limits already." * (s["secure_steps"] < s["steps"])
    return f"Over the {count(s['steps'])}, the median bus takes {' or '.join(medians)}, with no curtailment.{broken}"


def answers(results: ResultTables) -> list[Answer]:
    return [_answer(results, kind) for kind in SIGNS]


def _answer(results: ResultTables, kind: str) -> Answer:
    question = f"How much more {kind} does one bus take?"
    units = units_of(results)
    table = results.hosting_map
    if (limited := table[np.isfinite(table[f"{kind}_mw"])]).empty:
        return Answer(question, "No limit", "The external grid takes whatever is connected at its own bus.")
    firm_mw = limited[f"{kind}_mw"]
    parts = []
    if (none := firm_mw == 0).any():
        cause = limited[f"{kind}_limit"][none].mode()[0]
        parts.append(f"{none.sum()} of {len(table)} buses take none, most often because of the {cause}.")
    stopped = results.summary.get("stopped_by_broken_limits", {}).get(kind, [])
    if len(some := limited[~none & ~limited.bus.isin(stopped)]):
        weakest = some.loc[some[f"{kind}_mw"].idxmin()]
        parts.append(
            f"The weakest {'other ' * (len(some) < len(limited))}is {labels_of(results.net, 'bus', [weakest.bus])[0]}, where "
            f"{_power(units, weakest[f'{kind}_mw'])} meet the {weakest[f'{kind}_limit']} "
            f"on {_when(results, weakest[f'{kind}_time'])}."
        )
    if (curtailable_mw := limited[f"curtailable_{kind}_mw"].median()) > 0:
        parts.append(
            f"The median bus takes {_power(units, firm_mw.median())}, or {_power(units, curtailable_mw)} if "
            f"{results.summary['curtailment_percent']:g} % of the energy may be curtailed."
        )
    span = " to ".join(dict.fromkeys(map(units.rounded, (firm_mw.min(), firm_mw.max()))))
    headline = f"{span} {units['W']}"
    if stopped:
        headline += f"; limits that were already broken stop {len(stopped)} of {len(table)} buses"
    if len(allowed := limited.bus[~none & limited.bus.isin(stopped)]):
        parts.append(
            f"The figure for bus {shorten(allowed.tolist(), 5)} is no real room: it is the power that adds {ALLOWANCE_WORDS} "
            "to a limit that is already broken."
        )
    return Answer(question, headline, " ".join(parts))


def notes(results: ResultTables) -> list[str]:
    s = results.summary
    shapes = [
        f"New {kind} {'follows its profile' if kind in s['profiled'] else 'has its full power in every step'}."
        for kind in SIGNS
    ]
    found = [
        "Each figure holds for one new unit alone, at unity power factor, so the figures of two buses do not add up. "
        + " ".join(shapes)
    ]
    if insecure := s["steps"] - s["secure_steps"]:
        found.append(
            f"Without the market, the grid is already insecure in {insecure} of {count(s['steps'])}. A bus takes none "
            f"of the power that would make a broken limit noticeably worse. Other buses may add {ALLOWANCE_WORDS} to it."
        )
    return found


def stopped_by(results: ResultTables, row: Mapping[str, Any], kind: str) -> str:
    was_broken = row["bus"] in results.summary.get("stopped_by_broken_limits", {}).get(kind, ())
    return ", ".join(
        filter(None, [row[f"{kind}_limit"], "already broken" * was_broken, _when(results, row[f"{kind}_time"])])
    )


def bus_table(results: ResultTables, most_rows: int) -> list[list[str]]:
    """The weakest buses first."""
    units = units_of(results)
    titles = [
        title
        for kind in SIGNS
        for title in (f"More {kind}, {units['W']}", f"If curtailable, {units['W']}", "Stopped by")
    ]
    rows = [["Bus", *titles]]
    weakest = results.hosting_map.sort_values([f"{kind}_mw" for kind in SIGNS])[:most_rows]
    for row, label in zip(weakest.to_dict("records"), labels_of(results.net, "bus", weakest.bus), strict=True):
        cells = [label.removeprefix("bus ")]
        for kind in SIGNS:
            stop = stopped_by(results, row, kind)
            cells += [_cell(units, row[f"{kind}_mw"]), _cell(units, row[f"curtailable_{kind}_mw"]), stop]
        rows.append(cells)
    return rows
