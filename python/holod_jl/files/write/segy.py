"""Shot gathers as SEG-Y revision 1, through segyio."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.write import segy_units as units
from holod_jl.files.write.segy_text import fits, textual_headers
from holod_jl.results.solution import Solution
from holod_jl.support.accuracy import warn
from holod_jl.support.extras import optional
from holod_jl.support.types import Array

_IEEE_SINGLE = 5
# Trace identification codes, by the number of components: seismic; in-line, cross-line, vertical.
_CODES = {1: [1], 2: [14, 12], 3: [14, 13, 12]}
_HARMLESS_SHIFT = 0.01  # of a cell, for a rounded position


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
    clock = units.clock(shots[0].times)
    samples = len(shots[0].times)
    unit = units.amplitude_unit([float(abs(shot.traces).max()) for shot in shots])
    columns, rounding = _geometry(shots, sources)
    record = record | {"t0": clock.t0, "dt": clock.dt}
    record |= {"time_unit": clock.tick, "amplitude_unit": unit}
    texts = textual_headers(_with_positions(record, shots, sources, rounding))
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
    spec.format = _IEEE_SINGLE
    spec.samples = np.arange(samples)
    spec.tracecount = sum(counts)
    spec.ext_headers = len(texts) - 1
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


def _geometry(shots: list[Solution], sources: Array | None) -> tuple[dict[str, Any], float]:
    """Trace header columns, and the most by which they round a position."""
    counts = [len(shot.receivers) for shot in shots]
    receivers = np.concatenate([shot.receivers for shot in shots])
    origins = np.zeros_like(receivers) if sources is None else np.repeat(sources, counts, axis=0)
    ends = np.stack([origins, receivers])
    ndim = receivers.shape[1]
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
    return columns, max(plan.error, depth.error)


def _with_positions(
    record: dict[str, Any], shots: list[Solution], sources: Array | None, rounding: float
) -> dict[str, Any]:
    """The record with what the trace headers round. Only what matters may cost extended headers."""
    if not rounding:
        return record
    fixed = all(np.array_equal(shot.receivers, shots[0].receivers) for shot in shots)
    spreads = [shot.receivers for shot in (shots[:1] if fixed else shots)]
    exact = record | {"sources": sources, "receivers": spreads}
    brief = record | {"position_rounding": rounding}
    if rounding > _HARMLESS_SHIFT * min(shots[0].u.grid.spacing):
        warn(f"SEG-Y's trace headers round positions by up to {rounding:.2g}. {units.EXACT_VALUES}")
        return exact
    return brief if fits(brief) and not fits(exact) else exact
