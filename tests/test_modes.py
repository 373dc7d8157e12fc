"""Modes and bands, against closed forms, published values and dense eigensolvers."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import holod_jl as hl
from support import as_posed, laminate, rough_medium, rough_solid, small_gain, square_core

ALUMINIUM_KHZ = [116.253, 143.395, 158.346, 166.079, 169.342, 178.475, 184.714, 185.237, 190.192]


def all_frequencies(space):
    squares = linalg.eigh(space.stiffness.toarray(), space.mass.toarray(), eigvals_only=True)
    return np.sqrt(abs(squares)) / (2 * np.pi)


def test_the_free_aluminium_block():
    def block(scale):
        grid = hl.Grid(np.multiply((6, 5, 5), scale).tolist(), (11.92e-3, 10.93e-3, 9.86e-3))
        vp, vs = (109.26e9 / 2788) ** 0.5, (26.72e9 / 2788) ** 0.5
        solid = hl.ElasticMedium.from_velocities(grid, vp, vs, 2788)
        return hl.solve_modes(hl.FineSpace(solid), 15).frequencies / 1e3

    coarse, fine = block(2), block(3)
    assert not fine[:6].any()
    extrapolated = fine + (fine - coarse) * 4 / 5
    assert extrapolated[6:] == pytest.approx(ALUMINIUM_KHZ, rel=1e-3)


@pytest.mark.parametrize("near", [0, 1.5, 2.0])
def test_no_copy_of_a_repeated_mode_is_skipped(near):
    space = hl.FineSpace(
        hl.Medium(hl.Grid((9, 9, 9), quadrature="blended"), 1.0, boundary="periodic")
    )
    exact = all_frequencies(space)
    modes = hl.solve_modes(space, 27, near)
    assert np.sort(abs(modes.frequencies - near)) == pytest.approx(
        np.sort(abs(exact - near))[:27], abs=1e-6
    )
    values = np.array([u.values.ravel() for u in modes.fields])
    assert values @ space.fine.mass @ values.T == pytest.approx(np.eye(27), abs=1e-9)


def test_each_of_many_equal_islands_has_its_modes():
    void = (np.indices((30, 30)) % 6 == 5).any(axis=0)
    space = hl.FineSpace(hl.Medium(hl.Grid((30, 30)), 1.0, boundary="neumann", void=void))
    frequencies = hl.solve_modes(space, 40).frequencies
    assert not frequencies[:25].any()
    assert frequencies[25:] == pytest.approx(all_frequencies(space)[25], rel=1e-9)


@as_posed
@settings(max_examples=10)
@given(st.integers(1, 12), st.floats(0, 3), st.booleans(), st.integers(0, 99))
def test_modes_solve_their_equation(count, near, solid, seed):
    medium = rough_solid((14, 15), seed=seed) if solid else rough_medium((21, 22), seed)
    space = hl.FineSpace(medium)
    modes = hl.solve_modes(space, count, near)
    distances = np.sort(abs(all_frequencies(space) - near))[:count]
    assert np.sort(abs(modes.frequencies - near)) == pytest.approx(distances, abs=1e-6)
    for frequency, u in zip(modes.frequencies, modes.fields, strict=True):
        assert u.energy_norm() == pytest.approx(2 * np.pi * frequency, abs=1e-6)
        assert u.l2_norm(weighted=True) == pytest.approx(1)


def test_a_frequency_may_be_asked_for_exactly():
    space = hl.FineSpace(rough_medium((25, 25)))
    lowest = hl.solve_modes(space, 5).frequencies
    assert hl.solve_modes(space, 5, lowest[0]).frequencies == pytest.approx(lowest, rel=1e-10)


def test_bloch_waves_in_a_uniform_medium():
    medium = hl.Medium(hl.Grid((24, 16), (3, 2), quadrature="blended"), 4.0, boundary="periodic")
    k = np.array([0.7, -0.4])
    modes = hl.solve_modes(hl.FineSpace(medium), 5, wavevector=k)
    lattice = 2 * np.pi * (np.indices((5, 5)).reshape(2, -1).T - 2) / (3, 2)
    exact = np.sort(np.linalg.norm(k + lattice, axis=1))[:5] / np.pi
    assert modes.frequencies == pytest.approx(exact, rel=1e-4)
    u = modes.fields[0].values
    assert u[-1, -1] / u[0, 0] == pytest.approx(np.exp(1j * k @ (3, 2)))
    assert abs(u) == pytest.approx(6**-0.5, rel=1e-3)


def test_the_gaps_of_the_laminate():
    def rod(moduli):
        grid = hl.Grid(400, 0.01)
        return hl.Medium(grid, moduli, density=[7800, 1180], boundary="periodic")

    pressure = hl.band_structure(hl.FineSpace(rod([279e9, 7.61e9])), "GX", 2, steps=2)
    shear = hl.band_structure(hl.FineSpace(rod([82e9, 1.59e9])), [0, 100 * np.pi], 2)
    assert pressure.gaps == [pytest.approx((61088.2, 246121.6), rel=2e-5)]
    assert shear.gaps == [pytest.approx((27956.2, 113624.5), rel=2e-5)]
    both = hl.band_structure(
        hl.FineSpace(laminate((400, 1), boundary="periodic")), "GX", 3, steps=2
    )
    assert both.gaps == [pytest.approx((61088.2, 113624.5), rel=2e-5)]


def test_the_gap_of_the_square_core_crystal_and_its_picture():
    bands = hl.band_structure(hl.FineSpace(square_core(20)), "GXMG", 4, steps=3)
    assert bands.gaps == [pytest.approx((58859, 73921), abs=1)]
    assert not bands.frequencies[[0, -1], :2].any()
    ax = bands.plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == list("ΓXMΓ")
    assert np.array_equal(ax.lines[2].get_ydata(), bands.frequencies[:, 2])
    assert ax.patches[0].get_y() == bands.gaps[0][0]
    plt.close(ax.figure)


def test_bands_that_cross_between_the_points_leave_no_gap():
    solid = hl.ElasticMedium.from_velocities(
        hl.Grid((40, 1), (1, 0.01)), 1.9, 1, 1, boundary="periodic"
    )
    bands = hl.band_structure(hl.FineSpace(solid), "GX", 3, steps=2)
    assert bands.frequencies[:, 1].max() < 0.8 * bands.frequencies[:, 2].min()
    assert bands.gaps == []


@small_gain
@pytest.mark.parametrize("wavevector", [None, (2.0, -1.0)])
@pytest.mark.parametrize(
    ("make", "allowed"),
    [
        (lambda medium: hl.MultiscaleSpace(medium, 8, 1, 2), 2e-3),
        (lambda medium: hl.MultiscaleSpace(medium, 6, 2, math.inf), 2e-3),
        (lambda medium: hl.SnapshotSpace(medium, 3.0), 1e-3),
    ],
)
def test_reduced_spaces_find_the_modes_and_measure_their_error(make, allowed, wavevector):
    medium = rough_medium((48, 48), boundary="periodic")
    exact = hl.solve_modes(hl.FineSpace(medium), 8, 0, wavevector).frequencies
    modes = hl.solve_modes(make(medium), 8, 0, wavevector)
    error = abs(modes.frequencies[1:] / exact[1:] - 1).max()
    assert error < allowed
    assert error <= modes.report.measured_error * (1 + 1e-6) < 20 * allowed


def test_a_skeleton_space_gives_twelve_modes_to_four_digits():
    medium = rough_medium((96, 96))
    exact = hl.solve_modes(hl.FineSpace(medium), 12).frequencies
    space = hl.SkeletonSpace(medium, 2 * exact[-1])
    assert hl.solve_modes(space, 12).frequencies == pytest.approx(exact, rel=1e-4)


def test_poor_modes_are_announced():
    medium = rough_medium((60,))
    sines = np.sin(np.pi * np.outer(medium.grid.node_axes()[0], [1, 2, 3]))
    with pytest.warns(hl.AccuracyWarning, match=r"a frequency is off by \d+%"):
        hl.solve_modes(hl.GalerkinSpace(medium, sines), 2)
    with pytest.warns(hl.AccuracyWarning, match="the grid's dispersion may cause an error of"):
        hl.solve_modes(hl.FineSpace(medium), 40)


@pytest.mark.parametrize(
    ("boundary", "call", "message"),
    [
        ("absorbing", (3,), "modes need a medium without absorbing faces"),
        ("neumann", (26,), "more than the space's 25 unknowns"),
        ("neumann", (2, -1), "must not be negative"),
        ("neumann", (2, 0, (1, 0)), "needs periodic faces"),
        ("periodic", (2, 0, (1,)), "needs 2 component"),
        ({"x-": "periodic", "x+": "periodic"}, (2, 0, (1, 1)), "component along y"),
    ],
)
def test_bad_requests_for_modes(boundary, call, message):
    with pytest.raises(ValueError, match=message):
        hl.solve_modes(hl.FineSpace(rough_medium((4, 4), boundary=boundary)), *call)


@pytest.mark.parametrize(("path", "message"), [("G", "at least two"), ("GR", "each corner")])
def test_bad_paths(path, message):
    with pytest.raises(ValueError, match=message):
        hl.band_structure(hl.FineSpace(rough_medium((4, 4), boundary="periodic")), path, 2)
