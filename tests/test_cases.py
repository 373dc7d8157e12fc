"""A case gives what the same problem gives through the API."""

import json
import math
import shutil
import sys
import warnings

import matplotlib.image
import numpy as np
import pytest
from PIL import Image

import holod_jl as hl
from case_support import WAVE, assert_same, csv_columns, edited, holod_run, results
from holod_jl.cases.case import read_case
from holod_jl.cli import main
from support import ROOT, as_posed, media_file, tiny_spaces

GRID = hl.Grid((16, 12), (2.0, 1.5))
RECORD = {"receivers": [(1.2, 0.5), (0.4, 1.0)], "times": np.linspace(0, 3, 7)}


def wave_traces(shift=2, layers=None):
    medium = hl.Medium(GRID, lambda x, y: shift + np.sin(9 * x) * y)
    space = hl.MultiscaleSpace(medium, (4, 3), layers=layers)
    shot = hl.PointSource((0.7, 0.6), hl.ricker(0.6))
    return hl.solve_wave(space, shot, 3.0, method="exponential", **RECORD).traces


def traces(folder):
    return csv_columns(folder / "traces.csv")[:, 1:]


@tiny_spaces
@as_posed
def test_summed_sources_and_initial_data(tmp_path):
    rng = np.random.default_rng(0)
    rho, u0 = rng.uniform(1, 2, (12, 16)), np.pad(rng.random((15, 11)), 1)
    np.save(tmp_path / "rho.npy", rho)
    np.save(tmp_path / "u0.npy", u0)
    (tmp_path / "g.csv").write_text("t;g\n0;0\n0,5;1\n1;0,5\n2;0\n")
    (tmp_path / "at.csv").write_text("x,y\n1.2,0.5\n0.4,1.0\n")
    text = """problem = "wave"
        grid = { cells = [16, 12], spacing = 0.125 }
        space = { kind = "fine" }
        receivers = { file = "at.csv" }
        initial = { u = { file = "u0.npy", axes = "xy" }, v = "x * y * (1.5 - y)" }
        time = { end = 1.0, dt = 0.05, times = { step = 0.1 }, snapshots = [0.5, 1.0] }
        output = { pictures = false, traces = "npz" }
        [medium]
        velocity = "3 + x"
        density = { file = "rho.npy", axes = "yx" }
        boundary = { "x+" = "absorbing" }
        sponge = 0.5
        [[source]]
        positions = [[0.5, 0.5], [1.0, 1.0]]
        amplitude = -2
        signal = { file = "g.csv" }
        [[source]]
        shape = "x * y"
        signal = "sin(t)**2"
        [[source]]
        formula = "sin(x - t)"
    """
    folder = results(tmp_path, text)
    medium = hl.Medium.from_velocity(
        GRID, lambda x, y: 3 + x, rho.T, boundary={"x+": "absorbing"}, sponge=0.5
    )
    samples = hl.SampledSignal([0, 0.5, 1, 2], [0, 1, 0.5, 0])
    sources = [hl.PointSource((x, x), samples, amplitude=-2) for x in (0.5, 1.0)]
    sources += [hl.Source(np.multiply, lambda t: np.sin(t) ** 2), lambda x, y, t: np.sin(x - t)]
    record = RECORD | {"times": np.linspace(0, 1, 11), "snapshots": [0.5, 1]}
    initial = {"u0": u0, "v0": lambda x, y: x * y * (1.5 - y)}
    run = hl.solve_wave(hl.FineSpace(medium), sources, 1.0, dt=0.05, **initial, **record)
    with np.load(folder / "traces.npz") as saved, np.load(folder / "fields.npz") as fields:
        assert_same(saved["traces"], run.traces)
        assert_same(fields["u"][0], run.at(0.5).u.values)
        assert_same(fields["v"][1], run.v.values)


