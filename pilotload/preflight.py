"""The pre-flight checks. Each failure comes with its remedy."""

import importlib
import importlib.metadata
import shutil
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from edge.errors import InputError
from pilotload.hardware import read_text
from pilotload.live.settings import Settings
from pilotload.remedies import remedy_for

OK, WARNING, FAILED, SKIPPED = "ok", "warning", "FAILED", "skipped"
_LIBRARIES = ("numpy", "numba", "onnxruntime", "brainflow")
_LISTEN_SECONDS = 5
_EARLIEST_DATE = datetime(2026, 12, 1)
_WARM_CELSIUS, _HOT_CELSIUS = 70, 80
_THROTTLE_FLAGS = "/sys/devices/platform/soc/soc:firmware/get_throttled"
_UNDER_VOLTAGE, _SLOWED, _EARLIER = 0x1, 0xE, 16


class Check(NamedTuple):
    name: str
    status: str
    detail: str
    remedy: str = ""


Checks = Iterator[Check]


def run_checks(settings: Settings, *, software_only: bool = False) -> Checks:
    libraries = list(_libraries())
    yield from libraries
    steps: dict[str, Callable[[Settings], Checks]] = {"BrainFlow": _brainflow, "model": _model_and_cache}
    if not software_only:
        steps |= {"headset": _headset, "disk": _disk, "clock": _clock, "temperature": _temperature, "power": _power}
    for name, step in steps.items() if libraries[0].status == OK else ():
        try:
            yield from step(settings)
        except InputError as error:
            cause, _, remedy = str(error).replace("\n", " ").rpartition(". ")
            yield Check(name, FAILED, cause or remedy, remedy)


def _libraries() -> Checks:
    for name in _LIBRARIES:
        try:
            importlib.import_module(name)
        except Exception as error:  # A wheel for the wrong machine can raise anything.
            yield Check("libraries", FAILED, f"{name}: {error}", "Install again, on a 64-bit system.")
            return
    yield Check("libraries", OK, ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES))


def _brainflow(_: Settings) -> Checks:
    from edge.boards import library_problem

    if problem := library_problem():
        yield Check("BrainFlow", WARNING, "only the Cyton and Daisy work, read directly", problem)
    else:
        yield Check("BrainFlow", OK, "its native library loads")


def _model_and_cache(settings: Settings) -> Checks:
    from edge import timing
    from edge.kernels import jit
    from pilotload.starters import load_model

    model, began = load_model(settings.model or "six"), time.monotonic()
    timing.calibrated(model)
    yield Check("model", OK, f"{model.name} runs, on {' '.join(model.spec.signal.channels)}")
    if jit.uncached:
        remedy = "Set NUMBA_CACHE_DIR to a writable folder."
        yield Check("cache", WARNING, "no folder can hold the compiled kernels, so every start compiles", remedy)
    else:
        yield Check("cache", OK, f"the kernels are compiled and stored; this took {time.monotonic() - began:.1f} s")


