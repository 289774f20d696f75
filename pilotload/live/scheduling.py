"""Real-time priority and core pinning. Threads inherit them, so they are set before any starts."""

import contextlib
import logging
import os
import sys

log = logging.getLogger("pilotload")


def apply(priority: int | None, core: int | None) -> None:
    try:
        if core is not None:
            os.sched_setaffinity(0, {core})
    except (OSError, AttributeError, ValueError, OverflowError):
        log.warning("Cannot pin to core %s of the %s here. Running on any.", core, os.cpu_count())
    try:
        if priority is not None:
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(priority))
    except (OSError, AttributeError, OverflowError):
        log.warning(
            "Real-time priority %s is not permitted; it takes 1 to 99, and 'ulimit -r'. Running without.", priority
        )


def stand_back(niceness: int) -> None:
    """Take the calling thread out of real time, and let it use any core. Only Linux sets these for one thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
            os.nice(niceness)
            os.sched_setaffinity(0, range(os.cpu_count() or 1))
