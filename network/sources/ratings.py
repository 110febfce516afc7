"""Ratings that were stated in MVA, as MATPOWER's are, and that pandapower takes as currents at 1 pu."""

from typing import Any

UNRATED = 99999.0  # pandapower's mark for no rating, in kA for lines and MVA for transformers


def mark_mva_ratings(net: Any) -> None:
    """For a net that was converted from a MATPOWER or PYPOWER case."""
    if (net.line.max_i_ka < UNRATED).any() or (net.trafo.sn_mva < UNRATED).any():
        net["ratings_are_mva"] = True
