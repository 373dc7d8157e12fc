"""Matched layers, against boxes that are too large to echo."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import holod_jl as hl
from holod_jl.linalg.systems import at_shift
from holod_jl.problem.stretch import Stretch
from holod_jl.support.poles import POLYNOMIAL, Pole
from layer_support import GRAINS, MEDIA, SIDES, SIGNAL, becache, half_space
from support import distance

pytestmark = pytest.mark.filterwarnings("ignore:the grid's dispersion", "ignore:this snapshot")

TIMES = np.linspace(0, 4, 81)


def shot(space, **options):
    """The source lies in a corner, and the receivers graze a layer."""
    force = {"amplitude": (1, 0.5)} if space.medium.physics.value_shape else {}
    source = hl.PointSource((0.05, 0.95), SIGNAL, **force)
    receivers = [(0.5, 1), (1, 1), (0, 0), (1, 0.1)]
    options = {"method": "leapfrog", "check": False} | options
    return hl.solve_wave(space, source, 4, receivers=receivers, times=TIMES, **options).traces


@pytest.mark.parametrize("quadrature", ["lumped", "blended", "exact"])
@pytest.mark.parametrize("elastic", [False, True])
def test_half_a_wavelength_hardly_echoes(elastic, quadrature):
    values = [[1.0]] if elastic else GRAINS
    options = {"cells": 32, "elastic": elastic, "quadrature": quadrature}
    exact = shot(hl.FineSpace(half_space(values, margin=2, **options)))
    layered = half_space(values, **options).with_pml(0.5, SIDES)
    assert distance(shot(hl.FineSpace(layered)), exact) < 5e-3


def test_a_whole_wavelength_echoes_by_less_than_a_ten_thousandth():
    exact = shot(hl.FineSpace(half_space(GRAINS, 16, margin=2)))
    assert distance(shot(hl.FineSpace(half_space(GRAINS, 16).with_pml(1, SIDES))), exact) < 1e-4


@pytest.mark.parametrize("elastic", [False, True])
def test_in_three_dimensions(elastic):
    def traces(margin):
        grid = hl.Grid((4 + 2 * margin,) * 3, (4 + 2 * margin) / 8, -margin / 8, "lumped")
        solid = hl.ElasticMedium.from_velocities(grid, 1, 0.6, 1)
        medium = solid if elastic else hl.Medium(grid, 1.0)
        source = hl.PointSource(
            (0.1, 0.1, 0.1), hl.ricker(0.5), amplitude=(1, 1, 0) if elastic else 1
        )
        space = hl.FineSpace(medium if margin else medium.with_pml(1.5))
        options = {"receivers": [(0.5, 0, 0), (0.5, 0.5, 0.5)], "method": "leapfrog"}
        return hl.solve_wave(space, source, 6, **options, check=False).traces

    assert distance(traces(0), traces(22)) < 5e-3


def test_a_line_has_the_oscillation_of_an_endless_one():
    space = hl.FineSpace(hl.Medium(hl.Grid(400, quadrature="blended"), 4.0).with_pml(0.5))
    frequencies = np.linspace(2, 6, 30)
    found = hl.solve_harmonic(space, hl.PointSource(0.25), frequencies, receivers=1.0)
    s = 2j * np.pi * frequencies
    assert found.report.reduction == "krylov"
    assert found.traces[:, 0] == pytest.approx(np.exp(-s * 0.75 / 2) / (4 * s), rel=3e-4)


@given(st.integers(-3, 3), st.integers(0, 4), st.floats(0.1, 10), st.sampled_from([1.0, 1.7]))
def test_partial_fractions_are_the_product_with_the_stretch(power, number, omega, kappa):
    stretch = Stretch(hl.Grid(4), ((1, 1),), sigma=5.0, alpha=0.5, kappa=kappa)
    factor = [*POLYNOMIAL, Pole(2.0, 1), Pole(0.5, 2)][number]
    s = 1j * omega
    change = sum(r * pole.at(s) for pole, r in stretch.change({factor: 1.0}, power).items())
    assert change + factor.at(s) == pytest.approx(factor.at(s) * stretch.at(s) ** power, rel=1e-8)


def test_the_operator_is_that_of_cells_with_a_complex_length():
    """In 1D a cell is the sum of a mean and a difference."""
    medium = hl.Medium(hl.Grid(2, 2.0), 3.0, density=2.0, boundary="neumann").with_pml(2, "x+")
    system = hl.FineSpace(medium).system(0.0)
    s = 0.7
    expected = np.zeros((5, 5))
    for cell, length in enumerate([1, 1, *[medium.stretch.at(s)] * 2]):
        means = 2 * s**2 * length / 4 * np.ones((2, 2))
        differences = (3 + 2 * s**2 / 12) / length * np.array([[1, -1], [-1, 1]])
        expected[cell : cell + 2, cell : cell + 2] += means + differences
    assert system.matrix(at_shift(system.poles, s)).toarray() == pytest.approx(expected[:4, :4])


@pytest.fixture(scope="module")
def lossy():
    """With all that a layer continues: attenuation, Q, and the faces beside it."""
    band = {"quality": 20 * GRAINS**2, "reference_frequency": 1, "quality_band": (0.3, 3)}
    grid = hl.Grid((16, 16))
    walls = {"y-": "absorbing", "x-": hl.Robin(2.0)}
    medium = hl.Medium.from_velocity(grid, GRAINS, boundary=walls, attenuation=0.1, **band)
    space = hl.FineSpace(medium.with_pml(0.75, ["x+", "y+"]))
    return space, shot(space, method="exponential")


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"method": "rodas5p", "reduce": False, "rtol": 1e-6}, 1e-5),
        ({"method": "rodas5p", "dt": 0.02}, 1e-6),
        ({"method": "leapfrog", "rtol": 1e-4}, 1e-4),
    ],
)
def test_the_methods_agree(lossy, options, error):
    space, exact = lossy
    assert distance(shot(space, **options), exact) < error


def test_rodas5p_keeps_its_order(lossy):
    space, exact = lossy
    errors = [
        distance(shot(space, method="rodas5p", reduce=False, dt=dt), exact) for dt in (0.02, 0.01)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.3)


def test_a_galerkin_space_of_all_functions_is_the_fine_one(lossy):
    space, exact = lossy
    assert (
        distance(shot(hl.GalerkinSpace(space.medium, space.basis), method="exponential"), exact)
        < 1e-7
    )


def test_multigrid_solves_with_memory_terms(lossy):
    system = hl.FineSpace(lossy[0].medium).system(0.0)
    weights = at_shift(system.poles, 10.0)
    load = np.random.default_rng(0).normal(size=system.size)
    assert system.apply(weights, system._by_multigrid(weights)(load)) == pytest.approx(
        load, abs=1e-9
    )


def test_the_harmonic_response_is_the_transform_of_a_shot(lossy):
    space = lossy[0]
    times = np.linspace(0, 12, 241)
    given = {"receivers": (0.9, 0.4), "check": False}
    run = hl.solve_wave(space, hl.PointSource((0.3, 0.8), SIGNAL), 12, times=times, **given)
    frequencies = np.linspace(0.7, 1.5, 9)
    phases = np.exp(-2j * np.pi * np.outer(frequencies, times))
    found = hl.solve_harmonic(space, hl.PointSource((0.3, 0.8)), frequencies, **given)
    assert distance(phases @ run.traces[:, 0] / (phases @ SIGNAL(times)), found.traces[:, 0]) < 1e-3


@pytest.mark.parametrize("kind", ["fine", "snapshot"])
def test_a_driven_face_and_initial_values_leave_through_a_layer(kind):
    def pulse(x):
        return np.exp(-(((x - 0.5) / 0.08) ** 2)) * (1 - 2 * ((x - 0.5) / 0.08) ** 2)

    medium = hl.Medium(hl.Grid(600, quadrature="blended"), 1.0).with_pml(0.3, "x+")
    space = hl.FineSpace(medium) if kind == "fine" else hl.SnapshotSpace(medium, 12, 1e-3)
    t = np.linspace(0, 2.5, 101)
    driven = hl.Source(1.0, hl.ricker(3))
    options = {"receivers": 0.8, "times": t, "check": True}
    run = hl.solve_wave(space, t_end=2.5, u0=pulse, dirichlet=None, **options)
    assert distance(run.traces[:, 0], (pulse(0.8 - t) + pulse(0.8 + t) - pulse(t - 0.8)) / 2) < 2e-3
    run = hl.solve_wave(space, t_end=2.5, dirichlet={"x-": driven}, **options)
    assert distance(run.traces[:, 0], hl.ricker(3)(t - 0.8)) < 2e-3


@pytest.mark.parametrize("elastic", [False, True])
def test_a_snapshot_space_keeps_its_tolerance(elastic):
    medium = half_space(GRAINS, 80, elastic=elastic, quadrature="blended").with_pml(0.5, SIDES)
    space = hl.SnapshotSpace(medium, 2.5, 5e-3)
    exact = shot(hl.FineSpace(medium))
    assert distance(shot(space), exact) < 1e-2
    assert distance(shot(space, method="exponential", rtol=1e-4), exact) < 1e-2


@pytest.mark.parametrize("coarse", [None, (21, 18)])
def test_leapfrog_in_a_snapshot_space_damps_a_lumped_layer_once(coarse):
    """The narrow blocks leave a single plain cell between a layer's stretch and their own nodes."""
    space = hl.SnapshotSpace(half_space(GRAINS, 32).with_pml(0.5, SIDES), 2.5, coarse=coarse)
    assert distance(shot(space), shot(space, method="exponential", rtol=1e-4)) < 5e-3


