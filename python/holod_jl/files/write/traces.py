"""Receiver traces as CSV, .npz or SEG-Y."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.files.write.common import checked_target, csv_comment, provenance, write_arrays
from holod_jl.files.write.responses import write_responses
from holod_jl.files.write.segy import write_segy
from holod_jl.problem.grid import AXES
from holod_jl.results.solution import Solution
from holod_jl.results.spectra import FrequencyResponse
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike, replacing
from holod_jl.support.types import Array


def write_traces(
    path: PathLike,
    runs: Solution | FrequencyResponse | Sequence[Solution] | Sequence[FrequencyResponse],
    *,
    sources: ArrayLike | None = None,
    metadata: object = None,
) -> None:
    """Write the traces of one run or of a survey.

    Args:
        path: its suffix picks the format. .csv and .npz keep every digit. .sgy and .segy need even
            sampling and the extra `files`, and hold single precision.
        runs: a Solution, or a list of them with the same times. A `FrequencyResponse` goes
            into .csv or .npz.
        sources: a position for each run, with the shape (runs, ndim).
        metadata: anything that JSON can hold. The file records it, with the version.

    >>> run = hl.solve_heat(hl.FineSpace(hl.Medium(hl.Grid(8), 1.0)), 1.0, receivers=[0.25, 0.5])
    >>> hl.write_traces("traces.npz", run)
    >>> with np.load("traces.npz") as saved:
    ...     saved["traces"].shape
    (201, 2)
    """
    path = checked_target(path, (".csv", ".npz", ".sgy", ".segy"))
    listed: Any = runs if isinstance(runs, Sequence) else [runs]
    if listed and isinstance(listed[0], FrequencyResponse):
        positions = None if sources is None else _checked_sources(sources, listed)
        write_responses(path, runs, positions, provenance(metadata))
        return
    shots = _checked_shots(runs)
    positions = None if sources is None else _checked_sources(sources, shots)
    record = provenance(metadata)
    suffix = path.suffix.lower()
    if suffix in (".sgy", ".segy") and len(_quantities(shots[0])) > shots[0].traces[0, 0].size:
        raise ValueError(
            "SEG-Y would keep only u, and not the recorded gradient or rate; write .npz or .csv"
        )
    if suffix == ".npz":
        _write_npz(path, shots, positions, record, single=isinstance(runs, Solution))
        return
    with replacing(path) as temporary:
        if suffix == ".csv":
            _write_csv(temporary, shots, positions, record)
        else:
            write_segy(temporary, shots, positions, record)


def _checked_shots(runs: Any) -> list[Solution]:
    shots = list(runs) if isinstance(runs, Sequence) and not isinstance(runs, str) else [runs]
    if not shots:
        raise ValueError("runs is empty; give a Solution or a list of them")
    for i, shot in enumerate(shots):
        name = f"runs[{i}]" if len(shots) > 1 else "runs"
        if not checks.instance(name, shot, Solution).traces.size:
            raise ValueError(f"{name} has no traces; give the solve receivers= and some times")
        if not np.array_equal(shot.times, shots[0].times):
            raise ValueError(
                f"{name} has other times than runs[0]; give every solve the same times=, or "
                "write one file per run"
            )
        if _quantities(shot).keys() != _quantities(shots[0]).keys():
            raise ValueError(
                f"{name} recorded other quantities than runs[0]; write one file per run"
            )
        if shot.receivers.shape[1] != shots[0].receivers.shape[1]:
            raise ValueError(f"{name} has another dimension than runs[0]; write one file per run")
    return shots


def _checked_sources(sources: Any, shots: list[Solution]) -> Array:
    positions = checks.real_array("sources", sources)
    shape = len(shots), shots[0].receivers.shape[1]
    if positions.ndim <= 1 and 1 in shape and positions.size == math.prod(shape):
        return positions.reshape(shape)
    if positions.shape != shape:
        raise ValueError(
            f"sources must hold one position per run, shape {shape}, got shape {positions.shape}"
        )
    return positions


def _quantities(shot: Solution) -> dict[str, Array]:
    """Its traces, by what ends their columns' names."""
    found = {}
    for component in np.ndindex(shot.traces.shape[2:]):
        tag = "".join(f"_{AXES[i]}" for i in component)
        found[tag] = shot.traces[:, :, *component]
        if shot.gradient_traces is not None:
            by_axis = np.moveaxis(shot.gradient_traces[:, :, *component], -1, 0)
            found |= {f"{tag}_d{axis}": own for axis, own in zip(AXES, by_axis, strict=False)}
        if shot.rate_traces is not None:
            found[f"{tag}_dt"] = shot.rate_traces[:, :, *component]
    return found


def _write_csv(
    path: Path, shots: list[Solution], sources: Array | None, record: dict[str, Any]
) -> None:
    geometry = {"sources": sources, "receivers": [shot.receivers for shot in shots]}
    blocks = [(i, *block) for i, shot in enumerate(shots) for block in _quantities(shot).items()]
    names = [f"shot{i}_receiver{k}{tag}" for i, tag, own in blocks for k in range(own.shape[1])]
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"{csv_comment(record | geometry)}\n{','.join(['time', *names])}\n")
        for i, t in enumerate(shots[0].times):
            row = np.concatenate([[t], *(own[i] for _, _, own in blocks)])
            file.write(",".join(map(repr, row.tolist())) + "\n")


def _write_npz(
    path: Path, shots: list[Solution], sources: Array | None, record: dict[str, Any], single: bool
) -> None:
    if len(counts := {len(shot.receivers) for shot in shots}) > 1:
        raise ValueError(
            f"a .npz needs equally many receivers in each shot, got {min(counts)} to "
            f"{max(counts)}; write .csv or .sgy, or one file per run"
        )
    per_shot = {
        "traces": np.stack([shot.traces for shot in shots]),
        "receivers": np.stack([shot.receivers for shot in shots]),
        **({} if sources is None else {"sources": sources}),
    }
    for name in ("gradient_traces", "rate_traces"):
        if getattr(shots[0], name) is not None:
            per_shot[name] = np.stack([getattr(shot, name) for shot in shots])
    arrays: dict[str, Any] = {name: a[0] if single else a for name, a in per_shot.items()}
    write_arrays(path, {"times": shots[0].times, **arrays}, record)