def _headset(settings: Settings) -> Checks:
    from edge.live.scope import Scope
    from firmware_bridge.headsets.watchdog import Watchdog
    from pilotload.live.sources import find_headset
    from pilotload.starters import load_model
    from pilotload.trials.replay import monitor_for, reference_warning

    if not (settings.board or settings.lsl):
        yield Check("headset", SKIPPED, "none is given", "Add --board and --port, or --config.")
        return
    headset = find_headset(settings)
    needed, limits = headset.channels, settings.limits
    if settings.model:
        model = load_model(settings.model)
        monitor = monitor_for(model, headset, {}, None, limits=limits)
        limits = asdict(model.spec.signal.limits) | limits
        needed = [headset.channels[row] for row in monitor.rows]
        yield Check("model against headset", OK, f"{headset.name} has the electrodes and the rate")
        if warning := reference_warning(model, headset.name, headset.reference):
            cause, _, remedy = warning.rpartition(". ")
            yield Check("reference", WARNING, cause, remedy)
    timer = settings.port and read_text(
        f"/sys/bus/usb-serial/devices/{Path(settings.port).resolve().name}/latency_timer"
    )
    if timer and timer != "1":
        yield Check(
            "dongle", WARNING, f"its latency timer is {timer} ms", "Run the bundle's install.sh, and replug it."
        )
    scope, samples = Scope(headset.rate, headset.channels, limits=limits), 0
    words = {name: Counter[str]() for name in headset.channels}
    source = Watchdog(headset)
    try:
        yield Check("port", OK, f"{headset.name} answers")
        while samples < _LISTEN_SECONDS * source.rate:
            if (chunk := source.read(round(source.rate / 4))) is None:
                break
            samples += len(chunk)
            if scope.push(chunk) and samples > 3 * source.rate:
                for name, word in scope.quality().items():
                    words[name][word] += 1
    finally:
        source.close()
    usual = {name: max(counts, key=counts.__getitem__, default="gap") for name, counts in words.items()}
    for word in dict.fromkeys(usual.values()):
        names = [name for name in usual if usual[name] == word]
        status = OK if word == "good" else FAILED if set(names) & set(needed) else WARNING
        yield Check("electrodes", status, f"{word}: {' '.join(names)}", remedy_for(word))


def _disk(settings: Settings) -> Checks:
    from edge.recordings import recorder

    folder = recorder.destination(settings.record or Path()).parent
    hours = recorder.hours_of_space(folder, 16, 250)
    status = FAILED if hours < recorder.LEAST_HOURS else WARNING if hours < recorder.COMFORTABLE_HOURS else OK
    detail = f"{folder.resolve()} has room for {hours:,.1f} hours of 16 electrodes"
    yield Check("disk", status, detail, "Copy old flights off the card, then delete them." * (status != OK))


def _output_of(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=False).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""


def _clock(_: Settings) -> Checks:
    now, synced = datetime.now(), _output_of("timedatectl", "show", "--property=NTPSynchronized", "--value")
    if now < _EARLIEST_DATE or synced == "no":
        remedy = "Set it with 'sudo date -s', or set a marker at the take-off roll and align with --sync."
        yield Check("clock", WARNING, f"{now:%Y-%m-%d %H:%M:%S} may be wrong", remedy)
    else:
        yield Check(
            "clock", OK, f"{now:%Y-%m-%d %H:%M:%S}" + (", synchronised" if synced else "; compare it with your watch")
        )


def _temperature(_: Settings) -> Checks:
    if not (text := read_text("/sys/class/thermal/thermal_zone0/temp")).isdecimal():
        yield Check("temperature", SKIPPED, "this machine gives none")
        return
    celsius = int(text) / 1000
    status = FAILED if celsius >= _HOT_CELSIUS else WARNING if celsius >= _WARM_CELSIUS else OK
    yield Check("temperature", status, f"{celsius:.0f} C", "Keep it out of the sun, and give it air." * (status != OK))


def _power(_: Settings) -> Checks:
    """The firmware's low bits hold now, and the same bits 16 higher have held since boot."""
    text = read_text(_THROTTLE_FLAGS) or _output_of("vcgencmd", "get_throttled").partition("throttled=")[2]
    if not text:
        yield Check("power", SKIPPED, "this is no Raspberry Pi, or this user is not in the group 'video'")
        return
    flags = int(text, 16)
    for name, bits, remedy in (
        ("under-voltage", _UNDER_VOLTAGE, "Use a stronger battery and a shorter cable."),
        ("throttling", _SLOWED, "Cool it, and check its supply."),
    ):
        status, detail = (
            (FAILED, "now") if flags & bits else (WARNING, "earlier") if flags >> _EARLIER & bits else (OK, "none")
        )
        yield Check(name, status, detail, remedy * (status != OK))
