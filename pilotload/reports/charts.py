"""The geometry of the debrief's SVG charts. They need no plotting library, so the base install can draw them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from edge.arrays import Floats

WIDTH = 1000
TRACK_SIZE = 420
_SHADES = 10
# Blue to orange through a pale grey, which colour-blind readers can follow too.
_SCALE = np.array([(31, 111, 178), (196, 196, 190), (217, 83, 30)])
NO_ESTIMATE = "#2b2f36"


def colour(index: float) -> str:
    if not math.isfinite(index):
        return NO_ESTIMATE
    return "#" + "".join(f"{round(np.interp(index, (0, 0.5, 1), channel)):02x}" for channel in _SCALE.T)


def round_step(span: float, most: int, steps: Sequence[float] = ()) -> float:
    """The least round step that cuts `span` into at most `most` parts."""
    candidates = [*steps, *(digit * 10.0**power for power in range(-2, 7) for digit in (1, 2, 5))]
    return next(step for step in candidates if span <= most * step)


def binned(t: Floats, values: Floats, duration: float) -> tuple[Floats, Floats]:
    """At most a point for each unit of width, so a long flight makes no larger page."""
    count = max(1, min(WIDTH, int(duration)))
    bins, known = (
        np.minimum((t / duration * count).astype(int), count - 1),
        np.isfinite(values) & (t >= 0) & (t <= duration),
    )
    totals, counts = (np.bincount(bins[known], weights, count) for weights in (values[known], None))
    return (np.arange(count) + 0.5) * WIDTH / count, np.where(counts, totals / np.maximum(counts, 1), np.nan)


def _stretches(x: Floats, y: Floats) -> list[list[str]]:
    runs = groupby(zip(x.tolist(), y.tolist(), strict=True), lambda point: math.isfinite(point[1]))
    return [[f"{a:.1f},{b:.1f}" for a, b in points] for known, points in runs if known]


@dataclass(frozen=True)
class Panel:
    title: str
    height: int
    line: str
    area: str
    ticks: list[tuple[float, str]]


def panel(
    title: str, height: int, t: Floats, values: Floats, duration: float, limits: tuple[float, float] | None = None
) -> Panel:
    x, y = binned(t, values, duration)
    known = y[np.isfinite(y)]
    low, high = limits or ((float(known.min()), float(known.max())) if len(known) else (0, 1))
    step = 0.5 if limits else round_step(max(high - low, 10), 3)
    low, high = step * math.floor(low / step + 0.03), step * math.ceil(high / step)
    high = max(high, low + step)
    stretches = _stretches(x, height * (high - y) / (high - low))
    feet = [(points[0].split(",")[0], " ".join(points), points[-1].split(",")[0]) for points in stretches]
    return Panel(
        title,
        height,
        " ".join(f"M{' '.join(points)}" for points in stretches),
        " ".join(f"M{left},{height} {points} {right},{height}Z" for left, points, right in feet),
        [(height * (high - value) / (high - low), f"{value:,g}") for value in np.arange(low, high + step / 2, step)],
    )


def track(latitude: Floats, longitude: Floats, index: Floats) -> dict[str, Any] | None:
    """North up, at one scale both ways."""
    known = np.isfinite(latitude + longitude)
    if known.sum() < 2:
        return None
    every = max(1, known.sum() // 2000)
    latitude, longitude, index = (values[known][::every] for values in (latitude, longitude, index))
    miles = 60 * np.array([np.unwrap(longitude, period=360) * math.cos(math.radians(latitude.mean())), -latitude])
    extent = max(float(np.ptp(miles, axis=1).max()), 0.2)
    scale = 0.86 * TRACK_SIZE / extent
    x, y = (miles - (miles.max(axis=1) + miles.min(axis=1))[:, None] / 2) * scale + TRACK_SIZE / 2
    points, legs, start = [f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True)], [], 0
    for shade, run in groupby(map(colour, np.round(index * _SHADES) / _SHADES)):
        end = start + len(list(run))
        legs.append((shade, " ".join(points[start : end + 1])))
        start = end
    bar = round_step(extent, 6)
    return {
        "size": TRACK_SIZE,
        "legs": legs,
        "ends": [(x[0], y[0]), (x[-1], y[-1])],
        "bar": bar * scale,
        "miles": f"{bar:g}",
    }
