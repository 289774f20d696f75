"""Real-time priority and core pinning. Threads inherit them, so they are set before any starts."""

import logging
import os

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
