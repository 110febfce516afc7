"""A market of your own, on a net and tables in memory. Run it with: python examples/own_market.py results/own-market"""

import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

import cosim


class ProRata(cosim.ClearingModel):
    """Takes the same share of every bid that relieves the worst limit, whatever its price."""

    def __init__(self, halvings=12):
        self.halvings = halvings

    def solve(self, auction):
        baseline = auction.power_flow()
        if baseline.secure or not baseline.converged:
            return cosim.Clearing.from_awards(np.zeros(len(auction.bids)))
        effect = auction.sensitivities().excess.loc[baseline.excess.idxmax()]
        helps = effect.to_numpy() < -0.1 * effect.abs().max()
        offered = helps * np.array([bid.quantity for bid in auction.bids])
        too_little = 0.0
        enough = 1.0
        for _ in range(self.halvings):
            share = (too_little + enough) / 2
            if auction.power_flow(share * offered).excess.max() <= 0:
                enough = share
            else:
                too_little = share
        return cosim.Clearing.from_awards(enough * offered)


class Uniform(cosim.PricingRule):
    """In each direction, the dearest accepted bid sets the price for all."""

    def prices(self, auction, clearing):
        accepted = [bid for bid, quantity in zip(auction.bids, clearing.accepted, strict=True) if quantity > 0]
        price = {
            "up": max((bid.price for bid in accepted if bid.direction == "up"), default=0.0),
            "down": min((bid.price for bid in accepted if bid.direction == "down"), default=0.0),
        }
        return [price[bid.direction] for bid in auction.bids]


class ColdStore(cosim.Device):
    """Its profile is the cooling that holds its temperature. Cooling ahead stores cold, which it uses up afterwards."""

    def __init__(self, capacity_mwh, release_hours=4.0):
        self.capacity_mwh = capacity_mwh
        self.release_hours = release_hours
        self.energy_mwh = 0.0

    def baseline(self, now):
        return min(now.profile_mw + self.energy_mwh / max(self.release_hours, now.hours), 0.0)

    def flexibility_range(self, now):
        draws_mw = -self.baseline(now)
        holds_mw = -now.profile_mw
        most_mw = min(now.rated_mw, holds_mw + (self.capacity_mwh - self.energy_mwh) / now.hours)
        least_mw = max(holds_mw - self.energy_mwh / now.hours, 0.0)
        return most_mw - draws_mw, draws_mw - least_mw

    def advance(self, now, p_mw):
        self.energy_mwh += (now.profile_mw - p_mw) * now.hours


def summer_day():
    """Two solar parks overload a feeder of the CIGRE grid around noon."""
    net = pandapower.networks.create_cigre_network_mv()
    pp.create_sgens(net, [9, 11], [5.0, 5.0], name=["north park", "south park"], type="PV")
    times = pd.date_range("2025-06-16 08:00", periods=8, freq="h", tz="Europe/Berlin")
    sun = np.array([0.45, 0.65, 0.85, 0.97, 1.0, 0.95, 0.8, 0.6])
    parks = pd.DataFrame({"north park": 5.0 * sun, "south park": 4.5 * sun}, index=times)
    loads = pd.DataFrame(np.outer(np.linspace(0.5, 0.6, 8), net.load.p_mw), index=times, columns=net.load.index)
    prices = pd.Series([62.0, 40.0, 11.0, -4.0, -12.0, -6.0, 9.0, 35.0], index=times)
    cold_store = {"name": "cold store", "kind": ColdStore, "bus": 10, "p_mw": 0.8, "profile": [0.25]}
    return {
        "grid": net,
        "time": {"start": times[0], "timezone": "Europe/Berlin", "steps": len(times), "step_minutes": 60},
        "series": {"sgen": {"p_mw": parks}, "load": {"p_mw": loads, "q_mvar": 0.2 * loads}},
        "devices": [cold_store | {"parameters": {"capacity_mwh": 1.0}}],
        "market": {"model": ProRata, "pricing": Uniform, "energy_price_eur_per_mwh": prices},
        "tso": {"region_every_minutes": 0},
    }


def main(folder):
    scenario = summer_day()
    # After Ctrl-C, the same call goes on from the last finished step. It also writes report.html.
    results = cosim.compare(scenario, ["ac"], out=folder / "compared", resume=True)
    for name, figures in results.summary["models"].items():
        print(f"{name}: {figures['secure_steps']} steps secure, for {figures['total_cost_eur']:.0f} EUR")
    print("pandapower agrees:", cosim.verify(folder / "compared").agrees.all())

    vary = {"market.model": [ProRata, "ac"], "devices.0.parameters.capacity_mwh": [0.5, 2.0]}
    swept = cosim.sweep(scenario, vary, out=folder / "swept")
    print(swept.runs[[*vary, "secure_steps", "total_cost_eur", "payments_eur"]].round(1))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "results/own-market"))
