"""Phases of flight, derived by rule from a log's traces. The rules suit light aeroplanes; docs/labels.md lists them."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge.arrays import Floats, Mask, runs
from edge.recordings import Event
from pilotload.trials.avionics.garmin import FlightLog

TAKE_OFF, LANDING, GO_AROUND = "take-off", "landing", "go-around"
_TAXI_KT, _ROLLING_KT = 30, 15
_WHEELS_FT, _FLARE_FT, _CLIMB_OUT_FT, _LOW_FT, _CIRCUIT_FT = 10, 50, 200, 500, 1000
_TURN_DEG, _STEEP_DEG = 12, 38
_CLIMB_FPM = 250
_NEAR_FIELD_DEG = 3 / 60


@dataclass(frozen=True)
class Phases:
    spans: list[Event]
    """In seconds of the log."""
    landings: int


def _lasting(mask: Mask, least: int) -> list[tuple[int, int]]:
    return [(start, end) for start, end in runs(mask).tolist() if end - start >= least]


def _around(values: Floats, seconds: int) -> Floats:
    """(second, neighbour)."""
    return np.asarray(sliding_window_view(np.pad(values, seconds // 2, mode="edge"), seconds | 1))


def _filled(values: Floats) -> Floats:
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))


def _until(stop: Mask, start: int, step: int) -> int:
    """The first second from `start`, going forward or back, at which `stop` holds; or the log's end that way."""
    ahead = stop[start:] if step > 0 else stop[start::-1]
    return start + step * (int(ahead.argmax()) if ahead.any() else max(len(ahead) - 1, 0))


class _Flight:
    def __init__(self, log: FlightLog) -> None:
        self.log = log
        # GPS height is steadier near the ground than pressure, which jumps with the altimeter setting.
        has_gps = np.isfinite(log.gps_altitude_ft).mean() > 0.5
        self.height = _filled(log.gps_altitude_ft if has_gps else log.altitude_ft)
        self.airspeed = np.median(_around(_filled(log.airspeed_kt), 3), axis=1)
        self.has_airspeed = bool(np.isfinite(log.airspeed_kt).any())
        self.has_height = has_gps or bool(np.isfinite(log.altitude_ft).any())
        if not self.has_airspeed:
            self.airspeed = np.median(_around(_filled(log.ground_speed_kt), 3), axis=1)
        self.speed = np.where(np.isfinite(log.ground_speed_kt), log.ground_speed_kt, self.airspeed)
        self.ground = self._rolling_or_stopped() if self.has_height else self.speed < _TAXI_KT
        self.go_arounds: list[int] = []
        self._judge_dips()

    def climb_fpm(self, seconds: int) -> Floats:
        around = _around(self.height, seconds)
        return np.asarray(60 * (around[:, -1] - around[:, 0]) / (around.shape[1] - 1))

    def _rolling_or_stopped(self) -> Mask:
        """Slow by both speeds, which a stall or a headwind is not, and on from there until the height changes."""
        ground = np.zeros(len(self.height), bool)
        moving_up_or_down = abs(self.climb_fpm(5)) > 120
        for start, end in _lasting((self.speed < _TAXI_KT) & (self.airspeed < _TAXI_KT + 10), least=3):
            if np.median(abs(self.climb_fpm(5)[start:end])) < 300:
                first, last = (
                    _until((self.height > self.height[edge] + _WHEELS_FT) & moving_up_or_down, edge, step)
                    for edge, step in ((start, -1), (end - 1, 1))
                )
                ground[first + (first > 0) : last + (last == len(ground) - 1)] = True
        for start, end in runs(~ground):
            ground[start:end] = np.ptp(self.height[start:end]) < _FLARE_FT and ground.any()
        return ground

    def _judge_dips(self) -> None:
        """Where an approach climbs away again: a touch-and-go runs along the ground, and a go-around does not."""
        fields = np.flatnonzero(self.ground & (self.speed > _ROLLING_KT))
        lift_off_kt = np.median([self.airspeed[start] for start, _ in runs(~self.ground) if start] or [60])
        for low, _ in runs((self.height == _around(self.height, 61).min(axis=1)) & ~self.ground).tolist():
            above = self.height - self.height[low]
            before, after = slice(max(0, low - 120), low + 1), slice(low, low + 90)
            if self.ground[max(0, low - 30) : low + 30].any() or min(above[before].max(), above[after].max()) < 150:
                continue
            first, last = (_until(above > _WHEELS_FT / 2, low, step) for step in (-1, 1))
            away = np.hypot(
                self.log.latitude[fields] - self.log.latitude[low],
                (self.log.longitude[fields] - self.log.longitude[low]) * np.cos(np.radians(self.log.latitude[low])),
            )
            near = fields[~(away > _NEAR_FIELD_DEG)]
            over_field = -np.median(above[near]) if len(near) else None
            # At a field where the flight never stops, only the shape tells a landing from slow flight.
            deep = min(above[before].max(), above[after].max()) > _LOW_FT * 0.6
            low_enough = len(fields) and -above[fields].max() < 1.5 * _CIRCUIT_FT
            slowed = self.has_airspeed and deep and low_enough and self.airspeed[first:last].min() < lift_off_kt
            if last - first > 6 and (over_field < 3 * _WHEELS_FT if over_field is not None else slowed):
                self.ground[first + 1 : last] = True
            elif over_field is not None and over_field < _LOW_FT:
                self.go_arounds.append(low)


