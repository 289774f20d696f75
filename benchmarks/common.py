"""Timing, data and the tables of docs/benchmarks.md."""

import argparse
import re
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from pilotload.hardware import describe

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
SIX = ("Fz", "Cz", "Pz", "P3", "P4", "O1")
LOOPBACK_LSL = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
"""


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data", help="holds eegmat/study.csv")
    parser.add_argument("--write", action="store_true", help=f"put the tables into docs/{PAGE.name}")
    return parser.parse_args()


def median_microseconds(
    hops: Mapping[str, Callable[[], object]], rounds: int = 10, calls: int = 100
) -> dict[str, float]:
    """The contenders take turns, so that a busy moment on the machine costs them all alike."""
    times: dict[str, list[int]] = {name: [] for name in hops}
    for _ in range(rounds):
        for name, hop in hops.items():
            for call in range(-10, calls):
                began = time.perf_counter_ns()
                hop()
                if call >= 0:
                    times[name].append(time.perf_counter_ns() - began)
    return {name: float(np.median(values)) / 1000 for name, values in times.items()}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def publish(name: str, text: str, write: bool) -> None:
    """Print a section, and with `write` replace the one between its two comments in the page."""
    text = f"{text}\n\nFrom `python -m benchmarks.{name.split('/')[0]}` on {describe()}."
    print(text + "\n", flush=True)
    if write:
        section = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        page, found = section.subn(lambda _: text + "\n", PAGE.read_text(encoding="utf-8"), count=1)
        if not found:
            raise LookupError(f"{PAGE} has no section {name}")
        PAGE.write_text(page, encoding="utf-8")
