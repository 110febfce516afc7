"""What was delivered and paid, by device, by kind of device and by agent."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.results.store import ResultTables
from cosim.results.stretches import in_stretches
from network.tap_tables import NO_VALUE
from network.units import device_kinds

NO_UNIT = "bids"  # the kind of a bid that names no unit
TOTALS = ["up_mwh", "down_mwh", "reactive_mvarh", "cost_eur", "paid_by_dso_eur", "paid_to_dso_eur", "surplus_eur"]
_QUANTITIES = ("accepted_mw", "accepted_mvar", "delivered_mw", "delivered_mvar", "payment_eur")
_COLUMNS = ("time", "agent", "unit", "bus", "direction", "price_eur_per_mwh", "price_eur_per_mvarh", *_QUANTITIES)


def deliveries(results: ResultTables) -> pd.DataFrame:
    """A row for each bid that was accepted or paid, with its `time`, `agent`, device and the figures of TOTALS."""
    parts = [rows[rows[list(_QUANTITIES)].any(axis=1)] for rows in in_stretches(results, "bids", _COLUMNS)]
    bids = pd.concat([rows for rows in parts if len(rows)] or parts[:1], ignore_index=True)
    hours = results.summary["step_minutes"] / 60
    is_up = bids.direction == "up"
    prices = bids[["price_eur_per_mwh", "price_eur_per_mvarh"]].fillna(0.0).to_numpy(float)

    def asked_eur(quantity: str) -> np.ndarray:
        amounts = bids[[f"{quantity}_mw", f"{quantity}_mvar"]].to_numpy(float)
        return np.where(is_up, hours, -hours) * (prices * amounts).sum(axis=1)

    totals = {
        "up_mwh": hours * bids.delivered_mw * is_up,
        "down_mwh": hours * bids.delivered_mw * ~is_up,
        "reactive_mvarh": hours * bids.delivered_mvar,
        "cost_eur": asked_eur("accepted"),
        "paid_by_dso_eur": bids.payment_eur.clip(lower=0.0),
        "paid_to_dso_eur": (-bids.payment_eur).clip(lower=0.0),
        "surplus_eur": bids.payment_eur - asked_eur("delivered"),
    }
    return pd.concat([bids[["time", "agent"]], _devices(results, bids), pd.DataFrame(totals, dtype=float)], axis=1)


def _devices(results: ResultTables, bids: pd.DataFrame) -> pd.DataFrame:
    """A bid that names no unit counts for its bus."""
    net = results.net
    units = bids.unit.where(bids.unit != "", "bus:" + bids.bus.astype(str))
    places = {unit: (unit.split(":")[0], int(unit.split(":")[1])) for unit in units.unique()}
    names = {element: names_of(net, element) for element in {element for element, _ in places.values()}}
    kinds = {element: device_kinds(net, element) for element in names.keys() - {"bus"}}
    rows = [
        (element, index, names[element].get(index, ""), NO_UNIT if element == "bus" else kinds[element][index])
        for element, index in places.values()
    ]
    described = pd.DataFrame(rows, list(places), ["element", "index", "name", "kind"])
    return described.loc[units].reset_index(drop=True).assign(bus=bids.bus)


def names_of(net: Any, element: str) -> dict[int, str]:
    """By index, for those that have a name."""
    names = net[element]["name"].dropna().astype(str) if "name" in net[element] else pd.Series()
    return names[~names.isin(NO_VALUE)].to_dict()


def totals_by(delivered: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Those who moved most come first."""
    totals = delivered.groupby(keys, as_index=False)[TOTALS].sum()
    moved = totals.up_mwh + totals.down_mwh + totals.reactive_mvarh
    return totals.loc[moved.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


def by_device(delivered: pd.DataFrame) -> pd.DataFrame:
    return totals_by(delivered, ["element", "index", "name", "kind", "bus", "agent"])


def by_kind(delivered: pd.DataFrame) -> pd.DataFrame:
    totals = totals_by(delivered, ["kind"])
    totals.insert(1, "devices", totals.kind.map(delivered.drop_duplicates(["element", "index"]).kind.value_counts()))
    return totals
