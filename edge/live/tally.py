"""What one flight's estimates add up to."""

import logging
from collections import Counter

from edge.estimate import Estimate

_NEW_BASELINE = (
    "At %.0f s the noise no longer resembles the baseline's. The level may be offset, and alerts are off meanwhile. "
    "Take a new baseline at a calm moment: type 'recalibrate', or tap Recalibrate on the page."
)
log = logging.getLogger("pilotload")


class Tally:
    def __init__(self) -> None:
        self.advises = True
        """Whether to ask for a new baseline in the log, which is of no use in a report on a past flight."""
        self.states: Counter[str] = Counter()
        self.unfit_hops = self.calibrating_hops = 0
        self.held_up_by: Counter[tuple[str, str]] = Counter()
        """For how many hops of the calibration under way each (electrode, quality word) has held it up."""
        self._asked_for_baseline = False
        self._fault: str | None = None

    def count(self, estimate: Estimate) -> None:
        """It also logs what is newly wrong."""
        self.states[estimate.state] += 1
        if estimate.calibration is None:
            self.calibrating_hops = 0
            self.held_up_by.clear()
        else:
            self.calibrating_hops += 1
            self.held_up_by.update((name, estimate.quality[name]) for name in estimate.waiting_for)
            self._asked_for_baseline = False
        if estimate.baseline_fits is False:
            self.unfit_hops += 1
            if self.advises and not self._asked_for_baseline:
                log.warning(_NEW_BASELINE, estimate.t)
            self._asked_for_baseline = True
        if estimate.fault and estimate.fault != self._fault:
            log.warning(estimate.fault)
        self._fault = estimate.fault
