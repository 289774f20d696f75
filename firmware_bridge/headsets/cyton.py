"""The Cyton's serial packet: 0xA0, a counter, eight 24-bit values, six auxiliary bytes, 0xC0."""

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Floats
from edge.recordings.formats.openbci import DEFAULT_WIRING

PACKETS_PER_SECOND = 250
PACKET_BYTES = 33
START, END = 0xA0, 0xC0
_LAST_END = 0xC6  # The other end bytes mark packets whose auxiliary bytes are not the accelerometer.
MICROVOLTS_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)
RAIL_MICROVOLTS = 4.5e6 / 24
G_PER_COUNT = 0.002 / 16
ELECTRODES, DAISY_ELECTRODES = DEFAULT_WIRING[:8], DEFAULT_WIRING


def encode(microvolts: Floats, motion_g: Floats, counters: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Packets (packet, byte) from values (packet, 8) and accelerations (packet, 3). Large values rail."""
    counts = np.clip(np.round(microvolts / MICROVOLTS_PER_COUNT), -(2**23), 2**23 - 1).astype(">i4", order="C")
    motion = np.clip(np.round(motion_g / G_PER_COUNT), -(2**15), 2**15 - 1).astype(">i2", order="C")
    packets = np.empty((len(counts), PACKET_BYTES), np.uint8)
    packets[:, 0], packets[:, 1], packets[:, -1] = START, counters % 256, END
    packets[:, 2:26] = counts.view(np.uint8).reshape(-1, 8, 4)[:, :, 1:].reshape(-1, 24)
    packets[:, 26:32] = motion.view(np.uint8)
    return packets


def decode(unread: bytearray) -> Floats:
    """Take the whole packets out of `unread`, as rows of eight microvolts, three g and the counter."""
    found, start = bytearray(), unread.find(START)
    while 0 <= start <= len(unread) - PACKET_BYTES:
        whole = END <= unread[start + PACKET_BYTES - 1] <= _LAST_END
        if whole:
            found += unread[start : start + PACKET_BYTES]
        start = unread.find(START, start + (PACKET_BYTES if whole else 1))
    del unread[: len(unread) if start < 0 else start]
    packets = np.frombuffer(found, np.uint8).reshape(-1, PACKET_BYTES)
    counts = np.zeros((len(packets), 8, 4), np.uint8)
    counts[:, :, :3] = packets[:, 2:26].reshape(-1, 8, 3)
    motion = packets[:, 26:32].copy().view(">i2") * G_PER_COUNT * (packets[:, -1:] == END)
    return np.hstack([(counts.view(">i4")[:, :, 0] >> 8) * MICROVOLTS_PER_COUNT, motion, packets[:, 1:2]])
