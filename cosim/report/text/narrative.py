"""Results in plain words, for the terminal and the report alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from agents.plans import FIXED_INTERFACE, TSO_ORDER
from cosim.report.text.look_ahead_narrative import look_ahead_notes, schedule_strain
from cosim.report.text.risk_narrative import risk_notes
from cosim.report.text.wording import TOTAL_COST, count, excess_in_words, listed, number, small
from cosim.results.store import ResultTables
from cosim.results.traits import traits_of
from cosim.results.without_market import WithoutMarket, without_market
from network.caveats import unit_label
from network.errors import shorten
from network.limits import LOADING_TOLERANCE_PERCENT, UNBALANCE, VOLTAGE_TOLERANCE_PU

EN_50160_UNBALANCE_PERCENT = 2
VISIBLE_CONE_GAP_MVA = 1e-4
VISIBLE_MISS_MVA = 1e-4
VISIBLE_MWH = 1e-6
VISIBLE_SHARE = 0.01
VISIBLE_EUR = 0.005


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    detail: str
    good: bool | None = None


def title(summary: Mapping[str, Any]) -> str:
    return f"{summary['name']} on {summary['grid']}, model '{summary['model']}'"


def answers(results: ResultTables) -> list[Answer]:
    s = results.summary
    without = without_market(results)
    before = excess_in_words(s[f"{without.prefix}voltage_excess_pu"], s[f"{without.prefix}loading_excess_percent"])
    after = excess_in_words(s["voltage_excess_pu"], s["loading_excess_percent"])
    security = f"{without.label}: {s[f'{without.prefix}secure_steps']} of {s['steps']}"
    security += f", with limits passed by up to {before}." if before else "."
    security += schedule_strain(results)
    security += f" {without.with_label}, limits are still passed by up to {after}." if after else ""
    security += _unbalance(results, without)
    bought = (
        "the orders at the devices' true costs" if traits_of(s).compulsory else "the accepted bids at their own prices"
    )
    cost = f"That is {number(s['cost_eur'])} EUR for {bought} "
    cost += f"({number(s['down_mwh'], 3)} MWh down, {number(s['up_mwh'], 3)} MWh up)"
    if s["interface_cost_eur"] != 0:
        cost += f" and {number(s['interface_cost_eur'])} EUR for the changed import"
    if "tap_moves" in s:
        cost += f", and {number(s['tap_cost_eur'])} EUR for {count(round(s['tap_moves']), 'tap move')}"
    payers = "operators'" if "interfaces" in results.tables else "DSO's"
    cost += f". The {payers} payments to providers were {number(s['payments_eur'])} EUR net."
    if "schedule" in results.tables:
        cost = f"Expected generation, and {number(s['payments_eur'])} EUR in rewards to virtual batteries."
        limits = f"Limits are passed by up to {after}." if after else "No limit was passed."
        if not len(results.tables.get("awards", ())):
            security = limits
            cost = "Expected generation. No virtual battery made a bid."
        elif s["shortfall_steps"] or s["unsolved_steps"]:
            security = limits
            cost += " No saving is given, for the schedule does not keep the limits in every step."
        elif s["cost_without_bids_eur"] is None:
            security = f"{limits} Without the bids, no schedule was found that keeps the limits."
        else:
            cost += f" Without their bids the day costs {number(s['cost_without_bids_eur'])} EUR."
            if (paid_back := s.get("cost_with_payback_eur")) is not None:
                saved, kept_eur = (s["cost_without_bids_eur"] - eur for eur in (s["total_cost_eur"], paid_back))
                cost += f" Of the {number(saved)} EUR that they save, {number(kept_eur)} are left if each must return its energy."
    if "generators" in results.tables:
        cost = "That is an hour at the generators' own costs."
        cost += "" if s["payments_eur"] is None else f" At nodal prices they are paid {number(s['payments_eur'])} EUR."
        if s["shortfall_steps"] and s["secure_steps"]:
            detail = f"Voltages and ratings hold only by passing the {results.steps.shortfall_limit[0]}."
            cost += " It leaves out whatever the slack gives beyond its limits."
            verdict = Answer("Was a dispatch found that keeps every limit?", "No", detail, False)
            return [verdict, Answer("At what total cost?", f"{number(s['total_cost_eur'])} EUR", cost)]
    kept = s["secure_steps"] == s["steps"]
    return [
        Answer(
            "Was the grid kept secure on every phase?" if "phases" in s else "Was the grid kept secure?",
            f"{'Yes' if kept else 'No'}: {s['secure_steps']} of {count(s['steps'])}",
            security,
            kept,
        ),
        *_outage_answer(results),
        Answer("At what total cost?", f"{number(s['total_cost_eur'])} EUR", cost),
        _model_error(s),
    ]


def _unbalance(results: ResultTables, without: WithoutMarket) -> str:
    if "phases" not in results.summary or not results.steps.converged.any():
        return ""
    highest = results.steps.filter(regex="(unbalance|neutral)_max_percent").max()
    text = (
        f" Voltage unbalance reaches {highest['unbalance_max_percent']:.2f} %, and a neutral "
        f"{highest['neutral_max_percent']:.0f} % of its line's rating. {without.label}, they reach "
        f"{highest[without.prefix + 'unbalance_max_percent']:.2f} and {highest[without.prefix + 'neutral_max_percent']:.0f} %."
    )
    if highest["unbalance_max_percent"] > EN_50160_UNBALANCE_PERCENT and UNBALANCE not in results.net.bus:
        text += f" EN 50160 allows {EN_50160_UNBALANCE_PERCENT} %, but no {UNBALANCE} is set."
    return text


def _outage_answer(results: ResultTables) -> list[Answer]:
    summary = results.summary
    if (secure := summary.get("n_1_secure_steps")) is None:
        return []
    kept = secure == summary["steps"]
    detail = f"Without the market: {summary['without_market_n_1_secure_steps']} of {summary['steps']}."
    if len(failed := results.contingencies.query("not secure")):
        names = (failed.element + " " + failed["index"].astype(str)).value_counts().index
        excess = excess_in_words(failed.voltage_excess_pu.max(), failed.loading_excess_percent.max())
        detail += f" The grid does not survive the loss of {shorten(list(names), 5)}"
        detail += f", with limits passed by up to {excess}." if excess else "."
        detail += " After some the power flow diverges." * (not failed.converged.all())
        if (failed.given_up | ~failed.converged).any():
            detail += " The market buys nothing for an outage that it cannot secure."
    question = f"And after each of {count(summary['outages'], 'outage')}?"
    return [Answer(question, f"{'Yes' if kept else 'No'}: {secure} of {count(summary['steps'])}", detail, kept)]


def _model_error(summary: Mapping[str, Any]) -> Answer:
    question = "How wrong was the model?"
    model = summary["model"]
    if not traits_of(summary).predicts_state:
        return Answer(
            question, "Not measured", f"The model '{model}' gives awards, and predicts no voltage or loading."
        )
    error_pu = summary["model_vm_error_pu"]
    error_percent = summary["model_loading_error_percent"]
    detail = (
        f"The worst gap between the '{model}' model and the AC power flow. "
        f"In loading it is {small(error_percent, 2)} points."
    )
    right = (
        None if error_pu is None else error_pu <= VOLTAGE_TOLERANCE_PU and error_percent <= LOADING_TOLERANCE_PERCENT
    )
    return Answer(question, f"{small(error_pu, 5)} pu", detail, right)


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
    return [
        f"In {count(len(unforced))} that needed no relief, bids beat the energy price, and "
        f"{(unforced.up_mwh + unforced.down_mwh).sum():.3g} MWh were traded for that gain. Those steps cost "
        f"{number(unforced.total_cost_eur.sum())} EUR, and the others "
        f"{number(steps.total_cost_eur.drop(unforced.index).sum())} EUR."
    ]


def energy_notes(results: ResultTables) -> list[str]:
    """Energy that the run leaves owed, and that its cost does not show."""
    summary = results.summary
    found = []
    if "schedule" not in results.tables and len(bids := results.bids):
        accepted_mw = bids.accepted_mw.sum()
        if (missing_mw := accepted_mw - bids.delivered_mw.sum()) > VISIBLE_SHARE * accepted_mw + VISIBLE_MWH:
            found.append(
                f"Providers did not deliver {100 * missing_mw / accepted_mw:.3g} % of the energy that was accepted. They are "
                "not paid for it, but the total cost counts it as accepted."
            )
    if (summary.get("unmet_mwh") or 0) > VISIBLE_MWH:
        unmet = results.tables["unit_violations"].query("limit == 'e_mwh'").groupby(["element", "index"]).excess.sum()
        held_back = "the rule held them back, " * traits_of(summary).compulsory
        vehicles = [
            f"{unit_label(results.net, *unit)} {mwh:.3g} MWh" for unit, mwh in unmet.sort_values()[::-1].items()
        ]
        found.append(
            f"Vehicles did not get {summary['unmet_mwh']:.3g} MWh that they needed, for {held_back}their stay was too "
            f"short for their charger or it failed. Unmet: {shorten(vehicles, 5)}."
        )
    if (cut_mwh := summary.get("inverter_cut_mwh") or 0) > VISIBLE_MWH:
        found.append(f"Inverters gave up {cut_mwh:.3g} MWh by their own curves. Nobody pays for that.")
    if (summary.get("drained_mwh") or 0) > VISIBLE_MWH:
        found.append(
            f"Batteries were drained of {summary['drained_mwh']:.3g} MWh by the end. Charging them again is not part of "
            "the run's cost or its verdict."
        )
    if (summary.get("deferred_mwh") or 0) > VISIBLE_MWH:
        found.append(f"Loads and vehicles have put off {summary['deferred_mwh']:.3g} MWh until after the run.")
    if abs(carried_eur := summary.get("carried_over_cost_eur") or 0) > VISIBLE_EUR:
        total = (
            ""
            if summary["total_cost_eur"] is None or "horizon_steps" in summary
            else f" With it, the total is {number(summary['total_cost_eur'] + carried_eur)} EUR."
        )
        causes = "Earlier tap moves, rebounds" if summary.get("dso_moves_taps") else "Rebounds"
        found.append(
            f"{causes} and aggregators' own schedules changed the import by {number(carried_eur)} EUR at the energy price. "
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
        text += f" In {len(missed)} of them the cleared exchange, which is secure, lies outside by up to {missed.max():.3g} MVA."
    return [f'{text} tso.region_method = "certified" gives confirmed ones.']


def causes(results: ResultTables) -> list[str]:
    """Why steps were insecure or unpriced: one sentence for each cause that occurred."""
    steps = results.steps
    summary = results.summary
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
            f"In {count(len(off))} its awards missed the {row.shortfall_limit}, by up to {row.shortfall_mw:.3g} MVA{when}."
        )
    for detail, rows in steps[by_rule & (steps.status_detail != "")].groupby("status_detail"):
        found.append(f"In {count(len(rows))} {detail}.")
    if len(short := steps[~is_off_import & steps.shortfall & ~steps.cleared_secure]):
        row, when = worst(short, "shortfall_mw")
        lack = f", about {row.shortfall_mw:.3g} MW short" if pd.notna(row.shortfall_mw) else ""
        cause = (
            "no schedule of active power keeps every limit, so the TSO took the one that comes closest"
            if "schedule" in results.tables
            else "the bids could not relieve the grid, so the DSO bought what helps most and paid as bid"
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
            f"losses that do not exist, up to {row.cone_gap_mva:.3g} MVA{when}, and so bought too little. "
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
    ("Payments as cleared, EUR", "cleared_payments_eur", 2),
    ("TSO pays providers, EUR", "tso_to_providers_eur", 2),
    ("TSO pays DSOs, EUR", "tso_to_dsos_eur", 2),
    ("DSOs pay providers, EUR", "dsos_to_providers_eur", 2),
    ("Numbers sent between operators", "numbers_exchanged", 0),
    ("Price RMSE, EUR/MWh", "price_rmse_eur_per_mwh", 2),
    ("Worst price gap, EUR/MWh", "price_gap_eur_per_mwh", 2),
    ("Worst cone gap, MVA", "cone_gap_mva", 4),
    ("Clearing time, s", "clearing_seconds", 1),
)


def comparison_table(summary: Mapping[str, Any]) -> list[list[str]]:
    """A header, then one row for each measure."""
    models = summary["models"]
    rows = [["", *models], ["Steps secure", *(f"{m['secure_steps']} of {summary['steps']}" for m in models.values())]]
    if "n_1_secure_steps" in summary:
        rows.append(
            ["And after each outage", *(f"{m['n_1_secure_steps']} of {summary['steps']}" for m in models.values())]
        )
    measures = [one for one in _COMPARED if any(figures.get(one[1]) is not None for figures in models.values())]
    return rows + [[label, *(number(m.get(key), digits) for m in models.values())] for label, key, digits in measures]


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
