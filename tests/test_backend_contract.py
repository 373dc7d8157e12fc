"""What every backend must do, against the reference implementation and exact solutions."""

import math
import pickle
from functools import partial

import numpy as np
import pytest

import holod_jl as hl
from holod_jl import reference
from holod_jl.backends import get_backend
from holod_jl.fem.assembly import GAUSS_POINTS
from support import (
    PUBLISHED,
    Mode,
    as_posed,
    check_case,
    distance,
    fine_solution,
    plain_problem,
    rate,
    rough_solid,
    small_gain,
    tiny_spaces,
)

pytestmark = as_posed

CELLS, SIZE = (4, 3, 2), (0.8, 1.5, 0.3)


def uniform(*shape):
    return np.random.default_rng(1).uniform(0.5, 2, shape)


def check_matrix(matrix, exact):
    assert matrix.format == "csr" and matrix.has_sorted_indices
    assert distance(matrix.toarray(), exact.toarray()) < 1e-12


@pytest.mark.parametrize("rank", [0, 1, 2], ids=["scalar", "diagonal", "full"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_stiffness(backend, ndim, rank):
    coefficient = uniform(*CELLS[:ndim], *(ndim,) * rank)
    problem = reference.Problem(SIZE[:ndim], coefficient)
    check_matrix(get_backend(backend).stiffness(problem.spacing, coefficient), problem.stiffness)


@pytest.mark.parametrize("cells", [(1,), (4,), (4, 3), (1, 3), (4, 3, 2)], ids=str)
def test_mass_and_load(backend, cells):
    def f(*x):
        return np.exp(sum((axis + 1) * along for axis, along in enumerate(x)))

    free = {axis + side: "neumann" for axis in "xyz"[: len(cells)] for side in "-+"}
    density, assembler = uniform(*cells), get_backend(backend)
    problem = reference.Problem(SIZE[: len(cells)], np.ones(cells), density, free)
    check_matrix(assembler.mass(problem.spacing, density), problem.mass)
    pairs = zip(cells, problem.spacing, strict=True)
    axes = [h * (np.arange(n)[:, None] + GAUSS_POINTS).ravel() for n, h in pairs]
    load = assembler.load(problem.spacing, f(*np.ix_(*axes)))
    assert load.shape == problem.nodes
    assert distance(load, problem.load(f)) < 1e-12


@pytest.mark.parametrize("anisotropic", [False, True])
@pytest.mark.parametrize("ndim", [2, 3])
def test_the_matrices_of_a_solid(backend, ndim, anisotropic):
    options = {"boundary": {"x+": "absorbing", "y-": "roller"}, "attenuation": 0.2}
    medium = rough_solid(CELLS[:ndim], anisotropic, size=SIZE[:ndim], **options)
    fine = hl.FineSpace(medium, backend=backend).fine
    problem = plain_problem(medium)
    for name in "stiffness", "mass", "damping":
        assert distance(getattr(fine, name).toarray(), getattr(problem, name).toarray()) < 1e-12


@pytest.mark.parametrize("quadrature", ["exact", "blended", "lumped"])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_solids_operator_is_its_matrix(backend, ndim, quadrature):
    medium = rough_solid(CELLS[:ndim], True, quadrature=quadrature, size=SIZE[:ndim])
    fine = hl.FineSpace(medium, backend=backend).fine
    x = uniform(fine.size)
    assert distance(fine.apply(hl.Weights(0, 0, 1), x), fine.stiffness @ x) < 1e-12


@tiny_spaces
@small_gain
@pytest.mark.parametrize("kind", ["fine", "multiscale", "snapshot"])
def test_an_elastic_wave(backend, kind):
    medium = rough_solid((16, 12), True, boundary={"x+": "absorbing", "y-": "roller"})
    space = {
        "fine": hl.FineSpace,
        "multiscale": partial(hl.MultiscaleSpace, coarse=(3, 2)),
        "snapshot": partial(hl.SnapshotSpace, max_frequency=1, tolerance=0.1),
    }[kind](medium, backend=backend)
    problem = plain_problem(medium)
    load = problem.load(lambda x, y: (y, x * x))
    functions = space.basis.tocsc().toarray()
    exact, _ = reference.solve_wave(
        problem, functions, lambda t: load * t**2, lambda t: 2 * load * t, 0.7, 0.1
    )
    source = hl.Source(lambda x, y: (y, x * x), np.square)
    run = hl.solve_wave(space, source, 0.7, dt=0.1, method="rodas5p", check=False)
    assert distance(run.u.values, exact) < 1e-9


def test_a_broadcast_view_is_a_coefficient(backend):
    view = np.broadcast_to(uniform(3), (4, 3))
    problem = reference.Problem(SIZE[:2], view)
    check_matrix(get_backend(backend).stiffness(problem.spacing, view), problem.stiffness)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_cells_own_matrices(backend, ndim):
    tensor, weight = uniform(*CELLS[:ndim], ndim, ndim), uniform(*CELLS[:ndim])
    spacing, assembler = (0.2, 0.5, 0.15)[:ndim], get_backend(backend)
    stiffness, mass = (
        assembler.stiffness_operator(spacing, tensor).by_cell(),
        assembler.mass_operator(spacing, weight).by_cell(),
    )
    for cell in np.ndindex(weight.shape):
        own = tuple(slice(i, i + 1) for i in cell)
        free = {axis + side: "neumann" for axis in "xyz"[:ndim] for side in "-+"}
        alone = reference.Problem(spacing, tensor[own], weight[own], free)
        assert distance(stiffness[cell], alone.stiffness.toarray()) < 1e-12
        assert distance(mass[cell], alone.mass.toarray()) < 1e-12


@tiny_spaces
@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("multiscale", [False, True], ids=["fine", "multiscale"])
@pytest.mark.parametrize("equation", ["wave", "absorbed wave", "heat"])
def test_trajectory(backend, equation, multiscale, reduce):
    """A tensor, a density, mixed faces, initial values, and a last step that is cut."""
    cells, t_end, dt = (15, 8), 0.7, 0.06
    root = uniform(*cells, 2, 2)
    boundary = {"y-": "neumann", "x+": "absorbing" if equation == "absorbed wave" else "neumann"}
    medium = hl.Medium(
        hl.Grid(cells, SIZE[:2]),
        root @ root.mT / 10 + 0.2 * np.eye(2),
        density=uniform(*cells),
        boundary=boundary,
    )
    problem = plain_problem(medium)
    if multiscale:
        space = hl.MultiscaleSpace(medium, (3, 2), 1, 1, 0, backend=backend)
        functions = reference.basis(problem, (3, 2), 1, 1, 0, "generalized")
        if equation == "absorbed wave":
            faces = reference.face_functions(problem, (3, 2), 1, 1, 0)
            functions = np.hstack([a.reshape(len(a), -1) for a in (functions, faces)])
    else:
        space, functions = hl.FineSpace(medium, backend=backend), None

    x, y = np.ix_(*medium.grid.node_axes())
    u0 = x * (1.5 - y) / 10
    source = hl.Source(lambda x, y: x + y**2, lambda t: np.sin(t + 1))
    load = problem.load(source.shape)
    plain = problem, functions, lambda t: load * np.sin(t + 1), lambda t: load * np.cos(t + 1)
    if equation == "heat":
        run = hl.solve_heat(space, source, t_end, dt=dt, u0=u0, reduce=reduce)
        u = reference.solve_heat(*plain, t_end, dt, u0.ravel())
    else:
        run = hl.solve_wave(space, source, t_end, dt=dt, u0=u0, v0=x * u0, reduce=reduce)
        u, v = reference.solve_wave(*plain, t_end, dt, u0.ravel(), (x * u0).ravel())
        assert distance(run.v.values, v) < 1e-9
    assert distance(run.u.values, u) < 1e-9


@pytest.mark.parametrize(("method", "order"), [("rodas5p", 5), ("rkn4", 4)])
@pytest.mark.parametrize("reduce", [True, False])
def test_order_between_steps_too(backend, method, order, reduce):
    mode, steps, times = Mode(4, backend), 2.0 ** -np.arange(4, 8), np.linspace(0, 1, 38)
    options = {"method": method, "times": times, "reduce": reduce}
    traces = (mode.trace(mode.double, dt=dt, **options) for dt in steps)
    errors = [abs(trace - mode.forced(times)).max() for trace in traces]
    assert rate(steps, errors) == pytest.approx(order, abs=0.15)
    assert errors[-1] < steps[-1] ** order


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
@pytest.mark.parametrize(("second", "metre"), [(1, 1), (1e-9, 1e-20), (1e6, 1e20)])
def test_adaptive_error_follows_the_tolerance_in_any_units(backend, rtol, second, metre):
    mode, times = Mode(8), np.linspace(0, 3, 50)
    space = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0, density=second**2), backend=backend)
    source = hl.Source(metre * mode.shape, lambda t: mode.double(t / second))
    run = hl.solve_wave(space, source, 3 * second, rtol=rtol, times=times * second, receivers=0.5)
    assert rtol / 1000 < distance(run.traces[:, 0] / metre, mode.forced(times)) < 30 * rtol


