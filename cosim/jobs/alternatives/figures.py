"""What an alternative achieves and costs, set against doing nothing. docs/method/alternatives.md gives the definitions."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.results.store import ResultTables
from network.arrays import Floats
from network.model import GridModel
from network.powerflow.security import OperatingPoint
from network.schedule import Setting
from scenarios.build.alternatives import Alternatives

SETTING_COLUMNS = ("tap_pos", "step", "vm_pu")
NEGLIGIBLE_MWH = 1e-6
HOURS_PER_YEAR = 8760


def _by_step_and_unit(run: ResultTables, grid: GridModel, column: str) -> Floats:
    """A step's rows start with the grid's units, in their order."""
    return run.setpoints[column].to_numpy().reshape(len(run.steps), -1)[:, : len(grid.units)]


def operating_points(run: ResultTables, grid: GridModel) -> list[OperatingPoint]:
    settings: dict[Any, list[Setting]] = {time: [] for time in run.steps.time}
    for column in run.setpoints.columns.intersection(SETTING_COLUMNS):
        rows = run.setpoints.dropna(subset=column)
        for time, element, index, value in zip(rows.time, rows.element, rows["index"], rows[column], strict=True):
            settings[time].append(Setting(element, index, column, value))
    powers = zip(_by_step_and_unit(run, grid, "p_mw"), _by_step_and_unit(run, grid, "q_mvar"), strict=True)
    return [OperatingPoint(*power, tuple(own)) for power, own in zip(powers, settings.values(), strict=True)]


def gini(shares: Floats) -> float:
    """0 if all are equal, and near 1 if one bears everything."""
    ranks = np.arange(1, len(shares) + 1)
    return float(max((2 * ranks - len(shares) - 1) @ np.sort(shares) / (len(shares) * shares.sum()), 0.0))


class AgainstNothing:
    """`idle` is the run of the alternative that does nothing."""

    def __init__(self, alternatives: Alternatives, idle: ResultTables) -> None:
        case = alternatives.case
        grid = case.area.grid
        units_on_curves = alternatives.units_on_curves
        self._grid = grid
        self._idle = idle
        self._hours = case.timeline.hours
        self._unserved_eur_per_mwh = alternatives.spec.unserved_eur_per_mwh
        self._devices = {
            grid.unit_position[one.unit]: one for _, fleet in case.area.aggregators for one in fleet.devices
        }
        costs = {k: device.costs for k, device in self._devices.items()}
        self._curve_costs = {k: costs.get(k, alternatives.renewable_costs) for k in units_on_curves}
        self._may_be_moved = np.isin(np.arange(len(grid.units)), [*costs, *units_on_curves])
        self._generates = grid.units.element.isin(["sgen", "gen"]).to_numpy()
        self._idle_mw = self._injections_mw(idle)

    def _injections_mw(self, run: ResultTables) -> Floats:
        return self._grid.unit_sign * _by_step_and_unit(run, self._grid, "p_mw")

    def curtailed_mwh(self, run: ResultTables) -> Floats:
        """By step."""
        return self._hours * np.maximum(self._idle_mw - self._injections_mw(run), 0.0)[:, self._generates].sum(axis=1)

    def figures(self, run: ResultTables) -> dict[str, Any]:
        summary = run.summary
        moves_mwh = self._hours * (self._injections_mw(run) - self._idle_mw)
        unserved_mwh = max(_unserved_mwh(run) - _unserved_mwh(self._idle), 0.0)
        shifted_mwh = np.maximum(np.maximum(moves_mwh, 0.0).sum(axis=0), np.maximum(-moves_mwh, 0.0).sum(axis=0))
        return {
            "steps": summary["steps"],
            "secure_steps": summary["secure_steps"],
            "voltage_excess_pu": run.steps.voltage_excess_pu.max(),
            "loading_excess_percent": run.steps.loading_excess_percent.max(),
            "curtailed_mwh": self.curtailed_mwh(run).sum(),
            "shifted_mwh": shifted_mwh[~self._generates].sum(),
            "unserved_mwh": unserved_mwh,
            "operating_cost_eur": self._devices_eur(run, moves_mwh)
            + self._energy_eur(run, moves_mwh)
            + (summary.get("tap_cost_eur") or 0.0)
            + unserved_mwh * self._unserved_eur_per_mwh,
            "payments_eur": summary["payments_eur"],
            "tap_moves": summary.get("tap_moves") or 0.0,
            "losses_mwh": self._hours * run.steps.losses_mw.sum(skipna=False),
            **self._burden(moves_mwh),
        }

    def _devices_eur(self, run: ResultTables, moves_mwh: Floats) -> float:
        """What an inverter does by its curve costs its owner as much as if it had been ordered."""
        grid = self._grid
        by_unit = [_by_step_and_unit(one, grid, "device_cost_eur").sum(axis=0) for one in (run, self._idle)]
        cost_eur = by_unit[0] - by_unit[1]
        if self._curve_costs:
            moves_mvar = _by_step_and_unit(run, grid, "q_mvar") - _by_step_and_unit(self._idle, grid, "q_mvar")
            for k, costs in self._curve_costs.items():
                cost_eur[k] = sum(map(costs.eur_per_h, moves_mwh[:, k] + 1j * self._hours * moves_mvar[:, k]))
        return float(cost_eur.sum())

    def _energy_eur(self, run: ResultTables, moves_mwh: Floats) -> float:
        """The changed import, without the losses where a power flow has diverged; and what is still owed at the end."""
        prices = run.steps.energy_price_eur_per_mwh.to_numpy()
        import_mwh = self._hours * (run.steps.interface_p_mw - self._idle.steps.interface_p_mw).to_numpy(float)
        import_mwh = np.where(np.isnan(import_mwh), -moves_mwh.sum(axis=1), import_mwh)
        return float(prices @ import_mwh) + self._owed_eur(run, prices.mean())

    def _owed_eur(self, run: ResultTables, eur_per_mwh: float) -> float:
        """What the rebounds and the recharging would cost if the run went on. Their energy has a value to its owner."""
        idle_mwh, run_mwh = (_by_step_and_unit(one, self._grid, "energy_mwh")[-1] for one in (self._idle, run))
        total_eur = 0.0
        for k in np.flatnonzero(idle_mwh > run_mwh).tolist():
            device = self._devices[k]
            behind_mwh = idle_mwh[k] - run_mwh[k]
            if device.element == "storage":
                total_eur += behind_mwh * (eur_per_mwh - device.costs.down_eur_per_mwh)
            else:
                total_eur += device.deferred_mwh(behind_mwh) * (eur_per_mwh - device.costs.rebound_eur_per_mwh)
        return total_eur

    def _burden(self, moves_mwh: Floats) -> dict[str, float]:
        """Among the generators or among the loads, whichever were held back more."""
        own_mwh = self._hours * np.abs(self._idle_mw).sum(axis=0)
        held_back_mwh = np.maximum(-np.sign(self._idle_mw) * moves_mwh, 0.0).sum(axis=0)
        counts = self._may_be_moved & (own_mwh > NEGLIGIBLE_MWH)
        sides = counts & self._generates, counts & (self._grid.units.element == "load").to_numpy()
        side = max(sides, key=lambda side: held_back_mwh[side].sum())
        if held_back_mwh[side].sum() <= NEGLIGIBLE_MWH:
            return {"burden_gini": np.nan, "worst_burden_percent": 0.0}
        shares = held_back_mwh[side] / own_mwh[side]
        return {"burden_gini": gini(shares), "worst_burden_percent": 100 * shares.max()}


def _unserved_mwh(run: ResultTables) -> float:
    return float(run.steps.unmet_mwh.sum() + run.buildings.unserved_mwh.sum())


def days_of(run_hours: float) -> float:
    """A run of less than a day is taken to hold all the congestion of its day."""
    return max(run_hours / 24, 1.0)


def with_investments(table: pd.DataFrame, annuity_factor: float, run_hours: float) -> pd.DataFrame:
    """A reinforcement breaks even against the cheapest secure alternative that builds nothing.

    Its iron losses go on all year, so they count with the annuity and not with the operating cost of the run.
    """
    annuity_eur = table.investment_eur * annuity_factor
    is_secure = table.secure_steps == table.steps
    rival_eur = table.operating_cost_eur[is_secure & (annuity_eur == 0)].min()
    own_eur = table.operating_cost_eur - table.iron_losses_eur_per_year * run_hours / HOURS_PER_YEAR
    saved_eur_per_day = (rival_eur - own_eur).clip(lower=0.0) / days_of(run_hours)
    yearly_eur = annuity_eur + table.iron_losses_eur_per_year
    return table.assign(
        annuity_eur_per_year=annuity_eur,
        true_cost_eur=table.operating_cost_eur + annuity_eur * run_hours / HOURS_PER_YEAR,
        break_even_days_per_year=(yearly_eur / saved_eur_per_day).where(is_secure & (annuity_eur > 0)),
    )
