"""Exported files, read back from the formats' definitions and not by the writers' libraries."""

import base64
import csv
import json
import re
import string
import struct
import sys
import weakref
import zlib
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import holod_jl as hl
from case_support import WAVE, edited, results
from holod_jl.fem.field import Field
from holod_jl.files.write.fields import write_fields
from holod_jl.files.write.traces import write_traces
from holod_jl.results.solution import Snapshot, Solution
from holod_jl.support.version import __version__

METADATA = {"note": f"µ --- --> \n {string.punctuation}", "degree": 3}
RECORD = {"holod_jl": __version__, "metadata": METADATA}
TIMES = np.linspace(0, 0.02, 6)
PLANE = hl.Medium(hl.Grid((3, 2)), 1.0)


def read_vtu(path):
    arrays = {}
    for node in ElementTree.parse(path).iter("DataArray"):
        text, kind = node.text.strip(), node.get("type").lower()
        if node.get("format") == "ascii":
            arrays[node.get("Name")] = np.array(text.split(), kind)
            continue
        # Encoded apart: the block count, two sizes and each block's length; then the blocks.
        (blocks,) = struct.unpack_from("=I", base64.b64decode(text[:8]))
        split = 4 * -(-4 * (3 + blocks) // 3)
        ends = np.cumsum(np.frombuffer(base64.b64decode(text[:split]), np.uint32)[3:])
        data = base64.b64decode(text[split:])
        raw = b"".join(zlib.decompress(data[a:b]) for a, b in zip([0, *ends], ends, strict=False))
        width = node.get("NumberOfComponents")
        arrays[node.get("Name")] = np.frombuffer(raw, kind).reshape(
            (-1, int(width)) if width else -1
        )
    return arrays


def xml_record(path):
    return json.loads(re.search(r"<!--(\{.*)-->", path.read_text())[1])


class Segy:
    """Byte positions count from 1, as in the standard."""

    def __init__(self, path):
        self.raw = raw = path.read_bytes()
        start = 3600 + 3200 * self.binary(3505)
        self.rows = np.frombuffer(raw[start:], np.uint8).reshape(-1, 240 + 4 * self.binary(3221))
        self.samples = self.rows[:, 240:].copy().view(">f4").astype(float)
        self.text, self.extended = raw[:3200].decode("cp500"), raw[3600:start].decode("cp500")
        lines = [self.text[80 * i + 4 : 80 * i + 80] for i in range(7, 38)]
        self.record = json.loads(self.extended[80:-3200] or "".join(lines))

    def binary(self, byte):
        return struct.unpack_from(">h", self.raw, byte - 1)[0]

    def column(self, byte, size=4, scalar=None):
        values = self.rows[:, byte - 1 : byte - 1 + size].copy().view(f">i{size}")[:, 0].astype(int)
        if scalar is None:
            return values.tolist()
        factors = np.array(self.column(scalar, 2))
        return np.where(factors > 0, values * factors, values / -factors).tolist()


def shot(times=TIMES, receivers=((0.25, 0.5), (0.75, 0.125)), scale=1.0, medium=PLANE):
    traces = scale * np.random.default_rng(0).normal(size=(len(times), len(receivers)))
    final = Snapshot(times[-1], Field(medium, 0.0), None)
    return Solution(np.array(times, float), np.array(receivers, float), traces, (), final)


def slope(*x):
    return 20 + sum((axis + 1) * coordinate for axis, coordinate in enumerate(x))


@pytest.mark.parametrize("ndim, cell_type", [(1, 3), (2, 9), (3, 12)])
def test_values_sit_at_their_coordinates_in_well_oriented_cells(tmp_path, ndim, cell_type):
    grid = hl.Grid((17, 12, 9)[:ndim], (2, 3, 0.5)[:ndim], (-1, 4, 0.25)[:ndim])
    medium = hl.Medium(grid, slope, density=lambda *x: 1 / slope(*x))
    u, path = Field(medium, slope), tmp_path / "state.vtu"
    assert write_fields(path, Snapshot(1 / 3, u, -2 * u), metadata=METADATA) == [path]
    vtu = read_vtu(path)
    assert len(vtu["Points"]) == grid.node_count
    np.testing.assert_allclose(vtu["u"], slope(*vtu["Points"].T), rtol=1e-14)
    np.testing.assert_array_equal(vtu["v"], -2 * vtu["u"])
    corners = vtu["Points"][vtu["connectivity"].reshape(-1, 2**ndim)]
    assert vtu["types"].tolist() == [cell_type] * np.prod(grid.cells)
    assert len(np.unique(corners[:, 0], axis=0)) == len(vtu["types"])
    cube = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
    edges = np.array(cube[: 2**ndim]) * [*grid.spacing, 0, 0][:3]
    assert abs(corners - corners[:, :1] - edges).max() < 1e-14
    at_centres = slope(*corners.mean(axis=1).T)
    for values in (vtu["coefficient"], 1 / vtu["density"], vtu["velocity"]):
        np.testing.assert_allclose(values, at_centres, rtol=1e-14)
    assert vtu["TimeValue"].tolist() == [1 / 3]
    assert xml_record(path) == RECORD


@pytest.mark.parametrize(
    "tensor, padded", [([2, 3], [2, 3, 0]), ([[2, 1], [1, 3]], [2, 1, 0, 1, 3, 0, 0, 0, 0])]
)
def test_tensors_are_padded_to_three_dimensions(tmp_path, tensor, padded):
    medium = hl.Medium(hl.Grid((4, 3)), np.multiply.outer(np.ones((4, 3)), tensor))
    vtu = read_vtu(*write_fields(tmp_path / "a.vtu", Field(medium, 0.0)))
    assert vtu["coefficient"].tolist() == [padded] * 12
    assert not {"v", "TimeValue"} & set(vtu)


@pytest.mark.parametrize("solve", [hl.solve_wave, hl.solve_heat])
def test_a_series_lists_each_snapshot_once_in_order(tmp_path, solve):
    run = solve(hl.FineSpace(PLANE), lambda x, y, t: x, snapshots=[0.5, 1 / 3, 0.5])
    index, *frames = write_fields(tmp_path / "a & é.pvd", run, metadata=METADATA)
    assert sorted(tmp_path.iterdir()) == [index, *frames]
    listed = {
        float(entry.get("timestep")): tmp_path / entry.get("file")
        for entry in ElementTree.parse(index).iter("DataSet")
    }
    assert list(listed.items()) == list(zip([1 / 3, 0.5], frames, strict=True))
    assert xml_record(index) == xml_record(frames[0]) == RECORD
    (listed[1.0],) = write_fields(tmp_path / "final.vtu", run)
    for t, path in listed.items():
        vtu = read_vtu(path)
        np.testing.assert_allclose(vtu["u"], run.at(t).u.sample(vtu["Points"][:, :2]), atol=1e-15)
        assert ("v" in vtu) == (solve is hl.solve_wave)


def series(compute, count):
    frames = [Snapshot(t, Field._deferred(PLANE, compute), None) for t in range(count)]
    return replace(shot(), snapshots=tuple(frames))


def test_a_series_keeps_no_fine_fields(tmp_path):
    made = []

    def compute():
        values = np.ones(PLANE.grid.node_count)
        made.append(weakref.ref(values))
        return values

    run = series(compute, 5)
    write_fields(tmp_path / "long.pvd", run)
    assert [reference() for reference in made] == [None] * len(run.snapshots)


def test_a_failed_series_leaves_the_older_one_whole(tmp_path):
    before = {p: p.read_bytes() for p in write_fields(tmp_path / "a.pvd", shot())}
    with pytest.raises(IndexError):
        write_fields(tmp_path / "a.pvd", series([np.ones(12)].pop, 2))
    assert {p: p.read_bytes() for p in tmp_path.iterdir()} == before


def test_csv_keeps_every_digit_of_uneven_times_and_unequal_spreads(tmp_path):
    times, path = [0, 1 / 3, 0.4], tmp_path / "t.csv"
    runs = [shot(times), shot(times, [(1 / 7, 0)], 1e-200)]
    write_traces(path, runs, sources=[(0, 1), (2, 3)], metadata=METADATA)
    comment, names = path.read_text().splitlines()[:2]
    assert json.loads(comment.removeprefix("# ")) == RECORD | {
        "sources": [[0, 1], [2, 3]],
        "receivers": [run.receivers.tolist() for run in runs],
    }
    assert names == "time,shot0_receiver0,shot0_receiver1,shot1_receiver0"
    expected = np.column_stack([times, *(run.traces for run in runs)])
    np.testing.assert_array_equal(np.loadtxt(path, delimiter=",", skiprows=2), expected)


def test_npz_has_an_axis_of_shots_only_for_a_list(tmp_path):
    run, other, path = shot(), shot(scale=2), tmp_path / "t.NPZ"
    write_traces(path, run, sources=(0.5, 1), metadata=METADATA)
    with np.load(path, allow_pickle=False) as saved:
        for name in ("times", "traces", "receivers"):
            np.testing.assert_array_equal(saved[name], getattr(run, name), strict=True)
        assert saved["sources"].tolist() == [0.5, 1]
        assert (saved["version"], json.loads(saved["metadata"].item())) == (__version__, METADATA)
    write_traces(path, [run, other], metadata={"in": tmp_path, "n": np.int64(2)})
    with np.load(path, allow_pickle=False) as saved:
        np.testing.assert_array_equal(saved["traces"], [run.traces, other.traces])
        assert saved["receivers"].shape == (2, 2, 2) and "sources" not in saved
        assert json.loads(saved["metadata"].item()) == {"in": str(tmp_path), "n": 2}


def test_segy_follows_the_standard(tmp_path):
    times, path = 0.0125 + TIMES, tmp_path / "t.sgy"
    runs = [shot(times, [(103, 24, 7.5), (94, 12, 8)]), shot(times, [(0.25, -3, 0)], 1e-12)]
    write_traces(path, runs, sources=[(100, 20, 5), (0.25, 4, 6)], metadata=METADATA)
    file = Segy(path)
    binary = {3213: 2, 3215: 0, 3217: 4000, 3221: 6, 3225: 5, 3501: 0x100, 3503: 1, 3505: 0}
    assert {byte: file.binary(byte) for byte in binary} == binary
    expected = np.hstack([run.traces for run in runs]).T.astype(np.float32)
    np.testing.assert_array_equal(file.samples, expected)
    for where, values in {
        (1,): [1, 2, 3],
        (9,): [1, 1, 2],
        (13,): [1, 2, 1],
        (37,): [5, 10, 7],
        (41, 4, 69): [-7.5, -8, 0],
        (49, 4, 69): [5, 5, 6],
        (73, 4, 71): [100, 100, 0.25],
        (77, 4, 71): [20, 20, 4],
        (81, 4, 71): [103, 94, 0.25],
        (85, 4, 71): [24, 12, -3],
        (109, 2, 215): [12.5] * 3,
        (115, 2): [6] * 3,
        (117, 2): [4000] * 3,
    }.items():
        assert file.column(*where) == values, where
    assert file.record.items() >= RECORD.items()
    assert file.text[-80:].rstrip() == "C40 END TEXTUAL HEADER"


@pytest.mark.parametrize("receiver, depth", [((2.5,), 0), ((2.5, 7), 7)])
def test_segy_lines_have_signed_offsets_and_no_y(tmp_path, receiver, depth):
    source = (5.5, 1)[: len(receiver)]
    write_traces(tmp_path / "t.segy", shot(receivers=[receiver]), sources=source)
    file = Segy(tmp_path / "t.segy")
    found = file.column(81, 4, 71), file.column(85), file.column(41, 4, 69), file.column(37)
    assert found == ([2.5], [0], [-depth], [-3])


@pytest.mark.parametrize(
    "dt, interval, unit",
    [(25e-9, 25, 1e-9), (1 / 300, 3333, 1e-6), (0.04, 40, 1e-3), (1e-7 / 3, 3333, 1e-11)],
)
def test_segy_records_intervals_that_are_not_whole_microseconds(tmp_path, dt, interval, unit):
    with pytest.warns(hl.AccuracyWarning, match="whole microseconds"):
        write_traces(tmp_path / "t.sgy", shot(dt * np.arange(5)))
    file = Segy(tmp_path / "t.sgy")
    assert (file.binary(3217), file.column(117, 2)) == (interval, [interval] * 2)
    assert (file.record["dt"], file.record["time_unit"]) == pytest.approx((dt, unit), 1e-15, 0)


def test_segy_records_a_start_that_it_rounds(tmp_path):
    with pytest.warns(hl.AccuracyWarning, match="start time"):
        write_traces(tmp_path / "t.sgy", shot(1 / 3 + TIMES))
    file = Segy(tmp_path / "t.sgy")
    assert (file.column(109, 2, 215), file.record["t0"]) == ([333.3] * 2, 1 / 3)


def test_segy_records_rounded_positions_and_warns_if_they_matter(tmp_path):
    path, spread = tmp_path / "t.sgy", np.random.default_rng(1).uniform(size=(200, 2))
    fine = hl.Medium(hl.Grid((500, 2)), 1.0)
    with (
        pytest.warns(hl.AccuracyWarning, match="ObsPy does not"),
        pytest.warns(hl.AccuracyWarning, match="round positions"),
    ):
        write_traces(path, [shot(receivers=spread, medium=fine)] * 2, metadata=METADATA)
    file = Segy(path)
    np.testing.assert_allclose(file.column(81, 4, 71)[200:], spread[:, 0], rtol=0, atol=5e-5)
    assert file.record["receivers"] == [spread.tolist()] and file.record["metadata"] == METADATA
    assert file.extended[-3200:].rstrip() == "((SEG: EndText))"
    np.testing.assert_allclose(file.samples[:200], shot(receivers=spread).traces.T, rtol=1e-7)
    tiny = hl.Medium(hl.Grid((10, 10), 1e-3), 1.0)
    runs = [shot(receivers=[(x, 0)], medium=tiny) for x in (1.25e-4, 2e-4)]
    with pytest.warns(hl.AccuracyWarning, match="round positions by up to 2.5e-05"):
        write_traces(path, runs)
    assert Segy(path).record["receivers"] == [[[1.25e-4, 0]], [[2e-4, 0]]]


@pytest.mark.parametrize("count", [4, 100, 2000])
def test_harmless_rounding_costs_segy_no_extended_header(tmp_path, count):
    spread = np.linspace((0, 20), (9100, 20), count)
    write_traces(tmp_path / "t.sgy", shot(receivers=spread), sources=(4000, 20), metadata=METADATA)
    file = Segy(tmp_path / "t.sgy")
    assert file.binary(3505) == 0
    assert file.record["metadata"] == METADATA
    if count == 4:
        assert file.record["receivers"] == [spread.tolist()]
    else:
        moved = abs(file.column(81, 4, 71) - spread[:, 0]).max()
        assert file.record["position_rounding"] == pytest.approx(moved)


def test_a_long_case_costs_segy_no_extended_header(tmp_path):
    spread = np.linspace((0.1, 0.5), (1.9, 0.5), 150).tolist()
    changes = "[[1.2, 0.5], [0.4, 1.0]]", str(spread), "{ count = 7 }", "{ step = 0.02 }"
    folder = results(tmp_path, edited(WAVE, *changes) + 'traces = "sgy"')
    file = Segy(folder / "traces.sgy")
    assert file.binary(3505) == 0
    assert file.record["metadata"]["settings"] == "see run.json"
    settings = json.loads((folder / "run.json").read_text())["settings"]
    assert settings["receivers"]["positions"] == spread


@pytest.mark.parametrize("brackets", [2, 3, 4])
def test_metadata_makes_no_stanza_in_segy(tmp_path, brackets):
    note = "x" * 3000 + "(" * brackets + "SEG: EndText))"
    with pytest.warns(hl.AccuracyWarning, match="ObsPy does not; shorten the metadata"):
        write_traces(tmp_path / "t.sgy", shot(), metadata=note)
    file = Segy(tmp_path / "t.sgy")
    assert re.findall(r"\(\((.*?)\)\)", file.extended) == ["holod_jl: Record", "SEG: EndText"]
    assert file.record["metadata"] == note


@pytest.mark.parametrize("scale", [1e-44, 1e60])
def test_segy_rescales_what_single_precision_cannot_hold(tmp_path, scale):
    run = shot(scale=scale)
    with pytest.warns(hl.AccuracyWarning, match="single precision"):
        write_traces(tmp_path / "t.sgy", [run, shot(scale=0)])
    file = Segy(tmp_path / "t.sgy")
    np.testing.assert_allclose(file.samples[:2] * file.record["amplitude_unit"], run.traces.T, 1e-7)


@pytest.mark.parametrize(
    "write, name, data, options, error, message",
    [
        (write_fields, "a.vtk", shot(), {}, ValueError, "did you mean '.vtu'"),
        (write_fields, "a.pvd", shot().u, {}, ValueError, "write it to .*a.vtu"),
        (write_fields, "a.vtu", [shot()], {}, TypeError, "one by one"),
        (write_fields, "a.vtu", shot(), {"metadata": {"a": {1}}}, TypeError, "holds a set"),
        (write_fields, "no/a.pvd", shot(), {}, OSError, "no folder"),
        (write_traces, "a.txt", shot(), {}, ValueError, "'.csv', '.npz'"),
        (write_traces, "a.csv", [], {}, ValueError, "empty"),
        (write_traces, "a.csv", shot().u, {}, TypeError, "must be a Solution"),
        (write_traces, "a.csv", shot(receivers=[]), {}, ValueError, "receivers="),
        (write_traces, "a.csv", [shot(), shot(2 * TIMES)], {}, ValueError, "same times"),
        (write_traces, "a.csv", [shot(), shot(receivers=[[1]])], {}, ValueError, "dimension"),
        (write_traces, "a.csv", [shot()] * 2, {"sources": (0, 1)}, ValueError, "per run"),
        (write_traces, "a.csv", shot(), {"metadata": np.nan}, ValueError, "finite numbers"),
        (write_traces, "a.npz", [shot(), shot(receivers=[(0, 0)])], {}, ValueError, "equally"),
        (write_traces, "a.sgy", shot([0, 0.001, 0.003]), {}, ValueError, "evenly"),
        (write_traces, "a.sgy", shot(TIMES[::-1]), {}, ValueError, "increasing"),
        (write_traces, "a.sgy", shot([1.0]), {}, ValueError, "got 1;"),
        (write_traces, "a.sgy", shot(np.arange(32768) / 1e3), {}, ValueError, "got 32768"),
        (write_traces, "a.sgy", shot(receivers=[(1e14, 0)]), {}, ValueError, "too small"),
        (write_traces, "a.sgy", [shot(), shot(scale=1e-50)], {}, ValueError, "too widely"),
    ],
)
def test_refusals_leave_no_file(tmp_path, write, name, data, options, error, message):
    with pytest.raises(error, match=message):
        write(tmp_path / name, data, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "module, write, name", [("meshio", write_fields, "a.pvd"), ("segyio", write_traces, "a.sgy")]
)
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, module, write, name):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{module}.*\[files\]"):
        write(tmp_path / name, shot())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("note", ["a,=1+1,b", "=1", ["x", "@SUM(A1)", "+1", " -1"], 'a";=1;"'])
@pytest.mark.parametrize("harmonic", [False, True])
def test_metadata_makes_no_formula_in_a_spreadsheet(tmp_path, note, harmonic):
    space = hl.FineSpace(hl.Medium(hl.Grid(4), 1.0))
    if harmonic:  # whose table is written as those of a case are
        run = hl.solve_harmonic(space, 1.0, [0.01], receivers=0.5)
    else:
        run = hl.solve_heat(space, 1.0, receivers=0.5)
    write_traces(tmp_path / "a.csv", run, metadata={"note": note})
    line = (tmp_path / "a.csv").read_text().splitlines()[0]
    assert json.loads(line[2:])["metadata"] == {"note": note}
    for delimiter in ",; ":
        cells = next(csv.reader([line], delimiter=delimiter))
        assert not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)
