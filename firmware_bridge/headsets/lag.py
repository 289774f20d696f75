"""Tells a link that is late from one that lost whole turns of its packet counter."""

import math

_CAUGHT_UP_SECONDS = 0.15
_PROGRESS_SECONDS = 0.05
_PATIENCE_SECONDS = 3.0


class Lag:
    """Both leave the counter unbroken, but only a late link catches up with the clock."""

    def __init__(self, since: float, rate: float, samples: int) -> None:
        """The stream was on time at `since`, and `samples` have gone on the time axis from then on."""
        self._since = since
        self._rate = rate
        self.samples = samples
        self.settled = False
        self._least = self._at_last_progress = self._deadline = math.inf

    def lost(self, now: float, period: int) -> int:
        """Call when samples have arrived. How many were lost, once that is settled, and else 0."""
        self._least = min(self._least, now - self._since - self.samples / self._rate)
        if self._least < self._at_last_progress - _PROGRESS_SECONDS:
            self._at_last_progress = self._least
            self._deadline = now + _PATIENCE_SECONDS
        self.settled = self._least < _CAUGHT_UP_SECONDS or now > self._deadline
        turns = round(self._least * self._rate / period) * period
        fits = abs(self._least - turns / self._rate) < _CAUGHT_UP_SECONDS
        return max(turns, 0) if now > self._deadline and fits else 0
