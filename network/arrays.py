"""Array types. `Floats` fields of a message cross JSON as lists, with null for NaN."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator


def _to_list(values: NDArray[Any]) -> Any:
    missing = np.isnan(values)
    return np.where(missing, np.array(None), values).tolist() if missing.any() else values.tolist()


Floats = Annotated[NDArray[Any], PlainValidator(lambda raw: np.array(raw, dtype=float)), PlainSerializer(_to_list)]
Complexes = NDArray[Any]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
