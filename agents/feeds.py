"""Powers that outside simulators give to units."""

from collections.abc import Mapping

Feeds = Mapping[str, Mapping[str, float]]  # by unit, then "p_mw" or "q_mvar", with pandapower's signs


def fed_power(stated: complex, feed: Mapping[str, float]) -> complex:
    """The part that is not fed stays as stated."""
    return complex(feed.get("p_mw", stated.real), feed.get("q_mvar", stated.imag))
