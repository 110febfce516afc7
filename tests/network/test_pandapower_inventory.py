"""Every column and option of pandapower, and what becomes of it. It fails when pandapower adds one: decide on that."""

import inspect
import re

import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import _init_runpp_options

from network import runpp_options as options
from network.errors import InputError
from network.prepare import UNSUPPORTED, prepare
from tests.grids import empty_net, substation

# power flow: pandapower's own admittances and injections hold it      limit: of the verdict and the market
# flexibility: it bounds a device or a region, and a state that passes it is reported beside the verdict
# label: it names or places the element          other study: only short circuits, phases or design read it
TAP = (
    "tap_side tap_neutral tap_step_percent tap_step_degree tap_pos tap_changer_type "
    "id_characteristic_table tap_dependency_table"
)
RANGE = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar"
CURVE = "id_q_capability_characteristic reactive_capability_curve"
PHASES = "bus p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar scaling in_service"
COLUMNS = {
    "bus": {"power flow": "vn_kv in_service", "limit": "min_vm_pu max_vm_pu", "label": "name type zone geo"},
    "line": {
        "power flow": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km parallel in_service "
        "alpha temperature_degree_celsius",
        "limit": "max_i_ka df max_loading_percent",
        "label": "name std_type type geo",
        "other study": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree",
    },
    "trafo": {
        "power flow": f"hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree {TAP} "
        "tap2_side tap2_neutral tap2_step_percent tap2_step_degree tap2_pos tap2_changer_type parallel in_service",
        "limit": "df max_loading_percent",
        "flexibility": "tap_min tap_max oltc",
        "label": "name std_type",
        "other study": "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial pt_percent xn_ohm rn_ohm "
        "tap2_min tap2_max",
    },
    "trafo3w": {
        "power flow": "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent "
        "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent shift_mv_degree "
        f"shift_lv_degree {TAP} tap_at_star_point in_service",
        "limit": "max_loading_percent",
        "label": "name std_type",
        "other study": "vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent vkr0_mv_percent "
        "vkr0_lv_percent tap_min tap_max",
    },
    "impedance": {
        "power flow": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
        "label": "name",
        "other study": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    },
    "switch": {"power flow": "bus element et closed z_ohm", "limit": "in_ka", "label": "name type"},
    "shunt": {
        "power flow": "bus q_mvar p_mw vn_kv step id_characteristic_table step_dependency_table in_service",
        "label": "name",
        "other study": "max_step",
    },
    "ext_grid": {
        "power flow": "bus vm_pu va_degree slack_weight in_service",
        "flexibility": RANGE,
        "label": "name",
        "other study": "s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    },
    "gen": {
        "power flow": "bus p_mw vm_pu scaling slack slack_weight in_service",
        "limit": "min_vm_pu max_vm_pu",
        "flexibility": f"{RANGE} {CURVE} sn_mva",
        "label": "name type curve_style",
        "other study": "vn_kv xdss_pu rdss_ohm cos_phi pg_percent power_station_trafo",
    },
    "sgen": {
        "power flow": "bus p_mw q_mvar scaling in_service",
        "flexibility": f"{RANGE} {CURVE} sn_mva type",
        "label": "name curve_style",
        "other study": "current_source k rx generator_type max_ik_ka kappa lrc_pu",
    },
    "load": {
        "power flow": "bus p_mw q_mvar const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent "
        "scaling in_service",
        "flexibility": f"{RANGE} sn_mva",
        "label": "name",
        "other study": "type",
    },
    "storage": {
        "power flow": "bus p_mw q_mvar scaling in_service",
        "flexibility": f"{RANGE} sn_mva min_e_mwh max_e_mwh",
        "label": "name type",
        "other study": "soc_percent",  # it belongs to the storage's own schedule; the market's account starts half full
    },
    "motor": {
        "power flow": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        "label": "name",
        "other study": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    },
    "ward": {"power flow": "bus ps_mw qs_mvar qz_mvar pz_mw in_service", "label": "name"},
    "xward": {
        "power flow": "bus ps_mw qs_mvar qz_mvar pz_mw r_ohm x_ohm vm_pu slack_weight in_service",
        "label": "name",
    },
    "asymmetric_load": {"power flow": PHASES, "label": "name", "other study": "sn_a_mva sn_b_mva sn_c_mva sn_mva type"},
    "asymmetric_sgen": {
        "power flow": PHASES,
        "label": "name",
        "other study": "sn_a_mva sn_b_mva sn_c_mva sn_mva type current_source",
    },
}
CREATORS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
NO_COLUMNS = {"net", "index", "kwargs", "geodata", "coords"}
# Controllers are named beside the verdict, and the DC side has no effect without the converters that are refused.
WITHOUT_EFFECT = {"controller", "measurement", "pwl_cost", "poly_cost", "group", "bus_dc", "load_dc", "source_dc"}


def test_every_table_is_used_refused_or_without_effect():
    tables = {name for name, table in empty_net().items() if isinstance(table, pd.DataFrame)}
    assert {name for name in tables if not name.startswith(("res_", "_"))} == {*COLUMNS, *UNSUPPORTED, *WITHOUT_EFFECT}


@pytest.mark.parametrize("element", COLUMNS)
def test_every_column_has_its_use(element):
    arguments = inspect.signature(getattr(pp, f"create_{CREATORS.get(element, element)}")).parameters
    listed = " ".join(COLUMNS[element].values()).split()
    assert sorted(listed) == sorted({*empty_net()[element].columns, *arguments} - NO_COLUMNS)


def test_every_option_has_its_use():
    named = set(inspect.signature(pp.runpp).parameters) - NO_COLUMNS
    by_keyword = set(re.findall(r'kwargs\.get\("(\w+)"', inspect.getsource(_init_runpp_options)))
    stored = re.search(r"standard_parameters = \[(.*?)\]", inspect.getsource(pp.set_user_pf_options), re.DOTALL)
    listed = [*options.PHYSICS, *options.START, *options.SOLVER, *options.FIXED]
    assert sorted(listed) == sorted(named | by_keyword | set(re.findall(r"\w+", stored[1])))


@pytest.mark.parametrize("element", UNSUPPORTED)
def test_an_element_that_cannot_be_used_is_refused_by_name(element):
    net = substation()
    net[element] = pd.DataFrame({"in_service": [True]}, [7])
    with pytest.raises(InputError, match=f"{element} 7: this kind of element is not supported"):
        prepare(net, "grid")
