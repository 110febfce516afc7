"""The name of a time zone, as people type it."""

from contextlib import suppress
from zoneinfo import ZoneInfo, available_timezones

from network.errors import suggest
from scenarios.spelling import choice

# By its letters, the nearest zone to CEST is EST, which lies seven hours away.
_ABBREVIATIONS = {
    "CEST CEDT MEZ MESZ MEST CET/CEST": ("Europe/Berlin", "CET"),
    "EEST OEZ OESZ EET/EEST": ("Europe/Athens", "EET"),
    "WEST WEZ WESZ WET/WEST": ("Europe/Lisbon", "WET"),
    "BST GMT/BST": ("Europe/London",),
    "IST": ("Europe/Dublin", "Asia/Kolkata", "Asia/Jerusalem"),
    "MSK": ("Europe/Moscow",),
    "TRT": ("Europe/Istanbul",),
    "EDT ET EPT": ("America/New_York",),
    "CST": ("America/Chicago", "Asia/Shanghai"),
    "CDT CT CPT": ("America/Chicago",),
    "MDT MT": ("America/Denver",),
    "PST PDT PT": ("America/Los_Angeles",),
    "AST ADT": ("America/Halifax",),
    "AKST AKDT": ("America/Anchorage",),
    "BRT": ("America/Sao_Paulo",),
    "AEST AEDT": ("Australia/Sydney", "Australia/Brisbane"),
    "ACST ACDT": ("Australia/Adelaide",),
    "AWST": ("Australia/Perth",),
    "NZST NZDT": ("Pacific/Auckland",),
    "JST": ("Asia/Tokyo",),
    "KST": ("Asia/Seoul",),
    "SGT": ("Asia/Singapore",),
    "HKT": ("Asia/Hong_Kong",),
    "SAST": ("Africa/Johannesburg",),
}
_PLACES = {name: places for names, places in _ABBREVIATIONS.items() for name in names.split()}


def read_zone(name: str) -> str:
    """The zone's own spelling. Raises ValueError with the reason."""
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name).key
    names = sorted(available_timezones())
    if (found := choice(name, names)) in names:
        return found
    if places := _PLACES.get(name.strip().upper()):
        raise ValueError(f"'{name}' is no time zone. Did you mean {' or '.join(map(repr, places))}?")
    # The short names, such as EST and MET, are all a letter or two apart.
    places = tuple(other for other in names if "/" in other or other == "UTC")
    raise ValueError(f"'{name}' is no time zone. {suggest(name, places)}")
