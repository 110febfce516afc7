"""The rows that one step adds to each table. docs/reference/results.md describes the columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

from agents.assessment import Assessment
from agents.market.envelopes import UNLIMITED_MW
from agents.market.pricing import PAY_AS_BID
from agents.market.result import PRICE_COMPONENTS, NodalClearing
from agents.market.settlement import Settlement
from agents.messages import ActivationRequest, Delivery, Feedback, MarketResult, Region, Transit
from agents.operator import MarketRules
from cosim.results.phase_rows import Columns, PhaseRows
from cosim.results.schema import COLUMNS, type_of
from network.arrays import Floats
from network.limits import Limit
from network.model import GridModel, unit_name
from network.outages import Outage
from network.phases.grid import PhaseGrid
from network.powerflow.security import OperatingPoint, Verdict
from network.regions.shapes import distance_to
from network.schedule import Settings
from network.uncertainty.dispatch import ViolationCounts
from network.uncertainty.statistics import Share
from network.unit_limits import NEGLIGIBLE_MVA, UnitViolation

ENERGY_BALANCES = ("unmet_mwh", "drained_mwh", "deferred_mwh")


@dataclass(frozen=True, kw_only=True)
class StepRecord:
    step: int
    market: MarketResult
    assessment: Assessment
    settlement: Settlement
    deliveries: list[Delivery]
    carriers: Mapping[str, str] = field(default_factory=dict)  # by bid: the unit that moves, if it is not the bid's own
    region: Region | None = None
    order: ActivationRequest | None = None
    feedback: Sequence[Feedback] = ()
    transits: Sequence[Transit] = ()
    outside: Mapping[tuple[str, str], Any] = field(default_factory=dict)  # by simulator and attribute
    states: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def clearing(self) -> NodalClearing:
        return self.market.plans[self.market.model].clearing


def _texts(values: Iterable[str | None]) -> np.ndarray:
    return np.fromiter(values, dtype=object)


def _one_row(**cells: Any) -> Columns:
    """A figure that is missing is NaN, never zero."""
    return {
        name: _texts([cell]) if isinstance(cell, str) else np.array([np.nan if cell is None else cell])
        for name, cell in cells.items()
    }


def _number(figure: float | None) -> float:
    return np.nan if figure is None else figure


def _tso_figures(region: Region | None, order: ActivationRequest | None) -> dict[str, Any]:
    wanted, ordered = (order.wanted, order.ordered) if order else np.full((2, 2), np.nan)
    return {
        "region_status": region.status if region else "",
        "region_detail": region.detail if region else "",
        "region_confirmed": bool(region and region.confirmed),
        "region_availability": region.availability if region else None,
        "wanted_p_mw": wanted[0],
        "wanted_q_mvar": wanted[1],
        "ordered_p_mw": ordered[0],
        "ordered_q_mvar": ordered[1],
        "order_cut_back": not np.array_equal(wanted, ordered, equal_nan=True),
    }


def _region_miss(region: Region | None, cleared: Verdict) -> float | None:
    """How far a cleared exchange that pandapower finds secure lies outside the region, which should hold it."""
    if region is None or region.status != "found" or not cleared.secure:
        return None
    return distance_to(
        region.vertices.joined(), complex(cleared.interface_p_mw or 0.0, cleared.interface_q_mvar or 0.0)
    )


def _settled(verdict: Verdict) -> OperatingPoint:
    assert verdict.settled, "a power flow states the point that it has checked"
    return verdict.settled


def _concentration(feedback: Sequence[Feedback]) -> float | None:
    """The Herfindahl-Hirschman index of accepted active power."""
    accepted = np.array([own.accepted_mw for own in feedback])
    return float(((100 * accepted / accepted.sum()) ** 2).sum()) if accepted.any() else None


def _n_1_verdicts(assessment: Assessment) -> dict[str, bool]:
    if not (found := assessment.contingencies):
        return {}
    without = assessment.without_market.secure and all(one.without_market_secure for one in found)
    return {
        "n_1_secure": assessment.delivered.secure and all(one.verdict.secure for one in found),
        "without_market_n_1_secure": without,
    }


def _control_figures(assessment: Assessment, rules: MarketRules) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    if moves := assessment.tap_moves:
        figures |= {"tap_moves": moves["delivered"], "without_market_tap_moves": moves["without_market"]}
    if rules.curves:
        figures["inverter_cut_mwh"] = assessment.delivered.inverter_cut_mw * rules.hours
        figures["without_market_inverter_cut_mwh"] = assessment.without_market.inverter_cut_mw * rules.hours
    return figures | {"hunting": "; ".join(assessment.delivered.hunting)} if figures else {}


def _comfort(deliveries: Sequence[Delivery]) -> dict[str, float]:
    lost = [delivery.comfort.comfort_lost_kelvin_hours for delivery in deliveries if delivery.comfort]
    return {"comfort_lost_kelvin_hours": sum(lost)} if lost else {}


def _typed(columns: Mapping[str, list[Any]]) -> Columns:
    return {name: np.array(cells, type_of(name)) for name, cells in columns.items()}


def _attributes(objects: Sequence[Any], table: str, others: Sequence[str] = ()) -> Columns:
    """The table's columns, but for `others`."""
    names = [name for name in COLUMNS[table] if name not in ("time", *others)]
    return _typed({name: [getattr(one, name) for one in objects] for name in names})


