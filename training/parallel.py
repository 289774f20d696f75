"""Work spread over every core or over a Dask cluster, with a progress bar on a terminal."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from joblib.parallel import get_active_backend
from rich.console import Console
from rich.progress import track

from edge.errors import InputError

Result = TypeVar("Result")
# Starting workers takes about this long, so shorter work stays in this process.
_WORTH_WORKERS_SECONDS = 6.0
_LOG_EVERY_SECONDS = 20.0
_CONNECT_SECONDS = 10


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Send the work of the block to the Dask scheduler at `address`."""
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Give the address that 'dask scheduler' printed."
        ) from error
    with client:
        if not client.nthreads():
            raise InputError(f"The scheduler at {address} has no workers. Start some with 'dask worker {address}'.")
        with parallel_config(backend="dask"):
            yield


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
    if type(get_active_backend()[0]).__name__ == "DaskDistributedBackend":  # Its workers are there already.
        yield from Parallel(n_jobs=-1, return_as="generator")(delayed(function)(*job) for job in jobs)
        return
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
