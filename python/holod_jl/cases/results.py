"""Write what a case asks for into a folder."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cases import pictures
from holod_jl.cases.case import Case
from holod_jl.cases.folder import RECORD
from holod_jl.fem.field import Field
from holod_jl.files.write.common import provenance, write_arrays, write_table
from holod_jl.files.write.fields import write_fields
from holod_jl.files.write.segy_text import fits_first_header
from holod_jl.files.write.traces import write_traces
from holod_jl.problem.grid import AXES
from holod_jl.results.solution import Snapshot, Solution
from holod_jl.results.spectra import BandStructure, Eigenmodes, FrequencyResponse
from holod_jl.results.tensor import BoundedTensor
from holod_jl.support.atomic import replacing

_MOST_PICTURED_SHOTS = 8


def write_results(folder: Path, case: Case, result: Any, metadata: dict[str, Any]) -> None:
    if case.output.pictures:
        pictures.draw_medium(folder / "medium.png", case)
    _WRITERS[case.problem.kind](folder, case, result, metadata)


def _write_traces(folder: Path, case: Case, result: list[Any], metadata: dict[str, Any]) -> None:
    separate = case.problem.separate
    sources = case.problem.source_positions
    for suffix in case.output.traces:
        runs = result if separate else result[0]
        described = metadata
        if suffix == "sgy" and not fits_first_header(metadata):
            described = metadata | {"settings": f"see {RECORD}"}
        write_traces(folder / f"traces.{suffix}", runs, sources=sources, metadata=described)


def _tagged(case: Case, result: list[Any]) -> Iterator[tuple[Any, str, bool]]:
    """Each run, what its files' names end in, and whether it gets pictures."""
    pictured = pictures.evenly(len(result), _MOST_PICTURED_SHOTS * case.output.pictures)
    for number, run in enumerate(result):
        tag = f"-shot{number:0{len(str(len(result) - 1))}}" * case.problem.separate
        yield run, tag, number in pictured


def _write_runs(folder: Path, case: Case, result: list[Solution], metadata: dict[str, Any]) -> None:
    output = case.output
    _write_traces(folder, case, result, metadata)
    for run, tag, pictured in _tagged(case, result):
        run = replace(run, snapshots=tuple(map(_uncached, run.snapshots)))
        if "npz" in output.fields:
            arrays = {"times": [s.t for s in run.snapshots], "u": _stacked(run, "u")}
            arrays |= {"v": _stacked(run, "v")} if case.problem.kind == "wave" else {}
            _write_arrays(folder / f"fields{tag}.npz", case, arrays, metadata)
        if "paraview" in output.fields:
            write_fields(folder / f"fields{tag}.pvd", run, metadata=metadata)
        for suffix in output.animation:
            pictures.animate(folder / f"animation{tag}.{suffix}", case, run)
        if pictured:
            pictures.draw_snapshots(folder / f"fields{tag}.png", case, run)
            if run.traces.size:
                pictures.draw_traces(folder / f"traces{tag}.png", run)


def _uncached(snapshot: Snapshot) -> Snapshot:
    """A copy whose fine values go with it, so that they do not pile up shot by shot."""
    u, v = (
        f and Field._deferred(f.medium, f._compute, f._fluxes) for f in (snapshot.u, snapshot.v)
    )
    return replace(snapshot, u=u or snapshot.u, v=v)


def _stacked(run: Solution, name: str) -> Any:
    return np.array([getattr(snapshot, name).values for snapshot in run.snapshots])


