"""The scenarios of the alternatives to a market. Each is the user's own, with other measures against congestion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agents.devices.base import Costs
from agents.market.models import DAY_AHEAD, TWO_STAGE
from agents.market.pricing import PAY_AS_BID
from agents.rules import DO_NOTHING, RULES
from network.errors import Faults, InputError, naming_source, suggest
from network.reinforcement import Branch
from scenarios.build.case import build_case
from scenarios.build.operators import is_compulsory
from scenarios.case import Case
from scenarios.loading import LoadedScenario
from scenarios.plugins.kinds import MODEL
from scenarios.plugins.resolver import name_of
from scenarios.schema.alternatives import AlternativesSpec, ReinforcementSpec
from scenarios.schema.controls import ControlsSpec, InvertersSpec
from scenarios.schema.markets import MarketSpec
from scenarios.schema.world import Processes
from scenarios.spelling import choice

TAPS = "taps"
CURVES = "inverter-curves"
CONTROLS = "controls"
REINFORCEMENT = "reinforcement"
MARKET = "market"
ALONE = (DO_NOTHING, TAPS, CURVES, CONTROLS, *(rule for rule in RULES if rule != DO_NOTHING), REINFORCEMENT, MARKET)
ON_TOP_OF_CONTROLS = ("pro-rata", REINFORCEMENT, MARKET)


@dataclass(frozen=True, kw_only=True)
class Alternative:
    name: str
    loaded: LoadedScenario  # before any reinforcement
    clearing: str  # its rule or the market, if it has one
    reinforces: bool
    notes: Sequence[str]  # on the measures that this grid cannot take


class Alternatives:
    """The first of `compared` does nothing, and all others are set against it."""

    def __init__(self, loaded: LoadedScenario) -> None:
        self.spec = loaded.scenario.alternatives or AlternativesSpec()
        self._loaded = loaded
        self._rules = {name: name for name in RULES} | {name_of(rule): rule for rule in self.spec.rules}
        with naming_source(loaded.label):
            _refuse_what_rules_cannot_do(loaded)
            measures = self._read_names()
        build_case(loaded)  # so that a fault of the scenario is not taken for a measure that does not apply
        self._probes: dict[tuple[str, bool], Case | str] = {}
        self.compared = [self._alternative(name, parts) for name, parts in measures.items()]
        self.case = build_case(self.compared[0].loaded)
        for alternative in self.compared[1:]:
            if alternative.loaded.scenario.market.parameters:
                self._check_parameters(alternative)

    def _check_parameters(self, alternative: Alternative) -> None:
        try:
            build_case(replace(alternative.loaded, label=f"{self._loaded.label}: the alternative '{alternative.name}'"))
        except InputError as fault:
            key = f"alternatives.parameters.{alternative.clearing}"
            raise InputError(str(fault).replace("market.parameters", key).replace("market.model", key)) from None

    @property
    def has_own_controls(self) -> bool:
        stated = self._loaded.scenario.controls
        return stated.taps != "fixed" or bool(stated.inverters) or stated.der_controllers is True

    @property
    def renewable_costs(self) -> Costs:
        """Of an inverter that follows a curve and is no device."""
        stated = self._loaded.scenario.costs
        return Costs(*stated.of("renewable"), stated.reactive_eur_per_mvarh)

    @property
    def units_on_curves(self) -> list[int]:
        """Their positions among the grid's units."""
        case = self._probes.get((CURVES, False))
        curves = case.area.operator.rules.curves if isinstance(case, Case) else None
        return np.asarray(curves.units).tolist() if curves else []

    def _read_names(self) -> dict[str, list[str]]:
        spec = self.spec
        own = [name_of(rule) for rule in spec.rules if rule not in RULES]
        known = [*ALONE, *own]
        faults = [
            f"alternatives.rules: two alternatives are called '{name}'. Rename the class."
            for name in own
            if [other.lower() for other in known].count(name.lower()) > 1
        ]
        faults += [
            f"alternatives.parameters: '{name}' is no rule. {suggest(name, self._rules)}"
            for name in spec.parameters
            if choice(name, self._rules) not in self._rules
        ]
        measures = {DO_NOTHING: [DO_NOTHING]}
        for text in spec.compared or [*known, *(f"{CONTROLS}+{measure}" for measure in ON_TOP_OF_CONTROLS)]:
            parts = list(dict.fromkeys(choice(part, known) for part in text.split("+")))
            place = "alternatives.compared (--only)"
            faults += [
                f"{place}: '{part}' is no measure. {suggest(part, known)}" for part in parts if part not in known
            ]
            if len(clearing := [part for part in parts if part == MARKET or part in self._rules]) > 1:
                faults.append(f"{place}: '{text}' joins {' and '.join(clearing)}. Keep one rule or the market.")
            measures["+".join(parts)] = parts
        if faults:
            raise Faults(*dict.fromkeys(faults))
        return measures

    def _alternative(self, name: str, measures: Sequence[str]) -> Alternative:
        market = self._market(measures)
        controls: dict[str, Any] = {}
        notes = []
        for measure in (TAPS, CURVES):
            if measure in measures or CONTROLS in measures:
                looks_ahead = measure == TAPS and market.horizon_steps > 1
                if isinstance(found := self._probe(measure, looks_ahead), str):
                    notes.append(found)
                else:
                    controls |= self._controls(measure, looks_ahead)
        return Alternative(
            name=name,
            loaded=self._with(name, market, controls),
            clearing=next((part for part in measures if part != DO_NOTHING and part in (MARKET, *self._rules)), ""),
            reinforces=REINFORCEMENT in measures,
            notes=notes,
        )

    def _market(self, measures: Sequence[str]) -> MarketSpec:
        loaded = self._loaded.without_comparison()
        stated = loaded.scenario.market.model_copy(update={"truthful_twin": False, "step_by_step_twin": False})
        stated = stated.model_copy(update={"risk_ladder": []})
        if MARKET in measures:
            is_rule = is_compulsory(stated, loaded.inputs)
            return stated.model_copy(update={"model": MarketSpec().model, "parameters": {}} if is_rule else {})
        name = next((measure for measure in measures if measure in self._rules), DO_NOTHING)
        by_rule = {choice(rule, self._rules): values for rule, values in self.spec.parameters.items()}
        own = stated.parameters if stated.model == self._rules[name] else {}
        return stated.model_copy(
            update={
                "model": self._rules[name],
                "parameters": own | by_rule.get(name, {}),
                "pricing": PAY_AS_BID,
                "pricing_parameters": {},
                "coordination": MarketSpec().coordination,
                "horizon_steps": 1,
                "clear_every_steps": None,
            }
        )

    def _controls(self, measure: str, looks_ahead: bool) -> dict[str, Any]:
        """Those that the scenario states, or else the defaults."""
        stated = self._loaded.scenario.controls
        if measure == CURVES:
            default_curves = None if stated.der_controllers is True else InvertersSpec()
            return {"inverters": stated.inverters or default_curves, "der_controllers": stated.der_controllers}
        default = "local" if looks_ahead else "optimised"
        keys = {key: getattr(stated, key) for key in ("trafos", "shunts", "bands", "tap_cost_eur", "tap_moves_per_day")}
        return keys | {"taps": default if stated.taps == "fixed" else stated.taps}

    def _probe(self, measure: str, looks_ahead: bool) -> Case | str:
        """The case with this control alone, or why the grid cannot have it."""
        if (measure, looks_ahead) not in self._probes:
            loaded = self._with(measure, self._market(()), self._controls(measure, looks_ahead))
            try:
                self._probes[measure, looks_ahead] = build_case(loaded)
            except InputError as fault:
                reason = str(fault).removeprefix(f"{loaded.label}: ")
                self._probes[measure, looks_ahead] = f"'{measure}' is left out ({reason.rstrip('.')})."
        return self._probes[measure, looks_ahead]

    def _with(self, name: str, market: MarketSpec, controls: Mapping[str, Any]) -> LoadedScenario:
        """It leaves out the work that changes no award."""
        scenario = self._loaded.scenario
        # The controllers' profiles are part of the day, and no measure.
        days = ControlsSpec(
            const_controllers=scenario.controls.const_controllers,
            der_controllers="profiles" if scenario.controls.der_controllers else False,
        )
        sections = {
            "market": market,
            "controls": days.model_copy(update=controls),
            "alternatives": None,
            "processes": Processes(),
            "uncertainty": scenario.uncertainty.model_copy(update={"validation_samples": 0}),
            "tso": scenario.tso.model_copy(update={"region_every_minutes": 0}),
        }
        return replace(
            self._loaded, name=f"{self._loaded.name} ({name})", scenario=scenario.model_copy(update=sections)
        )


