"""GDL 90 (Garmin 560-1058-00), with ForeFlight's and Stratux's attitude messages. Traffic is ignored."""

import binascii
import re
import struct

FLAG = b"\x7e"
_OWNSHIP, _GEOMETRIC_ALTITUDE, _FOREFLIGHT_AHRS, _STRATUX_AHRS = b"\x0a", b"\x0b", b"\x65\x01", b"LE\x01"
_ESCAPED = re.compile(rb"\x7d(.)", re.DOTALL)


def crc(message: bytes) -> int:
    """The specification's CRC-CCITT feeds bytes in at the low end, so the last two are only added."""
    return binascii.crc_hqx(message[:-2], 0) ^ int.from_bytes(message[-2:], "big")


def read(datagram: bytes) -> dict[str, float]:
    state: dict[str, float] = {}
    for stuffed in datagram.split(FLAG)[1:-1]:
        frame = _ESCAPED.sub(lambda escape: bytes([escape[1][0] ^ 0x20]), stuffed)
        if len(frame) > 2 and crc(frame[:-2]) == int.from_bytes(frame[-2:], "little"):
            state |= _message(frame[:-2])
    return state


def _message(message: bytes) -> dict[str, float]:
    if message.startswith(_OWNSHIP) and len(message) == 28:
        return _ownship(message)
    if message.startswith(_GEOMETRIC_ALTITUDE) and len(message) == 5:
        return {"altitude_ft": 5.0 * int.from_bytes(message[1:3], "big", signed=True)}
    if message.startswith(_FOREFLIGHT_AHRS) and len(message) == 12:
        bank, pitch, heading, airspeed = struct.unpack_from(">hhHH", message, 2)
        tenths = (heading & 0x3FFF) - (heading & 0x4000)  # Signed, below a bit that says true or magnetic.
        state = _attitude(bank, pitch, 0x7FFF if heading == 0xFFFF else tenths)
        return state if airspeed == 0xFFFF else state | {"airspeed_kt": float(airspeed)}
    if message.startswith(_STRATUX_AHRS) and len(message) >= 16:
        return _attitude(*struct.unpack_from(">hhh", message, 4))
    return {}


def _ownship(message: bytes) -> dict[str, float]:
    latitude, longitude = (int.from_bytes(message[at : at + 3], "big", signed=True) * 180 / 2**23 for at in (5, 8))
    if abs(latitude) > 90 or not (latitude or longitude or message[13] >> 4):
        return {}
    state = {"latitude": latitude, "longitude": longitude}
    altitude, speed = (int.from_bytes(message[at : at + 2], "big") >> 4 for at in (11, 14))
    if altitude != 0xFFF:
        state["pressure_altitude_ft"] = 25.0 * altitude - 1000
    if speed != 0xFFF:
        state["ground_speed_kt"] = float(speed)
    return state


def _attitude(bank: int, pitch: int, heading: int) -> dict[str, float]:
    """From tenths of a degree. The value for 'unknown' is out of range."""
    state = {name: value / 10 for name, value in (("bank_deg", bank), ("pitch_deg", pitch)) if abs(value) <= 1800}
    return state | {"heading_deg": heading / 10 % 360} if abs(heading) <= 3600 else state
