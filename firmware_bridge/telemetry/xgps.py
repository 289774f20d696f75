"""XGPS and XATT, the messages that simulators send to ForeFlight."""

import math


def read(datagram: bytes) -> dict[str, float]:
    """Empty for anything else."""
    try:
        values = [float(cell) for cell in datagram.strip(b"\0\r\n ").split(b",")[1:6]]
    except ValueError:
        return {}
    if not all(map(math.isfinite, values)):
        return {}
    if datagram.startswith(b"XGPS") and len(values) == 5 and abs(values[0]) <= 180 and abs(values[1]) <= 90:
        longitude, latitude, metres, _, metres_a_second = values
        return {
            "latitude": latitude,
            "longitude": longitude,
            "altitude_ft": metres / 0.3048,
            "ground_speed_kt": metres_a_second * 3600 / 1852,
        }
    if datagram.startswith(b"XATT") and len(values) >= 3:
        return {"heading_deg": values[0] % 360, "pitch_deg": values[1], "bank_deg": values[2]}
    return {}
