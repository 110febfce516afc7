"""One auction on a grid as it is stored. Its awards are delivered in full."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from agents.assessment import Assessor
from agents.coordination.distribution import COMMON
from agents.dso import DSO
from agents.market.auction import NodalAuction, in_id_order
from agents.market.bids import Bid
from agents.messages import Delivery
from cosim.jobs.results import Results
from cosim.jobs.single_hour import HOUR, record_hour
from cosim.results.rows import StepRecord
from cosim.results.summary import security_facts
from network.arrays import Floats
from network.errors import naming_source, shorten
from network.model import GridModel, unit_name
from network.phases import ALL_PHASES
from network.phases.choice import with_phases
from network.phases.data import set_phase
from network.prepare import prepare
from network.schedule import GridSchedule
from network.sources import GridSpec, grid_name, load_grid
from network.taps import enable_taps
from network.units import stated_capability
from scenarios.bid_file import SinglePhaseBid, read_bids
from scenarios.build.controls import build_taps, controlled_trafos, power_flow_of
from scenarios.build.operators import build_dso, energy_prices
from scenarios.build.security import build_security
from scenarios.input_files import files_of_section
from scenarios.inputs import Inputs
from scenarios.loading import from_objects
from scenarios.options import checked_phases, checked_ratings
from scenarios.schema.controls import ControlsSpec
from scenarios.schema.markets import MarketSpec
from scenarios.schema.security import SecuritySpec


def hold_auction(
    spec: GridSpec,
    source: Path | pd.DataFrame,
    options: Mapping[str, Any],
    outages: Mapping[str, Any] | None = None,
    tap_control: str = "fixed",
    phases: str | int = "auto",
    ratings: str | None = None,
) -> Results:
    """`options` are keys of a scenario's [market], and `outages` of its [security]."""
    market_spec, held = from_objects(MarketSpec, options, "options")
    hour = replace(HOUR, inputs=Inputs(held=held))
    name = grid_name(spec)
    controls, _ = from_objects(ControlsSpec, {"taps": tap_control, "tap_cost_eur": 0.0}, "options")
    read = load_grid(spec).net
    controlled = controlled_trafos(controls, read, off_load_too=True)
    enabled = enable_taps(read, controlled)
    net, assumptions = prepare(read, name, checked_ratings(ratings))
    assumptions += enabled
    stored = GridModel(net, name)
    stated = read_bids(source, stored)
    bids = _within_enforced_limits(in_id_order(stated), stored, assumptions)
    carriers = _add_carriers(net, bids, {bid.bid: bid.phase for bid in stated if isinstance(bid, SinglePhaseBid)})
    chosen = checked_phases(phases)
    balanced_only = ["--n-1"] * (outages is not None) + ["--coordination"] * (market_spec.coordination != COMMON)
    with naming_source(name):
        grid = with_phases(GridModel(net, name), chosen, assumptions, balanced_only)
    schedule = GridSchedule(grid)
    taps = build_taps(controls, controlled, (), grid, hour, assumptions)
    taps = taps and replace(taps, moves_per_day=None)
    power_flow = power_flow_of(schedule, taps)
    prices = energy_prices(market_spec, hour, assumptions)
    security_spec = None if outages is None else from_objects(SecuritySpec, outages, "security")[0]
    with naming_source(name):
        security = build_security(security_spec, grid, assumptions)
    dso = build_dso(
        market_spec, {}, schedule, power_flow, hour, prices, None, 0, assumptions, security, taps, prefix=""
    )
    assert isinstance(dso, DSO), "no option of a single auction gives it a horizon"

    capabilities = {bid.unit: stated_capability(grid, bid.unit) for bid in bids if bid.unit}
    dso.open_auction(0, grid.stored_power(), bids, capabilities, carriers)
    market = dso.clear(None)
    rules = dso.rules
    deliveries = _in_full(dso.auction, market.plans[rules.model].clearing.accepted)
    assessor = Assessor(
        schedule=schedule, power_flow=power_flow, changers=taps.changers if taps else None, security=security
    )
    assessment = assessor.assess(0, grid.stored_power(), deliveries, market)
    record = StepRecord(
        step=0,
        market=market,
        assessment=assessment,
        settlement=dso.settle(deliveries),
        deliveries=deliveries,
        carriers=carriers,
    )
    files = files_of_section(market_spec, hour.inputs)
    summary, tables = record_hour(
        grid,
        rules,
        record,
        job="clear",
        name=source.name if isinstance(source, Path) else "bids",
        description="One auction of one hour",
        interface=market_spec.interface,
        interface_price_eur_per_mwh=prices[0],
        **security_facts(security),
        assumptions=[*assumptions, *files.notes],
    )
    return Results(summary, grid.replay_net, tables, files)


def _within_enforced_limits(bids: Sequence[Bid], grid: GridModel, assumptions: list[str]) -> list[Bid]:
    """Under `enforce_p_lims` a unit cannot pass its range, so its dearest bids are cut to what is left of that."""
    used_mw = defaultdict[tuple[str, str], float](float)
    cut = {}
    for bid in sorted((bid for bid in bids if bid.unit and not bid.reactive), key=lambda bid: bid.sign * bid.price):
        k = grid.unit_position[bid.unit]
        limit_mw = grid.unit_limits.enforced_p_range(k)[bid.direction == "up"]
        room_mw = max(bid.sign * (limit_mw - grid.stored_power()[k].real) - used_mw[bid.unit, bid.direction], 0.0)
        if bid.quantity > room_mw:
            least_mw = bid.quantity * bid.min_acceptance_ratio
            quantity = float(room_mw) if least_mw <= room_mw else 0.0
            cut[bid.bid] = replace(
                bid, quantity=quantity, min_acceptance_ratio=least_mw / quantity if quantity else 0.0
            )
        used_mw[bid.unit, bid.direction] += cut.get(bid.bid, bid).quantity
    if cut:
        assumptions.append(
            f"Bid {shorten(sorted(cut), 5)} is cut to its unit's range, which the stored option enforce_p_lims holds."
        )
    return [cut.get(bid.bid, bid) for bid in bids]


def _add_carriers(net: Any, bids: Sequence[Bid], phases: Mapping[str, str]) -> dict[str, str]:
    """By bid, a new sgen that carries its award, so that the setpoints can be replayed.

    A generator carries its own, for pandapower's limits and curves follow its power. A gen has no reactive setpoint.
    """
    others = [bid for bid in bids if not bid.unit.startswith("sgen:" if bid.reactive else ("sgen:", "gen:"))]
    if not others:
        return {}
    indices = pp.create_sgens(net, [bid.bus for bid in others], 0.0, name=[f"bid {bid.bid}" for bid in others])
    if set(own := [phases.get(bid.bid, ALL_PHASES) for bid in others]) != {ALL_PHASES}:
        set_phase(net, "sgen", indices, own)
    return {bid.bid: unit_name("sgen", index) for bid, index in zip(others, indices, strict=True)}


def _in_full(auction: NodalAuction, accepted: Floats) -> list[Delivery]:
    grid = auction.grid
    before = grid.unit_sign * auction.unit_power
    after = grid.unit_sign * auction.unit_power_with(accepted)
    units = {unit: grid.unit_position[unit] for unit in map(auction.carrier_of, auction.bids)}
    return [
        Delivery(
            unit=unit,
            baseline_p_mw=before[k].real,
            baseline_q_mvar=before[k].imag,
            p_mw=after[k].real,
            q_mvar=after[k].imag,
        )
        for unit, k in units.items()
    ]
