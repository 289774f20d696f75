"""Lost samples, counted from a board's own packet counter."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats, Ints


@dataclass(frozen=True)
class CounterRule:
    modulus: int | None
    """None where the wrap is not established. A step back is then taken as a wrap that lost nothing."""
    step: int = 1
    samples_per_packet: int = 1

    @property
    def period(self) -> int | None:
        """After how many samples the counter repeats."""
        return self.modulus and self.modulus // self.step * self.samples_per_packet

    def packets_between(self, earlier: int, later: int) -> int:
        if self.modulus:
            return (later - earlier) % self.modulus // self.step
        return (later - earlier) // self.step if 0 <= later - earlier < _LONGEST_JUMP else 1


_LONGEST_JUMP = 100_000
CYTON = CounterRule(256)
DAISY = CounterRule(256, step=2)
# Firmwares count 0 to 99, 1 to 100, 100 to 199 or 101 to 200. All agree modulo 100.
GANGLION = CounterRule(100, samples_per_packet=2)
MUSE = CounterRule(65_536, samples_per_packet=12)
OPEN_ENDED = CounterRule(None)


def rule_for(board: str) -> CounterRule | None:
    """By BrainFlow's name for the board, in lower case."""
    for start, rule in (
        ("cyton_daisy", DAISY),
        ("cyton", CYTON),
        ("synthetic", CYTON),
        ("ganglion", GANGLION),
        ("muse_s_athena", None),
        ("muse", MUSE),
        ("crown", OPEN_ENDED),
        ("notion", OPEN_ENDED),
        ("unicorn", OPEN_ENDED),
    ):
        if board.startswith(start) and "wifi" not in board:
            return rule
    return None


class GapFinder:
    """Opens a column of NaN for each sample that the counter skips. The counter is the last row."""

    def __init__(self, rule: CounterRule) -> None:
        self._rule = rule
        self._last: int | None = None
        self._doubted: Floats | None = None

    def push(self, rows: Floats) -> Floats:
        if self._doubted is not None:
            rows, self._doubted = np.hstack([self._doubted, rows]), None
        counters = rows[-1].astype(np.int64).tolist()
        places, length = self._places(counters)
        if len(places) < len(counters):
            self._doubted = rows[:, len(places) :]
        kept = places >= 0
        if length == len(places) == len(counters) and kept.all():
            return rows
        spread = np.full((len(rows), length), np.nan)
        spread[:, places[kept]] = rows[:, : len(places)][:, kept]
        return spread

    def _places(self, counters: list[int]) -> tuple[Ints, int]:
        """The column of each sample, or -1 for one that is not real, and the number of columns."""
        rule, places, length = self._rule, [], 0
        for position, counter in enumerate(counters):
            packets = 1 if self._last is None else rule.packets_between(self._last, counter)
            if packets == 0 and rule is DAISY and self._last is not None:
                # Half of the pair was lost, and the driver repeated that half and the counter.
                places.append(-1)
                continue
            if packets > 1 and self._last is not None:
                # Packets carry no checksum, so a jump is believed only once the next sample follows on from it.
                if position + 1 == len(counters):
                    break
                if 0 < rule.packets_between(self._last, counters[position + 1]) < packets and rule.modulus:
                    places.append(-1)
                    continue
                length += (packets - 1) * rule.samples_per_packet
            places.append(length)
            self._last, length = counter, length + 1
        return np.array(places, np.int64), length