def find_phases(log: FlightLog) -> Phases:
    flight = _Flight(log)
    names = np.full(len(flight.height), "level flight", object)
    _name_airwork(flight, names)
    names[flight.ground] = "taxi"
    airborne = runs(~flight.ground).tolist() if flight.has_height else []
    touchdowns = [end for _, end in airborne if end < len(names)]
    for low in [*touchdowns, *flight.go_arounds]:
        above = flight.height - flight.height[low]
        top = (
            (above > _CIRCUIT_FT)
            | ((above > _LOW_FT) & (flight.climb_fpm(15) > -100))
            | (flight.climb_fpm(15) > _CLIMB_FPM)
        )
        flare = _until(above > _FLARE_FT, low, -1)
        names[_until(top | flight.ground, flare, -1) : low] = "approach"
        if low in touchdowns:
            names[flare : _until((flight.speed < _ROLLING_KT) | ~flight.ground, low, 1)] = LANDING
        else:
            names[low : _until((above > _CLIMB_OUT_FT) | flight.ground, low, 1)] = GO_AROUND
    for lift_off in (start for start, _ in airborne if start):
        rolling = max(_until(~flight.ground, lift_off - 1, -1), _until(flight.speed < _ROLLING_KT, lift_off, -1) - 4, 0)
        roll = rolling + int(flight.speed[rolling : lift_off + 1].argmin())
        clear = (flight.height > flight.height[lift_off] + _CLIMB_OUT_FT) | (names == "approach") | flight.ground
        names[roll : min(_until(clear, lift_off, 1), lift_off + 60)] = TAKE_OFF
    if flight.has_height:
        names[~np.isfinite(log.airspeed_kt) & ~np.isfinite(log.altitude_ft)] = ""
    else:
        names[names == "level flight"] = "straight flight"
        names[~np.isfinite(log.airspeed_kt) & ~np.isfinite(log.ground_speed_kt)] = ""
    return Phases(_spans(names), len(touchdowns))


def _name_airwork(flight: _Flight, names: np.ndarray) -> None:
    climb = flight.climb_fpm(21)
    for sign, name in ((1, "climb"), (-1, "descent")):
        for start, end in _lasting(sign * climb > 0.6 * _CLIMB_FPM, least=10):
            if (sign * climb[start:end]).max() > _CLIMB_FPM and np.ptp(flight.height[start:end]) > 100:
                names[start:end] = name
    bank = abs(_around(_filled(flight.log.bank_deg), 3).mean(axis=1))
    for start, end in _lasting(bank > 0.6 * _TURN_DEG, least=6):
        if (bank[start:end] > _TURN_DEG).sum() >= 4:
            names[start:end] = "steep turn" if (bank[start:end] > _STEEP_DEG).sum() >= 5 else "turn"


def _spans(names: np.ndarray) -> list[Event]:
    """A scrap of plain flight between two phases joins the one before it."""
    spans: list[Event] = []
    t = 0
    for name, seconds in groupby(names):
        length = len(list(seconds))
        scrap = length < 6 and name in ("level flight", "straight flight", "climb", "descent", "turn")
        if spans and (scrap or name == spans[-1].label):
            spans[-1] = spans[-1]._replace(duration=spans[-1].duration + length)
        else:
            spans.append(Event(float(t), name, float(length)))
        t += length
    return [span for span in spans if span.label]
