"""Work spread over every core, with a progress bar on a terminal."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track

Result = TypeVar("Result")
# Starting workers takes about this long, so shorter work stays in this process.
_WORTH_WORKERS_SECONDS = 6.0
_LOG_EVERY_SECONDS = 20.0


def each(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]], doing: str) -> Iterator[Result]:
    """`function(*job)` for each job, in order."""
    console = Console(stderr=True)
    results = _results(function, jobs)
    if console.is_terminal:
        yield from track(results, doing, total=len(jobs), console=console, transient=True)
        return
    last_line = time.monotonic()
    for done, result in enumerate(results, start=1):
        if time.monotonic() - last_line > _LOG_EVERY_SECONDS:
            console.print(f"{doing}: {done} of {len(jobs)}", markup=False, highlight=False)
            last_line = time.monotonic()
        yield result


def _results(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Result]:
    for done, job in enumerate(jobs, start=1):
        began = time.monotonic()
        result = function(*job)
        seconds = time.monotonic() - began
        yield result
        left = len(jobs) - done
        # The first job also pays for imports and compiling, so it is believed only when it is long.
        if left > 1 and (seconds * left if done > 1 else seconds) > _WORTH_WORKERS_SECONDS:
            rest = (delayed(function)(*job) for job in itertools.islice(jobs, done, None))
            yield from Parallel(n_jobs=-1, return_as="generator")(rest)
            return