@pytest.mark.filterwarnings("ignore:.*lies in the matched layers")
def test_a_snapshot_space_measures_its_error_on_a_driven_face_that_enters_a_layer():
    """It has other layers than the richer space and the fine grid, and so other loads there."""
    medium = hl.Medium(hl.Grid((48, 48), quadrature="blended"), GRAINS).with_pml(0.5, SIDES)
    solve = partial(hl.solve_harmonic, dirichlet={"y-": 1}, receivers=[(0.1, 0.5), (0.9, 0.9)])
    exact = solve(hl.FineSpace(medium), None, [1.0]).traces
    found = solve(hl.SnapshotSpace(medium, 2.5, 3e-3), None, [1.0], check=True)
    assert found.report.measured_error == pytest.approx(distance(found.traces, exact))
    assert found.report.measured_error < 3e-3


def test_periodic_faces_beside_layers():
    def traces(margin):
        grid = hl.Grid((8, 16 + 32 * margin), (0.5, 1 + 2 * margin), (0, -margin))
        medium = hl.Medium(grid, GRAINS[:, :1], boundary={"x-": "periodic", "x+": "periodic"})
        space = hl.FineSpace(medium if margin else medium.with_pml(1))
        source = hl.PointSource((0.1, 0.5), SIGNAL)
        return hl.solve_wave(space, source, 4, receivers=(0.4, 1), method="leapfrog").traces

    assert distance(traces(0), traces(2)) < 1e-3


