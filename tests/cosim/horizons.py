"""Small scenarios for auctions over several steps."""

import cosim
from tests.grids import chain

SPOT = [62, 48, 85, 98, 45, 10, 40, 115, 175, 140, 82, 68]


def on_a_copper_plate(prices, devices, rating_mva=100.0, **market):
    """Hourly steps, one for each price, on a lossless line to bus 1."""
    return {
        "grid": chain(ohms=[1e-4], loads_mw=[0.0], ratings_mva=[rating_mva]),
        "time": {"start": "2025-01-06", "timezone": "UTC", "steps": len(prices), "step_minutes": 60},
        "tso": {"region_every_minutes": 0},
        "market": {
            "horizon_steps": len(prices),
            "energy_price_eur_per_mwh": [*prices, *[0] * (24 - len(prices))],
            "step_by_step_twin": False,
            "truthful_twin": False,
            **market,
        },
        "devices": [{"name": f"device-{k}", "bus": 1, **device} for k, device in enumerate(devices)],
    }


def on_a_weak_feeder(**market):
    """A day of two-hour steps, with over-voltage at noon and under-voltage in the evening."""
    net = chain(ohms=[2 + 1j] * 3, loads_mw=[0.2 + 0.05j, 0.3 + 0.1j, 0.5 + 0.1j], min_vm_pu=0.955, max_vm_pu=1.03)
    return {
        "grid": net,
        "time": {"start": "2025-06-16", "timezone": "UTC", "steps": 12, "step_minutes": 120},
        "tso": {"region_every_minutes": 0},
        "profiles": {"load": "residential"},
        "fleet": {"grouping": "device"},
        "market": {"horizon_steps": 12, "energy_price_eur_per_mwh": SPOT, "step_by_step_twin": False, **market},
        "devices": [
            {"name": "pv", "kind": "pv", "bus": 3, "p_mw": 1.6},
            {"name": "far", "kind": "battery", "bus": 3, "p_mw": 0.3, "e_mwh": 1.2, "soc_percent": 20},
            {"name": "near", "kind": "battery", "bus": 1, "p_mw": 0.2, "e_mwh": 0.9},
        ],
    }


def with_every_device(scenario):
    scenario["devices"] += [
        {"name": "mill", "kind": "load", "bus": 2, "p_mw": 0.1, "rebound_hours": 3},
        {"name": "engine", "kind": "generator", "bus": 2, "p_mw": 0.3, "ramp_mw_per_hour": 0.05},
        {"name": "car", "kind": "ev", "bus": 3, "p_mw": 0.05, "e_mwh": 0.15, "arrival_hour": 8, "announced": True},
        {"name": "pump", "kind": "heat_pump", "bus": 3, "p_mw": 0.05, "outdoor_celsius": [-5, 3], "tank_mwh": 0.1},
    ]
    return scenario


def power_of(results, element, index=-1, column="p_mw"):
    """By step, with pandapower's sign. By default it is the last unit of its table."""
    rows = results.setpoints[results.setpoints.element == element]
    return rows[rows["index"] == results.net[element].index[index]][column].to_numpy()


def offering(offer):
    """A strategy whose `bid_ahead` is this function of the periods."""

    class Offering(cosim.Strategy):
        def bid(self, situation):
            return []

        def bid_ahead(self, periods):
            return offer(periods)

    return Offering
