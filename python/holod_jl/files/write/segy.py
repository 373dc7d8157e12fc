"""Shot gathers as SEG-Y revision 1, through segyio."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.write import segy_units as units
from holod_jl.files.write.common import to_json
from holod_jl.results.solution import Solution
from holod_jl.support.accuracy import warn
from holod_jl.support.extras import optional
from holod_jl.support.types import Array

_CARDS, _COLUMNS = 40, 80  # of a textual header
_TEXT_COLUMNS = _COLUMNS - len("C 1 ")
_LAST_CARDS = ["SEG Y REV1", "END TEXTUAL HEADER"]
_IEEE_SINGLE = 5
# Trace identification codes, by the number of components: seismic; in-line, cross-line, vertical.
_CODES = {1: [1], 2: [14, 12], 3: [14, 13, 12]}
_HARMLESS_SHIFT = 0.01  # of a cell, for a rounded position
# segyio's EBCDIC is code page 500 but for a few characters, which JSON strings can escape.
_VARIANT = str.maketrans({c: f"\\u{ord(c):04x}" for c in "!^|"})


def write_segy(
    path: Path, shots: list[Solution], sources: Array | None, record: dict[str, Any]
) -> None:
    segyio = optional("segyio", "writing SEG-Y")
    codes = _CODES[shots[0].traces[0, 0].size]
    shots = [
        replace(
            shot,
            traces=shot.traces.reshape(len(shot.times), -1),
            receivers=shot.receivers.repeat(len(codes), axis=0),
        )
        for shot in shots
    ]
    clock, samples = units.clock(shots[0].times), len(shots[0].times)
    unit = units.amplitude_unit([float(abs(shot.traces).max()) for shot in shots])
    columns, exact_positions = _geometry(shots, sources)
    exact = {"t0": clock.t0, "dt": clock.dt, "time_unit": clock.tick, "amplitude_unit": unit}
    texts = _textual_headers(record | exact | exact_positions)
    counts = [len(shot.receivers) for shot in shots]
    shared: dict[str, Any] = {
        "TraceIdentificationCode": np.resize(codes, sum(counts)),
        "CoordinateUnits": 1,  # lengths
        "TRACE_SAMPLE_COUNT": samples,
        "TRACE_SAMPLE_INTERVAL": clock.interval,
        "DelayRecordingTime": clock.delay.integers,
        "ScalarTraceHeader": clock.delay.scalar,
    }
    table = {
        getattr(segyio.TraceField, name): np.broadcast_to(values, sum(counts))
        for name, values in (columns | shared).items()
    }
    spec = segyio.spec()
    spec.format, spec.samples = _IEEE_SINGLE, np.arange(samples)
    spec.tracecount, spec.ext_headers = sum(counts), len(texts) - 1
    with segyio.create(path, spec) as file:
        for i, text in enumerate(texts):
            file.text[i] = text
        binary = {
            "Traces": max(counts) if max(counts) <= units.INT16 else 0,
            "AuxTraces": 0,
            "Interval": clock.interval,
            "IntervalOriginal": clock.interval,
            "SortingCode": 1,  # as recorded
            "MeasurementSystem": 1,  # metres
            "SEGYRevision": 1,
            "TraceFlag": 1,  # all traces have one length
        }
        file.bin.update({getattr(segyio.BinField, name): n for name, n in binary.items()})
        for i, trace in enumerate(trace for shot in shots for trace in shot.traces.T):
            file.header[i] = {byte: int(values[i]) for byte, values in table.items()}
            file.trace[i] = (trace / unit).astype(np.float32)


def _geometry(
    shots: list[Solution], sources: Array | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Trace header columns, and the positions for the record if those round them."""
    counts = [len(shot.receivers) for shot in shots]
    receivers = np.concatenate([shot.receivers for shot in shots])
    origins = np.zeros_like(receivers) if sources is None else np.repeat(sources, counts, axis=0)
    ends, ndim = np.stack([origins, receivers]), receivers.shape[1]
    xyz = np.zeros((*ends.shape[:2], 3))
    xyz[..., {1: [0], 2: [0, 2], 3: [0, 1, 2]}[ndim]] = ends  # the last of several axes is depth
    plan = units.scaled("these positions", xyz[..., :2], units.INT32)
    depth = units.scaled("these depths", xyz[..., 2], units.INT32)
    sequence = np.arange(1, len(receivers) + 1)
    columns = {
        "TRACE_SEQUENCE_LINE": sequence,
        "TRACE_SEQUENCE_FILE": sequence,
        "FieldRecord": np.repeat(np.arange(1, len(shots) + 1), counts),
        "TraceNumber": np.concatenate([np.arange(1, count + 1) for count in counts]),
        "SourceGroupScalar": plan.scalar,
        "SourceX": plan.integers[0, :, 0],
        "SourceY": plan.integers[0, :, 1],
        "GroupX": plan.integers[1, :, 0],
        "GroupY": plan.integers[1, :, 1],
        "ElevationScalar": depth.scalar,
        "SourceDepth": depth.integers[0],
        "ReceiverGroupElevation": -depth.integers[1],
    }
    if sources is not None:
        dx, dy, _ = (xyz[1] - xyz[0]).T
        offsets = np.rint(np.hypot(dx, dy) if ndim == 3 else dx)  # this field has no scalar
        columns["offset"] = offsets if abs(offsets).max() <= units.INT32 else 0
    error = max(plan.error, depth.error)
    if not error:
        return columns, {}
    if error > _HARMLESS_SHIFT * min(shots[0].u.grid.spacing):
        warn(f"SEG-Y's trace headers round positions by up to {error:.2g}. {units.EXACT_VALUES}")
    fixed = all(np.array_equal(shot.receivers, shots[0].receivers) for shot in shots)
    spreads = [shot.receivers for shot in (shots[:1] if fixed else shots)]
    return columns, {"sources": sources, "receivers": spreads}


