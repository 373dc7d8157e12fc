"""Steady oscillations, against closed forms, direct solves and the transform of a shot."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

import holod_jl as hl
from support import as_posed, distance, rough_medium, rough_solid, small_gain

POINTS = np.array([(0.3, 0.7), (0.8, 0.2), (0.45, 0.4)])


def test_a_shaken_rod_with_attenuation():
    grid = hl.Grid(400, quadrature="blended")
    rod = hl.Medium(grid, 1.0, boundary={"x+": "neumann"}, attenuation=0.3)
    frequencies = np.linspace(3, 0.1, 150)
    x = np.array([0.001, 0.5, 1.0])
    response = hl.solve_harmonic(hl.FineSpace(rod), None, frequencies, receivers=x, dirichlet=2.0)
    omega = 2 * np.pi * frequencies[:, None]
    k = np.sqrt(omega**2 - 0.3j * omega)
    assert response.traces == pytest.approx(2 * np.cos(k * (1 - x)) / np.cos(k), abs=2e-3)
    assert response.report.steps < 10
    ax = response.plot()
    assert ax.lines[1].get_ydata() == pytest.approx(abs(response.traces[::-1, 1]))
    plt.close(ax.figure)


@as_posed
@settings(max_examples=12)
@given(st.integers(1, 80), st.sampled_from(["absorbing", "periodic", "neumann"]), st.booleans())
def test_a_sweep_equals_one_solve_for_each_frequency(count, boundary, solid):
    medium = (rough_solid if solid else rough_medium)((12, 11), boundary=boundary, attenuation=0.01)
    space = hl.FineSpace(medium)
    frequencies = np.random.default_rng(count).uniform(0.05, 3, count)
    shape = np.random.default_rng(1).normal(size=(13, 12, 2))
    source = hl.Field(medium, shape if solid else shape[..., 0])
    response = hl.solve_harmonic(space, source, frequencies)
    load = space.restrict_vector(
        space.engine.mass_operator(medium.grid.spacing, np.ones((12, 11)), 1 + solid)
        @ source.values.ravel()
    )
    for s, u in zip(2j * np.pi * frequencies, response.fields, strict=True):
        matrix = s**2 * space.mass + s * space.damping + space.stiffness
        assert distance(u.values, space.basis @ spsolve(matrix.tocsc(), load)) < 1e-6


@as_posed
@pytest.mark.parametrize("solid", [False, True])
def test_it_is_the_transform_of_a_shot(solid):
    medium = (rough_solid if solid else rough_medium)((20, 20), boundary="absorbing", attenuation=3)
    space = hl.FineSpace(medium)
    wavelet = hl.ricker(1.5)
    times = np.linspace(0, 14, 1401)

    def sources(signal):
        point = hl.PointSource((0.5, 0.5), signal, amplitude=(1, 2) if solid else 2)
        return [point, hl.Transducer("y+", 0.4, 0.2, signal, delay=0.3)]

    run = hl.solve_wave(space, sources(wavelet), 14, receivers=POINTS, times=times)
    frequencies = np.array([0.8, 1.5, 2.2])
    phases = np.exp(-2j * np.pi * np.outer(frequencies, times))
    transform = np.tensordot(phases / (phases @ wavelet(times))[:, None], run.traces, 1)
    response = hl.solve_harmonic(space, sources(None), frequencies, receivers=POINTS)
    assert response.traces.shape == transform.shape
    assert distance(response.traces, transform) < 1e-5


@as_posed
@small_gain
@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda medium: hl.SnapshotSpace(medium, 5.0),
        lambda medium: hl.SkeletonSpace(medium, 5.0),
        lambda medium: hl.MultiscaleSpace(medium, 8, 1, 2),
    ],
)
def test_many_sources_in_a_reduced_space_with_their_measured_error(make, iterative, monkeypatch):
    medium = rough_medium((56, 56), boundary="absorbing")
    shots = [hl.PointSource((0.5, 0.45)), hl.Transducer("x-", 0.5, 0.1)]
    frequencies = np.linspace(0.5, 2, 30)
    given = {"receivers": POINTS, "separately": True}
    exact = hl.solve_harmonic(hl.FineSpace(medium), shots, frequencies, **given)
    if iterative:
        monkeypatch.setattr("holod_jl.accuracy.defect._SMALL_FACTOR", 0)
    found = hl.solve_harmonic(make(medium), shots, frequencies, **given)
    for own, fine in zip(found, exact, strict=True):
        strongest = np.linalg.norm(own.traces, axis=1).argmax()
        error = max(distance(own.traces[n], fine.traces[n]) for n in (-1, strongest))
        assert own.report.measured_error == pytest.approx(error, rel=0.05)
        assert distance(own.traces, fine.traces) < 1e-2


@small_gain
def test_dirichlet_and_neumann_data_in_a_reduced_space():
    medium = rough_medium((48, 48), boundary={"y-": "neumann", "y+": "neumann"}, attenuation=1.0)
    given = {"dirichlet": {"x-": lambda x, y: 1 + y}, "neumann": {"y+": 0.5}}
    exact = hl.solve_harmonic(hl.FineSpace(medium), None, [0.4, 0.9], **given)
    found = hl.solve_harmonic(hl.SnapshotSpace(medium, 2.5), None, [0.4, 0.9], **given)
    assert exact.fields[0].values[0] == pytest.approx(1 + np.linspace(0, 1, 49))
    assert distance(found.fields[1].values, exact.fields[1].values) < 1e-2


def test_an_undamped_resonance_is_announced_and_spoils_no_neighbour():
    space = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0))
    discrete = hl.solve_modes(space, 1).frequencies[0]
    source = hl.PointSource(0.3)
    for resonance in 0.5, discrete * (1 + 1e-11):
        for others in [], [*np.linspace(0.48, 0.49, 30).tolist(), 0.7]:
            with pytest.warns(hl.AccuracyWarning, match=r"0\.5\d* lies on an undamped resonance"):
                found = hl.solve_harmonic(space, source, [*others, resonance], receivers=0.6)
            k = 2 * np.pi * np.array(others)
            exact = np.sin(0.3 * k) * np.sin(0.4 * k) / (k * np.sin(k))
            assert found.traces[:-1, 0] == pytest.approx(exact, rel=3e-3)
    hl.solve_harmonic(space, hl.PointSource(0.5), [0.49, 1.0], receivers=0.6)  # not excited


@as_posed
def test_a_frequency_above_the_band_is_announced():
    space = hl.SnapshotSpace(rough_medium((2000,), boundary="absorbing"), 4.0)
    with pytest.warns(hl.AccuracyWarning, match="the frequency 4.5 is above 4, the highest"):
        hl.solve_harmonic(space, hl.PointSource(0.3), [1, 4.5], receivers=0.6, check=False)


def test_responses_are_written(tmp_path):
    space = hl.FineSpace(rough_solid((12, 12), attenuation=1.0))
    shots = [hl.PointSource(x, amplitude=(1, 0)) for x in POINTS[:2]]
    found = hl.solve_harmonic(
        space, shots, [0.2, 0.1], receivers=POINTS, separately=True, fields=True
    )
    hl.write_traces(tmp_path / "r.npz", found[0])
    assert np.array_equal(np.load(tmp_path / "r.npz")["traces"], found[0].traces)
    hl.write_traces(tmp_path / "r.csv", found, sources=POINTS[:2])
    table = np.genfromtxt(tmp_path / "r.csv", delimiter=",", names=True, skip_header=1)
    last = table[-1]
    assert (last["shot"], last["source_x"], last["frequency"], last["y"]) == (1, 0.8, 0.1, 0.4)
    assert last["u_y_real"] + 1j * last["u_y_imag"] == found[1].traces[1, 2, 1]
    assert found[1].fields[1].sample(POINTS) == pytest.approx(found[1].traces[1])
    with pytest.raises(ValueError, match="SEG-Y cannot hold a frequency response"):
        hl.write_traces(tmp_path / "r.sgy", found)
    hl.write_fields(tmp_path / "u.vtu", found[0].fields[0])
    written = pytest.importorskip("meshio").read(tmp_path / "u.vtu").point_data["u_imag"]
    assert np.array_equal(written[:, :2], found[0].fields[0].values.imag.reshape(-1, 2))


@pytest.mark.parametrize(
    ("source", "frequencies", "options", "message"),
    [
        (hl.PointSource(0.5, hl.ricker(1)), 1, {}, "without its signal"),
        (1.0, [1, 0], {}, "for 0, use solve_elliptic"),
        (1.0, [], {}, "must be a list of numbers"),
        (None, 1, {}, "the response would be zero"),
        (1.0, 1, {"fields": False}, "nothing would be kept"),
        (1.0, 1, {"separately": True}, "needs a list of sources"),
    ],
)
def test_bad_requests_for_a_response(source, frequencies, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hl.solve_harmonic(hl.FineSpace(rough_medium(20)), source, frequencies, **options)