def reinforced(loaded: LoadedScenario, added: Mapping[Branch, int]) -> LoadedScenario:
    specs = [
        ReinforcementSpec.model_validate({"element": e, "index": i, "added": n}) for (e, i), n in sorted(added.items())
    ]
    scenario = loaded.scenario
    return replace(loaded, scenario=scenario.model_copy(update={"reinforcements": [*scenario.reinforcements, *specs]}))


def _refuse_what_rules_cannot_do(loaded: LoadedScenario) -> None:
    scenario = loaded.scenario
    market = scenario.market
    reasons: dict[str, Any] = {
        "security: the rules know only the intact grid. Remove the section.": scenario.security,
        'tso.orders: the rules deliver no order of a TSO. Set it to "none".': scenario.tso.orders != "none",
        'market.interface: the rules do not balance what they cut. Set it to "free".': market.interface == "fixed",
        "simulators: outside simulators are not run more than once. Store their values as [series].": scenario.simulators,
        f"market.model: '{market.model}' has costs of its own, which cannot be set beside a rule's. Use 'ac'.": market.model
        in (DAY_AHEAD, TWO_STAGE),
    }
    reasons["market.parameters: the market takes none. A rule's go in alternatives.parameters.RULE."] = (
        market.parameters and not MODEL.is_class(market.model)
    )
    if found := [reason for reason, applies in reasons.items() if applies]:
        raise Faults(*found)
