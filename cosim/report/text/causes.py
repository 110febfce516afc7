"""Why steps were insecure or unpriced, in plain words."""

from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from agents.plans import FIXED_INTERFACE, TSO_ORDER
from cosim.report.text.units import Units
from cosim.report.text.wording import count
from cosim.results.store import ResultTables
from cosim.results.traits import traits_of

VISIBLE_CONE_GAP_MVA = 1e-4


def causes(results: ResultTables) -> list[str]:
    """Why steps were insecure or unpriced: one sentence for each cause that occurred."""
    steps = results.steps
    summary = results.summary
    units = Units.of(results.net)
    found = []

    def worst(rows: pd.DataFrame, column: str) -> tuple[Any, str]:
        row = rows.loc[rows[column].fillna(0).idxmax()]
        return row, f" at {row.time.tz_convert(ZoneInfo(summary['timezone'])):%d %b %H:%M}" if len(steps) > 1 else ""

    if "generators" in results.tables and steps.shortfall.any():
        return [f"No dispatch keeps every limit. This one comes closest, and passes the {steps.shortfall_limit[0]}."]
    by_rule = steps.status == "cleared"  # a user's model, of which we know only the awards
    if len(broken := steps[by_rule & ~steps.cleared_secure]):
        limit = broken.violated_limit.mode()[0]
        found.append(
            f"In {count(len(broken))} the awards of '{summary['model']}' did not make the grid secure"
            + (f", most often at the {limit}." if limit else ".")
        )
    is_off_import = by_rule & steps.shortfall_limit.isin([FIXED_INTERFACE, TSO_ORDER])
    if len(off := steps[is_off_import]):
        row, when = worst(off, "shortfall_mw")
        found.append(
            f"In {count(len(off))} its awards missed the {row.shortfall_limit}, "
            f"by up to {units.text(row.shortfall_mw, 'VA')}{when}."
        )
    for detail, rows in steps[by_rule & (steps.status_detail != "")].groupby("status_detail"):
        found.append(f"In {count(len(rows))} {detail}.")
    if len(short := steps[~is_off_import & steps.shortfall & ~steps.cleared_secure]):
        row, when = worst(short, "shortfall_mw")
        lack = f", about {units.text(row.shortfall_mw, 'W')} short" if pd.notna(row.shortfall_mw) else ""
        buyer = "operators" if "interfaces" in results.tables else "DSO"
        cause = (
            "no schedule of active power keeps every limit, so the TSO took the one that comes closest"
            if "schedule" in results.tables
            else f"the bids could not relieve the grid, so the {buyer} bought what helps most and paid as bid"
        )
        found.append(
            f"In {count(len(short))} {cause}. "
            f"The worst was the {row.shortfall_limit or row.violated_limit or 'grid'}{when}{lack}."
        )
    if len(timid := steps[~by_rule & steps.shortfall & steps.cleared_secure & (steps.status_detail == "")]):
        lack = f" on the {timid.shortfall_limit.mode()[0]}" if timid.shortfall_limit.mode()[0] else ""
        found.append(f"In {count(len(timid))} the model fell short{lack} and paid as bid, but the grid stayed secure.")
    fooled = steps[~steps.cleared_secure & steps.status.isin(["optimal", "node_limit"])]
    if len(loose := fooled[fooled.cone_gap_mva > VISIBLE_CONE_GAP_MVA]):
        row, when = worst(loose, "cone_gap_mva")
        found.append(
            f"In {count(len(loose))} the cone relaxation was not exact: the model met its limits by burning power in "
            f"losses that do not exist, up to {units.text(row.cone_gap_mva, 'VA')}{when}, and so bought too little. "
            "The model 'ac' does not have this fault."
        )
    if len(plain := fooled.drop(loose.index)):
        limit = plain.violated_limit.mode()[0]
        found.append(
            f"In {count(len(plain))} the model believed that the limits held, and the AC power flow disagrees"
            + (f", most often on the {limit}" if limit else "")
            + f". {traits_of(summary).omits}".rstrip()
        )
    if missed := int((steps.cleared_secure & ~steps.secure).sum()):
        found.append(f"In {count(missed)} the clearing was secure, but what really happened differed from it.")
    for detail, rows in steps[steps.status.isin(["diverged", "failed", "iteration_limit"])].groupby("status_detail"):
        found.append(f"In {count(len(rows))} the clearing did not finish ({detail}), so there are no prices.")
    if limited := int((steps.status == "node_limit").sum()):
        found.append(
            f"In {count(limited)} the search among block bids stopped at its limit; a cheaper choice may exist."
        )
    if summary["diverged_steps"]:
        found.append(
            f"In {count(summary['diverged_steps'])} pandapower's power flow diverged, which counts as insecure."
        )
    return found
