"""One auction on a grid as it is stored. Its awards are delivered in full."""

import math
from pathlib import Path
from typing import Any, cast, get_args

import pandapower as pp
import pandas as pd

from agents.assessment import Assessor
from agents.dso import DSO, MarketRules
from agents.market.auction import NodalAuction, in_id_order
from agents.market.bids import Bid
from agents.market.settlement import Pricing, settle
from agents.messages import Delivery
from cosim.jobs.results import Results
from cosim.results.recorder import Recorder
from cosim.results.rows import StepRecord
from cosim.results.summary import run_caveats, summarise
from network.errors import InputError, suggest
from network.model import GridModel, unit_name
from network.prepare import prepare
from network.sources import load_grid
from network.taps import TapSchedule
from network.units import stated_capability
from scenarios.bid_file import read_bids

NO_DATE = pd.DatetimeIndex(["1970-01-01"], tz="UTC")  # every table has `time`, but this auction has none


def hold_auction(
    spec: str, bid_file: Path, model: str, pricing: str, interface: str, interface_price: float
) -> Results:
    for option, value, choices in (
        ("pricing", pricing, get_args(Pricing)),
        ("interface", interface, ("free", "fixed")),
    ):
        if value not in choices:
            raise InputError(f"--{option}: '{value}' is no choice here. {suggest(value, choices)}")
    if not math.isfinite(interface_price):
        raise InputError(f"--interface-price: {interface_price} is no price. Give a number.")
    net, assumptions = prepare(load_grid(spec).net, spec)
    bids = in_id_order(read_bids(bid_file, GridModel(net, spec)))
    units = _add_bid_units(net, bids)
    grid = GridModel(net, spec)
    rules = MarketRules(model, (), cast(Pricing, pricing), interface_price, interface == "fixed")
    curves = {bid.unit: stated_capability(grid, bid.unit) for bid in bids if bid.unit}

    dso = DSO(grid, rules)
    dso.auction = NodalAuction(
        grid, grid.injection(grid.stored_power()), bids, curves, interface_price, rules.fixed_interface
    )
    market = dso.clear()
    clearing = market.plans[model].clearing
    changes = dso.auction.flexibility.direction * clearing.accepted
    deliveries = [
        Delivery(unit, 0.0, 0.0, change.real, change.imag) for unit, change in zip(units, changes, strict=True)
    ]
    # A gen's reactive limits follow its own power, so its awards cannot be left to the bids' sgens.
    for row, baseline_mw in zip(dso.auction.generators.matrix, dso.auction.generators.baseline_mw, strict=True):
        own = [k for k, moves in enumerate(row) if moves]
        deliveries = [delivery for delivery in deliveries if delivery.unit not in {units[k] for k in own}]
        deliveries.append(Delivery(bids[own[0]].unit, baseline_mw, 0.0, baseline_mw + row @ clearing.accepted, 0.0))
    settlement = settle(dso.auction, clearing, clearing.accepted, rules.hours, rules.pricing)
    recorder = Recorder(grid, rules, NO_DATE)
    recorder.add(
        0,
        StepRecord(
            market,
            Assessor(TapSchedule(grid)).assess(0, grid.stored_power(), deliveries, market),
            settlement,
            deliveries,
        ),
    )

    tables = recorder.tables()
    about = {"job": "clear", "name": bid_file.name, "description": "One auction of one hour", "grid": spec, "seed": 0}
    summary = summarise(
        tables["steps"],
        **about,
        model=model,
        pricing=pricing,
        interface=interface,
        interface_price_eur_per_mwh=interface_price,
        timezone="UTC",
        step_minutes=60,
        caveats=run_caveats(grid, tables),
        assumptions=assumptions,
        clearing_seconds=recorder.clearing_seconds[model],
    )
    return Results(summary, net, tables)


def _add_bid_units(net: Any, bids: list[Bid]) -> list[str]:
    """Each bid gets an sgen that carries its award, so that the setpoints can be replayed."""
    if not bids:
        return []
    indices = pp.create_sgens(net, [bid.bus for bid in bids], 0.0, name=[f"bid {bid.bid}" for bid in bids])
    return [unit_name("sgen", index) for index in indices]
