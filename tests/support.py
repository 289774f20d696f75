"""Signals, files and commands that many tests use."""

import json
import subprocess
import sys
import time
from datetime import datetime, timedelta

import edfio
import numpy as np
from scipy import signal

import pilotload
from pilotload.simulation import simulated_eeg

SIX = ["Fz", "Cz", "Pz", "P3", "P4", "O1"]
LOG_START = datetime(2024, 5, 17, 14, 0)
COMMAND = [sys.executable, "-m", "pilotload"]


def eeg(seconds, channels=SIX, seed=0, workload=0.0):
    """Simulated signal at 250 Hz, with a Cyton's offsets and mains."""
    return simulated_eeg(channels, np.broadcast_to(workload, round(seconds * 250)), seed)


def write_edf(path, data, rate=250, channels=SIX, unit="uV", **options):
    is_bdf = path.suffix == ".bdf"
    make_signal, make_file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    rows = zip(data, channels, strict=True)
    make_file([make_signal(x, rate, label=name, physical_dimension=unit) for x, name in rows], **options).write(path)
    return path


def write_study(folder, channels=SIX, rates=(250, 500, 256, 125), labels=("low", "high", "low", "high")):
    rows = ["file,person,session,label,start,end"]
    levels = [0.0, *({"low": 0.0, "medium": 0.5, "high": 1.0}[label] for label in labels)]
    for person, rate in enumerate(rates):
        data = eeg(24 * len(levels), channels, person, np.repeat(levels, 24 * 250))
        data = signal.resample_poly(data - data.mean(axis=1, keepdims=True), rate, 250, axis=1)
        write_edf(folder / f"p{person}.edf", data * (0.7 + 0.1 * person), rate, channels)
        rows += [
            f"p{person}.edf,p{person},1,{label},{24 * block},{24 * block + 24}"
            for block, label in enumerate(["baseline", *labels])
        ]
    (folder / "study.csv").write_text("\n".join(rows) + "\n")
    return folder / "study.csv"


def write_log(path, log, start=LOG_START, rows=slice(None)):
    lines = [
        '#airframe_info, airframe_name="Test"',
        "#units",
        "Lcl Date, Lcl Time, UTCOfst, Roll, IAS, GndSpd, AltB, Latitude, Longitude",
    ]
    traces = np.array(
        [log.bank_deg, log.airspeed_kt, log.ground_speed_kt, log.altitude_ft, log.latitude, log.longitude]
    )
    for t in np.arange(traces.shape[1])[rows]:
        lines.append(
            f"{start + timedelta(seconds=int(t)):%Y-%m-%d, %H:%M:%S}, -05:00, " + ", ".join(map(str, traces[:, t]))
        )
    path.write_text("\n".join(lines) + "\n")
    return path


def estimates(data, rate=250, channels=SIX, baseline=4, model="six", motion=None):
    return pilotload.Monitor(model, rate, channels, baseline).push(data, motion)


def p_high(some):
    return np.array([estimate.p["high"] if estimate.p else np.nan for estimate in some])


def cli(*arguments, code=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
