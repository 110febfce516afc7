"""Many time series in few bytes. `unpack` in explorer.js reads them."""

import base64
import zlib
from typing import Any

import numpy as np

from network.arrays import Floats

MISSING = np.iinfo(np.int32).min


def pack(after: Floats, before: Floats | None, digits: int) -> dict[str, Any]:
    """Both are by element and step, and are rounded to `digits` decimals, or fewer if they would not fit 32 bits.

    What is stored is the change from step to step, and of `before` only its difference from `after`. Most of that is zero.
    """
    both = np.abs(after if before is None else np.append(after, before))
    largest = both[np.isfinite(both)].max(initial=1.0)
    digits = min(digits, int(np.floor(np.log10(np.iinfo(np.int32).max / largest))))
    whole = _whole(after, digits)
    packed = {"after": _compressed(whole, digits)}
    if before is not None:
        packed["before"] = _compressed(_whole(before, digits) - whole, digits)
    return packed


def _whole(values: Floats, digits: int) -> np.ndarray:
    return np.where(np.isfinite(values), np.round(values * 10.0**digits), MISSING).astype(np.int32)


def _compressed(whole: np.ndarray, digits: int) -> dict[str, Any]:
    changes = np.diff(whole, axis=1, prepend=np.int32(0))  # it wraps around, here and in the browser alike
    folded = ((changes << 1) ^ (changes >> 31)).astype("<i4")  # small negative numbers get small codes too
    planes = (
        np.ascontiguousarray(folded).view(np.uint8).reshape(-1, 4).T
    )  # the high bytes, nearly all zero, stand together
    return {
        "data": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
        "digits": digits,
        "steps": whole.shape[1],
    }