def test_shots_into_a_model_file_on_worker_processes(tmp_path):
    speed = np.random.default_rng(1).uniform(2, 3, (6, 8)).astype("<f4")
    (tmp_path / "data").mkdir()
    speed.tofile(tmp_path / "data" / "vp.bin")
    text = edited(
        WAVE,
        "[grid]\ncells = [16, 12]\nsize = [2.0, 1.5]",
        "[executor]\nworkers = 2",
        'coefficient = "2 + sin(9 * x) * y"',
        "file = 'data\\vp.bin'\naxes = 'yx'\nshape = [6, 8]\ndtype = '<f4'\nspacing = 0.25\n"
        "quantity = 'velocity'\nrefine = 2",
        "[[source]]\nposition = [0.7, 0.6]",
        "[[shot]]\n[[shot.source]]\nposition = [1, 1]\n[[shot.source]]\nshape = 3\n"
        "[[shot]]\npositions = { from = [0.5, 0.6], to = [1.5, 0.6], count = 2 }",
    )
    shots = [[hl.PointSource((1, 1)), hl.Source(3)]]
    shots += [hl.PointSource((x, 0.6), hl.ricker(0.6)) for x in (0.5, 1.5)]
    space = hl.MultiscaleSpace(hl.Medium.from_velocity(GRID, speed.T), (4, 3))
    runs = hl.solve_shots(space, shots, 3.0, **RECORD)
    assert_same(traces(results(tmp_path, text)), np.hstack([run.traces for run in runs]))


@tiny_spaces
def test_a_dask_scheduler_builds_the_space(tmp_path):
    distributed = pytest.importorskip("distributed")
    text = edited(WAVE, "[space]", "[space]\nlayers = 1")
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        folder = results(tmp_path, f'{text}[executor]\nscheduler = "{cluster.scheduler_address}"')
        assert cluster.scheduler.transition_counter > 0
    assert_same(traces(folder), wave_traces(layers=1))


def test_elliptic_with_a_tensor_and_boundary_data(tmp_path):
    shear = np.array([[-0.3, 0.2], [0.1, -0.4]])
    np.save(tmp_path / "shear.npy", shear)
    text = """problem = "elliptic"
        grid = { cells = [16, 12], size = [2.0, 1.5] }
        space = { coarse = 2, degree = 2, layers = inf, enrichment = 0 }
        source = { formula = "x - y" }
        receivers = [[1.2, 0.5], [0.4, 1.0]]
        boundary_data = { dirichlet = "x * y", neumann = { "y+" = 2 } }
        output = { pictures = false }
        [medium]
        coefficient = [["1 + x", SHEAR], [SHEAR, 2]]
        boundary = { "y+" = "neumann" }
    """
    folder = results(tmp_path, text.replace("SHEAR", '{ file = "shear.npy", axes = "xy" }'))
    a = np.full((16, 12, 2, 2), 2.0)
    a[..., 0, 0] = 1 + GRID.cell_axes()[0][:, None]
    a[..., 0, 1] = a[..., 1, 0] = np.kron(shear, np.ones((8, 6)))
    space = hl.MultiscaleSpace(hl.Medium(GRID, a, boundary={"y+": "neumann"}), 2, 2, math.inf, 0)
    u = hl.solve_elliptic(space, np.subtract, dirichlet=np.multiply, neumann=2)
    assert_same(csv_columns(folder / "values.csv")[:, 2], u.sample(RECORD["receivers"]))
    with np.load(folder / "fields.npz") as fields:
        assert_same(fields["u"], u.values)


def test_heat_in_materials_with_every_output(tmp_path):
    meshio, segyio = pytest.importorskip("meshio"), pytest.importorskip("segyio")
    grey = np.random.default_rng(2).integers(0, 256, (4, 5, 6), np.uint8)
    np.save(tmp_path / "scan.npy", grey)
    text = """problem = "heat"
        space = { kind = "fine" }
        source = { shape = 1, signal = { values = [0, 1, 3], dt = 0.05 } }
        receivers = [[1, 1, 1]]
        time = { end = 0.1, times = { step = 0.01 }, snapshots = { from = 0.05, count = 2 } }
        output = { traces = "sgy", fields = "paraview", animation = "gif", plane = ["y", 1] }
        [medium]
        file = "scan.npy"
        axes = "zyx"
        spacing = 0.5
        materials = [
            { levels = [0, 89], coefficient = 1.0, density = 1.0 },
            { levels = [90, 255], coefficient = 12.0, density = 3.0 },
        ]
    """
    folder, solid = results(tmp_path, text), grey.T >= 90
    medium = hl.Medium(hl.Grid((6, 5, 4), (3, 2.5, 2)), 1 + 11 * solid, density=1 + 2 * solid)
    source = hl.Source(1, hl.SampledSignal([0, 0.05, 0.1], [0, 1, 3]))
    record = {"receivers": [(1, 1, 1)], "times": np.linspace(0, 0.1, 11)}
    run = hl.solve_heat(hl.FineSpace(medium), source, 0.1, **record)
    assert_same(meshio.read(folder / "fields_0001.vtu").point_data["u"], run.u.values.ravel())
    with segyio.open(folder / "traces.sgy", ignore_geometry=True) as file:
        assert file.trace[0] == pytest.approx(run.traces[:, 0], rel=1e-6)
    with Image.open(folder / "animation.gif") as movie:
        assert movie.n_frames == 2


