"""Attenuation, receivers that move with the shots, and media one cell thick."""

import math

import numpy as np
import pytest
import segyio

import holod_jl as hl
from support import as_posed, distance, rough_medium, tiny_spaces

# The fine space is the reference here, even where it is far from the continuum.
pytestmark = as_posed
SPACES = {
    "fine": hl.FineSpace,
    "lod": lambda medium: hl.MultiscaleSpace(medium, 6, 2, math.inf),
    "skeleton": lambda medium: hl.SkeletonSpace(medium, 3.0, 1e-3),
}
every_space = pytest.mark.parametrize("make", SPACES.values(), ids=SPACES)


@every_space
def test_a_damped_mode_decays(make):
    medium = hl.Medium.from_velocity(hl.Grid(300), 2.0, 3.0, quality=5, reference_frequency=1.0)
    eta = 2 * math.pi / 5
    options = {"u0": lambda x: np.sin(np.pi * x), "receivers": 0.5, "method": "exponential"}
    run = hl.solve_wave(make(medium), t_end=3.0, **options)
    omega, t = math.sqrt(4 * math.pi**2 - eta**2 / 4), run.times
    exact = np.exp(-eta * t / 2) * (np.cos(omega * t) + eta / (2 * omega) * np.sin(omega * t))
    assert distance(run.traces, exact) < 1e-4


@pytest.mark.parametrize("name", ["lod", "skeleton"])
def test_rough_and_layered_attenuation_in_a_saved_space(name, tmp_path):
    eta = np.random.default_rng(0).uniform(0, 3, (48, 48))
    eta[:24], eta[:, :8] = 1.0, 0.0
    faces = {"x-": "absorbing", "y+": hl.Robin(2.0)}
    medium = rough_medium((48, 48), attenuation=eta, boundary=faces, sponge=0.1)
    SPACES[name](medium).save(tmp_path / "space")
    space = hl.load_space(tmp_path / "space")
    assert (
        space.medium.fingerprint == medium.fingerprint and (tmp_path / "space").read_bytes()[8] == 2
    )
    basis = space.basis.tocsc()
    assert (
        distance(space.damping.toarray(), (basis.T @ space.fine.damping @ basis).toarray()) < 1e-9
    )
    shots = [hl.PointSource((x, 0.6), hl.ricker(1.2)) for x in (0.3, 0.7)]
    ours, fine = (
        [run.traces for run in hl.solve_shots(s, shots, 3.0, receivers=[(0.2, 0.3), (0.8, 0.8)])]
        for s in (space, hl.FineSpace(medium))
    )
    assert distance(ours, fine) < 1e-3


def test_the_two_densities_have_their_own_names():
    medium = hl.Medium.from_velocity(hl.Grid(2), 1500, density=2000)
    assert medium.fluid_density == pytest.approx(2000)
    assert medium.mass_coefficient == pytest.approx(medium.density) == 1 / (2000 * 1500**2)
    for message, options in {
        "with its reference_frequency": {"quality": 50},
        "zero or positive": {"attenuation": -1},
    }.items():
        with pytest.raises(ValueError, match=message):
            hl.Medium.from_velocity(hl.Grid(2), 1500, **options)


def streamers(counts):
    sources = [(x, 0.2) for x in np.linspace(0.1, 0.5, len(counts))]
    lines = [
        np.linspace((x + 0.05, 0.25), (x + 0.4, 0.25), n)
        for (x, _), n in zip(sources, counts, strict=True)
    ]
    return sources, [hl.PointSource(at, hl.ricker(1.2)) for at in sources], lines


@pytest.mark.parametrize("name", [*SPACES, "prepared", "stepped"])
def test_receivers_per_shot_equal_separate_solves(name):
    space = SPACES.get(name, SPACES["lod"])(rough_medium((48, 48), boundary={"y+": "absorbing"}))
    if name == "prepared":
        space.prepare_shots()
    _, shots, lines = streamers([3, 400, 1, 7])  # the long one crowds its elements
    options = {"t_end": 2.5, "record": ("gradient", "rate"), "times": np.linspace(0, 2.5, 30)}
    options |= {"dt": 0.05} if name == "stepped" else {"method": "exponential", "rtol": 1e-7}
    runs = hl.solve_shots(space, shots, receivers=lines, **options)
    for shot, line, run in zip(shots[:3], lines, runs, strict=False):
        alone = hl.solve_wave(space, shot, receivers=line[:5], **options)
        assert np.array_equal(run.receivers, line)
        for kind in ("traces", "gradient_traces", "rate_traces"):
            assert distance(getattr(run, kind)[:, :5], getattr(alone, kind)) < 1e-5


