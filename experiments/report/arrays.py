"""Numbers for the page's script, as base64 of their bytes: a third of the size of JSON, and no parsing."""

import base64

import numpy as np
from numpy.typing import ArrayLike


def packed(values: ArrayLike, kind: str = "float32") -> dict[str, str]:
    with np.errstate(over="ignore"):
        content = np.ascontiguousarray(values, dtype=np.dtype(kind).newbyteorder("<")).tobytes()
    return {"packed": kind, "bytes": base64.b64encode(content).decode()}
