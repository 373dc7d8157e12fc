"""Fields and time series for ParaView."""

import os
from contextlib import ExitStack
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from holod_jl.fem.complex_field import ComplexField
from holod_jl.fem.field import Field
from holod_jl.files.write.common import checked_target, provenance, to_json
from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.results.solution import Snapshot, Solution
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike, replacing
from holod_jl.support.extras import optional
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array

# VTK goes anticlockwise round the bottom face, then round the top; a line or quad is the start.
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_CELL_TYPES = {1: "line", 2: "quad", 3: "hexahedron"}
_BYTES_PER_NODE = 400  # points, connectivity and data, with meshio's copies of them
_GRID_END = b"</UnstructuredGrid>"
_TAIL_BYTES = 64  # enough for the closing tags


def write_fields(
    path: PathLike, data: Field | ComplexField | Snapshot | Solution, *, metadata: object = None
) -> list[Path]:
    """Write u, v, the flux and the medium for ParaView. This needs the extra `files`.

    In a solid, u and v are vectors, and the strain, stress and energy take the place of the flux.

    Args:
        path: a .vtu file for one state, or a .pvd file for all snapshots of a Solution. `wave.pvd`
            lists `wave_0000.vtu`, `wave_0001.vtu`, ... beside it.
        data: a Field, a Snapshot, or a Solution, of which a .vtu gets the final state. Of a
            `ComplexField`, u is the real part and u_imag the imaginary one.
        metadata: anything that JSON can hold. Every file records it, with the version.

    Returns:
        The files that were written, `path` first.

    >>> u = hl.solve_elliptic(hl.FineSpace(hl.Medium(hl.Grid((4, 4)), 1.0)), 1.0)
    >>> [path.name for path in hl.write_fields("u.vtu", u, metadata={"case": "plate"})]
    ['u.vtu']
    """
    path = checked_target(path, (".vtu", ".pvd"))
    if not isinstance(data, Field | ComplexField | Snapshot | Solution):
        raise TypeError(
            f"data must be a Field, a Snapshot or a Solution, got {checks.quote(data)}; write "
            "shots one by one, and wrap nodal values as Field(medium, values)"
        )
    # XML forbids two hyphens in a comment. In JSON they occur only in strings, which can escape.
    record = to_json(provenance(metadata)).replace("--", r"-\u002d")
    comment = f"<!--{record}-->\n"
    if path.suffix.lower() == ".vtu":
        with replacing(path) as temporary:
            _write_state(temporary, data.final if isinstance(data, Solution) else data, comment)
        return [path]
    if not isinstance(data, Solution):
        raise ValueError(
            f"a .pvd is the time series of a Solution, but data is a {type(data).__name__}; "
            f"write it to {path.with_suffix('.vtu')}"
        )
    return _write_series(path, data, comment)


def _write_series(path: Path, run: Solution, comment: str) -> list[Path]:
    # ParaView would show two files with one time as two parts of the same picture.
    by_time = {float(snapshot.t): snapshot for snapshot in run.snapshots or (run.final,)}
    digits = max(4, len(str(len(by_time) - 1)))
    frames = {
        t: checked_target(path.with_name(f"{path.stem}_{i:0{digits}}.vtu"), (".vtu",))
        for i, t in enumerate(sorted(by_time))
    }
    entries = "".join(
        f'<DataSet timestep="{t!r}" part="0" file={quoteattr(frame.name)}/>\n'
        for t, frame in frames.items()
    )
    # Nothing takes its name until all is written, and the index does so last: a failure on the
    # way must not leave an older series with some of its frames replaced.
    with ExitStack() as pending:
        pending.enter_context(replacing(path)).write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
            f"{comment}<Collection>\n{entries}</Collection>\n</VTKFile>\n",
            encoding="utf-8",
        )
        for t, frame in frames.items():
            _write_state(pending.enter_context(replacing(frame)), by_time[t], comment)
    return [path, *frames.values()]


def _write_state(path: Path, state: Field | ComplexField | Snapshot, comment: str) -> None:
    meshio = optional("meshio", "writing .vtu files")
    if isinstance(state, ComplexField):
        u = state.real
        others = {"u_imag": state.imag}
    elif isinstance(state, Snapshot):
        u = state.u
        others = {} if state.v is None else {"v": state.v}
    else:
        u = state
        others = {}
    grid = u.grid
    require_memory(
        _BYTES_PER_NODE * grid.node_count * u.medium.physics.components,
        f"a .vtu of {grid.nodes} nodes",
        "save the field's values with numpy.save instead",
    )
    points = np.zeros((*grid.nodes, 3))
    for axis, x in enumerate(np.meshgrid(*grid.node_axes(), indexing="ij", sparse=True)):
        points[..., axis] = x
    first = np.arange(grid.node_count).reshape(grid.nodes)[(slice(-1),) * grid.ndim]
    steps = np.ravel_multi_index(tuple(_CORNERS[: 2**grid.ndim, : grid.ndim].T), grid.nodes)
    nodal = {name: _nodal(f) for name, f in ({"u": u} | others).items()}
    cells = _cell_data(Field._deferred(u.medium, lambda: nodal["u"]))
    mesh = meshio.Mesh(
        points.reshape(-1, 3),
        [(_CELL_TYPES[grid.ndim], first.reshape(-1, 1) + steps)],
        point_data={name: _rows(own, grid.ndim) for name, own in nodal.items()},
        cell_data={name: [_rows(own, grid.ndim)] for name, own in cells.items()},
    )
    meshio.write(path, mesh, file_format="vtu")
    if isinstance(state, Snapshot):
        comment += (
            '<FieldData>\n<DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" '
            f'format="ascii">{float(state.t)!r}</DataArray>\n</FieldData>\n'
        )
    _append_to_grid(path, comment)


def _nodal(field: Field) -> Array:
    """The values, without caching them: a long series would end with every field in memory."""
    values = field.values if "values" in vars(field) else field._compute()
    return values.reshape(field.grid.nodes + field.medium.physics.value_shape)


def _cell_data(u: Field) -> dict[str, Array]:
    medium = u.medium
    found = {"density": medium.density, "velocity": medium.velocity}
    further = {"attenuation": medium.attenuation, "void": medium.void}
    further["pml"] = medium.stretch.mask() if medium.stretch else None
    if medium.constant_q:
        further |= dict(zip(("quality", "shear_quality"), medium.constant_q.values, strict=False))
    found |= {name: 1.0 * own for name, own in further.items() if own is not None}
    if not isinstance(medium, ElasticMedium):
        return {"coefficient": medium.coefficient, **found, "flux": u.flux()}
    if medium.physics.isotropic:
        found |= {"vp": medium.vp, "vs": medium.vs}
    return found | {"strain": u.strain(), "stress": u.stress(), "energy": u.energy_density()}


def _rows(values: Array, ndim: int) -> Array:
    """One for each node or cell. ParaView knows vectors and tensors only in three dimensions."""
    if not (rank := values.ndim - ndim):
        return values.ravel()
    return np.pad(values, [(0, 0)] * ndim + [(0, 3 - ndim)] * rank).reshape(-1, 3**rank)


def _append_to_grid(path: Path, xml: str) -> None:
    """Add what meshio's writer leaves out, without reading the whole file back."""
    with path.open("rb+") as file:
        start = file.seek(-_TAIL_BYTES, os.SEEK_END)
        tail = file.read()
        file.seek(start + tail.rindex(_GRID_END))
        file.write(xml.encode() + tail[tail.rindex(_GRID_END) :])
