"""A quality factor that is constant in a band, and the gradients with memory terms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import holod_jl as hl
from holod_jl.problem.quality import ConstantQ
from support import distance

pytestmark = pytest.mark.filterwarnings("ignore:the grid's dispersion", "ignore:this snapshot")

BAND = {"reference_frequency": 2.0, "quality_band": (0.6, 6.0)}
FREQUENCIES = np.append(np.geomspace(0.6, 6, 12), 2.0)


def wavenumbers(medium, amplitude=1.0, component=None):
    """Of a plane wave along x, from its ratio at two points."""
    across = (0.0,) * (medium.grid.ndim - 1)
    source = hl.PointSource((0.0, *across), amplitude=amplitude)
    receivers = [(0.2, *across), (0.25, *across)]
    traces = hl.solve_harmonic(
        hl.FineSpace(medium), source, FREQUENCIES, receivers=receivers
    ).traces
    traces = traces[..., component] if across else traces
    return 1j * np.log(traces[:, 1] / traces[:, 0]) / 0.05


def check_wave(k, quality, speed):
    assert -(k**2).real / (k**2).imag == pytest.approx(quality, rel=0.03)
    assert 2 * np.pi * 2.0 / k[-1].real == pytest.approx(speed, rel=1e-5)


@pytest.mark.parametrize("quality", [3, 20, 500])
def test_a_fluid_has_its_q_in_the_band_and_its_speed_at_the_reference(quality):
    grid = hl.Grid(200, 0.5, quadrature="blended")
    medium = hl.Medium.from_velocity(grid, 1.5, 2.0, quality=quality, **BAND)
    check_wave(wavenumbers(medium.with_pml(2)), quality, 1.5)


def test_pressure_and_shear_waves_each_have_their_own():
    grid = hl.Grid((200, 1), (0.5, 0.0025), quadrature="blended")
    options = {"quality": 40, "shear_quality": 15} | BAND
    options["boundary"] = {"y-": "periodic", "y+": "periodic"}
    medium = hl.ElasticMedium.from_velocities(grid, 2, 1, 3, **options).with_pml(4)
    check_wave(wavenumbers(medium, (1, 0), 0), 40, 2)
    check_wave(wavenumbers(medium, (0, 1), 1), 15, 1)


@given(st.floats(3, 1e4), st.floats(0.05, 4), st.booleans())
def test_any_band_holds_q_with_passive_mechanisms(quality, decades, solid):
    losses = ConstantQ((np.array([quality]),), 1.0, (1.0, 10**decades), solid)
    s = 2j * np.pi * np.logspace(0, decades, 50)
    strengths = [losses.strengths(n)[0] for n in range(len(losses.rates))]
    relaxed = sum(y * rate / (s + rate) for y, rate in zip(strengths, losses.rates, strict=True))
    modulus = 1 - relaxed if solid else 1 + relaxed
    assert min(strengths) > 0
    assert not solid or sum(strengths) < 1
    assert modulus.real / abs(modulus.imag) == pytest.approx(quality, rel=0.03)


def test_without_a_band_q_is_an_attenuation():
    medium = hl.Medium.from_velocity(hl.Grid(4), 1.0, quality=10, reference_frequency=2)
    assert medium.fingerprint == hl.Medium(hl.Grid(4), 1.0, attenuation=0.4 * np.pi).fingerprint


VALUES = np.random.default_rng(0).uniform(1, 1.5, (4, 6, 6))
SURVEY = {"t_end": 2.0, "times": np.linspace(0, 2, 41), "receivers": [(0.8, 0.3), (0.2, 0.9)]}


def lossy(kind, cells, speed=VALUES[0], density=VALUES[1], shear=0.5 * VALUES[2]):
    grid = hl.Grid((cells, cells), quadrature="blended")
    options = {"quality": 20 * VALUES[3], "boundary": {"x-": "absorbing"}} | BAND
    if kind == "fluid":
        return hl.Medium.from_velocity(grid, speed, density, **options)
    options["shear_quality"] = 12 * VALUES[1]
    solid = hl.ElasticMedium.from_velocities(grid, 1.3 * speed, shear, density, **options)
    if kind == "solid":
        return solid
    del options["shear_quality"]
    return hl.ElasticMedium(
        grid, solid.stiffness * [[1.05, 1, 1], [1, 1, 1], [1, 1, 1]], density, **options
    )


def source(medium):
    amplitude = (1, 0.5) if medium.physics.value_shape else 1
    return hl.PointSource((0.4, 0.5), hl.ricker(1.5), amplitude=amplitude)


def traces(space, **options):
    return hl.solve_shots(space, [source(space.medium)], **SURVEY, check=False, **options)[0].traces


def gradient(space, **options):
    observed = [np.zeros((41, 2, *space.medium.physics.value_shape))]
    shots = [source(space.medium)]
    return hl.misfit_gradient(space, shots, **SURVEY, observed=observed, check=False, **options)


@pytest.mark.parametrize("kind", ["fluid", "solid", "crystal"])
def test_leapfrog_converges_to_the_series_at_second_order(kind):
    space = hl.FineSpace(lossy(kind, 12))
    exact = traces(space, method="exponential")
    errors = [
        distance(traces(space, method="leapfrog", dt=dt, rtol=1e-6), exact) for dt in (0.002, 0.001)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert errors[1] < 1e-4


def test_leapfrog_keeps_its_rtol_at_a_low_q():
    grid = hl.Grid(200, quadrature="lumped")
    space = hl.FineSpace(hl.Medium.from_velocity(grid, 1.0, quality=8, boundary="neumann", **BAND))
    options = {"receivers": 0.9, "times": np.linspace(0, 2, 81)}
    exact, found = (
        hl.solve_wave(space, hl.PointSource(0.1, hl.ricker(4)), 2, **options, **stepping).traces
        for stepping in ({"method": "exponential"}, {"method": "leapfrog", "rtol": 1e-4})
    )
    assert distance(found, exact) < 1e-4


def test_driven_faces_and_initial_values_feel_the_memory():
    """The series, Rodas5P and leapfrog each take those data in their own way."""
    medium = hl.Medium.from_velocity(hl.Grid(300), 1.0, quality=8, **BAND)
    frequencies = np.array([1.0, 2.5])
    times = np.linspace(0, 12, 601)
    signal = hl.ricker(2)
    space = hl.FineSpace(medium.with_pml(1, "x+"))
    run = hl.solve_wave(
        space, t_end=12, dirichlet={"x-": hl.Source(1, signal)}, receivers=0.5, times=times
    )
    phases = np.exp(-2j * np.pi * np.outer(frequencies, times))
    found = hl.solve_harmonic(space, None, frequencies, dirichlet={"x-": 1}, receivers=0.5)
    assert distance(phases @ run.traces[:, 0] / (phases @ signal(times)), found.traces[:, 0]) < 1e-3

    options = {"u0": lambda x: np.sin(4 * np.pi * x), "v0": lambda x: np.sin(np.pi * x)}
    options |= {"receivers": 0.4, "times": times[:51]}
    stepped = hl.solve_wave(hl.FineSpace(medium), **options)
    summed = hl.solve_wave(hl.SnapshotSpace(medium, 5, 1e-3), **options, check=True)
    assert (stepped.report.reduction, summed.report.reduction) == ("none", "laguerre")
    assert distance(summed.traces, stepped.traces) < 1e-3
    assert summed.report.measured_error < 1e-3


@pytest.mark.parametrize("layered", [False, True])
@pytest.mark.parametrize("kind", ["fluid", "solid", "crystal"])
@pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")
def test_the_gradient_is_the_difference(kind, layered):
    medium = lossy(kind, 12)
    medium = medium.with_pml(0.4, ["x+", "y+"]) if layered else medium
    found = gradient(hl.FineSpace(medium), rtol=1e-8)
    changes = np.zeros((2, *medium.grid.cells))
    changes[:, :12, :12] = np.random.default_rng(1).normal(size=(2, 12, 12))
    assert not found.density[12:].any()

    def misfit(step):
        a, m = 1 + step * changes
        if kind == "fluid":
            changed = medium.replace(coefficient=a * medium.coefficient, density=m * medium.density)
        else:
            c = (m * medium.stiffness.T.swapaxes(-1, -2)).swapaxes(-1, -2).T
            shear = np.multiply.outer((a - 1) * c[..., 2, 2], [[0, -2, 0], [-2, 0, 0], [0, 0, 1]])
            changed = medium.replace(stiffness=c + shear, density=m * medium.density)
        return np.sum(traces(hl.FineSpace(changed), method="exponential", rtol=1e-8) ** 2) / 2

    if kind == "fluid":
        first = found.coefficient * medium.coefficient
    elif kind == "solid":
        first = found.vs * medium.vs / 2
    else:
        first = (found.stiffness[..., 2, 2] - 4 * found.stiffness[..., 0, 1]) * medium.stiffness[
            ..., 2, 2
        ]
    expected = np.vdot(changes, [first, found.density * medium.density])
    assert expected == pytest.approx((misfit(1e-5) - misfit(-1e-5)) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("kind", ["fluid", "solid"])
def test_a_snapshot_space_has_about_the_fine_traces_and_gradient(kind):
    medium = lossy(kind, 96).with_pml(0.6, ["x+", "y+"])
    space = hl.SnapshotSpace(medium, 4)
    fine = hl.FineSpace(medium)
    assert distance(traces(space, method="leapfrog"), traces(fine, rtol=1e-4)) < 1e-2
    stepped = gradient(space)
    summed = gradient(space, rtol=1e-5)
    exact = gradient(fine, rtol=1e-4)
    for name in "density", "coefficient" if kind == "fluid" else "vs":
        found = [getattr(own, name)[:96, :96] for own in (stepped, summed, exact)]
        means = [own.reshape(6, 16, 6, 16).sum((1, 3)) for own in found]
        assert 0 < distance(means[0], means[1]) < 5e-3
        assert distance(means[1], means[2]) < 0.05


def test_leapfrog_in_a_snapshot_space_keeps_the_weak_memories_of_a_solid():
    grid = hl.Grid((64, 64))
    options = {"quality": 40, "boundary": "periodic", **BAND}
    medium = hl.ElasticMedium.from_velocities(grid, 3 * VALUES[0, :4, :4], 1.7, 1, **options)
    space = hl.SnapshotSpace(medium, 4)
    exact = traces(space, method="exponential", rtol=1e-4)
    assert distance(traces(space, method="leapfrog"), exact) < 3e-3


def test_a_frequency_outside_the_band_is_announced():
    space = hl.FineSpace(hl.Medium.from_velocity(hl.Grid(400), 1.0, quality=8, **BAND))
    with pytest.warns(
        hl.AccuracyWarning, match=r"frequency 9 lies outside quality_band=\(0.6, 6\)"
    ):
        hl.solve_harmonic(space, hl.PointSource(0.3), [2.0, 9.0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"quality_band": (1, 10)}, "needs a quality and its reference_frequency"),
        ({"quality": 9, **BAND, "quality_band": (3, 1)}, "two positive, rising"),
        ({"quality": 2, **BAND}, "at least 3"),
        ({"quality": 9, "shear_quality": 9, "reference_frequency": 1}, "needs a quality_band"),
        ({"quality": 90, "shear_quality": 9, **BAND}, "compression would gain energy"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        hl.ElasticMedium.from_velocities(hl.Grid((2, 2)), 2, 1, 1, **options)


@pytest.mark.parametrize("elastic", [False, True])
def test_a_wave_starts_from_a_function_as_it_was_given(elastic):
    grid = hl.Grid((8, 8))
    lossy = {"quality": 5, "boundary": "dirichlet", **BAND}
    medium = hl.Medium.from_velocity(grid, 1, **lossy)
    if elastic:
        medium = hl.ElasticMedium.from_velocities(grid, 2, 1, 1, **lossy)

    def u0(x, y):
        bump = np.sin(np.pi * x) * np.sin(np.pi * y)
        return (bump, 0) if elastic else bump

    options = {"u0": u0, "receivers": (0.5, 0.5), "times": [0], "dt": 0.01}
    run = hl.solve_wave(hl.FineSpace(medium), t_end=0.01, **options)
    assert run.traces.flat[0] == pytest.approx(1, abs=0.03)


def test_a_solid_without_losses_in_compression_takes_layers_voids_and_sealing():
    def solid(vp, vs, **options):
        qualities = {"quality": 20 * (vp / vs) ** 2, "shear_quality": 20, **BAND}
        return hl.ElasticMedium.from_velocities(hl.Grid((8, 8)), vp, vs, 1, **qualities, **options)

    rough = solid(np.random.default_rng(0).uniform(1.5, 3, (8, 8)), 1)
    lined = rough.with_pml(0.5)
    p, s = lined.constant_q.values
    assert np.array_equal(p[4:-4, 4:-4], rough.constant_q.values[0])
    assert np.all(0.95 * p <= s * (lined.vp / lined.vs) ** 2)

    air = np.arange(8) < 2
    solid(np.full((8, 8), 2.015), np.full((8, 8), 1.0081), void=air[None])

    wall = np.eye(8, dtype=bool)
    sealed = solid(np.where(wall, 0.15, 3), np.where(wall, 0.1, 1)).sealed()
    assert sealed.constant_q.values[0] == pytest.approx(20 * (sealed.vp / sealed.vs) ** 2)
