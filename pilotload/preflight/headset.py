"""The headset, its link and its electrodes."""

from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

from pilotload.hardware import read_text
from pilotload.live.settings import Settings
from pilotload.preflight.check import FAILED, OK, SKIPPED, WARNING, Check, Checks
from pilotload.remedies import remedy_for

_LISTEN_SECONDS = 5


def signal(settings: Settings) -> Checks:
    from edge.live.scope import Scope
    from firmware_bridge.headsets.watchdog import Watchdog
    from pilotload.live.sources import find_headset
    from pilotload.starters import load_model
    from pilotload.trials.replay import monitor_for, reference_warning

    if not (settings.board or settings.lsl):
        yield Check("headset", SKIPPED, "none is given", "Add --board and --port, or --config.")
        return
    headset = find_headset(replace(settings, impedance=False, wait=False))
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
    scope, samples = Scope(headset.rate, headset.channels, limits=limits), 0
    words = {name: Counter[str]() for name in headset.channels}
    source = Watchdog(headset)
    try:
        yield Check("port", OK, f"{headset.name} answers")
        yield from _dongle(getattr(headset, "port", None) or settings.port)
        if settings.impedance:
            from pilotload import contact

            yield from (Check(*row) for row in contact.checks(source, headset, needed))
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


def _dongle(port: str | None) -> Checks:
    timer = port and read_text(f"/sys/bus/usb-serial/devices/{Path(port).resolve().name}/latency_timer")
    if timer and timer != "1":
        yield Check(
            "dongle", WARNING, f"its latency timer is {timer} ms", "Run the bundle's install.sh, and replug it."
        )
