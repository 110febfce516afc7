"""What a reader should know beside the answers, in plain words."""

import pandas as pd

from cosim.report.text.causes import causes
from cosim.report.text.look_ahead_narrative import look_ahead_notes
from cosim.report.text.risk_narrative import risk_notes
from cosim.report.text.units import Units
from cosim.report.text.wording import count, number, small
from cosim.results.store import ResultTables
from cosim.results.stretches import in_stretches
from cosim.results.traits import traits_of
from cosim.results.without_market import has_schedules
from network.caveats import unit_label
from network.errors import shorten

VISIBLE_MISS_MVA = 1e-4
VISIBLE_MWH = 1e-6
VISIBLE_SHARE = 0.01
VISIBLE_EUR = 0.005


def order_misses(results: ResultTables) -> pd.Series:
    """For each step with an order, how far the delivered exchange is from it, as a share of the region's width."""
    steps = results.steps.set_index("time")
    steps = steps[steps.ordered_p_mw.notna() | steps.ordered_q_mvar.notna()]
    off = pd.concat([steps.interface_p_mw - steps.ordered_p_mw, steps.interface_q_mvar - steps.ordered_q_mvar], axis=1)
    widths = results.regions.groupby("time").p_mw
    return (off**2).sum(axis=1, min_count=1) ** 0.5 / (widths.max() - widths.min()).reindex(steps.index).clip(
        lower=1e-6
    )


def notes(results: ResultTables) -> list[str]:
    """What a reader should know beside the answers."""
    found = [
        *causes(results),
        *look_ahead_notes(results),
        *trade_notes(results),
        *energy_notes(results),
        *risk_notes(results),
    ]
    summary = results.summary
    if summary["status"] != "complete":
        found.insert(
            0, f"This run is not complete ({summary['status']}). Only its first {count(summary['steps'])} are here."
        )
    if (truthful := summary.get("truthful_dso_cost_eur")) is not None:
        found.append(
            f"The DSO spent {number(summary['dso_cost_eur'])} EUR. With every aggregator truthful, on the same draws, "
            f"it would have spent {number(truthful)} EUR."
        )
    if "agents" in results.tables:
        for agent, rows in results.tables["agents"].query("fault != ''").groupby("agent"):
            first = results.steps.time.searchsorted(rows.time.iloc[0])
            found.append(
                f"The strategy of '{agent}' failed in {count(len(rows))}, first in step {first}: {rows.fault.iloc[0]}."
            )
    if summary.get("numbers_exchanged"):
        found.append(
            f"At nodal prices the TSO pays {number(summary['tso_to_providers_eur'])} EUR to its own providers and "
            f"{number(summary['tso_to_dsos_eur'])} EUR to the DSOs, who pay {number(summary['dsos_to_providers_eur'])} EUR to "
            f"theirs. The operators sent each other {number(summary['numbers_exchanged'], 0)} numbers."
        )
    found += region_notes(results)
    if len(misses := order_misses(results)):
        cost = results.steps.set_index("time").total_cost_eur[misses.index].sum(skipna=False)
        found.append(
            f"The TSO gave {count(len(misses), 'order')}, of which {results.steps.order_cut_back.sum()} lay outside the "
            f"region and were cut back. By AC power flow, {(misses <= 0.01).sum()} were delivered to within 1 % of the "
            f"region's width; the worst miss was {small(100 * misses.max(), 2)} %. Those steps cost {number(cost)} EUR."
        )
    return found


def trade_notes(results: ResultTables) -> list[str]:
    """Costs that did not buy security."""
    steps = results.steps
    if "schedule" in results.tables:
        if missed := len(results.messages.query("kind == 'awards' and fate != 'arrived'")):
            return [
                f"{count(missed, 'award')} came late or never, and were not delivered; the slack made up for them. Rewards "
                "are for being available, so they are paid, and the total cost is that of the schedule."
            ]
        return []
    if "horizon_steps" in results.summary:  # a step's trades may then serve any other step
        return []
    unforced = steps[steps.baseline_secure & steps.ordered_p_mw.isna() & steps.ordered_q_mvar.isna()]
    unforced = unforced[unforced.total_cost_eur < -VISIBLE_EUR]
    if unforced.empty:
        return []
    traded = Units.of(results.net).text((unforced.up_mwh + unforced.down_mwh).sum(), "Wh")
    return [
        f"In {count(len(unforced))} that needed no relief, bids beat the energy price, and "
        f"{traded} were traded for that gain. Those steps cost "
        f"{number(unforced.total_cost_eur.sum())} EUR, and the others "
        f"{number(steps.total_cost_eur.drop(unforced.index).sum())} EUR."
    ]


