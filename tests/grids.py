"""Small grids whose answers can be worked out by hand, and seeded random feeders."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd

from agents.market.auction import NodalAuction
from agents.market.bids import Bid
from agents.market.clearing import clear
from agents.market.models import MODELS
from agents.market.settlement import settle
from network.capability import Capability
from network.model import GridModel
from network.prepare import prepare

KV = 10.0  # so that 1 ohm is 0.01 pu on 1 MVA
_EMPTY = pp.create_empty_network()


def empty_net():
    """A copy takes a tenth of the time of a new one, and the tests make hundreds."""
    return copy.deepcopy(_EMPTY)


def chain(*, ohms, loads_mw, ratings_mva=None, min_vm_pu=0.9, max_vm_pu=1.1):
    """Bus 0 is the slack at 1 pu. Line k, of complex impedance ohms[k], feeds bus k + 1, which draws loads_mw[k]."""
    net = empty_net()
    pp.create_buses(net, len(ohms) + 1, KV, min_vm_pu=min_vm_pu, max_vm_pu=max_vm_pu)
    pp.create_ext_grid(net, 0)
    for k, (z, load) in enumerate(zip(ohms, loads_mw, strict=True)):
        rating_ka = (ratings_mva[k] if ratings_mva else 100.0) / (np.sqrt(3) * KV)
        pp.create_line_from_parameters(net, k, k + 1, 1.0, z.real, z.imag or 1e-9, 0.0, rating_ka)
        pp.create_load(net, k + 1, load.real, load.imag)
    return net


def model_of(net):
    return GridModel(prepare(net, "test")[0], "test")


def auction_on(net, bids, **options):
    grid = model_of(net)
    return NodalAuction(grid, grid.stored_power(), bids, **options)


def with_injection(auction, injection, **changes):
    """The auction on other nodal injections, which no unit needs to stand for."""
    changed = replace(auction, **changes)
    vars(changed)["injection"] = injection
    return changed


def settled(auction, clearing, hours=1.0, as_bid=False):
    prices = None if as_bid else clearing.bid_prices(auction)
    return settle(replace(auction, hours=hours), clearing.accepted, clearing.accepted, prices)


def bid(name, bus, direction, quantity, price, **options):
    return Bid(name, name, bus, direction, quantity, price, **options)


def cleared(model, auction):
    return clear(MODELS[model].make(auction.grid), auction)


def bus_prices(auction, clearing):
    return auction.grid.at_buses(clearing.prices.active.sum(axis=0))


def random_feeder(seed, *, meshed=False, second_source=False, zip_loads=False, generator=False):
    """A feeder of 6 to 24 buses that is either heavily loaded or full of PV, with limits that it breaks."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(6, 25))
    net = empty_net()
    pp.create_buses(net, count, KV, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    ends = [(int(rng.integers(max(0, bus - 3), bus)), bus) for bus in range(1, count)]
    ends += [(1, count - 1), (2, count - 2)] if meshed else []
    one, other = np.array(ends).T
    r, x = rng.uniform(0.2, 1.2, (2, len(ends))) * 10 / count
    pp.create_lines_from_parameters(net, one, other, 1.0, r, x, 200.0, 1.0)
    load = rng.uniform(0.1, 0.6, count - 1) * 10 / count
    buses = np.arange(1, count)
    pp.create_loads(net, buses, load, 0.3 * load)
    output = load * rng.uniform(0.1, 1, count - 1) * (4.5 if seed % 2 else 0.6)
    pp.create_sgens(net, buses, output, sn_mva=1.05 * output)
    if second_source:
        pp.create_ext_grid(net, count // 2, vm_pu=1.002)
    if generator:
        pp.create_gen(net, count // 2 + 1, 0.2, vm_pu=1.0)
    pp.runpp(net, numba=False)
    deviation = (net.res_bus.vm_pu - 1).abs().max() * rng.uniform(0.6, 1.1) + 0.002 * second_source
    net.bus["min_vm_pu"] = 1 - deviation
    net.bus["max_vm_pu"] = 1 + deviation
    net.line["max_i_ka"] = np.maximum(net.res_line.i_ka * rng.uniform(0.8, 3, len(ends)), 0.01)
    if zip_loads:
        net.load[["const_z_p_percent", "const_i_q_percent"]] = rng.uniform(0, 100, (count - 1, 2))
    return net


def random_auction(seed, *, reactive=False, fixed_interface=False, blocks=0, **grid_options):
    net = random_feeder(seed, **grid_options)
    rng = np.random.default_rng([seed, 1])
    bids = []
    capabilities = {}
    for k, (load, sgen) in enumerate(zip(net.load.itertuples(), net.sgen.itertuples(), strict=True)):
        ratio = float(rng.choice([0.6, 1.0])) if k >= len(net.load) - blocks else 0.0
        unit = f"sgen:{k}"
        bids.append(bid(f"u{k}", load.bus, "up", 0.7 * load.p_mw, rng.uniform(55, 150), min_acceptance_ratio=ratio))
        price = rng.uniform(-100, -5)
        bids.append(bid(f"d{k}", sgen.bus, "down", sgen.p_mw, price, unit=unit, min_acceptance_ratio=ratio))
        if reactive:
            capabilities[unit] = Capability(sgen.p_mw, 0.0, sgen.sn_mva, 0.9 if k % 2 else None)
            price = rng.uniform(0, 3)
            bids.append(bid(f"qu{k}", sgen.bus, "up", sgen.sn_mva, price, unit=unit, reactive=True))
            bids.append(bid(f"qd{k}", sgen.bus, "down", sgen.sn_mva, -price, unit=unit, reactive=True))
    price = 50.0 if seed % 4 < 2 else 0.0
    return auction_on(net, bids, capabilities=capabilities, interface_price=price, fixed_interface=fixed_interface)


def awkward_radial():
    """Unlike parallel transformers with taps and 150 degrees, a coupler, an open ring, and one fed from below."""
    net = empty_net()
    for index, kv in ((5, 110), (10, 20), (11, 20), (20, 20), (30, 20), (40, 20), (50, 110)):
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 5, 1.02)
    pp.create_transformer(net, 5, 10, "25 MVA 110/20 kV", tap_pos=-1)
    pp.create_transformer(net, 5, 11, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 50, 30, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_switch(net, 10, 11, "b")
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    for one, other, parallel in ((10, 20, 2), (30, 20, 1), (11, 40, 1), (40, 11, 1), (30, 40, 1)):
        line = pp.create_line(net, one, other, 3.0, cable, parallel=parallel)
    pp.create_switch(net, 40, line, "l", closed=False)
    pp.create_loads(net, [20, 30, 40, 50], [2.0, 1.0, 3.0, 1.5], [0.5, 0.3, 1.0, 0.2])
    pp.create_shunt(net, 40, -0.5)
    return net


def with_flexible_units(net, every=1):
    """Make some of a random feeder's PV controllable, and add a battery at its end."""
    net.sgen["controllable"] = net.sgen.index % every == 0
    net.sgen["min_p_mw"] = 0.0
    net.sgen["max_p_mw"] = net.sgen.p_mw
    net.sgen["type"] = "PV"
    net.sgen["min_power_factor"] = np.where(net.sgen.index % 2, 0.9, np.nan)
    pp.create_storage(net, net.bus.index[-1], 0.0, 1.0, sn_mva=0.6, controllable=True)
    return net


def substation(load_mw=2.0):
    """110 kV at bus 0, a transformer to bus 1, and two cables on to buses 2 and 3, which draw `load_mw` each."""
    net = empty_net()
    pp.create_buses(net, 4, [110.0, 20.0, 20.0, 20.0])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines_from_parameters(net, [1, 2], [2, 3], 8.0, 0.4, 0.35, 200.0, 0.4)
    pp.create_loads(net, [2, 3], load_mw, 0.3 * load_mw)
    return net


def give_curve(net, element, index, p_mw, min_q_mvar, max_q_mvar):
    """As a table alone, which is how a file may hold it."""
    number = net["q_capability_curve_table"].id_q_capability_curve.max() + 1 if "q_capability_curve_table" in net else 0
    rows = pd.DataFrame(
        {"id_q_capability_curve": number, "p_mw": p_mw, "q_min_mvar": min_q_mvar, "q_max_mvar": max_q_mvar}
    )
    net["q_capability_curve_table"] = pd.concat([net.get("q_capability_curve_table"), rows], ignore_index=True)
    columns = ["id_q_capability_characteristic", "reactive_capability_curve", "curve_style"]
    net[element].loc[index, columns] = [number, True, "straightLineYValues"]


def give_tap_table(net, trafos, ratios=(0.95, 0.98, 1.0, 1.02, 1.05)):
    """Positions -2 to 2, with uneven steps and no tap_step_percent."""
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": range(-2, 3), "voltage_ratio": ratios, "angle_deg": 0.0}
    ).assign(vk_percent=[11.0, 11.5, 12.0, 12.5, 13.0], vkr_percent=0.3)
    cells = {"tap_changer_type": "Tabular", "tap_dependency_table": True, "id_characteristic_table": 0}
    for column, value in (cells | {"tap_min": -2, "tap_max": 2, "tap_step_percent": np.nan}).items():
        net.trafo.loc[trafos, column] = value
