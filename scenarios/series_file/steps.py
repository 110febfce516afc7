"""The mean over each step of a run, from values on equal intervals."""

import numpy as np

from network.arrays import Floats


def step_means(values: Floats, position: Floats) -> Floats:
    """Steps by columns, from rows by columns.

    `position` holds the edges of the steps, counted in rows: it rises, from 0 at least to `len(values)` at most.
    Where the steps are the rows themselves, the result is a view of `values`.
    """
    first = int(position[0])
    window = values[first : int(np.ceil(position[-1]))]
    position = position - first
    if np.array_equal(position, np.arange(len(position))):
        return window
    row = np.minimum(position.astype(int), len(window) - 1)
    before = np.zeros(window.shape)
    np.cumsum(window[:-1], axis=0, dtype=float, out=before[1:])
    total = before[row] + (position - row)[:, None] * window[row]
    means = np.diff(total, axis=0) / np.diff(position)[:, None]
    # A step inside one row takes its value as written, without the rounding of a running sum.
    is_inside = position[1:] <= row[:-1] + 1
    means[is_inside] = window[row[:-1][is_inside]]
    return means
