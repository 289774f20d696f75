"""The serial link's messages. docs/formats.md describes them, and firmware/pilotload_link.h is the other end."""

import binascii
import struct
from collections.abc import Iterator
from typing import NamedTuple

VERSION = 1
ESTIMATE, HEARTBEAT, ALERT, ACK, MARKER, RECALIBRATE = 0x01, 0x02, 0x03, 0x04, 0x10, 0x11
MAX_PAYLOAD = 48
_HEADER = struct.Struct("<BBH")
_MAX_FRAME = _HEADER.size + MAX_PAYLOAD + 3


class Frame(NamedTuple):
    kind: int
    sequence: int
    payload: bytes


def encode(frame: Frame) -> bytes:
    """COBS leaves no zero inside a frame, so the zeros around it resynchronise a reader after any damage."""
    body = _HEADER.pack(VERSION, frame.kind, frame.sequence % 65_536) + frame.payload
    body += struct.pack("<H", binascii.crc_hqx(body, 0xFFFF))
    return b"\0" + b"".join(bytes([len(part) + 1]) + part for part in body.split(b"\0")) + b"\0"


class Decoder:
    def __init__(self) -> None:
        self._unfinished = b""
        self.damaged = 0

    def push(self, received: bytes) -> Iterator[Frame]:
        *pieces, rest = (self._unfinished + received).split(b"\0")
        self._unfinished = rest[: _MAX_FRAME + 1]
        for piece in filter(None, pieces):
            if frame := _decode(piece):
                yield frame
            else:
                self.damaged += 1


def _decode(piece: bytes) -> Frame | None:
    parts, at = [], 0
    while at < len(piece):
        parts.append(piece[at + 1 : at + piece[at]])
        at += piece[at]
    body = b"\0".join(parts)
    if at != len(piece) or not _HEADER.size + 2 < len(piece) <= _MAX_FRAME:
        return None
    version, kind, sequence = _HEADER.unpack_from(body)
    intact = binascii.crc_hqx(body[:-2], 0xFFFF) == int.from_bytes(body[-2:], "little")
    return Frame(kind, sequence, body[_HEADER.size : -2]) if intact and version == VERSION else None
