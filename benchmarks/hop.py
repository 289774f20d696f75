"""One hop of Monitor.push beside its peers, in a tight loop."""

import numpy as np

import pilotload
from benchmarks import common, peers
from edge.arrays import Floats
from pilotload.simulation import simulated_eeg


def ours(model: object, data: Floats) -> peers.Hop:
    monitor, hops = pilotload.Monitor(str(model), peers.RATE, common.SIX, baseline=30), peers.hops_of(data)
    if monitor.push(data)[-1].state != "ok":
        raise RuntimeError("The monitor is not estimating, so its time would mean nothing.")
    return lambda: monitor.push(next(hops))


def main() -> None:
    options = common.arguments(__doc__)
    data = simulated_eeg(common.SIX, np.zeros(60 * peers.RATE))
    times = common.median_microseconds(
        {
            "pilotload, `six`": ours("six", data),
            "BrainFlow band powers and MLModel": peers.brainflow(data),
            "pyRiemann, scikit-learn": peers.pyriemann(data),
            "meegkit ASR alone": peers.meegkit_asr(data),
            "SciPy, 72 features, scikit-learn": peers.scipy_and_scikit_learn(data),
        }
    )
    base = next(iter(times.values()))
    rows = [(name, f"{time:,.1f}", f"{time / base:.1f}") for name, time in times.items()]
    common.publish("hop", common.table(("Path", "Median µs", "Times ours"), rows), options.write)


if __name__ == "__main__":
    main()
