"""The flag that sends a study command's work to a Dask cluster."""

from contextlib import AbstractContextManager, nullcontext
from typing import Annotated

from typer import Option

from edge.errors import require_extra

Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler, whose workers see the study's files at the same paths."),
]


def working_on(address: str | None) -> AbstractContextManager[None]:
    if address is None:
        return nullcontext()
    require_extra("cluster", "--cluster")
    from training.parallel import on_cluster

    return on_cluster(address)
