"""Solids from files and case files, and their export."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import holod_jl as hl
from case_support import assert_same, csv_columns, edited, holod_run, results
from support import as_posed, cubic, distance, rough_solid, small_gain

pytestmark = as_posed
CRYSTAL = cubic(2.47, 1.47, 1.25)
LABELS = np.array([[1, 1, 2], [3, 2, 2], [3, 3, 0], [1, 3, 0]])
WAVE = """problem = "wave"
[grid]
cells = [16, 12]
[medium]
vp = "2 + x"
vs = 1.0
density = 2.0
boundary = { "y-" = "fixed", "x+" = "absorbing" }
[space]
kind = "fine"
[[source]]
position = [0.4, 0.6]
amplitude = [[1, 0], [0, 2]]
signal = { ricker = 0.6 }
[[source]]
formula = ["x * t", 0]
[[source]]
transducers = { face = "y+", centres = [0.3, 0.6], width = 0.2 }
delays = [0, 0.1]
signal = { ricker = 0.6 }
[initial]
v = [0, "y"]
[boundary_data]
neumann = { "x-" = { shape = ["y", 1], signal = "t" }, "y+" = [0, "x * t"] }
[receivers]
positions = [[0.2, 0.5], [0.7, 1.0]]
record = "rate"
[time]
end = 2.0
times = { count = 7 }
method = "exponential"
[output]
quantity = "curl"
traces = ["csv", "npz"]
"""


def read(tmp_path, materials, **options):
    np.save(tmp_path / "labels.npy", LABELS)
    return hl.read_medium(
        tmp_path / "labels.npy", axes="xy", spacing=1, materials=materials, **options
    )


def test_materials_by_label_make_a_solid(tmp_path):
    materials = [
        {"label": 0, "void": True},
        {"label": 1, "vp": 2, "vs": 1, "density": 3},
        {"label": 2, "young": 8 / 3, "poisson": 1 / 3, "density": 1},
        {"label": 3, "stiffness": CRYSTAL, "density": 2},
    ]
    medium = read(tmp_path, materials, refine=2, boundary="fixed")
    assert np.array_equal(medium.void[::2, ::2], LABELS == 0)
    assert np.diagonal(medium.stiffness[0, 0]) == pytest.approx([12, 12, 3])
    assert np.diagonal(medium.stiffness[0, 4]) == pytest.approx([4, 4, 1])
    assert np.diagonal(medium.stiffness[2, 0]) == pytest.approx([2.47, 2.47, 1.25])
    assert medium.density[::2, 0].tolist() == [3, 2, 2, 3]
    plate = read(tmp_path, materials, plane="stress")
    assert np.diagonal(plate.stiffness[0, 2]) == pytest.approx([3, 3, 1])


@pytest.mark.parametrize(
    ("materials", "options", "words"),
    [
        ([{"levels": [0, 3], "vp": 2, "density": 1}], {}, "both vp and vs"),
        ([{"levels": [0, 3], "vp": 2, "vs": 1}], {}, "needs a density"),
        (
            [{"levels": [0, 3], "vp": 2, "vs": 0, "density": 1}],
            {},
            r"materials\[0\]: vs is zero\. ",
        ),
        ([{"label": 0, "velocity": 1}, {"label": 1, "vp": 2, "vs": 1, "density": 1}], {}, "mix"),
        ([{"levels": [0, 3], "vp": 2, "vs": 1, "density": 1}], {"resample": 2}, "cannot average"),
        ([{"levels": [0, 3], "velocity": 2}], {"plane": "stress"}, "for elastic materials"),
    ],
)
def test_bad_materials_are_refused(tmp_path, materials, options, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, materials, **options)


def test_a_wave_case_is_the_program(tmp_path):
    folder = results(tmp_path, WAVE)
    faces = {"y-": "fixed", "x+": "absorbing"}
    medium = hl.ElasticMedium.from_velocities(
        hl.Grid((16, 12)), lambda x, y: 2 + x, 1, 2, boundary=faces
    )
    pulse = hl.ricker(0.6)
    run = hl.solve_wave(
        hl.FineSpace(medium),
        [
            hl.PointSource((0.4, 0.6), pulse, amplitude=np.diag([1, 2])),
            lambda x, y, t: (x * t, 0),
            hl.Transducer("y+", 0.3, 0.2, pulse),
            hl.Transducer("y+", 0.6, 0.2, pulse, 0.1),
        ],
        2.0,
        v0=lambda x, y: (0, y),
        neumann={"x-": lambda x, y, t: (y * t, t), "y+": lambda x, y, t: (0, x * t)},
        receivers=[(0.2, 0.5), (0.7, 1.0)],
        record="rate",
        times=np.linspace(0, 2, 7),
        method="exponential",
    )
    assert_same(np.load(folder / "traces.npz")["traces"], run.traces)
    assert_same(np.load(folder / "fields.npz")["u"][-1], run.u.values)
    names = (folder / "traces.csv").read_text().splitlines()[1].split(",")
    table = dict(zip(names, csv_columns(folder / "traces.csv").T, strict=True))
    assert_same(table["shot0_receiver1_y"], run.traces[:, 1, 1])
    assert_same(table["shot0_receiver0_x_dt"], run.rate_traces[:, 0, 0])
    assert (folder / "fields.png").exists()


@small_gain
def test_full_matrix_capture_on_a_grain_map(tmp_path):
    np.save(tmp_path / "labels.npy", LABELS)
    angles = [[0, 0, 0], [10, 20, 30], [45, 0, 0], [80, 50, 10]]
    (tmp_path / "angles.csv").write_text("\n".join(",".join(map(str, row)) for row in angles))
    text = f"""problem = "wave"
