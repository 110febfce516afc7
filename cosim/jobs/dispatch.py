"""The least-cost AC dispatch of a grid's own generators, for one hour."""

import time

import numpy as np

from agents.assessment import Assessor
from agents.dispatch.generators import generators_of
from agents.dispatch.outcome import generator_rows, plan_of_dispatch, shortfall_caveats
from agents.dispatch.solve import solve_dispatch
from agents.market.calendar import AuctionCalendar
from agents.market.models import AC
from agents.market.settlement import Settlement
from agents.messages import Delivery, MarketResult, Powers
from agents.operator import MarketRules
from cosim.jobs.results import Results
from cosim.jobs.single_hour import record_hour
from cosim.results.rows import StepRecord
from cosim.results.summary import figure
from network.arrays import Complexes
from network.caveats import grid_caveats
from network.errors import InputError, naming_source, refuse
from network.model import GridModel
from network.phases.choice import with_phases
from network.powerflow.security import PlainPowerFlow
from network.prepare import UNLIMITED_GENERATORS, prepare
from network.runpp_options import option_faults
from network.schedule import GridSchedule
from network.sources import GridSpec, grid_name, load_grid
from scenarios.options import checked_ratings

# The dispatch keeps the generators' limits itself, and leaves the slack nothing to share out.
_REPLACED_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack")


def dispatch_grid(spec: GridSpec, ratings: str | None = None) -> Results:
    """By default the ratings are in MVA if the grid states them so."""
    name = grid_name(spec)
    read = load_grid(spec).net
    limits = checked_ratings(ratings or ("mva" if read.get("ratings_are_mva") else "current"))
    refuse(name, option_faults(read.user_pf_options))
    replaced = [option for option in _REPLACED_OPTIONS if read.user_pf_options.pop(option, False)]
    net, assumptions = prepare(read, name, limits)
    assumptions = [note for note in assumptions if not note.endswith(UNLIMITED_GENERATORS)]
    assumptions += [
        f"The stored option {option} is left out, for the dispatch sets each unit's power itself."
        for option in replaced
    ]
    rated_by = "apparent power" if limits["ratings"] == "mva" else "current"
    assumptions += [] if ratings else [f"Lines and transformers are rated by {rated_by}. --ratings chooses."]
    with naming_source(name):
        grid = with_phases(GridModel(net, name), "auto", assumptions, ["A dispatch"])
        generators = generators_of(grid, assumptions)
    grid.refuse_options("a dispatch", "consider_line_temperature with fixed temperatures")
    started = time.perf_counter()
    if (found := solve_dispatch(grid, generators)) is None:
        raise InputError(
            f"{name}: no dispatch was found that has a power flow. Check its loads and its generators' limits."
        )
    plan = plan_of_dispatch(grid, found, time.perf_counter() - started)

    calendar = AuctionCalendar(steps=1, horizon_steps=1, clear_every_steps=1)
    rules = MarketRules(model=AC.name, traits=AC.traits, pricing="nodal", energy_prices=[0.0], calendar=calendar)
    rows = {"generators": generator_rows(generators, found.point, plan.clearing)}
    market = MarketResult([], AC.name, {AC.name: plan}, Powers.of(grid.stored_power()), rows=rows)
    schedule = GridSchedule(grid)
    deliveries = _deliveries(grid, plan.unit_power.joined())
    assessor = Assessor(schedule=schedule, power_flow=PlainPowerFlow(schedule.variants))
    assessment = assessor.assess(0, grid.stored_power(), deliveries, market)
    settlement = Settlement.unpaid(np.zeros(0))
    record = StepRecord(step=0, market=market, assessment=assessment, settlement=settlement, deliveries=deliveries)
    summary, tables = record_hour(
        grid,
        rules,
        record,
        job="dispatch",
        name="dispatch",
        description="The least-cost dispatch of the grid's own generators, for one hour",
        interface=None,
        ratings=limits["ratings"],
        assumptions=assumptions,
    )
    payments_eur = tables["generators"].payment_eur.sum(skipna=False)  # a settlement knows only bids
    tables["steps"]["payments_eur"] = payments_eur
    summary["payments_eur"] = figure(payments_eur)
    if passed := shortfall_caveats(found.point):  # the usual sentences say that a unit's limits bound nothing
        summary["caveats"] = [*passed, *grid_caveats(grid)]
    return Results(summary, net, tables)


def _deliveries(grid: GridModel, unit_power: Complexes) -> list[Delivery]:
    before = grid.unit_sign * grid.stored_power()
    after = grid.unit_sign * unit_power
    return [
        Delivery(unit=unit, baseline_p_mw=old.real, baseline_q_mvar=old.imag, p_mw=new.real, q_mvar=new.imag)
        for unit, old, new in zip(grid.units.index, before, after, strict=True)
        if old != new
    ]
