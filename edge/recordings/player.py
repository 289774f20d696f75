"""A recording as a source: as fast as possible, or paced."""

import time

from edge.live.chunk import Chunk
from edge.recordings.recording import Recording

_FAST_SECONDS = 8


class Player:
    live = False

    def __init__(self, recording: Recording, name: str, speed: float | None = None) -> None:
        self.name = name
        self.rate = recording.rate
        self.channels = recording.channels
        self.has_motion = recording.motion is not None
        last = recording.data.shape[1] - 1
        markers = ((min(max(round(event.t * self.rate), 0), last), event.label) for event in recording.events)
        self._rest = Chunk(recording.data, recording.motion, tuple(markers))
        self._speed = speed
        self._due: float | None = None

    def read(self, wanted: int) -> Chunk | None:
        if not len(self._rest):
            return None
        count = wanted if self._speed else int(_FAST_SECONDS * self.rate)
        chunk, self._rest = self._rest.first(count), self._rest.after(count)
        if self._speed:
            self._due = (self._due or time.monotonic()) + len(chunk) / self.rate / self._speed
            time.sleep(max(0.0, self._due - time.monotonic()))
        return chunk

    def close(self) -> None:
        pass