def _envelopes(envelopes: Mapping[str, tuple[float, float]]) -> Columns:
    elements, indices, phases = zip(*((*name.split(":"), "")[:3] for name in envelopes), strict=True)
    limits_mw = np.array(list(envelopes.values()))
    least_mw, most_mw = np.where(np.abs(limits_mw) < UNLIMITED_MW, limits_mw, np.nan).T
    places = {"element": _texts(elements), "index": np.array(indices, int), "phase": _texts(phases)}
    return places | {"min_p_mw": least_mw, "max_p_mw": most_mw}


def _outside(values: Mapping[tuple[str, str], Any]) -> Columns:
    """A number stands in `value`, and anything else in `text`."""
    names = sorted(values)
    numbers = {name: float(value) for name, value in values.items() if isinstance(value, Real | np.bool_)}
    columns = {
        "simulator": [simulator for simulator, _ in names],
        "attribute": [attribute for _, attribute in names],
        "value": [numbers.get(name, np.nan) for name in names],
        "text": ["" if name in numbers or values[name] is None else str(values[name]) for name in names],
    }
    return _typed(columns)  # type: ignore[arg-type]


class StepRows:
    def __init__(self, grid: GridModel, rules: MarketRules) -> None:
        self._grid = grid
        self._rules = rules
        self._price_parts = PRICE_COMPONENTS if rules.security else PRICE_COMPONENTS[:-1]
        self._live = grid.nodes_at(grid.bus_node[grid.bus_node >= 0]).ravel()
        self._phases = PhaseRows(grid) if isinstance(grid, PhaseGrid) else None
        self._home = {bus: grid.home_bus(bus) for bus in grid.node_of}
        self._units = {name: grid.units[name].to_numpy() for name in ("element", "index")}
        self._rated = {name: grid.limits.rated[name].to_numpy() for name in ("element", "index")}

    def of(self, record: StepRecord) -> Iterator[tuple[str, Columns]]:
        yield "steps", self._steps(record)
        yield "setpoints", self._setpoints(record)
        yield "buses", self._buses(record)
        yield "branches", self._branches(record)
        yield "bids", self._bids(record)
        yield "limits", self._limits(record.clearing)
        yield "regions", self._regions(record.region)
        if self._phases:
            yield from self._phases.tables(record.assessment, record.clearing)
        if violations := self._unit_violations(record):
            yield "unit_violations", _attributes(violations, "unit_violations")
        for table, columns in (record.market.rows | record.settlement.rows).items():
            yield table, _typed(columns)
        if record.assessment.contingencies:
            yield "contingencies", self._contingencies(record)
        if record.clearing.envelopes:
            yield "envelopes", _envelopes(record.clearing.envelopes)
        if record.clearing.interfaces:
            yield "interfaces", _attributes(record.clearing.interfaces, "interfaces")
        if record.clearing.stored:
            yield "storage", self._by_unit(record.clearing.stored, "storage")
        if heated := {delivery.unit: delivery.comfort for delivery in record.deliveries if delivery.comfort}:
            yield "buildings", self._by_unit(heated, "buildings")
        if record.feedback:
            yield "agents", _attributes(sorted(record.feedback, key=lambda own: own.agent), "agents")
        if record.transits:
            yield "messages", _attributes(record.transits, "messages")
        if record.outside:
            yield "simulators", _outside(record.outside)
        if violation_counts := record.assessment.violation_counts.get(record.market.model):
            yield "risks", self._risks(record, violation_counts)
        for name, level in self._risk_levels(record.market).items():
            figures = self._model_figures(record, name)
            kept = [column for column in figures if "cost" in column or "risk" in column or column == "shortfall"]
            yield "risk_steps", _one_row(epsilon=level, **{column: figures[column] for column in kept})
        for model in record.market.plans if self._rules.compared_models else ():
            figures = self._model_figures(record, model) | {
                "cleared_payments_eur": record.market.plans[model].payments_eur
            }
            if found := record.assessment.contingencies:
                figures["n_1_secure"] = record.assessment.cleared[model].secure and all(
                    one.cleared_secure[model] for one in found
                )
            yield "model_steps", _one_row(model=model, **figures, **self._extremes(record.assessment.cleared[model]))
            yield "model_buses", self._model_buses(record, model)

    def _limit_columns(self, limits: Sequence[Limit]) -> Columns:
        return {
            "element": _texts(limit.element for limit in limits),
            "index": np.array([limit.index for limit in limits], dtype=int),
            "limit": _texts(limit.column for limit in limits),
            **({"phase": _texts(limit.phase for limit in limits)} if self._phases else {}),
        }

    def _contingencies(self, record: StepRecord) -> Columns:
        screened = record.clearing.screened
        rows = [
            {
                "element": one.element,
                "index": one.index,
                **self._extremes(one.verdict),
                "cleared_secure": one.cleared_secure[record.market.model],
                "without_market_secure": one.without_market_secure,
                "screened_in": (name := str(Outage(one.element, one.index))) in screened,
                "given_up": name in record.clearing.given_up,
                "binding": screened.get(name, False),
            }
            for one in record.assessment.contingencies
        ]
        return _typed({name: [row[name] for row in rows] for name in rows[0]})

    def _by_unit(self, objects: Mapping[str, Any], table: str) -> Columns:
        positions = sorted(self._grid.unit_position[unit] for unit in objects)
        ordered = [objects[unit] for unit in self._grid.units.index[positions]]
        return {name: cells[positions] for name, cells in self._units.items()} | _attributes(
            ordered, table, list(self._units)
        )

    def _unit_violations(self, record: StepRecord) -> list[UnitViolation]:
        found = list(record.assessment.delivered.unit_violations)
        for delivery in record.deliveries:
            if delivery.over_rating_mw > NEGLIGIBLE_MVA or delivery.unmet_mwh > NEGLIGIBLE_MVA:
                k = self._grid.unit_position[delivery.unit]
                found += [
                    UnitViolation(self._units["element"][k], int(self._units["index"][k]), limit, excess)
                    for limit, excess in (("rating_mw", delivery.over_rating_mw), ("e_mwh", delivery.unmet_mwh))
                    if excess > NEGLIGIBLE_MVA
                ]
        return found

    def _risk_levels(self, market: MarketResult) -> dict[str, float | None]:
        """By plan. The ladder's plans are named after their levels."""
        if not self._rules.risk:
            return {}
        ladder = {name: None if name == "none" else float(name) for name in market.ladder}
        return ladder | {market.model: self._rules.risk.epsilon}

    def _extremes(self, verdict: Verdict, prefix: str = "") -> dict[str, Any]:
        vm_pu = verdict.vm_pu[self._live]
        figures = {
            "secure": verdict.secure,
            "converged": verdict.converged,
            "vm_min_pu": vm_pu.min(),
            "vm_max_pu": vm_pu.max(),
            "loading_max_percent": verdict.loading_percent.max(initial=0.0),
            "voltage_excess_pu": verdict.voltage_excess_pu,
            "loading_excess_percent": verdict.loading_excess_percent,
            "violated_limit": verdict.violated_limit or "",
            "interface_p_mw": verdict.interface_p_mw,
            "interface_q_mvar": verdict.interface_q_mvar,
            "losses_mw": verdict.losses_mw,
            **(self._phases.extremes(verdict) if self._phases else {}),
        }
        return {prefix + name: figure for name, figure in figures.items()}

    def _interface_cost(self, step: int, verdict: Verdict, baseline: Verdict) -> float:
        price = self._rules.energy_prices[step]
        change_mw = _number(verdict.interface_p_mw) - _number(baseline.interface_p_mw)
        return price * change_mw * self._rules.hours if price else 0.0

    def _true_cost(self, record: StepRecord) -> dict[str, float]:
        """Against the day without the market, whatever was bid. A market with recourse has costs of its own."""
        if self._rules.has_recourse or not record.feedback:
            return {}
        import_eur = self._interface_cost(record.step, record.assessment.delivered, record.assessment.without_market)
        moves = record.assessment.tap_moves
        taps_eur = (
            taps.cost_eur_per_move * (moves["delivered"] - moves["without_market"])
            if (taps := self._rules.taps)
            else 0.0
        )
        return {"true_cost_eur": import_eur + taps_eur + sum(delivery.true_cost_eur for delivery in record.deliveries)}

    def _model_figures(self, record: StepRecord, model: str) -> dict[str, Any]:
        """A model's clearing against the AC power flow of that same clearing."""
        plan = record.market.every_plan[model]
        verdict = record.assessment.cleared[model]
        clearing = plan.clearing
        hours = self._rules.hours
        awarded = np.flatnonzero(clearing.accepted)
        bids = [record.market.bids[k] for k in awarded.tolist()]
        accepted = clearing.accepted[awarded]
        cost = float(np.array([bid.sign * bid.price for bid in bids]) @ accepted * hours)
        interface_cost = self._interface_cost(record.step, verdict, record.assessment.forecast)
        energy = np.array([0.0 if bid.reactive else bid.sign for bid in bids]) * accepted * hours
        vm_error = np.abs(clearing.vm_pu - verdict.vm_pu)[self._live]
        loading_error = np.abs(clearing.loading_percent - verdict.loading_percent)
        taps = self._rules.taps
        tap_cost = taps.cost_eur_per_move * record.assessment.tap_moves[model] if taps else 0.0
        return {
            "status": clearing.status,
            "status_detail": clearing.detail,
            "iterations": clearing.iterations,
            "cost_eur": cost,
            "interface_cost_eur": interface_cost,
            **({"tap_cost_eur": tap_cost} if taps else {}),
            "total_cost_eur": cost + interface_cost + tap_cost,
            "up_mwh": energy[energy > 0].sum(),
            "down_mwh": np.abs(energy[energy < 0].sum()),
            "shortfall": clearing.shortfall,
            "shortfall_limit": plan.shortfall_limit or "",
            "shortfall_mw": plan.shortfall_mw,
            "binding_limits": "; ".join(
                dict.fromkeys(str(self._grid.limits.names[int(row)]) for row in clearing.binding)
            ),
            "model_vm_rmse_pu": np.sqrt(np.mean(vm_error**2)),
            "model_vm_error_pu": vm_error.max(),
            "model_loading_rmse_percent": np.sqrt(np.mean(loading_error**2)) if len(loading_error) else None,
            "model_loading_error_percent": loading_error.max(initial=0.0),
            "cone_gap_mva": clearing.cone_gap_mva,
            **self._risk_figures(record.assessment.violation_counts.get(model)),
            **clearing.figures,
        }

    def _risk_figures(self, violation_counts: ViolationCounts | None) -> dict[str, Any]:
        if violation_counts is None:
            return {}
        row, most = max(violation_counts.by_limit.items(), key=lambda entry: entry[1], default=(None, 0))
        return {
            **Share.of(most, violation_counts.draws).columns("worst_limit_risk"),
            "riskiest_limit": "" if row is None else str(self._grid.limits.names[int(row)]),
            **Share.of(violation_counts.joint, violation_counts.draws).columns("joint_risk"),
        }

    def _risks(self, record: StepRecord, violation_counts: ViolationCounts) -> Columns:
        """The limits that bind, or that some draw broke."""
        limits = self._grid.limits
        binding = {int(limits.first_row[int(row)]) for row in record.clearing.binding}
        rows = sorted(binding | set(map(int, violation_counts.by_limit)))
        margin = record.market.plans[record.market.model].margin
        shares = [Share.of(violation_counts.by_limit.get(str(row), 0), violation_counts.draws) for row in rows]
        return self._limit_columns([limits.names[row] for row in rows]) | {
            "binding": np.isin(rows, list(binding)),
            "margin": np.zeros(len(rows)) if margin is None else (margin / limits.scale)[rows],
            "risk": np.array([share.value for share in shares]),
            "risk_low": np.array([share.low for share in shares]),
            "risk_high": np.array([share.high for share in shares]),
        }

    def _steps(self, record: StepRecord) -> Columns:
        assessment = record.assessment
        settlement = record.settlement
        payments = settlement.payment_eur.sum()
        pricing = PAY_AS_BID if settlement.as_bid else self._rules.pricing
        figures = {
            **self._extremes(assessment.delivered),
            "cleared_secure": assessment.cleared[record.market.model].secure,
            **self._extremes(assessment.baseline, "baseline_"),
            **self._extremes(assessment.without_market, "without_market_"),
            **{name: sum(map(attrgetter(name), record.deliveries), 0.0) for name in ENERGY_BALANCES},
            **_n_1_verdicts(assessment),
            **_control_figures(assessment, self._rules),
            **_comfort(record.deliveries),
            "pricing": pricing if self._rules.traits.compensated else "unpaid",
            "energy_price_eur_per_mwh": self._rules.energy_prices[record.step],
            "payments_eur": payments,
            "make_whole_eur": settlement.make_whole_eur.sum(),
            "concentration": _concentration(record.feedback),
            "dso_cost_eur": payments + self._interface_cost(record.step, assessment.delivered, assessment.baseline),
            "carried_over_cost_eur": self._interface_cost(record.step, assessment.baseline, assessment.without_market),
            **self._true_cost(record),
            **self._model_figures(record, record.market.model),
            **_tso_figures(record.region, record.order),
            "region_miss_mva": _region_miss(record.region, assessment.cleared[record.market.model]),
        }
        return _one_row(**figures)

    def _setpoints(self, record: StepRecord) -> Columns:
        assessment = record.assessment
        baseline = _settled(assessment.baseline)
        delivered = _settled(assessment.delivered)
        energy = np.full(len(self._grid.units), np.nan)
        cost_eur = np.zeros(len(self._grid.units))
        units = np.array([self._grid.unit_position[delivery.unit] for delivery in record.deliveries], dtype=int)
        energy[units] = np.array([delivery.energy_mwh for delivery in record.deliveries], dtype=float)  # None is NaN
        cost_eur[units] = [delivery.true_cost_eur for delivery in record.deliveries]
        columns = self._units | {
            "baseline_p_mw": baseline.p_mw,
            "baseline_q_mvar": baseline.q_mvar,
            "p_mw": delivered.p_mw,
            "q_mvar": delivered.q_mvar,
            "energy_mwh": energy,
            "without_market_p_mw": _settled(assessment.without_market).p_mw,
            "device_cost_eur": cost_eur,
        }
        columns = self._with_settings(columns, delivered.settings) if delivered.settings else columns
        return self._phases.with_stand_ins(columns, delivered.unit_power) if self._phases else columns

    def _with_settings(self, columns: Columns, settings: Settings) -> Columns:
        """A setting stands in its unit's row, or in a row of its own."""
        rows = dict(self._grid.unit_position)
        others = [one for one in settings if unit_name(one.element, one.index) not in rows]
        rows |= {unit_name(one.element, one.index): k for k, one in enumerate(others, start=len(rows))}
        added: dict[str, Any] = {
            "element": _texts(one.element for one in others),
            "index": np.array([one.index for one in others], int),
        }
        columns = {name: np.append(cells, added.get(name, [np.nan] * len(others))) for name, cells in columns.items()}
        for one in settings:
            columns.setdefault(one.column, np.full(len(rows), np.nan))[rows[unit_name(one.element, one.index)]] = (
                one.value
            )
        return columns

    def _price_components(self, clearing: NodalClearing) -> tuple[Floats, Floats]:
        unknown = np.full((len(self._price_parts), self._grid.size), np.nan)
        if not (prices := clearing.prices):
            return unknown, unknown
        unheld = np.zeros((len(unknown) - len(prices.active), self._grid.size))  # by a model that knows no outages
        return np.vstack([prices.active, unheld]), np.vstack([prices.reactive, unheld])

    def _buses(self, record: StepRecord) -> Columns:
        assessment = record.assessment
        clearing = record.clearing
        active, reactive = self._price_components(clearing)
        grid = self._grid
        cleared = assessment.cleared[record.market.model]
        voltages = {
            "vm_pu": grid.vm_at_buses(assessment.delivered.vm_pu),
            "va_degree": np.where(
                grid.bus_node >= 0, assessment.delivered.va_degree[grid.nodes_at(grid.bus_node)[0]], np.nan
            ),
            "baseline_vm_pu": grid.vm_at_buses(assessment.baseline.vm_pu),
            "without_market_vm_pu": grid.vm_at_buses(assessment.without_market.vm_pu),
            "cleared_vm_pu": grid.vm_at_buses(cleared.vm_pu),
            "model_vm_pu": grid.vm_at_buses(clearing.vm_pu),
            **({"unbalance_percent": self._phases.unbalance_percent(assessment.delivered)} if self._phases else {}),
        }
        by_node = {
            "price_eur_per_mwh": clearing.nodal_prices(),
            **{f"{name}_eur_per_mwh": row for name, row in zip(self._price_parts, active, strict=True)},
            "price_eur_per_mvarh": reactive.sum(axis=0),
            **{f"{name}_eur_per_mvarh": row for name, row in zip(self._price_parts, reactive, strict=True)},
        }
        shortfall = np.full(len(self._grid.buses), clearing.shortfall)
        return {
            "bus": self._grid.buses,
            **voltages,
            **{n: self._grid.at_buses(v) for n, v in by_node.items()},
            "shortfall": shortfall,
        }

    def _model_buses(self, record: StepRecord, model: str) -> Columns:
        clearing = record.market.plans[model].clearing
        grid = self._grid
        return {
            "model": _texts([model] * len(grid.buses)),
            "bus": grid.buses,
            "vm_pu": grid.vm_at_buses(record.assessment.cleared[model].vm_pu),
            "model_vm_pu": grid.vm_at_buses(clearing.vm_pu),
            "price_eur_per_mwh": grid.at_buses(clearing.nodal_prices()),
        }

    def _branches(self, record: StepRecord) -> Columns:
        assessment = record.assessment
        return self._rated | {
            "loading_percent": assessment.delivered.loading_percent,
            "baseline_loading_percent": assessment.baseline.loading_percent,
            "without_market_loading_percent": assessment.without_market.loading_percent,
            "cleared_loading_percent": assessment.cleared[record.market.model].loading_percent,
            "model_loading_percent": record.clearing.loading_percent,
        }

    def _bids(self, record: StepRecord) -> Columns:
        bids = record.market.bids
        settlement = record.settlement
        columns = {name: _texts(map(attrgetter(name), bids)) for name in ("bid", "agent", "unit", "direction")}
        columns["bus"] = np.array([self._home[bid.bus] for bid in bids], dtype=int)
        reactive = np.array([bid.reactive for bid in bids], dtype=bool)
        quantity = np.array([bid.quantity for bid in bids])
        price = np.array([bid.price for bid in bids])
        for mine, power, energy in ((~reactive, "mw", "mwh"), (reactive, "mvar", "mvarh")):
            columns[f"quantity_{power}"] = np.where(mine, quantity, 0.0)
            columns[f"price_eur_per_{energy}"] = np.where(mine, price, np.nan)
            columns[f"accepted_{power}"] = np.where(mine, record.clearing.accepted, 0.0)
            columns[f"delivered_{power}"] = np.where(mine, settlement.delivered, 0.0)
            columns[f"settled_eur_per_{energy}"] = np.where(mine, settlement.price, np.nan)
        if self._phases:
            carriers = [record.carriers.get(bid.bid, bid.unit) for bid in bids]
            columns["phase"] = _texts(self._grid.units.phase[carriers])
        columns["min_acceptance_ratio"] = np.array([bid.min_acceptance_ratio for bid in bids], dtype=float)
        return columns | {
            "make_whole_eur": settlement.make_whole_eur,
            "penalty_eur": settlement.penalty_eur,
            "payment_eur": settlement.payment_eur,
        }

    def _limits(self, clearing: NodalClearing) -> Columns:
        limits = self._grid.limits
        shadow = dict[Any, float]()
        for row, multiplier in clearing.binding.items():
            limit = limits.names[int(row)]  # both ends of a branch may bind
            shadow[limit] = shadow.get(limit, 0.0) + multiplier * limits.scale[int(row)]
        return self._limit_columns(list(shadow)) | {
            "shadow_price_eur_per_h": np.array(list(shadow.values()), dtype=float)
        }

    def _regions(self, region: Region | None) -> Columns:
        vertices = region.vertices.joined() if region else np.zeros(0)
        limits = _texts(region.edge_limits if region else ())
        return {
            "vertex": np.arange(len(vertices)),
            "p_mw": vertices.real,
            "q_mvar": vertices.imag,
            "edge_limit": limits,
            "confirmed": np.full(len(vertices), bool(region and region.confirmed)),
        }
