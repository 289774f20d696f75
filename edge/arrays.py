"""Names for the array types of the signal path, and the runs in a mask."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Codes = NDArray[np.uint8]
Mask = NDArray[np.bool_]


def runs(mask: Mask) -> Ints:
    """(run, 2): where each stretch of True starts, and the place just after its end."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
