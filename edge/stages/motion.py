"""Head jolts, from the board's accelerometer."""

import math

import numpy as np

from edge.arrays import Floats
from edge.kernels.jit import kernel


class Motion:
    """Compares the mean acceleration of successive hops.

    Engine vibration averages out within a hop and a steep turn builds over seconds, so neither counts.
    """

    def __init__(self, jolt_g: float, longest_hop: int) -> None:
        self.inlet = np.full((longest_hop, 3), np.nan)
        self._previous = np.full(3, np.nan)
        self._jolt_g = jolt_g

    def push(self, count: int) -> bool:
        return _change_g(self.inlet, count, self._previous) > self._jolt_g


@kernel
def _change_g(inlet: Floats, count: int, previous: Floats) -> float:
    """NaN when either hop had no reading. A Cyton sends zeros between readings."""
    x = y = z = present = 0.0
    for t in range(count):
        if 0.0 < inlet[t, 0] ** 2 + inlet[t, 1] ** 2 + inlet[t, 2] ** 2 < math.inf:
            x, y, z, present = x + inlet[t, 0], y + inlet[t, 1], z + inlet[t, 2], present + 1
        inlet[t, 0] = math.nan
    x, y, z = x / present, y / present, z / present
    change = math.sqrt((x - previous[0]) ** 2 + (y - previous[1]) ** 2 + (z - previous[2]) ** 2)
    previous[0], previous[1], previous[2] = x, y, z
    return change
