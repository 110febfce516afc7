"""The answers of a run in plain words, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import Any

from cosim.report.text.comparison_narrative import comparison_verdict, model_answers
from cosim.report.text.look_ahead_narrative import schedule_strain
from cosim.report.text.units import Units
from cosim.report.text.wording import Answer, count, excess_in_words, number, small
from cosim.results.store import ResultTables
from cosim.results.traits import traits_of
from cosim.results.without_market import WithoutMarket, has_schedules, without_market
from network.errors import shorten
from network.limits import LOADING_TOLERANCE_PERCENT, UNBALANCE, VOLTAGE_TOLERANCE_PU

EN_50160_UNBALANCE_PERCENT = 2


def title(summary: Mapping[str, Any]) -> str:
    return f"{summary['name']} on {summary['grid']}, model '{summary['model']}'"


def verdict(results: ResultTables) -> str:
    """The whole answer, in a sentence or two."""
    s = results.summary
    if "models" in s:
        return comparison_verdict(s)
    if _passes_the_slacks_limits(results):
        return "No dispatch was found that keeps every limit."
    without = without_market(results)
    steps = s["steps"]
    cost = "" if s["total_cost_eur"] is None else f", at a total cost of {number(s['total_cost_eur'])} EUR"
    if s["secure_steps"] == steps:
        text = f"{without.with_label}, the grid is secure {_share(steps, steps)}{cost}."
    else:
        text = f"{without.with_label}, the grid is not secure {_share(steps - s['secure_steps'], steps)}{cost}."
    if exposed := steps - s.get("n_1_secure_steps", steps):
        text += f" It would not survive every outage {_share(exposed, steps)}."
    if insecure := steps - s[f"{without.prefix}secure_steps"]:
        text += f" {without.label}, it breaks a limit {_share(insecure, steps)}."
    else:
        text += f" {without.label}, it breaks no limit" + " while all branches are in service" * ("outages" in s) + "."
    if has_schedules(results) and (insecure := steps - s["baseline_secure_steps"]):
        text += f" The aggregators' own schedules would break one {_share(insecure, steps)}."
    if s["status"] != "complete":
        text += " The run is not finished."
    return text + " That holds only with the caveats below." * bool(s.get("caveats"))


def _share(some: int, steps: int) -> str:
    if steps == 1:
        return "in this step"
    return f"in all {steps:,} steps" if some == steps else f"in {some:,} of {steps:,} steps"


def answers(results: ResultTables) -> list[Answer]:
    s = results.summary
    if "models" in s:
        return model_answers(s)
    cost = Answer("At what total cost?", f"{number(s['total_cost_eur'])} EUR", _cost(results))
    if _passes_the_slacks_limits(results):
        detail = f"Voltages and ratings hold only by passing the {results.steps.shortfall_limit[0]}."
        return [Answer("Was a dispatch found that keeps every limit?", "No", detail, False), cost]
    kept = s["secure_steps"] == s["steps"]
    question = "Was the grid kept secure on every phase?" if "phases" in s else "Was the grid kept secure?"
    headline = f"{'Yes' if kept else 'No'}: {s['secure_steps']:,} of {count(s['steps'])}"
    return [Answer(question, headline, _security(results), kept), *_outage_answer(results), cost, _model_error(s)]


def _passes_the_slacks_limits(results: ResultTables) -> bool:
    s = results.summary
    return "generators" in results.tables and bool(s["shortfall_steps"] and s["secure_steps"])


def _security(results: ResultTables) -> str:
    s = results.summary
    without = without_market(results)
    before = excess_in_words(s[f"{without.prefix}voltage_excess_pu"], s[f"{without.prefix}loading_excess_percent"])
    after = excess_in_words(s["voltage_excess_pu"], s["loading_excess_percent"])
    if "schedule" in results.tables:
        limits = f"Limits are passed by up to {after}." if after else "No limit was passed."
        if results.awards.empty or s["shortfall_steps"] or s["unsolved_steps"]:
            return limits
        if s["cost_without_bids_eur"] is None:
            return f"{limits} Without the bids, no schedule was found that keeps the limits."
    text = f"{without.label}: {s[f'{without.prefix}secure_steps']:,} of {s['steps']:,}"
    text += f", with limits passed by up to {before}." if before else "."
    text += schedule_strain(results)
    text += f" {without.with_label}, limits are still passed by up to {after}." if after else ""
    return text + _unbalance(results, without)


def _cost(results: ResultTables) -> str:
    s = results.summary
    if "schedule" in results.tables:
        return _day_ahead_cost(results)
    if "generators" in results.tables:
        text = "That is an hour at the generators' own costs."
        text += "" if s["payments_eur"] is None else f" At nodal prices they are paid {number(s['payments_eur'])} EUR."
        return text + " It leaves out whatever the slack gives beyond its limits." * _passes_the_slacks_limits(results)
    units = Units.of(results.net)
    is_compulsory = traits_of(s).compulsory
    bought = "the orders at the devices' true costs" if is_compulsory else "the accepted bids at their own prices"
    moved = [f"{units.text(s[f'{way}_mwh'], 'Wh')} {way}" for way in ("down", "up") if round(s[f"{way}_mwh"] or 0, 6)]
    text = f"That is {number(s['cost_eur'])} EUR for {bought}" + f" ({', '.join(moved)})" * bool(moved)
    if s["interface_cost_eur"] != 0:
        text += f" and {number(s['interface_cost_eur'])} EUR for the changed import"
    if "tap_moves" in s:
        text += f", and {number(s['tap_cost_eur'])} EUR for {count(round(s['tap_moves']), 'tap move')}"
    payer = "operators" if "interfaces" in results.tables else "DSO"
    if (paid_eur := round(s["payments_eur"] or 0, 2)) < 0:
        return f"{text}. Providers paid the {payer} {number(-paid_eur)} EUR net, for energy that they took."
    text += f". The {payer} paid providers " + (f"{number(paid_eur)} EUR net" if paid_eur else "nothing")
    if payer == "DSO" and s["interface_cost_eur"] and s.get("dso_cost_eur") is not None:
        text += f", which makes {number(s['dso_cost_eur'])} EUR with the changed import"
    return f"{text}."


def _day_ahead_cost(results: ResultTables) -> str:
    s = results.summary
    if results.awards.empty:
        return "Expected generation. No virtual battery made a bid."
    text = f"Expected generation, and {number(s['payments_eur'])} EUR in rewards to virtual batteries."
    if s["shortfall_steps"] or s["unsolved_steps"]:
        return f"{text} No saving is given, for the schedule does not keep the limits in every step."
    if s["cost_without_bids_eur"] is None:
        return text
    text += f" Without their bids the day costs {number(s['cost_without_bids_eur'])} EUR."
    if (paid_back := s.get("cost_with_payback_eur")) is not None:
        saved_eur, kept_eur = (s["cost_without_bids_eur"] - eur for eur in (s["total_cost_eur"], paid_back))
        text += f" Of the {number(saved_eur)} EUR that they save, {number(kept_eur)} are left if each must return its energy."
    return text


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