@pytest.mark.parametrize("reduce", [True, False])
def test_adaptive_heat_without_a_source(backend, reduce):
    mode, times = Mode(8, backend), np.array([0, 0.013, 0.1, 0.3])
    run = hl.solve_heat(
        mode.space, None, 0.3, u0=mode.shape, times=times, receivers=0.5, reduce=reduce
    )
    assert distance(run.traces, np.exp(-(mode.omega**2) * times)) < 1e-7


def test_adaptive_steps_find_a_short_pulse(backend):
    def pulse(t):
        return np.exp(-(((t - 0.61) / 0.001) ** 2))

    mode = Mode(8, backend)
    exact = mode.duhamel(pulse, 1.0, [0.6, 0.61, 0.62])
    assert mode.trace(pulse, times=[1.0])[0] == pytest.approx(exact, rel=1e-5, abs=0)


def test_output_before_an_early_pulse(backend):
    """The pulse puts a stop inside the first trial step, and the first output comes before it."""
    mode, times = Mode(8, backend), np.array([0.005, 1.0])
    source = hl.Source(mode.shape, lambda t: np.exp(-(((t - 0.04) / 0.001) ** 2)))
    run = hl.solve_wave(mode.space, source, v0=mode.shape, rtol=1e-6, times=times, receivers=0.5)
    assert run.traces[0, 0] == pytest.approx(np.sin(mode.omega * times[0]) / mode.omega, rel=1e-4)


