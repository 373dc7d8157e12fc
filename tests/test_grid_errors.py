"""The errors of the problem as it is posed on the grid are announced, at about their size."""

import re

import numpy as np
import pytest

import holod_jl as hl
from support import distance

NO_DISPERSION = pytest.mark.filterwarnings("ignore:the grid's dispersion")


def announced(match, work):
    """The result, and the percentage in its one warning."""
    with pytest.warns(hl.AccuracyWarning, match=match) as told:
        result = work()
    (message,) = (str(own.message) for own in told if re.search(match, str(own.message)))
    return result, float(re.search(r"([\d.]+)%", message)[1]) / 100


def far_trace(make, cells, quadrature="exact"):
    """The error of a Ricker pulse after nine wavelengths."""
    medium = hl.Medium(hl.Grid(cells, 10, quadrature=quadrature), 1.0, boundary="absorbing")
    times = np.linspace(0, 12, 601)
    shots = [hl.PointSource(0.4, hl.ricker(1.0))]
    (run,) = hl.solve_shots(make(medium), shots, 12, receivers=9.4, times=times)
    return distance(run.traces, (times - 10.5) * np.exp(-((np.pi * (times - 10.5)) ** 2)) / 2)


@pytest.mark.parametrize("make", [hl.FineSpace, lambda medium: hl.SkeletonSpace(medium, 2.5)])
@pytest.mark.parametrize("cells", [150, 250, 450])
def test_dispersion_is_announced_and_blending_mends_it(make, cells):
    error, told = announced("dispersion.* quadrature='blended'$", lambda: far_trace(make, cells))
    assert told == pytest.approx(error, rel=0.1)
    assert far_trace(make, cells, "blended") < 0.05


def test_a_fine_grid_is_silent():
    assert 0.03 < far_trace(hl.FineSpace, 540) < 0.05


def test_a_trapped_wave_counts_the_time_that_it_rings():
    def trace(cells, t_end):
        space = hl.FineSpace(hl.Medium(hl.Grid(cells), 1.0))
        shots = [hl.PointSource(0.4, hl.ricker(2.0))]
        return hl.solve_shots(space, shots, t_end, receivers=[0.13, 0.5, 0.78])[0].traces

    assert distance(trace(100, 2.0), trace(1000, 2.0)) < 0.02
    coarse, told = announced("dispersion", lambda: trace(100, 30.0))
    assert told == pytest.approx(distance(coarse, trace(1000, 30.0)), rel=0.25)


def test_the_dispersion_of_initial_data():
    def pulse(x):
        return np.exp(-(((x - 0.5) / 0.04) ** 2))

    string = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0))
    run, told = announced("dispersion", lambda: hl.solve_wave(string, u0=pulse, t_end=1.0))
    error = distance(run.u.values, -hl.Field(string.medium, pulse).values)
    assert error / 3 < told < 3 * error


def test_a_thin_axis_and_a_restart_get_no_warning():
    faces = dict.fromkeys(["x-", "x+", "y-", "y+"], "absorbing") | {
        "z-": "neumann",
        "z+": "neumann",
    }
    slab = hl.FineSpace(hl.Medium(hl.Grid((80, 80, 1)), 1.0, boundary=faces))
    shots = [hl.PointSource((0.5, 0.5, 0.5), hl.ricker(2.5))]
    assert hl.solve_shots(slab, shots, 1.0, receivers=[(0.7, 0.5, 0.5)])[0].traces.any()

    def source(start):
        return hl.PointSource(0.4, hl.ricker(2.0, 0.75 - start))

    space = hl.SkeletonSpace(hl.Medium(hl.Grid(200), 1.0), 5.0)
    whole, first = (hl.solve_wave(space, source(0), end) for end in (1.5, 0.8))
    rest = hl.solve_wave(space, source(0.8), 0.7, u0=first.u, v0=first.v)
    assert distance(rest.u.values, whole.u.values) < 1e-2


@NO_DISPERSION
def test_a_grazing_survey():
    space = hl.FineSpace(hl.Medium(hl.Grid((70, 50), (7, 5)), 1.0, boundary="absorbing"))

    def trace(depth, t_end=5.6):
        shots = [hl.PointSource((2, depth), hl.ricker(1.0))]
        return hl.solve_shots(space, shots, t_end, receivers=[(5, depth)])[0].traces

    near, told = announced("graze the absorbing face y-", lambda: trace(0.3))
    assert told == pytest.approx(distance(near, trace(2.5)), rel=0.15)


def sponge_trace(width, source=1.0, receiver=1.1):
    medium = hl.Medium(hl.Grid(400, 2), 1.0, boundary="absorbing", sponge=width)
    shots = [hl.PointSource(source, hl.ricker(5.0))]
    return hl.solve_shots(hl.FineSpace(medium), shots, 2.6, receivers=receiver)[0].traces


@NO_DISPERSION
def test_a_thin_sponge():
    bare = sponge_trace(None)
    thin, told = announced("sponge on x. is only", lambda: sponge_trace({"x+": 0.05}))
    assert told == pytest.approx(distance(thin, bare), rel=0.15)
    both, told = announced("sponge on x. is only", lambda: sponge_trace(0.3))
    assert told == pytest.approx(distance(both, bare), rel=0.25)
    assert distance(sponge_trace(0.85), bare) < 0.05


@pytest.mark.filterwarnings("ignore:(the grid's dispersion|the sponge on)")
@pytest.mark.parametrize("what", ["source", "receiver"])
def test_a_point_in_a_sponge(what):
    with pytest.warns(hl.AccuracyWarning, match=rf"{what} at \(0.03,\) lies in the sponge on x-"):
        sponge_trace(0.6, **{what: 0.03})


def test_tall_voxels():
    voxels = np.where(np.random.default_rng(0).random((12, 12, 6)) < 0.5, 1.0, 10.0)

    def along_x(cells, values=voxels):
        return hl.effective_conductivity(hl.Medium(hl.Grid(cells, (12, 12, 24)), values), "x")

    tall, told = announced(r"on a grid of \(12, 12, 24\)", lambda: along_x((12, 12, 6)))
    assert told == pytest.approx(tall / along_x((12, 12, 24)) - 1, rel=0.02)
    assert along_x((12, 12, 6), np.array([[[1.0, 3.0]]])) == pytest.approx(2)  # exact on any cells
