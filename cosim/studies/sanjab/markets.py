"""The paper's random markets, with our choices where it gives none."""

import copy
from dataclasses import dataclass, replace
from functools import cache

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import create_nxgraph

from agents.market.auction import NodalAuction
from agents.market.bids import Bid, Direction
from cosim.studies.sanjab.readings import OURS, Reading
from network.model import GridModel
from network.prepare import prepare
from network.sources import load_grid

CASES = {"SL1": (False, 0.01), "SL2": (True, 0.01), "SL2-s2": (True, 0.1)}  # bids everywhere?; the voltage band
# These are chosen so that nearly every draw is feasible and most congest both lines.
# For SL1, the last loaded buses of the long laterals; and the two lines that are rated, by the bus that each feeds.
LATERAL_ENDS = {
    "case141": (
        *(32, 52, 59, 62, 68, 69, 71, 72, 74, 80, 82, 84, 87),
        *(98, 100, 105, 106, 107, 109, 110, 112, 116, 130, 140, 141),
    ),
    "case69": (21, 22, 24, 26, 27, 34, 35, 45, 46, 49, 50, 61, 62, 64, 65),
}
RATED_LINES = {"case141": (54, 88), "case69": (36, 53)}
RELIEF = 0.3  # a rating asks for this share of the way from the base flow to the least flow that SL1's bids allow


@dataclass(frozen=True, kw_only=True)
class Draw:
    """One feeder with one draw of base supply and bids."""

    feeder: str
    net: pp.pandapowerNet
    active: list[Bid]
    reactive: list[Bid]
    rated_lines: list[int]
    reading: Reading

    def auction(self, case: str) -> NodalAuction:
        everywhere, band = CASES[case]
        net = copy.deepcopy(self.net)
        net.bus["min_vm_pu"] = 1 - band
        net.bus["max_vm_pu"] = 1 + band
        # A free root starts at the top of the band, so that the SOCP's schedule holds no losses that it can avoid for free.
        net.ext_grid["vm_pu"] = self.reading.root_vm_pu or 1 + band
        grid = GridModel(net, self.feeder)
        active = [bid for bid in self.active if everywhere or bid.bus in LATERAL_ENDS[self.feeder]]
        return NodalAuction(grid, grid.stored_power(), active + self.reactive, fixed_interface=True)


@cache
def load_feeder(feeder: str) -> pp.pandapowerNet:
    """All readings share the net, so copy it before any change."""
    return prepare(load_grid(f"matpower:{feeder}").net, feeder)[0]


def draw_market(feeder: str, feeder_net: pp.pandapowerNet, seed: int, reading: Reading = OURS) -> Draw:
    """Reactive injection is free within a range around zero, as (7) allows.

    The LP is indifferent to it and stays where it is counted from: zero, which is about what least losses choose in
    the SOCP, or the feeder's own reactive load.
    """
    rng = np.random.default_rng(seed)
    net = copy.deepcopy(feeder_net)
    loads = net.load.set_index("bus")[["p_mw", "q_mvar"]].copy()
    loads["supply_mw"] = loads.p_mw * rng.uniform(0.1, 0.9, len(loads))
    pp.create_sgens(net, loads.index, loads.supply_mw.to_numpy())
    kept = float(reading.reactive_from == "load")
    net.load["q_mvar"] *= kept
    active = []
    reactive = []
    for bus, demand, reactive_load, supply in loads.itertuples():
        offers: tuple[tuple[str, Direction, float, float], ...] = (
            ("load", "up", demand, 35),
            ("load", "down", demand / 2, 35),
            ("generator", "up", supply / 2, 45),
            ("generator", "down", supply, 45),
        )
        for owner, direction, quantity, lowest_price in offers:
            price = lowest_price + rng.uniform(0, 10)
            active.append(Bid(f"{owner}-{bus}/{direction}", f"{owner}-{bus}", bus, direction, quantity, price))
            if owner == "load":
                room = reactive_load * (reading.reactive_range + (kept if direction == "up" else -kept))
                reactive.append(Bid(f"q-{bus}/{direction}", "reactive", bus, direction, room, 0.0, True))
    rated_lines = [_rate_line(net, loads, feeder, bus) for bus in RATED_LINES[feeder]]
    return Draw(feeder=feeder, net=net, active=active, reactive=reactive, rated_lines=rated_lines, reading=reading)


def _rate_line(net: pp.pandapowerNet, loads: pd.DataFrame, feeder: str, bus: int) -> int:
    tree = nx.bfs_tree(create_nxgraph(net), net.ext_grid.bus.iloc[0])
    behind = loads[loads.index.isin({bus, *nx.descendants(tree, bus)})]
    ends = behind[behind.index.isin(LATERAL_ENDS[feeder])]
    flow_mw = (behind.p_mw - behind.supply_mw).sum()
    rating_mva = flow_mw - RELIEF * min((ends.p_mw + ends.supply_mw / 2).sum(), flow_mw)
    line = int(net.line.index[(net.line.to_bus == bus) & net.line.in_service][0])
    net.line.loc[line, "max_i_ka"] = rating_mva / (np.sqrt(3) * net.bus.vn_kv[bus])
    return line


def perturbed(auction: NodalAuction, rng: np.random.Generator) -> NodalAuction:
    """Section 4: each active bid's price is scaled by N(1, 0.15) and its quantity by N(1, 0.3), cut off at zero."""
    factors = np.maximum(rng.normal(1.0, (0.15, 0.3), (len(auction.bids), 2)), 0.0)
    bids = [
        bid if bid.reactive else replace(bid, price=bid.price * price, quantity=bid.quantity * quantity)
        for bid, (price, quantity) in zip(auction.bids, factors, strict=True)
    ]
    return replace(auction, bids=bids)