def test_the_medium_keeps_its_coordinates_and_its_other_faces():
    medium = hl.Medium(hl.Grid((4, 5), (2, 5), (1, 0)), [[1.0], [2.0]], boundary="neumann")
    layered = medium.with_pml(1.2, ["x-", "y+"])
    assert layered.grid == hl.Grid((7, 7), (3.5, 7), (-0.5, 0))
    assert layered.pml == {"x-": 1.5, "y+": 2.0}
    assert layered.coefficient[:, -1].tolist() == [1, 1, 1, 1, 1, 2, 2]
    assert layered.boundary["x+"] == "neumann"
    assert layered.replace(density=2.0).pml == layered.pml
    assert (
        layered.fingerprint
        != hl.Medium(layered.grid, layered.coefficient, boundary=layered.boundary).fingerprint
    )


def test_a_solid_is_continued_only_where_that_is_stable():
    grid = hl.Grid((24, 24))
    strata = hl.ElasticMedium.from_velocities(grid, [[2, 3]], 1, 1, void=lambda x, y: y < 0.1)
    layered = strata.with_pml(0.25, SIDES)
    assert layered.vp[0, 2:24] == pytest.approx(strata.vp[0, 2:])
    assert layered.void[:, :2].all()
    stable = becache(4, 3.8)(grid)
    assert stable.with_pml(0.25).stiffness[0, 0] == pytest.approx(stable.stiffness[0, 0])
    with pytest.warns(hl.AccuracyWarning, match="would be unstable, so it is isotropic"):
        corner = becache(4, 7.5)(grid).with_pml(0.25).stiffness[0, 0]
    assert (
        corner[0, 0]
        == pytest.approx(corner[1, 1])
        == pytest.approx(corner[0, 1] + 2 * corner[2, 2])
    )
    assert not MEDIA["pores"](grid).with_pml(0.25, SIDES).void[:6].any()


