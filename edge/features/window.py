"""The latest samples, for the families that need more than one hop at a time."""

from edge.arrays import Codes, Floats
from edge.kernels.jit import kernel
from edge.kernels.simd import WIDTH, load, store
from edge.stages.verdicts import GOOD


@kernel
def slide(window: Floats, block: Floats, verdicts: Codes) -> None:
    """Append `block` to `window` (time, electrode), oldest first, and blank the past of bad electrodes."""
    kept = len(window) - len(block)
    for t in range(len(window)):
        for lane in range(0, window.shape[1], WIDTH):
            store(
                window, (t, lane), load(window, (t + len(block), lane)) if t < kept else load(block, (t - kept, lane))
            )
    for e in range(len(verdicts)):
        if verdicts[e] != GOOD:
            for t in range(len(window)):
                window[t, e] = 0.0
