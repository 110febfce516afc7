"""Meter readings: telling them from the energy of each interval, and their rises."""

import re

import numpy as np
import pandas as pd

from network.arrays import Floats
from network.errors import InputError
from scenarios.series_file.placing import DAY, HOUR
from scenarios.series_file.spec import setting
from scenarios.series_file.units import as_power
from scenarios.series_file.values import GAP_CODES

RISE_NOTE = "Each value is the rise between two meter readings. A run takes the mean power, the rise per hour."
# The last are the OBIS codes of a meter's energy registers.
_METER_NAME = re.compile(
    r"z(ä|ae)hlerst(a|ä|ae)nd|meter[ _]?read|cumul|kumul|lifetime|(?<![\d.])[1-4]\.8\.\d(?!\d)", re.IGNORECASE
)


def are_readings(rows: pd.DataFrame, column: str, unit: str | None, may_decide: bool, notes: list[str]) -> bool:
    """True beyond reasonable doubt, False where they look like any series, and in between an error that asks."""
    rows = rows.dropna(subset="value")
    values = rows.value.to_numpy()
    changes = np.diff(values)
    rises = changes[changes > 0]
    is_named, is_energy, could_be_energy = _kind(column, unit)
    never_falls = len(changes) and (changes >= 0).all()
    if never_falls and could_be_energy and may_decide:
        height = values[0] / rises.max() if len(rises) else 0.0  # how many of the largest rise came before the file
        if _is_certain(rows, len(rises), height, is_named, is_energy):
            return True
    if sign := sign_of_readings(values, column, unit):
        raise InputError(
            f"'{column}' {sign}, so it may hold meter readings and not the value of each interval. "
            "Set cumulative = true (--cumulative) or false (--per-interval)."
        )
    if never_falls and could_be_energy and len(rises) >= 3:
        notes.append(f"'{column}' never falls. If it holds meter readings, set cumulative = true (--cumulative).")
    return False


def sign_of_readings(values: Floats, column: str, unit: str | None) -> str | None:
    """In words, what makes the values look like meter readings, if anything does."""
    is_named, is_energy, could_be_energy = _kind(column, unit)
    is_code = np.isin(values, GAP_CODES)
    values = values[~is_code & ~np.isnan(values)]
    if not (could_be_energy or (as_power(unit) and is_named)) or len(values) < 2:
        return None
    changes = np.diff(values)
    if not (changes < 0).any():
        sign = "never falls, but for values such as -999" if is_code.any() else "never falls"
        return sign if is_named or _is_count(values, changes.max(), is_energy) else None
    has_dips = _climbs(changes) and (is_named or _is_count(values, np.median(changes[changes > 0]), is_energy))
    return "rises nearly all the time" if has_dips or _is_interrupted_count(values, is_named, is_energy) else None


def _kind(column: str, unit: str | None) -> tuple[bool, bool, bool]:
    """Whether it is named like a meter, whether it holds energy, and whether it could."""
    power = as_power(unit)
    is_energy = bool(power and power.is_energy)
    could_be_energy = is_energy or unit is None or bool(re.search(r"(?i)(wh|varh|vah|j)$", unit) and "/" not in unit)
    return bool(_METER_NAME.search(column)), is_energy, could_be_energy


def _climbs(changes: Floats) -> bool:
    """Whether the falls are mere dips. A load comes down as far as it goes up, and a meter keeps what it gains."""
    rises = changes[changes > 0]
    falls = -changes[changes < 0]
    if falls.sum() <= 0.1 * rises.sum():
        return True
    return bool(len(rises) >= 2 * len(falls) and changes.sum() >= 0.5 * len(rises) * np.median(rises))


def _is_count(values: Floats, rise: float, is_energy: bool) -> bool:
    """Whether climbing values rise often, or stand high above their `rise`."""
    if not (rises := int((np.diff(values) > 0).sum())):
        return False
    height = values[0] / rise
    if is_energy:
        return bool(rises >= 10 or height >= (10 if rises > 1 else 100))
    stands_high = rises > 1 and min(height, values[0]) >= 100  # voltages and frequencies also move in small steps
    return bool(stands_high or (rises >= 10 and values[-1] > 1 and not _is_numbering(values)))


def _is_certain(rows: pd.DataFrame, rises: int, height: float, is_named: bool, is_energy: bool) -> bool:
    """Load may climb all morning, but not through a night, and not in steps so small beside its size."""
    if rows.value.iloc[0] < 0:
        return False
    if is_named:
        return rises >= 3 or height >= 10
    if not is_energy or rises < 10:
        return False
    span = rows.time.iloc[-1] - rows.time.iloc[0]
    shows_nights = rows.time.diff().median() <= 6 * HOUR
    return bool(height >= 1000 or (shows_nights and span >= (23 * HOUR if height >= 100 else 2 * DAY)))


def _is_interrupted_count(values: np.ndarray, is_named: bool, is_energy: bool) -> bool:
    """A meter that was exchanged, is reset each day, or has a faulty reading."""
    changes = np.diff(values)
    rises = changes[changes > 0]
    falls = np.flatnonzero(changes < 0)
    if len(rises) < 10 or len(rises) < 8 * len(falls) or values.min() < 0:
        return False
    stands_high = np.median(values) >= 100 * np.median(rises)
    falls_far = (-changes[falls] >= 5 * np.median(rises)).all()
    is_reset = (values[falls + 1] <= 0.1 * values[falls]).all() and values.max() > 1
    is_numbering = not is_energy and _is_numbering(values[: falls[0] + 1])
    return bool(is_named or (falls_far and not is_numbering and (stands_high or is_reset)))


def _is_numbering(values: np.ndarray) -> bool:
    """Such as 1, 2, 3: equal steps from near zero, which no meter shows."""
    steps = np.diff(values)
    return bool(len(steps) and np.allclose(steps, steps[0]) and values[0] <= 10 * steps[0])


def differences(rows: pd.DataFrame, unit: str | None, bridge_gaps: bool) -> pd.DataFrame:
    """Each reading less the one before. A bridged gap shares the rise across it evenly."""
    if "span" in rows:
        raise InputError("cumulative: meter readings need one time each, but these rows have two. Remove the starts.")
    if (power := as_power(unit)) and not power.is_energy:
        raise InputError(
            f"cumulative: meter readings count energy, but these are in {unit}. "
            f"Set {setting('unit', f'{unit}h')}, or remove cumulative."
        )
    rows = rows.dropna(subset="value")
    if len(rows) < 2:
        raise InputError("cumulative: it takes two meter readings to tell a rise. Add readings, or remove cumulative.")
    if len(codes := rows[rows.value.isin(GAP_CODES)]):
        raise InputError(
            f"line {codes.line.iloc[0]}: {codes.value.iloc[0]:g} is no meter reading. If it marks a gap, empty that cell."
        )
    rises = rows.assign(value=rows.value.diff(), span=rows.time.diff(), time=rows.time.shift()).iloc[1:]
    if len(falls := rises.line[rises.value < 0]):
        raise InputError(
            f"line {falls.iloc[0]}: the reading does not follow a lower one. Correct it, or remove cumulative."
        )
    if not bridge_gaps:
        rises["value"] = rises.value.where(rises.span < 1.5 * rises.span.mode()[0])
    return rises.reset_index(drop=True)
