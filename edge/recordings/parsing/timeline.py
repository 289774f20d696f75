"""A true time axis for stored rows, from time stamps that jitter and packet counters that wrap or restart."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from edge.recordings import limits
from edge.recordings.counters import DAISY, CounterRule
from edge.recordings.recording import Event, Recording

USUAL_RATES = (
    100,
    125,
    128,
    160,
    200,
    220,
    250,
    256,
    300,
    400,
    500,
    512,
    600,
    1000,
    1024,
    2000,
    2048,
    4000,
    4096,
    5000,
)
# Stamps taken on arrival wander by this much even when nothing is lost.
_WANDER_SECONDS = 0.15
_LEAST_GAP_SECONDS = 0.03
_DRIFT_SECONDS = 2.0
_LOOK_SECONDS = 2.0
_RATE_TOLERANCE = 0.01


def measured_rate(stamps: Floats) -> float:
    """The median over many stretches, which gaps and bursts do not move."""
    steps = np.diff(stamps)
    if not len(steps):
        return 0.0
    unbroken = np.cumsum(np.append(0, steps[abs(steps) <= max(1.0, 20 * np.median(steps))]))
    # Short stretches hold fewer small gaps, but only long ones average bursts out.
    even = len(unbroken) > 1 and np.median(steps) > 0.5 * unbroken[-1] / len(unbroken)
    stride = max(1, min(240 if even else 2048, len(unbroken) // 8))
    seconds = float(np.median(unbroken[stride:] - unbroken[:-stride])) if len(unbroken) > 1 else 0.0
    return stride / seconds if seconds > 0 else 0.0


def likely_rate(path: Path, stamps: Floats) -> float:
    """The usual rate that the stamps point to, or else their own."""
    rate = measured_rate(stamps)
    if not rate > 0:
        raise InputError(f"The times in {path} do not rise, so its rate is unknown. Export it with finer time stamps.")
    nearest = min(USUAL_RATES, key=lambda usual: abs(usual - rate))
    exact = np.ptp(stamps[:5000] - np.arange(len(stamps[:5000])) / rate) < 2e-5
    return float(nearest) if abs(rate / nearest - 1) < (1e-4 if exact else _RATE_TOLERANCE) else round(rate, 3)


def lay_out(
    path: Path,
    stored: Recording,
    stamps: Floats | None,
    labels: list[tuple[int, str]],
    counter: Floats | None = None,
    rule: CounterRule | None = None,
    timed: Sequence[tuple[float, str]] = (),
) -> Recording:
    """`stored` with its gaps opened, and with `labels` (row, text) and `timed` (stamp, text) added as events."""
    rate, rows, notes = stored.rate, stored.data.shape[1], list(stored.warnings)
    limits.check_size(path, len(stored.data), rows, rate)
    if stamps is not None and not np.isfinite(stamps).all():
        known = np.flatnonzero(np.isfinite(stamps))
        stamps = np.interp(np.arange(rows), known, stamps[known]) if len(known) > 1 else None
    skipped = _skipped(counter, rule) if counter is not None and rule else np.zeros(rows, np.int64)
    if stamps is not None:
        skipped = _reconciled(stamps, skipped, rate, rule.period if rule else None, notes)
    limits.check_size(path, len(stored.data), rows + float(skipped.sum(dtype=float)), rate)
    places = np.arange(rows) + np.cumsum(skipped)
    if skipped.any():
        notes.append(
            f"{skipped.sum():,} samples are missing in {np.count_nonzero(skipped):,} gap(s); "
            f"the longest lasts {skipped.max() / rate:.2f} s."
        )
    if stamps is not None and places[-1] > 20 * rate:
        drift = stamps[-1] - stamps[0] - places[-1] / rate
        if abs(drift) > _DRIFT_SECONDS:
            notes.append(
                f"At {rate:g} Hz the samples span {abs(drift):,.1f} s {'less' if drift > 0 else 'more'} than their "
                "time stamps do. Alignment with a log or a sheet is off by up to that much."
            )

    def spread(values: Floats) -> Floats:
        if not skipped.any():
            return values
        on_axis = np.full((len(values), places[-1] + 1), np.nan)
        on_axis[:, places] = values
        return on_axis

    events = [Event(float(places[min(row, rows - 1)] / rate), label) for row, label in labels]
    if timed and stamps is not None:
        rising, moments = np.maximum.accumulate(stamps), np.array([moment for moment, _ in timed])
        times = np.interp(moments, rising, places / rate) + moments - moments.clip(rising[0], rising[-1])
        events += [Event(float(t), label) for t, (_, label) in zip(times, timed, strict=True)]
    motion = None if stored.motion is None else spread(stored.motion)
    return replace(
        stored,
        data=spread(stored.data),
        motion=motion,
        events=[*stored.events, *events],
        lost=int(skipped.sum()),
        warnings=notes,
    )


def _skipped(counter: Floats, rule: CounterRule) -> Ints:
    """How many samples the counter says are missing before each row."""
    counts: Ints = np.nan_to_num(counter).astype(np.int64)
    steps: Ints = counts - np.append(counts[0] - rule.step, counts[:-1])
    packets = (steps % rule.modulus if rule.modulus else steps) // rule.step
    if rule is DAISY:  # A repeated counter is a stale half, which stands in for the sample that the next step skips.
        packets[1:] -= packets[:-1] == 0
    return np.asarray(np.maximum(packets - 1, 0) * rule.samples_per_packet)


def _wander(lag: Floats, rate: float) -> float:
    """Without a counter, the least gap that stands out from how the lag moves between one second and the next."""
    second = max(1, round(rate))
    if len(lag) < 10 * second:
        return _WANDER_SECONDS
    least = lag[: len(lag) // second * second].reshape(-1, second).min(axis=1)
    return float(
        np.clip(16 * np.quantile(abs(np.diff(least)), 0.4), max(_LEAST_GAP_SECONDS, 2 / rate), _WANDER_SECONDS)
    )


def _reconciled(stamps: Floats, counted: Ints, rate: float, period: int | None, notes: list[str]) -> Ints:
    """A counter knows short gaps best. A long one must also show as a lasting step in the stamps' lag."""
    lag = stamps - np.arange(len(stamps)) / rate
    steps = np.diff(lag, prepend=lag[0])
    short, look = _WANDER_SECONDS * rate, round(_LOOK_SECONDS * rate) + 1
    if not counted.any() and np.mean(abs(steps) * rate < 0.3) > 0.98 and (steps * rate).min() > -0.3:
        return np.round(steps * rate).astype(np.int64)  # Stamps this even are a sample clock.
    skipped = np.where(counted <= short, counted, 0)
    lag -= np.cumsum(skipped) / rate
    wander = _WANDER_SECONDS if period else _wander(lag, rate)
    since = restarts = setbacks = 0
    for row in np.flatnonzero((abs(steps) > wander) | (counted > short)).tolist():
        # The last sample of a burst arrives on time, so the least lag nearby is the true one.
        missing = (lag[row : row + look].min() - lag[max(since, row - look) : row].min()) * rate
        if missing > wander * rate:
            by_counter = counted[row] + ((period and round((missing - counted[row]) / period) * period) or 0)
            skipped[row] = (
                by_counter if counted[row] and abs(by_counter - missing) < short else min(round(missing), 2**52)
            )
            since = row
        else:
            restarts += counted[row] > short
            setbacks += steps[row] < -1
    if restarts:
        notes.append(f"Jumps of the packet counter with no gap in the clock, as when a stream restarts: {restarts}.")
    if setbacks:
        notes.append(f"Steps back of the clock: {setbacks}. Times follow the count of samples.")
    return skipped
