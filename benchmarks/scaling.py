"""How long the laptop's commands take on EEGMAT, and on a study ten times its size."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import common, protocol
from edge.live.session import Session
from edge.recordings import Recording
from edge.recordings.formats.openbci import DEFAULT_WIRING
from edge.recordings.player import Player
from edge.recordings.recorder import Recorder
from edge.recordings.writers import write_recording
from training.study.blocks import read_study


def measured(*arguments: object) -> tuple[str, str]:
    """Seconds, and the peak of the resident memory of the command and its workers together."""
    began, peak = time.monotonic(), 0
    command = [sys.executable, "-m", "pilotload", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.03)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return f"{time.monotonic() - began:.1f}", f"{peak / 2**20:,.0f}"


def tenfold(eegmat: Path, folder: Path) -> Path:
    rows: protocol.Rows = []
    for copy in range(10):
        for block in read_study(eegmat).blocks:
            file = folder / f"{copy}-{block.file.name}"
            file.write_bytes(block.file.read_bytes())
            rows.append((file, f"{copy}-{block.person}", block.label, block.start, block.end))
    return protocol.write_study(folder / "study.csv", rows)


def reading(folder: Path) -> str:
    rows = []
    for minutes in (10, 40, 160):
        names = list(DEFAULT_WIRING)
        recording = Recording(np.random.default_rng(0).normal(0, 20, (16, minutes * 60 * 250)).round(2), 250, names)
        files = [folder / f"{minutes}.{suffix}" for suffix in ("edf", "csv", "xdf")]
        for file in files[:2]:
            write_recording(recording, file)
        source = Player(recording, "")
        Session(source, None, Recorder(files[2], source, {})).run()
        rows.append((minutes, *("{} s, {} MB".format(*measured("inspect", file)) for file in files)))
    return common.table(("Minutes of 16 electrodes at 250 Hz", "EDF", "CSV", "XDF"), rows)


def main() -> None:
    options = common.arguments(__doc__)
    eegmat, six = options.data / "eegmat", ",".join(common.SIX)
    with tempfile.TemporaryDirectory() as scratch:
        large, model = tenfold(eegmat, Path(scratch)), Path(scratch, "model.onnx")
        measured("demo", "-o", Path(scratch, "demo.html"))  # Warms the numba cache.
        rows = [
            ("`train`, six electrodes", 24, *measured("train", eegmat, "-o", model, "--channels", six)),
            ("`train`, six electrodes", 240, *measured("train", large, "-o", model, "--channels", six)),
            ("`train`, 19 electrodes", 24, *measured("train", eegmat, "-o", model)),
            ("`train`, 19 electrodes", 240, *measured("train", large, "-o", model)),
            ("`electrodes --max 6`", 24, *measured("electrodes", eegmat, "--max", 6)),
        ]
        common.publish("scaling/reading", reading(Path(scratch)), options.write)
    common.publish("scaling/training", common.table(("Command", "People", "Seconds", "Peak MB"), rows), options.write)


if __name__ == "__main__":
    main()
