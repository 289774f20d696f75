"""The power of what is an electrode's own: the rest, after the other electrodes have predicted it."""

from edge.arrays import Codes, Floats
from edge.kernels.jit import step
from edge.kernels.simd import WIDTH, load, splat, store
from edge.stages.verdicts import GOOD


@step
def local_energy(filtered: Floats, verdicts: Codes, precision: Floats, energy: Floats) -> None:
    """A row of the precision matrix, times the signal, is that electrode's residual up to a constant."""
    count = len(verdicts)
    for e in range(count):
        if verdicts[e] != GOOD:  # Stand in for a blank electrode with what the others predict.
            for t in range(len(filtered)):
                residual = 0.0
                for j in range(count):
                    residual += precision[e, j] * filtered[t, j]
                filtered[t, e] -= residual / precision[e, e]
    for lane in range(0, count, WIDTH):
        total = splat(0.0)
        for t in range(len(filtered)):
            y = splat(0.0)
            for j in range(count):
                y += filtered[t, j] * load(precision, (j, lane))
            total += y * y
        for e in range(count):
            if verdicts[e] != GOOD:  # And add what its own part would have added, on average.
                total += load(precision, (e, lane)) * load(precision, (e, lane)) * (len(filtered) / precision[e, e])
        store(energy, (lane,), total)