def test_fixed_steps_meet_a_kink_from_the_right(backend):
    """Rodas5P uses the slope at the start of a step; the one on the left would cost digits."""
    mode = Mode(4, backend)
    exact = mode.duhamel(lambda t: abs(t - 0.8), 1.0, [0.8])
    assert mode.trace(lambda t: abs(t - 0.8), dt=0.004, times=[0.8, 1.0])[1] == pytest.approx(
        exact, rel=1e-8, abs=0
    )


@tiny_spaces
@pytest.mark.parametrize(
    "case",
    [case for case in PUBLISHED["cases"] if case["source"] != "independent"],
    ids=lambda case: "-".join(map(str, list(case.values())[:7])),
)
def test_published_error(backend, case):
    check_case(case, backend, dt=2**-9)


def test_published_time_step_error(backend):
    medium, source, exact = fine_solution("wave1d", 8192)
    space = hl.MultiscaleSpace(medium, 16, 3, math.inf, 2, backend=backend)
    error = (hl.solve_wave(space, source, dt=2**-3).u - exact).energy_norm()
    assert error == pytest.approx(PUBLISHED["rodas5p_energy_error"]["3"], rel=2e-2, abs=0)


def test_a_backend_can_be_pickled(backend):
    assert pickle.loads(pickle.dumps(get_backend(backend))).name == backend


def test_a_skeleton_space(backend):
    medium = hl.Medium(hl.Grid((24, 20)), uniform(24, 20), boundary={"x+": "absorbing"})
    shot, record = hl.PointSource((0.4, 0.5), hl.ricker(1)), {"receivers": (0.7, 0.3), "dt": 0.02}
    spaces = hl.SkeletonSpace(medium, 2.5, 1e-3, backend=backend), hl.FineSpace(medium)
    assert distance(*(hl.solve_wave(s, shot, 3.0, **record).traces for s in spaces)) < 1e-3