def _textual_headers(record: dict[str, Any]) -> list[str]:
    """The first header, and extended ones only if needed, since some readers reject them."""
    text = to_json(record).translate(_VARIANT)
    cards = [
        f"SYNTHETIC TRACES FROM holod_jl {record['holod_jl']}, ONE FIELD RECORD (9) PER SHOT",
        f"FIRST TIME {record['t0']!r}, INTERVAL {record['dt']!r}",
        f"INTERVAL (117) IN UNITS OF {record['time_unit']:g}, DELAY (109) IN 1000 OF THESE",
        f"SAMPLES ARE IEEE SINGLE PRECISION, IN UNITS OF {record['amplitude_unit']:g}",
        "SOURCE X, Y, DEPTH (73, 77, 49). RECEIVER X, Y, MINUS DEPTH (81, 85, 41)",
        "THE GRID'S LAST AXIS IS DEPTH IN 2D AND 3D. OFFSET (37) IS ROUNDED",
    ]
    room = _CARDS - len(_LAST_CARDS)
    lines, extended = _cut(text, _TEXT_COLUMNS), []
    if len(cards) + 1 + len(lines) <= room:
        cards += ["EXACT VALUES AND METADATA AS JSON:", *lines]
    else:
        cards.append("EXACT VALUES AND METADATA AS JSON: SEE THE EXTENDED TEXTUAL HEADERS")
        extended = _cut("((holod_jl: Record))".ljust(_COLUMNS) + text, _CARDS * _COLUMNS)
        extended.append("((SEG: EndText))".ljust(_CARDS * _COLUMNS))
        if len(extended) > units.INT16:
            raise ValueError(
                f"metadata and positions take {len(text):,} bytes, too many for SEG-Y's headers; "
                "shorten the metadata, or write .npz or .csv"
            )
    cards += [""] * (room - len(cards)) + _LAST_CARDS
    first = "".join(f"C{i:2} {card}".ljust(_COLUMNS) for i, card in enumerate(cards, 1))
    return [first, *extended]


def _cut(text: str, width: int) -> list[str]:
    return [text[i : i + width].ljust(width) for i in range(0, len(text), width)]
