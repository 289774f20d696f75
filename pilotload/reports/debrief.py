"""The debrief of one flight: a page, a table of its maneuvers, and its timeline."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files import atomic
from edge.recordings import references
from edge.recordings.writers import write_csv_rows
from edge.stages.smooth import RESPONSE_SECONDS
from pilotload.reports import charts
from pilotload.reports.page import write_page
from pilotload.score_rows import score_rows
from pilotload.trials.flight import SOURCES, Flight
from pilotload.trials.markers import ALERT, MARK, NOTE, Note
from pilotload.trials.spans import Span, in_order

_TRACES = {"altitude_ft": "Altitude, ft", "airspeed_kt": "Airspeed, kt", "bank_deg": "Bank, degrees"}
_TIME_STEPS = (5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200)
# A maneuver with estimates for less of its time than this gets no figure.
_LEAST_COVERAGE = 0.25
_LISTED_GAPS = 10
_SCALE_NAMES = {"isa": "ISA", "bedford": "Bedford"}


def elapsed(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))).removeprefix("0:")


class _Debrief:
    def __init__(self, flight: Flight) -> None:
        self.flight, self.recording, self.estimates = flight, flight.recording, flight.recording.estimates
        self.t = np.array([estimate["t"] for estimate in self.estimates])
        self.index = np.array([estimate["index"] for estimate in self.estimates], float)
        self.fits = np.array([estimate.get("baseline_fits") for estimate in self.estimates], float)
        self.maneuvers = in_order(flight.maneuvers + flight.fitting)
        rated = [Note(r.t, "rating", f"{_SCALE_NAMES.get(r.scale, '')} {r.value:g}".strip()) for r in flight.ratings]
        self.notes = sorted(flight.notes + rated)

    def trace(self, name: str) -> Floats:
        """An avionics trace at the time of each estimate."""
        return self.flight.trace(name, self.t)

    def rows_of(self, maneuver: Span) -> slice:
        return slice(*np.searchsorted(self.t, (maneuver.start, maneuver.end), "right"))

    def row(self, maneuver: Span) -> dict[str, Any]:
        """Its figures, what was noted during it, and the sheet's other columns."""
        notes = [note for note in self.flight.notes if maneuver.start <= note.t < maneuver.end]
        typed = [maneuver.extra.get("notes", ""), *(note.text for note in notes if note.kind == NOTE)]
        row = self.summary(maneuver) | {
            "notes": "; ".join(filter(None, typed)),
            "marks": sum(note.kind == MARK for note in notes),
            "alerts": "; ".join(note.text for note in notes if note.kind == ALERT and note.text != "clear"),
        }
        if self.flight.pilots:
            row["pilot"] = self.flight.pilot_at((maneuver.start + maneuver.end) / 2)
        return row | {column: cell for column, cell in maneuver.extra.items() if column not in row}

    def summary(self, maneuver: Span) -> dict[str, Any]:
        """The first seconds are left out, since the estimate still trails the maneuver before."""
        trailing = min(RESPONSE_SECONDS, (maneuver.end - maneuver.start) / 2)
        rows = self.rows_of(maneuver._replace(start=maneuver.start + trailing))
        given = self.index[rows][np.isfinite(self.index[rows])]
        coverage = len(given) / max(1, rows.stop - rows.start)
        row = {"maneuver": maneuver.name, "start": maneuver.start, "end": maneuver.end, "coverage": round(coverage, 3)}
        unfit = {"baseline_unfit_share": self.unfit_share(rows)}
        if coverage < _LEAST_COVERAGE:
            return row | dict.fromkeys(("mean_index", "peak_index", "level")) | unfit
        [(level, _)] = Counter(e["level"] for e in self.estimates[rows] if e["level"]).most_common(1)
        return row | {
            "mean_index": round(float(given.mean()), 3),
            "peak_index": round(float(given.max()), 3),
            "level": level,
            **unfit,
        }

    def unfit_share(self, rows: slice) -> float | None:
        """Of the levels given, those whose baseline did not fit. None where that was never judged."""
        judged = self.fits[rows][np.isfinite(self.fits[rows] + self.index[rows])]
        return round(1 - float(judged.mean()), 3) if len(judged) else None

    def timeline(self) -> list[dict[str, Any]]:
        names = np.full(len(self.t), "", object)
        for maneuver in self.maneuvers:
            names[self.rows_of(maneuver)] = maneuver.name
        notes: list[list[str]] = [[] for _ in self.t]
        for note in self.flight.notes:
            notes[min(int(np.searchsorted(self.t, note.t)), len(notes) - 1)].append(_worded(note))
        rated: dict[str, dict[int, float]] = {}
        for rating in self.flight.ratings:
            row = min(int(np.searchsorted(self.t, rating.t)), len(notes) - 1)
            rated.setdefault(rating.scale, {})[row] = rating.value
        traces = {
            n: self.trace(n).round(6).tolist() for n in (*_TRACES, "latitude", "longitude") if self.flight.avionics
        }
        return [
            {name: estimate.get(name) for name in ("t", "state", "level", "index", "latency_ms")}
            | {"maneuver": names[row]}
            | {name: values[row] for name, values in traces.items()}
            | {f"quality {name}": word for name, word in estimate["quality"].items()}
            | {name: estimate.get(name) for name in ("baseline_fits", "lines_hz", "alert")}
            | {"notes": "; ".join(notes[row])}
            | {scale: values.get(row) for scale, values in rated.items()}
            for row, estimate in enumerate(self.estimates)
        ]

    def chart(self) -> dict[str, Any]:
        duration = self.recording.duration
        scale = charts.WIDTH / duration
        panels = [charts.panel("Workload index", 170, self.t, self.index, duration, (0, 1))]
        panels += [
            charts.panel(title, 80, self.t, self.trace(n), duration)
            for n, title in _TRACES.items()
            if self.flight.avionics
        ]
        withheld, row = [], 0
        for state, run in groupby(estimate["state"] for estimate in self.estimates):
            count = len(list(run))
            if state != "ok":
                withheld.append((scale * (self.t[row] - 0.25), scale * 0.25 * count, state))
            row += count
        edges = np.flatnonzero(np.diff(self.fits == 0, prepend=False, append=False)).reshape(-1, 2)
        unfit = [(scale * (self.t[first] - 0.25), scale * 0.25 * (end - first)) for first, end in edges]
        return {
            "width": charts.WIDTH,
            "panels": panels,
            "withheld": withheld,
            "unfit": unfit,
            "notes": [(scale * note.t, _worded(note)) for note in self.notes],
            "bands": [(scale * m.start, scale * (m.end - m.start), m.name) for m in self.maneuvers],
            "ticks": [
                (scale * t, elapsed(t)) for t in np.arange(0, duration, charts.round_step(duration, 12, _TIME_STEPS))
            ],
        }

    def signal(self) -> dict[str, Any]:
        words = {name: Counter(e["quality"][name] for e in self.estimates) for name in self.estimates[0]["quality"]}
        latencies = [e["latency_ms"] for e in self.estimates if e.get("latency_ms") is not None]
        gaps = self.recording.gaps()
        return {
            "states": {state: n / len(self.t) for state, n in Counter(e["state"] for e in self.estimates).items()},
            "reconstructed": sum(bool(e["reconstructed"]) for e in self.estimates) / len(self.t),
            "electrodes": {
                name: {w: n / len(self.t) for w, n in counts.most_common()} for name, counts in words.items()
            },
            "gaps": len(gaps),
            "gap_seconds": sum(gap.duration for gap in gaps),
            "longest_gaps": sorted(gaps, key=lambda gap: -gap.duration)[:_LISTED_GAPS],
            "latency": np.percentile(latencies, [50, 99, 100]).tolist() if latencies else None,
        }