@pytest.mark.parametrize("ndim", [1, 2])
def test_voids_robin_faces_attenuation_and_a_driven_face(backend, ndim):
    cells = (12, 5)[:ndim]
    void, faces = np.indices(cells)[0] == 7, {"x+": hl.Robin(2.0)}
    medium = hl.Medium(hl.Grid(cells), uniform(*cells), boundary=faces, void=void, attenuation=0.5)
    data = {
        "dirichlet": {"x-": hl.Source(1.0, lambda t: np.sin(t) ** 5)},
        "neumann": 0.3,
        "dt": 0.01,
    }
    ours, exact = (
        hl.solve_wave(hl.FineSpace(medium, backend=name), method=method, **data).u
        for name, method in ((backend, "rodas5p"), ("numpy", "exponential"))
    )
    assert distance(ours.values, exact.values) < 1e-5


@pytest.mark.parametrize("dt", [0.05, 0.01, None])
@pytest.mark.parametrize("boundary", ["dirichlet", "absorbing"])
def test_shots_by_rodas5p_are_solved_together(backend, boundary, dt):
    """They give the wave of Rodas5P itself, with its error in time."""
    medium = hl.Medium(hl.Grid((24, 20)), uniform(24, 20), boundary=boundary)
    space, shots = hl.FineSpace(medium, backend=backend), [(0.4, 0.5), (0.7, 0.2)]
    shots = [hl.PointSource(position, hl.ricker(1)) for position in shots]
    options = {"receivers": (0.7, 0.6), "record": "rate", "method": "rodas5p", "dt": dt}
    for shot, run in zip(shots, hl.solve_shots(space, shots, 3.0, **options), strict=True):
        alone = hl.solve_wave(space, shot, 3.0, reduce=False, **options)
        assert (run.report.method, run.report.reduction[-8:]) == ("rodas5p", "laguerre")
        assert dt is None or run.report.steps == round(3 / dt)
        assert distance(run.traces, alone.traces) < 1e-7
        assert distance(run.rate_traces, alone.rate_traces) < 1e-6


@pytest.mark.parametrize(("method", "solves"), [("rodas5p", 800), ("rkn4", 301)])
def test_the_report_counts_the_work(backend, method, solves):
    mode = Mode(8, backend)
    run = hl.solve_wave(mode.space, v0=mode.shape, dt=0.01, method=method, reduce=False)
    assert run.report.steps == 100
    assert solves <= run.report.solves <= solves + 2  # Julia's scaling takes one, and so may v0


@pytest.mark.parametrize("solid", [False, True])
def test_a_periodic_cell(backend, solid):
    grid, values = hl.Grid((8, 6)), uniform(8, 6)
    cell = (
        hl.ElasticMedium.from_moduli(grid, values, 0.3, 1, boundary="periodic")
        if solid
        else hl.Medium(grid, values, boundary="periodic")
    )
    push = hl.PointSource((0.05, 0.5), amplitude=(1, 2) if solid else 1)
    pulse = hl.PointSource(push.position, hl.ricker(0.3), amplitude=push.amplitude)

    def results(name):
        space = hl.FineSpace(cell, backend=name)
        yield hl.effective_tensor(cell, tolerance=1e-12, backend=name)
        yield hl.solve_modes(space, 2, wavevector=(1, 2)).frequencies
        yield hl.solve_harmonic(space, push, [0.1, 0.2], receivers=(0.9, 0.2)).traces
        yield hl.solve_wave(space, pulse, 8.0, dt=0.05, reduce=False).u.values

    for ours, numpys in zip(results(backend), results("numpy"), strict=True):
        assert distance(ours, numpys) < 1e-9


@pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")
@pytest.mark.parametrize("elastic", [False, True])
def test_memory_terms(backend, elastic):
    grid = hl.Grid((4, 3))
    band = {"quality": 10, "reference_frequency": 1, "quality_band": (0.3, 3)}
    solid = hl.ElasticMedium.from_velocities(grid, 2, 1, 1, **band)
    medium = (solid if elastic else hl.Medium.from_velocity(grid, 1, **band)).with_pml(0.7)
    source = hl.PointSource((0.3, 0.4), hl.ricker(1), amplitude=(1, 2) if elastic else 1)

    def traces(backend, **options):
        space = hl.FineSpace(medium, backend=backend)
        return hl.solve_wave(space, source, 3, receivers=(0.9, 0.8), reduce=False, **options).traces

    fixed = traces("numpy", dt=0.02)
    assert traces(backend, dt=0.02) == pytest.approx(fixed, abs=1e-10 * abs(fixed).max())
    assert traces(backend, rtol=1e-7) == pytest.approx(fixed, abs=1e-5 * abs(fixed).max())
