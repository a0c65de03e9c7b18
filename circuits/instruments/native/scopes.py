"""Oscilloscopes' own waveform files, through tm_data_types and RigolWFM.

RigolWFM calls every LeCroy and Tektronix trace volts against time, so what those files state of
their units and their kind is read here.
"""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from circuits.instruments.native.series import Series, check_size, library, tables_of, text_of
from circuits.instruments.table import NumberTable
from circuits.instruments.text import FileError, first_bytes

_UNITS = {"v": "V", "a": "A", "w": "W", "db": "dB", "hz": "Hz"}
_ONE_RECORD = "Save one acquisition in sample mode."


def read_tektronix(path: Path, notes: list[str]) -> list[NumberTable]:
    types = library(path, "tm_data_types", "tm-data-types")
    trace = types.read_file(str(path))
    if not isinstance(trace, types.AnalogWaveform):
        raise FileError(f"{path} holds a digital or an IQ trace. Save an analogue channel.")
    if getattr(trace, "num_frames", 1) > 1:
        raise FileError(f"{path} holds {trace.num_frames} frames. {_ONE_RECORD}")
    counts, step = np.asarray(trace.y_axis_values), float(trace.x_axis_spacing)
    check_size(path, counts.size)
    values = counts.astype(float) * float(trace.y_axis_spacing) + float(trace.y_axis_offset)
    settings = {"sample interval": step, "x0": -float(trace.trigger_index) * step}
    settings["x unit"] = trace.x_axis_units
    unit = text_of(trace.y_axis_units)
    return tables_of(path, [Series("", values, unit, settings)])


def read_lecroy(path: Path, notes: list[str]) -> list[NumberTable]:
    head = first_bytes(path)
    header = head[head.index(b"WAVEDESC") :]
    if not header[16:].startswith(b"LECROY_2"):
        return read_scope(path, notes)
    # The offsets are those of the template LECROY_2_3.
    (segments,) = struct.unpack_from("<i" if header[34] else ">i", header, 144)
    if segments > 1:
        raise FileError(f"{path} holds a sequence of {segments} segments. {_ONE_RECORD}")
    return _read(path, text_of(header[196:244]), text_of(header[244:292]))


def read_isf(path: Path, notes: list[str]) -> list[NumberTable]:
    header = first_bytes(path).partition(b":CURV")[0].decode("latin-1")

    def stated(key: str) -> str:
        match = re.search(rf'\b{key}\w* "?([^";]*)', header)
        return match[1] if match else ""

    if stated("PT_F") == "ENV" or stated("BN_F") not in ("", "RI"):
        raise FileError(f"{path} holds an envelope, or no signed integers. {_ONE_RECORD}")
    return _read(path, stated("YUN"), stated("XUN"))


def read_scope(path: Path, notes: list[str]) -> list[NumberTable]:
    head = first_bytes(path)
    if re.match(rb"AG(?:01|10)|RG01", head) and len(head) > 68:
        # Keysight's layout, which Rigol's follows, has the first trace's axis unit at byte 60.
        return _read(path, "", "Hz" if struct.unpack_from("<I", head, 60) == (6,) else "")
    tables = _read(path, "", "")
    if any(column.unit and column.unit.symbol == "V" for x in tables for column in x.columns):
        notes.append(
            f"{path} is read as volts against time, which its reader also gives for a format "
            "whose units it does not know. Check that against the instrument's screen."
        )
    return tables


def _read(path: Path, unit: str, axis_unit: str) -> list[NumberTable]:
    scope = library(path, "RigolWFM.wfm", "RigolWFM").Wfm.from_file(str(path))
    channels = [channel for channel in scope.channels if channel.volts is not None]
    check_size(path, sum(len(channel.volts) for channel in channels))
    series = [
        Series(
            channel.name.replace("CH ", "CH"),
            channel.volts,
            unit or _UNITS.get(channel.unit.name, ""),
            {"sample interval": _interval(channel), "x0": channel.times[0], "x unit": axis_unit},
        )
        for channel in channels
    ]
    return tables_of(path, series)


def _interval(channel: Any) -> float:
    """For some models the library spreads n samples over n intervals, one too many."""
    count, stated = len(channel.times), float(channel.seconds_per_point)
    step = float(channel.times[-1] - channel.times[0]) / (count - 1)
    interval = stated if abs(step - stated) < 2 * stated / count else step
    # A header in single precision holds 1e-4 as 9.9999997e-5.
    short = float(f"{interval:.6g}")
    return short if np.float32(short) == np.float32(interval) else interval