def test_moving_receivers_reach_the_files(tmp_path):
    sources, shots, lines = streamers([4, 4, 4])
    space, times = hl.FineSpace(rough_medium((24, 24))), np.linspace(0, 2, 101)
    runs = hl.solve_shots(space, shots, 2.0, receivers=np.array(lines), times=times)
    hl.write_traces(tmp_path / "line.sgy", runs, sources=sources)
    with segyio.open(tmp_path / "line.sgy", ignore_geometry=True) as file:
        scalar = file.header[0][segyio.TraceField.SourceGroupScalar]
        x = file.attributes(segyio.TraceField.GroupX)[:] / -scalar
    assert x == pytest.approx(np.concatenate(lines)[:, 0], abs=1e-4)
    runs = hl.solve_shots(space, shots, 2.0, receivers=lines, record=("gradient", "rate"))
    for suffix in ("npz", "csv"):
        hl.write_traces(tmp_path / f"line.{suffix}", runs)
    assert np.array_equal(
        np.load(tmp_path / "line.npz")["gradient_traces"][2], runs[2].gradient_traces
    )
    table = np.genfromtxt(tmp_path / "line.csv", delimiter=",", skip_header=1, names=True)
    assert np.array_equal(table["shot1_receiver2_dy"], runs[1].gradient_traces[:, 2, 1])
    assert np.array_equal(table["shot2_receiver0_dt"], runs[2].rate_traces[:, 0])
    with pytest.raises(ValueError, match="SEG-Y would keep only u"):
        hl.write_traces(tmp_path / "line.sgy", runs)
    with pytest.raises(ValueError, match="2 lists of positions for 3"):
        hl.solve_shots(space, shots, receivers=lines[:2])


def test_lists_of_receivers_in_one_dimension():
    space, shots = (
        hl.FineSpace(rough_medium(60)),
        [hl.PointSource(x, hl.ricker(1)) for x in (0.3, 0.6)],
    )
    for receivers, counts in ([[0.2], [0.7]], [2, 2]), ([[0.2], [0.5, 0.7, 0.8]], [1, 3]):
        assert [
            len(run.receivers) for run in hl.solve_shots(space, shots, receivers=receivers)
        ] == counts


@pytest.mark.parametrize("layers", [2, math.inf])
@pytest.mark.parametrize("axis", range(3))
def test_a_medium_one_cell_thick_is_the_flat_one(axis, layers, tmp_path):
    flat = rough_medium((30, 24))
    faces = {"xyz"[axis] + side: "neumann" for side in "-+"}
    a, size = np.expand_dims(flat.coefficient, axis), np.insert([1.0, 1.0], axis, 0.04)
    slab = hl.Medium(hl.Grid(a.shape, size), a, boundary=faces)
    hl.MultiscaleSpace(slab, 4, 1, layers).save(tmp_path / "space")
    spaces = hl.load_space(tmp_path / "space"), hl.MultiscaleSpace(flat, 4, 1, layers)
    thick, thin = (hl.solve_wave(s, hl.Source(1.0, np.sin), method="exponential").u for s in spaces)
    assert distance(thick.values.mean(axis), thin.values) < 1e-6


@pytest.mark.parametrize("top", ["dirichlet", hl.Robin(0.1)], ids=str)
@pytest.mark.parametrize("name", ["lod", "skeleton"])
def test_any_condition_on_the_face_of_a_thin_medium(name, top):
    a = np.random.default_rng(0).uniform(0.1, 1, (60, 1))
    medium = hl.Medium(hl.Grid((60, 1), (1, 0.02)), a, boundary={"y-": "neumann", "y+": top})
    shot = hl.PointSource((0.4, 0.005), hl.ricker(1))
    spaces = SPACES[name](medium), hl.FineSpace(medium)
    points = [(0.4, 0.01), (0.45, 0.0), (0.7, 0.01)]
    runs = (hl.solve_shots(s, [shot], 3.0, receivers=points)[0] for s in spaces)
    assert distance(*(run.traces for run in runs)) < 2e-3


@tiny_spaces
@pytest.mark.parametrize("name", ["lod", "skeleton"])
@pytest.mark.parametrize("thin", [True, False])
def test_the_error_from_damping_too_strong_for_a_space_is_measured(name, thin):
    slab = hl.Medium(hl.Grid((60, 1), (1, 0.02)), 1.0, boundary="absorbing")
    medium = slab if thin else rough_medium(60, attenuation=900)
    points = np.array([(0.4, 0.01), (0.45, 0.0), (0.37, 0.01)])[:, : medium.grid.ndim]
    shots = [hl.PointSource(points[0], hl.ricker(1))]
    (exact,) = hl.solve_shots(hl.FineSpace(medium), shots, 3.0, receivers=points)
    (run,) = hl.solve_shots(SPACES[name](medium), shots, 3.0, receivers=points)
    assert run.report.measured_error == pytest.approx(distance(run.traces, exact.traces), rel=0.5)
