"""The unit of each column of a wide table, and its size in the unit that is wanted."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

from network.errors import InputError, shorten
from scenarios.series_file.spec import setting
from scenarios.series_file.units import MILLI, PER_UNIT, Power, as_power, spelt_properly, unit_words

WideUnit = Literal["MW", "Mvar", "pu"]

_CHOICES = {"MW": "W, kW, MW, or Wh, kWh, MWh", "Mvar": "var, kvar, Mvar, or varh, kvarh, Mvarh", "pu": "pu"}
# Brackets in an element's name may hold anything, so only these count as units beside those of power and price.
_OTHER_UNIT = re.compile(rf"[\[(]\s*(%|°C|k?V|kA|[kM]?VAh?|{PER_UNIT.pattern})\s*[\])]$")
_UNIT = rf"(?:[kmg]?(?:w|var)h?|{PER_UNIT.pattern})"
_CLOSING_UNIT = re.compile(rf"\s*[\[(]\s*{_UNIT}\s*[\])]$|(?:\s+in\s+|\s*/\s*|[\s_]+){_UNIT}$", re.IGNORECASE)


def column_units(
    names: Sequence[str],
    stated: Sequence[Collection[str]],
    remarks: Sequence[str],
    given: str | None,
    wanted: WideUnit,
    notes: list[str],
) -> list[Power]:
    """Each column's unit, measured in `wanted`. `stated` are its units in its cells and in other rows of the header."""
    if given is not None and _size(given, wanted) is None:
        raise InputError(f"unit: '{given}' cannot be turned into {wanted}. Choose from {_CHOICES[wanted]}.")
    own = [_own_unit(name, units, given, wanted) for name, units in zip(names, stated, strict=True)]
    common = given or (None if all(own) else _unit_in_titles(remarks, wanted))
    other = next((c for c, unit in enumerate(own) if unit and _size(unit, wanted) != _size(wanted, wanted)), None)
    if common is None and other is not None and not all(own):
        raise InputError(
            f"'{names[other]}' is in {own[other]}, but '{names[own.index(None)]}' names no unit. "
            f"Name the unit of every column, or set {setting('unit', str(own[other]))}."
        )
    units = [unit or common or wanted for unit in own]
    listed = shorten(sorted(set(units)), 6)
    if given or not (common or any(own)):
        notes.append(f"The values are taken as {listed}.")
    else:
        notes.append(f"The values are in {listed}, as the table says.")
    if set(units) != {wanted}:
        notes.append(f"Converted from {listed} to {wanted}.")
    return [size for unit in units if (size := _size(unit, wanted))]


def without_unit(heading: str) -> str:
    """What is left of a heading such as 'Bakery [kW]' or '3_kw' to name its element."""
    return _CLOSING_UNIT.sub("", heading)


def _size(unit: str, wanted: WideUnit) -> Power | None:
    """None if it measures something else."""
    if wanted == "pu":
        return Power(1.0, is_energy=False, is_reactive=False) if PER_UNIT.fullmatch(unit.strip()) else None
    power = as_power(unit)
    return power if power and power.is_reactive == (wanted == "Mvar") else None


def _own_unit(name: str, stated: Collection[str], given: str | None, wanted: WideUnit) -> str | None:
    units = sorted({spelt_properly(unit) for unit in (*stated, *_units_in_heading(name, given, wanted))})
    for unit in units:
        if _size(unit, wanted) is None:
            raise InputError(
                f"'{name}' is in {unit}, which cannot be turned into {wanted}. Give it in {_CHOICES[wanted]}."
            )
        if given and _size(unit, wanted) != _size(given, wanted):
            raise InputError(
                f"'{name}' is in {unit}, but unit says {given}. That key names the table's own unit: "
                "remove it, or correct the table."
            )
    if len({_size(unit, wanted) for unit in units}) > 1:
        raise InputError(f"'{name}' mixes the units {shorten(units, 5)}. Convert them to one.")
    return units[0] if units else None


def _units_in_heading(name: str, given: str | None, wanted: WideUnit) -> list[str]:
    """A heading is also an element's name, and 'KW Nord' is a power station, so a unit must stand at its end."""
    if other := _OTHER_UNIT.search(name):
        return [other[1]]
    words = unit_words(name)
    if words and name.rstrip("]) ").endswith(words[-1]):
        scaled = re.search(r"[\[(]([^\[(]*\d[^\[(]*)[\])]$", name)  # as in [1000 kWh]
        return [scaled[1] if scaled else words[-1]]
    _refuse_hint(f"the heading '{name}'", [] if given else words, wanted)
    return []


def _unit_in_titles(remarks: Sequence[str], wanted: WideUnit) -> str | None:
    words = [(text, word) for text in remarks for word in unit_words(text) if _size(word.upper(), wanted)]
    lead = r"(?i)(\bin |\b(units?|einheit)\W+|[\[(]|^)"
    units = {spelt_properly(word) for text, word in words if re.search(rf"{lead}{word}($|[\]),.;:]| per | and )", text)}
    if len(units) == 1 and not MILLI.fullmatch(min(units)):
        return units.pop()
    for text, word in words:
        _refuse_hint(f"the remark '{text}'", [word], wanted)
    return None


def _refuse_hint(place: str, words: Sequence[str], wanted: WideUnit) -> None:
    for word in words:
        if MILLI.fullmatch(word):
            raise InputError(f"{place} names {word}, whose m may mean milli or mega. Correct it, or set unit.")
        if _size(word, wanted) not in (None, _size(wanted, wanted)):
            unit = spelt_properly(word)
            raise InputError(
                f'{place} may mean that the values are in {unit}. Set {setting("unit", unit)} or "{wanted}".'
            )
