"""Units, as files name them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_POWER = re.compile(r"([kmg]?)(w|var)(h?)", re.IGNORECASE)
_PRICE = re.compile(r"(eur|euro|€|ct|cent|c)(?:\s*/\s*|[ _]per[ _]|[ _])([km])wh", re.IGNORECASE)
MILLI = re.compile(r"m(W|V[Aa][Rr])[Hh]?")  # in mw the case is lost, but here the small m is chosen
PER_UNIT = re.compile(r"[pP]\.? ?[uU]\.?")
_BRACKETED = re.compile(r"[\[(]([^\[\]()]+)[\])]")
# A word such as kWh, with what it divides or is divided by, so that EUR/MWh and W/m2 are not taken for power.
_PER = r"(?:\s*/\s*|[ _]per[ _])"
_WORD = re.compile(
    rf"(?<![^\W_])(?:(?:[^\W\d_]+|[€$£]){_PER}|(?:eur|ct|usd|gbp|chf|[dns][keo]k)[ _])?"
    rf"[kmg]?(?:w|var)h?(?:{_PER}[^\W_]+)?(?![^\W_])",
    re.IGNORECASE,
)
# "PV 5 kW" gives a rating. "T1", "1.8.0" and "Phase 2" give a name, and then the word after them is the unit.
_AMOUNT = re.compile(r"(?<![^\W_])(?<![\d.:#])\d+(?:[.,]\d+)? $|\d[.,]\d{3}[.,]\d+ $")
_NUMBERED = re.compile(
    r"(?:(?<![^\W_])(?:phase|tariff?|rate|register|meter|z(?:ä|ae)hler|channel|kanal|bus|node|knoten|feeder|abgang"
    r"|string|zone|no|nr|id)[. _]*\d+|(?<![\d.])[1-4]\.8\.\d) $",
    re.IGNORECASE,
)


class Power(NamedTuple):
    mega: float  # its size in MW, MWh, Mvar or Mvarh
    is_energy: bool
    is_reactive: bool


def as_power(unit: str | None) -> Power | None:
    unit = (unit or "").strip()
    if MILLI.fullmatch(unit) or not (found := _POWER.fullmatch(unit.lower())):
        return None
    return Power({"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}[found[1]], bool(found[3]), found[2] == "var")


def spelt_properly(unit: str) -> str:
    """Names such as p_kw or ENERGY_MWH lose the case."""
    if MILLI.fullmatch(unit) or not (found := _POWER.fullmatch(unit.lower())):
        return unit
    return found[1].upper().replace("K", "k") + found[2].replace("w", "W") + found[3]


def eur_per_mwh(unit: str | None) -> float | None:
    """The size of a price unit in EUR/MWh."""
    if not (found := _PRICE.fullmatch((unit or "").strip().lower())):
        return None
    return (1000 if found[2] == "k" else 1) / (100 if found[1].startswith("c") else 1)


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    is_other = re.fullmatch(r"°[CF]|%|k?V|Hz|[kM]?VAh?", cell) or PER_UNIT.fullmatch(cell)
    return bool(is_other) or unit_in_name(cell) == cell.strip("[]()")


def _is_rating(word: re.Match[str]) -> bool:
    before = word.string[: word.start()]
    return bool(_POWER.fullmatch(word[0]) and _AMOUNT.search(before) and not _NUMBERED.search(before))


def unit_words(name: str) -> list[str]:
    """The units of power, energy and price in a text, without ratings."""
    brackets = [text.strip() for text in _BRACKETED.findall(name)]
    # A lone W may be west or a phase, unless it is all there is or follows a word for power.
    plain_watt = re.search(r"(?i)(^|\b(p|power|leistung|in)[ _]|_power_|\b(p|power|leistung)[ _]?[lt]?\d[ _])w$", name)
    words = [word[0] for word in _WORD.finditer(name) if not _is_rating(word)]
    return [word for word in words if word.lower() != "w" or word in brackets or plain_watt]


def unit_in_name(name: str) -> str | None:
    """The unit in "Load [kW]", "p_kw" or "Price (EUR/MWh)". A name that holds two has none."""
    brackets = [text.strip() for text in _BRACKETED.findall(name)]
    if words := unit_words(name):
        whole = next((text for text in brackets if words[0] in text and not text.startswith("in ")), words[0])
        # Brackets with a factor, as in [1000 kWh] or [TEUR/MWh], must not lose it.
        return (whole if re.search(r"\d", whole) else words[0]) if len({w.lower() for w in words}) == 1 else None
    return next((text for text in reversed(brackets) if f"[{text}]" in name or re.search("[/%°]", text)), None)


def unit_in_remarks(name: str, remarks: Iterable[str]) -> str | None:
    """As renewables.ninja says "electricity in kW", PVGIS "P: PV system power (W)", and meters "Unit: kWh"."""
    named = re.escape(name)
    patterns = (
        rf"(?i)(?:^|[:,] ){named} in (?!unknown)([^\s,]+)",
        rf"^{named}: .*\(([^()]+)\)$",
        r"(?i)^\W*(?:unit|einheit)\W+([^\s,]+)$",
    )
    return next((found[1] for pattern in patterns for text in remarks if (found := re.search(pattern, text))), None)