def test_a_thin_layer_is_announced_with_about_its_echo():
    def along_a_face(medium):
        source = hl.PointSource((0.05, 0.95), SIGNAL)
        options = {"receivers": [(2, 1), (2.5, 1)], "times": 1.5 * TIMES, "method": "leapfrog"}
        return hl.solve_wave(hl.FineSpace(medium), source, 6, **options).traces

    exact = along_a_face(half_space([[1.0]], 64, margin=3))
    strip = hl.Medium(hl.Grid((192, 64), (3, 1), quadrature="lumped"), 1.0, boundary="neumann")
    with pytest.warns(hl.AccuracyWarning, match=r"layer on y\+ is too thin.* 8 cell") as caught:
        echo = distance(along_a_face(strip.with_pml(0.125, SIDES)), exact)
    told = float(str(caught[0].message).split("error of ")[1].split("%")[0]) / 100
    assert told == pytest.approx(echo, rel=0.5)


def test_so_is_one_of_a_few_cells():
    space = hl.FineSpace(hl.Medium(hl.Grid(12, quadrature="blended"), 1.0).with_pml(0.5))
    with pytest.warns(hl.AccuracyWarning, match=r"too thin.* 6 cell.*Make it 1.3 or wider"):
        hl.solve_harmonic(space, hl.PointSource(0.5), [1.0])


def test_what_lies_in_a_layer_is_announced():
    space = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0).with_pml(0.4))
    signal = hl.ricker(3)
    with pytest.warns(
        hl.AccuracyWarning, match=r"receiver at \(1\.1,\) lies in the matched layer on x\+"
    ):
        hl.solve_wave(space, hl.PointSource(0.5, signal), receivers=[1.0, 1.1])
    with pytest.warns(hl.AccuracyWarning, match=r"source at \(-0\.2,\) lies in the matched"):
        hl.solve_harmonic(space, hl.PointSource(-0.2), [3.0])
    with pytest.warns(hl.AccuracyWarning, match="44% of the source lies in the matched layers"):
        hl.solve_wave(space, hl.Source(1.0, signal))


