"""Each table's columns, with their types. A column's name ends in its unit, and docs/reference/results.md describes them all."""

from collections.abc import Iterable

import pandas as pd

TIME = "datetime64[ns, UTC]"
_TEXTS = """agent alternative attribute bid binding_limits direction edge_limit element error fate fault figure kind limit
    method model name note phase pricing region_detail region_status riskiest_limit same_as season shortfall_limit simulator
    status status_detail stopped_by text unit violated_limit baseline_violated_limit without_market_violated_limit
    fresh_violated_limit generation_limit load_limit zone"""
_COUNTS = (
    "added bus delivery_step hour index iterations n period point secure_steps seed steps tightenings trafo vertex"
)
_FLAGS = """binding confirmed converged given_up order_cut_back pivotal region_confirmed screened_in secure shortfall timed_out
    baseline_converged baseline_secure cleared_secure without_market_converged without_market_secure"""
_TYPES: dict[str, type | str] = {
    **dict.fromkeys(("time", "generation_time", "load_time"), TIME),
    **dict.fromkeys(_TEXTS.split(), object),
    **dict.fromkeys(_COUNTS.split(), int),
    **dict.fromkeys(_FLAGS.split(), bool),
}


def _each(prefixes: Iterable[str], names: str) -> str:
    return " ".join(prefix + name for prefix in prefixes for name in names.split())


_VERDICT = """secure converged vm_min_pu vm_max_pu loading_max_percent voltage_excess_pu loading_excess_percent
    violated_limit interface_p_mw interface_q_mvar losses_mw"""
_COSTS = "cost_eur interface_cost_eur total_cost_eur"
_CLEARING = f"""status status_detail iterations {_COSTS} up_mwh down_mwh shortfall shortfall_limit shortfall_mw
    binding_limits model_vm_rmse_pu model_vm_error_pu model_loading_rmse_percent model_loading_error_percent cone_gap_mva"""
_PRICE_PARTS = ("price_", "energy_", "losses_", "congestion_", "voltage_")
_STORAGE = "charge_mw discharge_mw store_mwh release_mwh"

# The columns that a table always has. A model, a risk level or a schedule may add more.
_RUN = {
    "steps": f"""{_each(("", "baseline_", "without_market_"), _VERDICT)} cleared_secure unmet_mwh drained_mwh deferred_mwh
        pricing energy_price_eur_per_mwh payments_eur make_whole_eur concentration dso_cost_eur carried_over_cost_eur
        {_CLEARING} region_status region_detail region_confirmed region_availability region_miss_mva
        {_each(("wanted_", "ordered_"), "p_mw q_mvar")} order_cut_back""",
    "setpoints": "element index baseline_p_mw baseline_q_mvar p_mw q_mvar energy_mwh without_market_p_mw device_cost_eur",
    "buses": f"""bus vm_pu va_degree baseline_vm_pu without_market_vm_pu cleared_vm_pu model_vm_pu
        {_each(_PRICE_PARTS, "eur_per_mwh eur_per_mvarh")} shortfall""",
    "branches": f"element index {_each(('', 'baseline_', 'without_market_', 'cleared_', 'model_'), 'loading_percent')}",
    "bids": f"""bid agent unit direction bus {_each(("quantity_", "accepted_", "delivered_"), "mw mvar")}
        {_each(("price_", "settled_"), "eur_per_mwh eur_per_mvarh")} min_acceptance_ratio make_whole_eur penalty_eur
        payment_eur""",
    "limits": "element index limit shadow_price_eur_per_h",
    "regions": "vertex p_mw q_mvar edge_limit confirmed",
    "agents": "agent accepted_mw markup_eur_per_mwh payment_eur schedule_eur true_cost_eur profit_eur fault",
    "messages": "agent kind fate latency_seconds",
    "market_power": "element index limit agent relief_share residual_supply_index pivotal",
    "risks": "element index limit binding margin risk risk_low risk_high",
    "risk_steps": f"epsilon {_COSTS} shortfall",
    "model_steps": f"model {_CLEARING} cleared_payments_eur {_VERDICT}",
    "model_buses": "model bus vm_pu model_vm_pu price_eur_per_mwh",
    "schedule": "name kind scheduled_mw share steered_mw",
    "awards": f"bid agent bus steps {_each(('', 'offered_'), _STORAGE)} reward_eur",
    "contingencies": f"element index {_VERDICT} cleared_secure without_market_secure screened_in given_up binding",
    "trades": """delivery_step bid agent unit direction change_mw price_eur_per_mwh change_mvar price_eur_per_mvarh
        payment_eur""",
    "storage": "element index planned_mwh value_eur_per_mwh",
    "buildings": """element index indoor_celsius outdoor_celsius min_celsius max_celsius cop comfort_lost_kelvin_hours
        unserved_mwh""",
    "interfaces": f"""zone bus vm_pu {_each(("baseline_", ""), "p_mw q_mvar")} price_eur_per_mwh tso_to_dso_eur
        dso_to_providers_eur""",
    "envelopes": "element index phase min_p_mw max_p_mw",
    "bus_phases": "bus phase vm_pu va_degree baseline_vm_pu without_market_vm_pu price_eur_per_mwh price_eur_per_mvarh",
    "branch_phases": f"element index phase {_each(('', 'baseline_', 'without_market_'), 'loading_percent')}",
    "unit_violations": "element index limit excess",
    "simulators": "simulator attribute value text",
}
_OTHER_JOBS = {
    "generators": "time element index bus p_mw q_mvar vm_pu cost_eur price_eur_per_mwh payment_eur",
    "front": """point model capacity_mw penetration_percent energy_mwh load_mwh losses_mwh curtailed_mwh imported_mvarh
        exported_mvarh stopped_by capacity_gap_percent energy_gap_percent timed_out ac_energy_mwh ac_losses_mwh tightenings""",
    "sizes": "point model bus kind size_mw",
    "taps": "point model period season hour trafo tap_pos",
    "hosting_map": """bus generation_mw generation_limit generation_time curtailable_generation_mw load_mw load_limit
        load_time curtailable_load_mw confirmed""",
    "vertices": "method vertex p_mw q_mvar secure ac_p_mw ac_q_mvar edge_limit",
    "runs": "point seed status error",
    "means": "point figure n mean std ci_low ci_high",
    "alternatives": """alternative steps secure_steps voltage_excess_pu loading_excess_percent curtailed_mwh shifted_mwh
        unserved_mwh true_cost_eur operating_cost_eur investment_eur annuity_eur_per_year iron_losses_eur_per_year
        break_even_days_per_year payments_eur tap_moves losses_mwh burden_gini worst_burden_percent same_as note""",
    "alternative_steps": "alternative time secure voltage_excess_pu loading_excess_percent curtailed_mwh",
    "reinforcements": "alternative element index name added length_km investment_eur",
}

RUN_TABLES = tuple(_RUN)
COLUMNS = {name: ("time", *columns.split()) for name, columns in _RUN.items()}
COLUMNS |= {name: tuple(columns.split()) for name, columns in _OTHER_JOBS.items()}


def type_of(column: str) -> type | str:
    return _TYPES.get(column, float)


def empty_table(name: str) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=type_of(column)) for column in COLUMNS[name]})
