"""The DC power flow: lossless, at 1 pu, without reactive power. Flows are linear in the injections.

flow_ij = (angle_i - angle_j - shift_ij) / x_ij        injection_i = sum of the flows that leave i
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from network.arrays import Floats
from network.limits import SCALED_PER_PERCENT
from network.model import GridModel


class ShiftFactors:
    """flow = matrix @ injection + offset, in MW, for each rated branch; the slack takes what is left over."""

    def __init__(self, grid: GridModel) -> None:
        grid.refuse_options("the DC model", "a market that clears each step")
        a = grid.admittances
        limits = grid.limits
        self._grid = grid
        susceptance = 1 / (-np.exp(1j * a.shift_rad) / a.yft).imag
        nodes = sp.eye_array(grid.size, format="csr")
        incidence = nodes[a.from_node] - nodes[a.to_node]
        free = np.concatenate([a.pv, a.pq])
        by_angle = sp.diags_array(susceptance) @ incidence
        factors = np.zeros((len(susceptance), grid.size))
        factors[:, free] = splu((incidence.T @ by_angle)[free][:, free].tocsc()).solve(by_angle[:, free].T.toarray()).T
        shifted = -susceptance * a.shift_rad

        ends = np.flatnonzero(~limits.is_voltage)
        rating_mw = limits.bound[ends] / (SCALED_PER_PERCENT * limits.end_percent_per_mva)
        by_rating = np.argsort(rating_mw, kind="stable")
        self._branches, tightest = np.unique(limits.end_branch[by_rating], return_index=True)
        self.rows = ends[by_rating[tightest]]  # of `grid.limits`
        self.rating_mw = rating_mw[by_rating[tightest]]
        self.matrix = factors[self._branches]
        self.offset = (shifted - factors @ (incidence.T @ shifted))[self._branches]

    def flows_mw(self, injection_mw: Floats) -> Floats:
        return injection_mw @ self.matrix.T + self.offset

    def loading_percent(self, injection_mw: Floats) -> Floats:
        limits = self._grid.limits
        at_ends = self.flows_mw(injection_mw)[np.searchsorted(self._branches, limits.end_branch)]
        return limits.worst_end(np.abs(at_ends) * limits.end_percent_per_mva)