def _write_stationary(folder: Path, case: Case, u: Field, metadata: dict[str, Any]) -> None:
    output = case.output
    receivers = case.problem.receivers
    axes = AXES[: u.grid.ndim]
    elastic = bool(u.medium.physics.value_shape)
    if receivers is not None:
        columns = [*axes, *([f"u_{axis}" for axis in axes] if elastic else "u")]
        table = np.column_stack([receivers, u.sample(receivers)])
        write_table(
            folder / "values.csv", dict(zip(columns, table.T, strict=True)), provenance(metadata)
        )
    names = [*u.medium.boundary, *["void"] * (u.medium.void is not None)]
    rows = [["face", *([f"force_{axis}" for axis in axes] if elastic else ["outward_flux"])]]
    rows += [[name, *map(repr, np.ravel(u.flux_through(name)).tolist())] for name in names]
    text = "".join(",".join(row) + "\n" for row in rows)
    with replacing(folder / "fluxes.csv") as temporary:
        temporary.write_text(text, encoding="ascii")
    if "npz" in output.fields:
        arrays = {"strain": u.strain(), "stress": u.stress()} if elastic else {"flux": u.flux()}
        _write_arrays(folder / "fields.npz", case, {"u": u.values} | arrays, metadata)
    if "paraview" in output.fields:
        write_fields(folder / "fields.vtu", u, metadata=metadata)
    if output.pictures:
        pictures.draw_field(folder / "fields.png", case, u)


def _write_responses(
    folder: Path, case: Case, result: list[FrequencyResponse], metadata: dict[str, Any]
) -> None:
    _write_traces(folder, case, result, metadata)
    for response, tag, pictured in _tagged(case, result):
        if response.fields:
            _write_oscillations(folder / f"fields{tag}", case, response, metadata, pictured)
        if pictured and response.traces.size:
            pictures.draw_curves(folder / f"traces{tag}.png", response)


def _write_modes(folder: Path, case: Case, modes: Eigenmodes, metadata: dict[str, Any]) -> None:
    write_table(folder / "modes.csv", {"frequency": modes.frequencies}, provenance(metadata))
    _write_oscillations(folder / "fields", case, modes, metadata, case.output.pictures)


def _write_oscillations(
    stem: Path, case: Case, own: Eigenmodes | FrequencyResponse, metadata: Any, pictured: bool
) -> None:
    if "npz" in case.output.fields:
        arrays = {"frequencies": own.frequencies, "u": [u.values for u in own.fields]}
        _write_arrays(stem.with_suffix(".npz"), case, arrays, metadata)
    for number, u in enumerate(own.fields if "paraview" in case.output.fields else ()):
        described = metadata | {"frequency": own.frequencies[number]}
        write_fields(f"{stem}_{number:04}.vtu", u, metadata=described)
    if pictured:
        pictures.draw_oscillations(stem.with_suffix(".png"), case, own)


def _write_bands(folder: Path, case: Case, bands: BandStructure, metadata: dict[str, Any]) -> None:
    columns = {f"k_{axis}": k for axis, k in zip(AXES, bands.wavevectors.T, strict=False)}
    columns |= {f"band_{n}": own for n, own in enumerate(bands.frequencies.T, 1)}
    write_table(folder / "bands.csv", columns, provenance(metadata))
    lower, upper = np.reshape(bands.gaps, (-1, 2)).T
    write_table(folder / "gaps.csv", {"lower": lower, "upper": upper}, provenance(metadata))
    if case.output.pictures:
        pictures.draw_curves(folder / "bands.png", bands)


def _write_tensor(folder: Path, case: Case, found: BoundedTensor, metadata: dict[str, Any]) -> None:
    columns = dict(zip(found.names(AXES), found.tensor.T, strict=True))
    bounds = {"voigt_bound": found.upper, "reuss_bound": found.lower}
    write_table(folder / "tensor.csv", columns, provenance(metadata | bounds))
    if case.output.pictures:
        pictures.draw_tensor(folder / "tensor.png", found)


def _write_arrays(path: Path, case: Case, arrays: dict[str, Any], metadata: dict[str, Any]) -> None:
    arrays = arrays | dict(zip(AXES, case.space.medium.grid.node_axes(), strict=False))
    write_arrays(path, arrays, provenance(metadata))


_WRITERS: dict[str, Callable[[Path, Case, Any, dict[str, Any]], None]] = {
    "wave": _write_runs,
    "heat": _write_runs,
    "elliptic": _write_stationary,
    "harmonic": _write_responses,
    "modes": _write_modes,
    "bands": _write_bands,
    "tensor": _write_tensor,
}
