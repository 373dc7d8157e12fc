"""Write what a case asks for into a folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.cases import pictures
from holod_jl.cases.case import Case
from holod_jl.cases.problem import Result
from holod_jl.fem.field import Field
from holod_jl.files.write.common import provenance, to_json
from holod_jl.files.write.fields import write_fields
from holod_jl.files.write.traces import write_traces
from holod_jl.problem.grid import AXES
from holod_jl.results.solution import Snapshot, Solution
from holod_jl.support.version import __version__

_MOST_PICTURED_SHOTS = 8


def write_results(folder: Path, case: Case, result: Result, metadata: dict[str, Any]) -> None:
    output = case.output
    if output.pictures:
        pictures.draw_medium(folder / "medium.png", case)
    if isinstance(result, Field):
        _write_stationary(folder, case, result, metadata)
        return
    separate, sources = case.problem.separate, case.problem.source_positions
    for suffix in output.traces:
        runs = result if separate else result[0]
        write_traces(folder / f"traces.{suffix}", runs, sources=sources, metadata=metadata)
    pictured = pictures.evenly(len(result), _MOST_PICTURED_SHOTS * output.pictures)
    for number, run in enumerate(result):
        tag = f"-shot{number:0{len(str(len(result) - 1))}}" * separate
        run = replace(run, snapshots=tuple(map(_uncached, run.snapshots)))
        if "npz" in output.fields:
            arrays = {"times": [s.t for s in run.snapshots], "u": _stacked(run, "u")}
            arrays |= {"v": _stacked(run, "v")} if case.problem.kind == "wave" else {}
            _write_arrays(folder / f"fields{tag}.npz", case, arrays, metadata)
        if "paraview" in output.fields:
            write_fields(folder / f"fields{tag}.pvd", run, metadata=metadata)
        for suffix in output.animation:
            pictures.animate(folder / f"animation{tag}.{suffix}", case, run)
        if number in pictured:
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
    output, receivers = case.output, case.problem.receivers
    axes = AXES[: u.grid.ndim]
    elastic = bool(u.medium.physics.value_shape)
    if receivers is not None:
        columns = [*axes, *([f"u_{axis}" for axis in axes] if elastic else "u")]
        header = f"# {to_json(provenance(metadata))}\n{','.join(columns)}"
        table = np.column_stack([receivers, u.sample(receivers)])
        np.savetxt(folder / "values.csv", table, "%.17g", ",", header=header, comments="")
    names = [*u.medium.boundary, *["void"] * (u.medium.void is not None)]
    rows = [["face", *([f"force_{axis}" for axis in axes] if elastic else ["outward_flux"])]]
    rows += [[name, *map(repr, np.ravel(u.flux_through(name)).tolist())] for name in names]
    text = "".join(",".join(row) + "\n" for row in rows)
    (folder / "fluxes.csv").write_text(text, encoding="ascii")
    if "npz" in output.fields:
        arrays = {"strain": u.strain(), "stress": u.stress()} if elastic else {"flux": u.flux()}
        _write_arrays(folder / "fields.npz", case, {"u": u.values} | arrays, metadata)
    if "paraview" in output.fields:
        write_fields(folder / "fields.vtu", u, metadata=metadata)
    if output.pictures:
        pictures.draw_field(folder / "fields.png", case, u)


def _write_arrays(path: Path, case: Case, arrays: dict[str, Any], metadata: dict[str, Any]) -> None:
    arrays = arrays | dict(zip(AXES, case.space.medium.grid.node_axes(), strict=False))
    np.savez(path, version=__version__, metadata=to_json(metadata), **arrays)