def _worded(note: Note) -> str:
    return note.text if note.kind in (NOTE, note.text) else f"{note.kind}: {note.text}"


def _by_kind(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each kind of maneuver, hardest first."""
    kinds = []
    for name in dict.fromkeys(row["maneuver"] for row in rows):
        if own := [row for row in rows if row["maneuver"] == name and row["level"]]:
            weights = [(row["end"] - row["start"]) * row["coverage"] for row in own]
            mean = float(np.average([row["mean_index"] for row in own], weights=weights))
            kinds.append({"maneuver": name, "count": len(own), "seconds": sum(weights), "mean_index": mean})
    return sorted(kinds, key=lambda kind: -kind["mean_index"])


def tables_beside(page: Path, inputs: Iterable[str | Path | None] = ()) -> tuple[Path, Path]:
    """Only an earlier debrief's tables are overwritten."""
    inputs = list(inputs)
    atomic.check_writable(page, ".html", inputs)
    tables = page.with_suffix(".csv"), page.with_name(f"{page.stem}-timeline.csv")
    for table, heading in zip(tables, (b"maneuver,start,end,coverage,", b"t,state,level,"), strict=True):
        if table == page or table.is_dir() or (table.exists() and not _starts_with(table, heading)):
            raise InputError(f"The debrief's tables would overwrite {table}. Give the page another name with -o.")
        atomic.check_writable(table, inputs=inputs)
    return tables


def _starts_with(path: Path, heading: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(heading)) == heading


def write_debrief(flight: Flight, title: str, page: Path, doubts: Sequence[str] = ()) -> dict[str, Any]:
    table, timeline = tables_beside(page)
    debrief, recording, avionics = _Debrief(flight), flight.recording, flight.avionics
    rows = [debrief.row(maneuver) for maneuver in debrief.maneuvers or [Span(0.0, recording.duration, "whole flight")]]
    model, given = recording.header["model"], debrief.index[np.isfinite(debrief.index)]
    warnings = [*flight.warnings, *doubts]
    if not len(given):
        warnings.append(
            "There is no estimate at all: the signal was bad, or it ended before the baseline was complete."
        )
    if unfit_share := debrief.unfit_share(slice(None)):
        warnings.append(
            f"For {unfit_share:.1%} of the estimates the noise did not resemble the baseline's. "
            "Their level may be offset, and they raised no alert."
        )
    trained = references.of_model(model.get("reference", ""), model["description"], model["channels"])
    if mismatch := references.mismatch(title, recording.reference, model["name"], trained):
        warnings.append(mismatch)
    start = flight.origin if avionics else flight.start
    write_page(
        page,
        "debrief.html",
        name=title,
        flight_name=flight.name,
        pilots=", ".join(dict.fromkeys(turn.name for turn in flight.pilots)),
        fitted=bool(flight.fitting),
        headings=_SCALE_NAMES,
        simulated=recording.format == "simulated",
        start=start and f"{start:%Y-%m-%d %H:%M:%S %Z}",
        aircraft=avionics and avionics.aircraft,
        duration=recording.duration,
        mean=float(given.mean()) if len(given) else None,
        source=SOURCES[flight.source],
        columns=list(dict.fromkeys(column for span in debrief.maneuvers for column in span.extra if column != "notes")),
        notes=[(note.t, _worded(note)) for note in debrief.notes],
        baselines=flight.baselines,
        rows=rows,
        unfit_share=unfit_share,
        kinds=_by_kind([row for row in rows if row["start"] not in {block.start for block in flight.fitting}]),
        chart=debrief.chart(),
        track=avionics and charts.track(debrief.trace("latitude"), debrief.trace("longitude"), debrief.index),
        signal=debrief.signal(),
        model=model,
        scores=score_rows(model["score"]),
        warnings=warnings,
        elapsed=elapsed,
        colour=lambda index: charts.colour(math.nan if index is None else index),
    )
    write_csv_rows(table, rows)
    write_csv_rows(timeline, debrief.timeline())
    return {
        "page": str(page),
        "csv": str(table),
        "timeline": str(timeline),
        "maneuvers": rows,
        "maneuvers_from": flight.source,
        "baselines": [baseline._asdict() for baseline in flight.baselines],
        "notes": [note._asdict() for note in flight.notes],
        "ratings": [r._asdict() | {"maneuver": r.maneuver and r.maneuver.name} for r in flight.ratings],
        "warnings": warnings,
    }
