"""XDF and Unicorn BDF files, written from the XDF 1.0 specification and from a real file's header."""

import struct
from datetime import date, time

import edfio
import numpy as np

SIGNAL = (20 * np.random.default_rng(0).standard_normal((3, 3000))).astype(np.float32)
BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
SITES = "".join(f"<channel><label>{site}</label></channel>" for site in ("C3", "Cz", "C4"))


def chunk(tag, body):
    return struct.pack("<BIH", 4, len(body) + 2, tag) + body


def stream(number, name, kind, rate, stamps, values, checks=(), offset=0.0):
    """Its chunks. `values` are strings, or numbers as (channel, time)."""
    is_text, key = isinstance(values[0], str), struct.pack("<I", number)
    count = 1 if is_text else len(values)
    header = (
        f'<?xml version="1.0"?><info><name>{name}</name><type>{kind}</type><channel_count>{count}</channel_count>'
        f"<nominal_srate>{rate}</nominal_srate><channel_format>{'string' if is_text else 'float32'}</channel_format>"
        f"<desc><channels>{SITES if count == 3 else ''}</channels></desc></info>"
    )
    if is_text:
        rows = [bytes([1, len(text)]) + text.encode() for text in values]
    else:
        rows = [row.astype("<f4").tobytes() for row in np.transpose(values)]
    samples = [struct.pack("<Bd", 8, t) + row for t, row in zip(stamps, rows, strict=True)]
    chunks = [chunk(2, key + header.encode())]
    for first in range(0, len(samples), 250):
        some = samples[first : first + 250]
        chunks += [chunk(3, key + bytes([1, len(some)]) + b"".join(some)), chunk(5, BOUNDARY)]
    return chunks + [chunk(4, key + struct.pack("<dd", t - offset, offset)) for t in checks]


def headset(first=100.0, rate=250, name="headset", kind="EEG", number=1, values=SIGNAL, **options):
    return stream(number, name, kind, 250, first + np.arange(values.shape[1]) / rate, values, **options)


def write_xdf(path, *streams):
    header = b"<info><version>1.0</version><datetime>2026-03-03T10:00:00+0000</datetime></info>"
    path.write_bytes(b"XDF:" + chunk(1, header) + b"".join(b"".join(chunks) for chunks in streams))
    return path


def write_unicorn(path, counter):
    """It ends at 10:00:00. Rows 200 to 209 are invalid, and row 400 has trigger 3."""
    rows = np.arange(len(counter))
    signals = [(f"EEG {n}", "?V", SIGNAL[n % 3, rows], (-750000, 750000)) for n in range(1, 9)]
    signals += [(f"ACC {axis}", "g", rows * 0 + 0.5, (-8, 8)) for axis in "XYZ"]
    signals += [
        ("GYR X", "deg/s", rows * 0, (-1000, 1000)),
        ("CNT", "n", counter, (0, 8000000)),
        ("VALID", "A", rows // 10 != 20, (0, 1)),
        ("Status", "-", 3 * (rows == 400), (-8388608, 8388607)),
    ]
    made = [
        edfio.BdfSignal(x.astype(float), 250, label=label, physical_dimension=unit, physical_range=span)
        for label, unit, x, span in signals
    ]
    day = edfio.Recording(startdate=date(2026, 3, 3))
    edfio.Bdf(made, recording=day, starttime=time(10), data_record_duration=0.004).write(path)
    return path