def test_a_saved_space_is_reused_only_if_it_matches(tmp_path, capsys):
    text = edited(WAVE, "[space]", '[space]\nfile = "spaces/a.space"')
    saved = tmp_path / "spaces" / "a.space"

    def run(text):
        folder = results(tmp_path, text, "--overwrite")
        return json.loads((folder / "run.json").read_text())["space_reused"], traces(folder)

    for expected in (False, True):
        reused, values = run(text)
        assert reused is expected
        assert_same(values, wave_traces())
    before, stiffer = saved.read_bytes(), edited(text, '"2 +', '"3 +')
    for other in (stiffer, edited(text, "[space]", "[space]\nlayers = 1")):
        assert holod_run(tmp_path, other) == 1
        assert "differs from this case" in capsys.readouterr().err
        assert saved.read_bytes() == before
    for expected in (False, True):
        reused, values = run(stiffer)
        assert reused is expected
        assert_same(values, wave_traces(shift=3))
    saved.write_text("somebody's notes")
    assert holod_run(tmp_path, text, "--overwrite") == 1
    assert saved.read_text() == "somebody's notes"


def test_only_a_flag_replaces_results_and_nothing_else(tmp_path, capsys):
    folder = results(tmp_path, WAVE)
    record = json.loads((folder / "run.json").read_text())
    assert (record["holod_jl"], record["case"]) == (hl.__version__, WAVE)
    (folder / "notes.txt").write_text("mine")
    record["files"] += ["../case.toml", "notes.txt"]
    (folder / "run.json").write_text(json.dumps(record))
    other = WAVE + 'traces = "npz"'
    assert holod_run(tmp_path, other) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert holod_run(tmp_path, other, "--check") == 0
    assert_same(traces(folder), wave_traces())
    results(tmp_path, other, "--overwrite")
    assert {p.name for p in folder.iterdir()} == {
        "fields.npz",
        "notes.txt",
        "run.json",
        "traces.npz",
    }
    (folder / "traces.csv").write_text("measured")
    assert holod_run(tmp_path, WAVE, "--overwrite") == 1
    assert (folder / "traces.csv").read_text() == "measured"


def test_a_case_saved_on_windows(tmp_path):
    (tmp_path / "a.toml").write_text(WAVE, encoding="utf-16", newline="\r\n")
    assert main(["run", str(tmp_path / "a.toml"), "--output", str(tmp_path / "b")]) == 0
    assert_same(traces(tmp_path / "b"), wave_traces())