[medium]
file = "labels.npy"
axes = "xy"
spacing = 0.25
refine = 10
materials = [{{ levels = [0, 3], stiffness = {CRYSTAL.tolist()}, density = 1.0 }}]
orientations = {{ file = "angles.csv" }}
[space]
max_frequency = 2.0
[[shot]]
transducers = {{ face = "y+", from = 0.2, to = 0.8, count = 3, width = 0.1 }}
signal = {{ ricker = 0.8 }}
[receivers]
transducers = {{ face = "y+", from = 0.2, to = 0.8, count = 3, width = 0.1 }}
[time]
end = 3.0
times = {{ count = 31 }}
[output]
traces = "npz"
"""
    saved = np.load(results(tmp_path, text) / "traces.npz")
    turns = Rotation.from_euler("ZXZ", angles, degrees=True)
    medium = hl.ElasticMedium.from_grains(hl.Grid((40, 30), (1, 0.75)), LABELS, CRYSTAL, turns, 1)
    array = [hl.Transducer("y+", x, 0.1, hl.ricker(0.8)) for x in (0.2, 0.5, 0.8)]
    runs = hl.solve_shots(hl.FineSpace(medium), array, 3, receivers=array, times=saved["times"])
    assert distance(saved["traces"], [run.traces for run in runs]) < 1e-2
    assert saved["sources"] == pytest.approx(runs[0].receivers)


def test_a_steady_case_gives_stresses_and_reactions(tmp_path):
    text = """problem = "elliptic"
[grid]
cells = [4, 3]
[medium]
young = 200.0
poisson = 0.25
plane = "stress"
boundary = { "x-" = "roller", "y-" = "roller" }
[space]
kind = "fine"
[boundary_data]
neumann = { "x+" = [8, 0] }
[receivers]
positions = [[1, 1]]
"""
    folder = results(tmp_path, text)
    assert np.load(folder / "fields.npz")["stress"][..., 0, 0] == pytest.approx(8)
    assert csv_columns(folder / "values.csv")[0] == pytest.approx([1, 1, 0.04, -0.01])
    header, first, *_ = (folder / "fluxes.csv").read_text().splitlines()
    assert header == "face,force_x,force_y"
    assert float(first.split(",")[1]) == pytest.approx(8)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("vs = 1.0\n", ""), "medium.vs is missing"),
        (("density = 2.0\n", ""), "medium.density is missing"),
        (("vs = 1.0", "vs = 1.0\npoisson = 0.3"), "medium.poisson would be ignored"),
        (("amplitude = [[1, 0], [0, 2]]\n", ""), "amplitude is missing"),
        (('["x * t", 0]', '"x * t"'), "needs a list of 2 components"),
        (("delays = [0, 0.1]", "delays = [0]"), "one per transducer"),
        (('face = "y+"', 'face = "y-"'), "which is 'fixed'"),
        (('"curl"', '"z"'), "output.quantity must be one of"),
        (('"fine"', '"skeleton"\nmax_frequency = 2'), "Use SnapshotSpace"),
    ],
)
def test_a_bad_case_names_its_key(tmp_path, capsys, changes, words):
    assert holod_run(tmp_path, edited(WAVE, *changes), "--check") != 0
    assert words in capsys.readouterr().err


def test_paraview_gets_vectors_and_tensors(tmp_path):
    meshio = pytest.importorskip("meshio")
    u = hl.Field(rough_solid((4, 3)), lambda x, y: (2 * y, x * y))
    hl.write_fields(tmp_path / "u.vtu", u)
    mesh = meshio.read(tmp_path / "u.vtu")
    x, y, z = mesh.points.T
    assert_same(mesh.point_data["u"], np.column_stack([2 * y, x * y, z]))
    assert_same(mesh.cell_data["stress"][0].reshape(4, 3, 3, 3)[..., :2, :2], u.stress())
    assert_same(mesh.cell_data["vs"][0], u.medium.vs.ravel())


def test_segy_gets_a_trace_for_each_component(tmp_path):
    segyio = pytest.importorskip("segyio")
    space = hl.FineSpace(rough_solid((4, 3), size=100))
    options = {"receivers": [(20, 50), (70, 100)], "times": np.linspace(0, 0.3, 11)}
    run = hl.solve_wave(space, lambda x, y, t: (x, -y), 0.3, **options)
    hl.write_traces(tmp_path / "run.sgy", run)
    with segyio.open(tmp_path / "run.sgy", ignore_geometry=True) as file:
        assert distance(file.trace[3], run.traces[:, 1, 1]) < 1e-6
        codes = file.attributes(segyio.TraceField.TraceIdentificationCode)[:]
    assert codes.tolist() == [14, 12, 14, 12]