def energy_notes(results: ResultTables) -> list[str]:
    """Energy that the run leaves owed, and that its cost does not show."""
    summary = results.summary
    units = Units.of(results.net)
    found = []
    if "schedule" not in results.tables:
        sums = pd.DataFrame(rows.sum() for rows in in_stretches(results, "bids", ["accepted_mw", "delivered_mw"]))
        accepted_mw = sums.accepted_mw.sum()
        if (missing_mw := accepted_mw - sums.delivered_mw.sum()) > VISIBLE_SHARE * accepted_mw + VISIBLE_MWH:
            found.append(
                f"Providers did not deliver {100 * missing_mw / accepted_mw:.3g} % of the energy that was accepted. They are "
                "not paid for it, but the total cost counts it as accepted."
            )
    if (summary.get("unmet_mwh") or 0) > VISIBLE_MWH:
        unmet = results.tables["unit_violations"].query("limit == 'e_mwh'").groupby(["element", "index"]).excess.sum()
        held_back = "the rule held them back, " * traits_of(summary).compulsory
        vehicles = [
            f"{unit_label(results.net, *unit)} {units.text(mwh, 'Wh')}"
            for unit, mwh in unmet.sort_values()[::-1].items()
        ]
        found.append(
            f"Vehicles did not get {units.text(summary['unmet_mwh'], 'Wh')} that they needed, for {held_back}their stay was too "
            f"short for their charger or it failed. Unmet: {shorten(vehicles, 5)}."
        )
    if (cut_mwh := summary.get("inverter_cut_mwh") or 0) > VISIBLE_MWH:
        found.append(f"Inverters gave up {units.text(cut_mwh, 'Wh')} by their own curves. Nobody pays for that.")
    if (summary.get("drained_mwh") or 0) > VISIBLE_MWH:
        found.append(
            f"Batteries were drained of {units.text(summary['drained_mwh'], 'Wh')} by the end. Charging them again "
            "is not part of the run's cost or its verdict."
        )
    if (summary.get("deferred_mwh") or 0) > VISIBLE_MWH:
        found.append(
            f"Loads and vehicles have put off {units.text(summary['deferred_mwh'], 'Wh')} until after the run."
        )
    if abs(carried_eur := summary.get("carried_over_cost_eur") or 0) > VISIBLE_EUR:
        total = (
            ""
            if summary["total_cost_eur"] is None or "horizon_steps" in summary
            else f" With it, the total is {number(summary['total_cost_eur'] + carried_eur)} EUR."
        )
        total += " That still leaves out what was put off." * bool(
            total and (summary.get("deferred_mwh") or 0) > VISIBLE_MWH
        )
        causes = "Earlier trades and tap moves" if summary.get("dso_moves_taps") else "The rebounds of earlier trades"
        schedules = ", and the aggregators' own schedules," * has_schedules(results)
        found.append(
            f"{causes}{schedules} changed the cost of the import by {number(carried_eur)} EUR. "
            f"The DSO does not pay that, so it is not in the total cost.{total}"
        )
    return found


def region_notes(results: ResultTables) -> list[str]:
    steps = results.steps
    if "region_confirmed" not in steps:
        return []
    unconfirmed = steps[(steps.region_status == "found") & steps.region_confirmed.ne(True)]
    if unconfirmed.empty:
        return []
    text = f"pandapower has not confirmed the {count(len(unconfirmed), 'region')} that the TSO was given."
    if len(missed := unconfirmed.region_miss_mva[unconfirmed.region_miss_mva > VISIBLE_MISS_MVA]):
        text += f" In {len(missed)} of them the cleared exchange, which is secure, lies outside "
        text += f"by up to {Units.of(results.net).text(missed.max(), 'VA')}."
    return [f'{text} tso.region_method = "certified" gives confirmed ones.']
