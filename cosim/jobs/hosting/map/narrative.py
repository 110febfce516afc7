"""A hosting map in plain words, for the terminal and the report alike."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.report.text.narrative import Answer
from cosim.report.text.wording import count
from cosim.results.store import ResultTables
from network.hosting.map.search import ALLOWANCE
from network.limits import SCALED_PER_PERCENT, SCALED_PER_PU
from network.phases import ALL_PHASES
from scenarios.hosting.map import SIGNS

ALLOWANCE_WORDS = f"{ALLOWANCE / SCALED_PER_PU:g} pu or {ALLOWANCE / SCALED_PER_PERCENT:g} point of loading"


class Unit(NamedTuple):
    name: str
    per_mw: float

    def cell(self, p_mw: float) -> str:
        """With three digits."""
        if np.isinf(p_mw):
            return "no limit"
        return np.format_float_positional(p_mw * self.per_mw, 3, fractional=False, trim="-")

    def text(self, p_mw: float) -> str:
        return self.cell(p_mw) + f" {self.name}" * bool(np.isfinite(p_mw))


def unit_of(results: ResultTables) -> Unit:
    is_low_voltage = results.net.bus.vn_kv[results.hosting_map.bus].median() <= 1
    return Unit("kW", 1e3) if is_low_voltage else Unit("MW", 1.0)


def subtitle(results: ResultTables) -> str:
    s = results.summary
    phase = "" if s["phase"] == ALL_PHASES else f", on phase {s['phase']}"
    start = _when(results, pd.Timestamp(s["start"]))
    return f"{s['grid']}, {count(s['steps'])} of {s['step_minutes']} minutes from {start}{phase}"


def _when(results: ResultTables, time: pd.Timestamp) -> str:
    return "" if pd.isna(time) else f"{time.tz_convert(ZoneInfo(results.summary['timezone'])):%d %b %Y %H:%M}"


def answers(results: ResultTables) -> list[Answer]:
    return [_answer(results, kind) for kind in SIGNS]


def _answer(results: ResultTables, kind: str) -> Answer:
    question = f"How much more {kind} does one bus take?"
    unit = unit_of(results)
    table = results.hosting_map
    if (limited := table[np.isfinite(table[f"{kind}_mw"])]).empty:
        return Answer(question, "No limit", "The external grid takes whatever is connected at its own bus.")
    firm_mw = limited[f"{kind}_mw"]
    parts = []
    if (none := firm_mw == 0).any():
        cause = limited[f"{kind}_limit"][none].mode()[0]
        parts.append(f"{none.sum()} of {len(table)} buses take none, most often because of the {cause}.")
    if len(some := limited[~none]):
        weakest = some.loc[some[f"{kind}_mw"].idxmin()]
        parts.append(
            f"The weakest {'other ' * bool(none.any())}bus is {weakest.bus}, where {unit.text(weakest[f'{kind}_mw'])} meet "
            f"the {weakest[f'{kind}_limit']} on {_when(results, weakest[f'{kind}_time'])}."
        )
    if (curtailable_mw := limited[f"curtailable_{kind}_mw"].median()) > 0:
        parts.append(
            f"The median bus takes {unit.text(firm_mw.median())}, or {unit.text(curtailable_mw)} if "
            f"{results.summary['curtailment_percent']:g} % of the energy may be curtailed."
        )
    span = " to ".join(dict.fromkeys(map(unit.cell, (firm_mw.min(), firm_mw.max()))))
    headline = f"{span} {unit.name}"
    if stopped := results.summary.get("stopped_by_broken_limits", {}).get(kind):
        headline += f"; limits that were already broken stop {len(stopped)} of {len(table)} buses"
    if allowed := some.bus.isin(stopped).sum():
        parts.append(
            f"At {allowed} of {len(table)} buses, the figure is what adds {ALLOWANCE_WORDS} to a broken limit."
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


def bus_table(results: ResultTables, most_rows: int) -> list[list[str]]:
    """The weakest buses first."""
    unit = unit_of(results)
    names = results.net.bus.name
    titles = [title for kind in SIGNS for title in (f"More {kind}, {unit.name}", "Curtailable", "Stopped by")]
    rows = [["Bus", *titles]]
    for row in results.hosting_map.sort_values([f"{kind}_mw" for kind in SIGNS])[:most_rows].to_dict("records"):
        name = names[row["bus"]]
        cells = [f"{row['bus']} ({name})" if isinstance(name, str) and name else str(row["bus"])]
        for kind in SIGNS:
            stop = ", ".join(filter(None, [row[f"{kind}_limit"], _when(results, row[f"{kind}_time"])]))
            cells += [unit.cell(row[f"{kind}_mw"]), unit.cell(row[f"curtailable_{kind}_mw"]), stop]
        rows.append(cells)
    return rows