LINE = hl.Medium(hl.Grid(16), 1.0).with_pml(0.25)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hl.MultiscaleSpace(LINE, 4), "MultiscaleSpace cannot take a medium with matched"),
        (lambda: hl.SkeletonSpace(LINE, 1.0), "SkeletonSpace cannot take"),
        (lambda: hl.MultiscaleSpace(hl.Medium(LINE.grid, 1.0), 4).updated(LINE), "cannot take"),
        (lambda: hl.solve_elliptic(hl.FineSpace(LINE), 1.0), "solve_elliptic cannot"),
        (lambda: hl.solve_heat(hl.FineSpace(LINE), 1.0), "solve_heat cannot"),
        (lambda: hl.solve_modes(hl.FineSpace(LINE), 2), "modes cannot"),
        (lambda: hl.effective_tensor(LINE), "effective_tensor cannot"),
        (lambda: hl.solve_wave(hl.FineSpace(LINE), 1.0, method="rkn4"), "rkn4 cannot"),
        (lambda: hl.SnapshotSpace(LINE, 1.0, coarse=12), "would cut a matched layer"),
        (lambda: LINE.with_pml(0.1), "has its layers"),
        (lambda: LINE.replace(density=lambda x: 2 + x), "constant along its normal"),
        (lambda: LINE.replace(boundary="neumann"), "keep its outer face"),
        (lambda: hl.Medium(hl.Grid(4), 1.0).with_pml(0), "width must be"),
        (lambda: hl.Medium(hl.Grid(4), 1.0).with_pml(1, ["y-"]), "a layer's face"),
        (lambda: hl.Medium(hl.Grid(4), 1.0, boundary="periodic").with_pml(1), "not periodic"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_saved_space_keeps_its_layers_and_its_quality(lossy, tmp_path):
    space = hl.SnapshotSpace(lossy[0].medium, 2.5, 0.1)
    space.save(tmp_path / "space")
    loaded = hl.load_space(tmp_path / "space")
    assert loaded.medium.fingerprint == space.medium.fingerprint
    assert np.array_equal(shot(loaded, method=None), shot(space, method=None))


def test_plots_mark_the_layers():
    ax = half_space(GRAINS, 8).with_pml(0.5, SIDES).plot()
    assert len([patch for patch in ax.patches if patch.get_hatch()]) == len(SIDES)


def test_a_wide_layer_stretches_only_the_cells_that_its_decay_needs(tmp_path):
    medium = hl.Medium(hl.Grid(200), 1.0).with_pml(0.5)
    hl.SnapshotSpace(medium, 2.5).save(tmp_path / "space")
    assert medium.stretch.stretched == [(12, 12)]
    assert hl.load_space(tmp_path / "space").medium.stretch == medium.stretch


def test_the_face_behind_a_layer_takes_no_data():
    medium = hl.Medium(hl.Grid(100), 1.0).with_pml(0.4, "x+")
    solve = partial(hl.solve_harmonic, hl.FineSpace(medium), frequencies=2.0)
    everywhere, named = (solve(None, dirichlet=g).fields[0].values for g in (1, {"x-": 1}))
    assert np.array_equal(everywhere, named)
    probe = hl.Transducer("x+", (), 1)
    for options in (
        {"source": None, "dirichlet": {"x+": 1}},
        {"source": None, "neumann": {"x+": 1}},
        {"source": probe},
        {"source": hl.PointSource(0.5), "receivers": probe},
    ):
        with pytest.raises(ValueError, match=r"x\+ has a matched layer, and so cannot take"):
            solve(**options)
    with pytest.raises(ValueError, match="PatchSolver cannot take a medium with matched"):
        hl.PatchSolver(medium, 4)


def test_every_kind_of_source_in_a_layer_is_announced():
    line = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0).with_pml(0.4))
    ground = hl.Medium(hl.Grid((8, 8)), 1.0, boundary="neumann").with_pml(1, ["x-", "x+"])
    signal = hl.ricker(3)
    even = hl.Source(1.0, signal, correct=True)
    bump = hl.Source(lambda x: np.exp(-200 * (x - 0.5) ** 2), signal)
    for solve in (
        partial(hl.solve_wave, line, even),
        partial(hl.solve_wave, line, [hl.PointSource(0.5, signal), hl.Source(1.0, signal)]),
        partial(hl.solve_wave, line, [hl.PointSource(1.2, signal), bump]),
        partial(hl.solve_shots, line, [bump, hl.Source(1.0, signal)]),
        partial(hl.solve_harmonic, line, 1.0, 3.0),
        partial(hl.solve_wave, hl.FineSpace(ground), neumann={"y-": even}),
    ):
        with pytest.raises(hl.AccuracyWarning, match=r"the source .*lies in the matched layer"):
            solve()