def test_the_starter_runs_as_it_is_without_extras(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for extra in ("meshio", "segyio", "h5py", "distributed"):
        monkeypatch.setitem(sys.modules, extra, None)
    assert [main(["init"]), main(["init"]), main(["run", "case.toml"])] == [0, 1, 0]
    values = traces(tmp_path / "case-results")
    # The pulse peaks at 0.3 s, and crosses the 60 m to the nearest receiver in 0.04 s.
    assert 0.005 * values[:, 19].argmax() == pytest.approx(0.35, abs=0.03)
    for name in ("medium", "traces", "fields"):
        assert matplotlib.image.imread(f"case-results/{name}.png")[..., :3].std() > 0.1


@pytest.mark.parametrize("name", ["darcy", "heat", "marmousi"])
def test_the_examples_pass_a_check_that_builds_and_writes_nothing(name, tmp_path, capsys):
    if name == "marmousi":
        shutil.copy(media_file("marmousi_vp_20m_176x851.bin"), tmp_path)
    text = (ROOT / "examples" / f"{name}.toml").read_text()
    assert holod_run(tmp_path, text, "--check") == 0
    assert "GiB" in capsys.readouterr().out
    assert {path.suffix for path in tmp_path.iterdir()} <= {".toml", ".bin"}


@pytest.mark.parametrize("check", ['"auto"', "false"])
def test_the_measured_error_is_printed_and_recorded(check, tmp_path, capsys):
    folder = results(
        tmp_path, edited(WAVE, "coarse = [4, 3]", f"max_frequency = 1.5\ncheck = {check}")
    )
    error = json.loads((folder / "run.json").read_text())["measured_error"]
    printed = capsys.readouterr().out
    if check == "false":
        assert error is None and "against the fine grid" not in printed
    else:
        assert 0 < error < 1e-2 and f"{error:.1e} against the fine grid" in printed


@pytest.mark.parametrize(
    ("medium", "design"),
    [
        ("", "SkeletonDesign"),
        ("pml = 1.0", "SnapshotDesign"),
        ('boundary = "periodic"', "SnapshotDesign"),
        ("quality = 30\nreference_frequency = 1\nquality_band = [0.2, 2]", "SnapshotDesign"),
    ],
)
def test_the_default_kind_takes_the_medium(medium, design, tmp_path):
    text = edited(WAVE, "[space]\ncoarse = [4, 3]", f"{medium}\n[space]\nmax_frequency = 1.5")
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    assert type(read_case(tmp_path / "case.toml").space.design).__name__ == design


def test_a_skeleton_space_is_built_saved_and_reused(tmp_path, capsys):
    text = edited(WAVE, "coarse = [4, 3]", 'max_frequency = 1.5\nfile = "kept.space"')
    first = csv_columns(results(tmp_path, text) / "traces.csv")
    space = hl.load_space(tmp_path / "kept.space")
    assert (type(space), space.max_frequency, space.tolerance) == (hl.SkeletonSpace, 1.5, 1e-2)
    record = {"receivers": [[1.2, 0.5], [0.4, 1.0]], "times": first[:, 0], "method": "exponential"}
    run = hl.solve_wave(space, hl.PointSource((0.7, 0.6), hl.ricker(0.6)), 3.0, **record)
    assert_same(first[:, 1:], run.traces)
    assert_same(csv_columns(results(tmp_path, text, "--overwrite") / "traces.csv"), first)
    assert "Loaded" in capsys.readouterr().out
    for old, new, message in [
        ("max_frequency = 1.5", "max_frequency = 1.6", "differs from this case in max_frequency"),
        ("max_frequency = 1.5", "tolerance = 0.1", "max_frequency"),
        ("max_frequency = 1.5", "max_frequency = 1.5\nlayers = 2", 'with kind = "skeleton"'),
    ]:
        assert holod_run(tmp_path, edited(text, old, new), "--check") == 1
        assert message in capsys.readouterr().err


def test_driven_faces_voids_and_attenuation(tmp_path):
    text = edited(
        WAVE,
        "coarse = [4, 3]",
        'kind = "fine"',
        "[space]",
        """void = "x > 1.5 and y > 1"
        quality = "20 + x"
        reference_frequency = 0.6
        boundary = { "y-" = { robin = 2.0 } }
        [boundary_data]
        dirichlet = { "x-" = { shape = "y < 0.7", signal = { ricker = 0.6 } } }
        neumann = "x * sin(t)**3"
        [space]""",
        "[time]",
        'record = "rate"\n[time]',
    )
    table = csv_columns(results(tmp_path, text) / "traces.csv")
    medium = hl.Medium(
        hl.Grid((16, 12), (2.0, 1.5)),
        lambda x, y: 2 + np.sin(9 * x) * y,
        void=lambda x, y: (x > 1.5) & (y > 1),
        attenuation=lambda x, y: 2 * np.pi * 0.6 / (20 + x),
        boundary={"y-": hl.Robin(2.0)},
    )
    run = hl.solve_wave(
        hl.FineSpace(medium),
        hl.PointSource((0.7, 0.6), hl.ricker(0.6)),
        3.0,
        dirichlet={"x-": hl.Source(lambda x, y: y < 0.7, hl.ricker(0.6))},
        neumann=lambda x, y, t: x * np.sin(t) ** 3,
        receivers=[[1.2, 0.5], [0.4, 1.0]],
        record="rate",
        times=table[:, 0],
        method="exponential",
    )
    assert_same(table[:, 1:], np.hstack([run.traces, run.rate_traces]))


def test_towed_receivers(tmp_path, capsys):
    text = edited(
        WAVE,
        "[[source]]\nposition = [0.7, 0.6]",
        "[[shot]]\npositions = [[0.7, 0.6], [1.0, 0.6]]",
        "[[1.2, 0.5], [0.4, 1.0]]",
        "[[-0.5, 0.25], [-0.25, 0.25]]\ntowed = true",
        "pictures = false",
        'traces = "npz"',
    )
    receivers = np.load(results(tmp_path, text) / "traces.npz")["receivers"]
    assert_same(receivers, [[[0.2, 0.85], [0.45, 0.85]], [[0.5, 0.85], [0.75, 0.85]]])
    assert holod_run(tmp_path, edited(text, "-0.5", "-0.8"), "--check") == 1
    assert "with shot 1, receivers[1]" in capsys.readouterr().err


def test_a_deck_gives_a_tensor_and_columns_name_the_receivers(tmp_path):
    deck = (
        "DIMENS\n8 1 4 /\nEQUALS\nPERMX 4 /\n/\nCOPY\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.5 /\n/\n"
    )
    (tmp_path / "rock.DATA").write_text(deck)
    (tmp_path / "wells.csv").write_text("tief,weit\n2,4\n")
    (tmp_path / "case.toml").write_text("""
        problem = "elliptic"
        space = { kind = "fine" }
        source = { shape = 1.0 }
        receivers = { file = "wells.csv", columns = ["weit", "tief"] }
        [medium]
        file = "rock.DATA"
        axes = "zx"
        key = ["PERMX", "PERMZ"]
        spacing = 1.0
        quantity = "coefficient"
        boundary = { "x-" = "neumann", "x+" = "neumann" }
    """)
    assert main(["run", str(tmp_path / "case.toml")]) == 0
    last = (tmp_path / "case-results" / "values.csv").read_text().splitlines()[-1]
    assert np.array(last.split(","), float) == pytest.approx([4, 2, 1])  # u = z (4 − z) / (2 A_z)


def test_a_users_own_fluxes_are_not_overwritten(tmp_path, capsys):
    (own := tmp_path / "darcy-results" / "fluxes.csv").parent.mkdir()
    own.write_text("measured")
    (case := tmp_path / "darcy.toml").write_bytes((ROOT / "examples" / "darcy.toml").read_bytes())
    assert main(["run", str(case), "--overwrite"]) == 1
    assert "no run wrote it" in capsys.readouterr().err and own.read_text() == "measured"


def test_leapfrog_on_a_blended_grid(tmp_path):
    changes = "coarse = [4, 3]", 'kind = "fine"', '"exponential"', '"leapfrog"'
    text = edited(WAVE, "[medium]", 'quadrature = "blended"\n[medium]', *changes)
    assert holod_run(tmp_path, text, "--check") == 0
    grid = hl.Grid((16, 12), (2.0, 1.5), quadrature="blended")
    space = hl.FineSpace(hl.Medium(grid, lambda x, y: 2 + np.sin(9 * x) * y))
    record = {"receivers": [[1.2, 0.5], [0.4, 1.0]], "times": np.linspace(0, 3, 7)}
    run = hl.solve_wave(
        space, hl.PointSource((0.7, 0.6), hl.ricker(0.6)), 3, method="leapfrog", **record
    )
    assert_same(csv_columns(results(tmp_path, text) / "traces.csv")[:, 1:], run.traces)


def test_matched_layers_and_a_constant_q(tmp_path):
    keys = "pml = 2.0\npml_faces = ['x-', 'y+']\nquality = '20 + x'\nreference_frequency = 0.5\n"
    text = edited(
        WAVE, "[space]\ncoarse = [4, 3]", keys + "quality_band = [0.2, 2]\n[space]\nkind = 'fine'"
    )
    text = edited(text, 'coefficient = "2 + sin(9 * x) * y"', "velocity = 1.5")
    found = csv_columns(results(tmp_path, text) / "traces.csv")
    band = {"quality": lambda x, y: 20 + x, "reference_frequency": 0.5, "quality_band": (0.2, 2)}
    medium = hl.Medium.from_velocity(hl.Grid((16, 12), (2, 1.5)), 1.5, **band)
    space = hl.FineSpace(medium.with_pml(2, ["x-", "y+"]))
    options = {"receivers": [[1.2, 0.5], [0.4, 1.0]], "times": found[:, 0]}
    with warnings.catch_warnings(action="ignore"):
        run = hl.solve_wave(space, hl.PointSource((0.7, 0.6), hl.ricker(0.6)), 3.0, **options)
    assert_same(found[:, 1:], run.traces)
