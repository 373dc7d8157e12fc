"""The fast path equals the plain implementation of the paper's formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import holod_jl as hl
from holod_jl import reference
from holod_jl.fem.points import point_loads
from holod_jl.linalg.systems import Weights
from support import as_posed, designs, distance, plain_problem, tiny_spaces

pytestmark = [as_posed, pytest.mark.parametrize("ndim", [1, 2, 3]), tiny_spaces]


def all_functions(space):
    """[node, level, element, polynomial], scaled as in the paper."""
    design = space._parameters
    nodal = space.expand(np.eye(space.dimension)).reshape(
        -1, space.dimension // design.levels, design.levels
    )
    families = design.first_chain.reshape(-1, 1) + np.arange(design.moment_count)
    return np.moveaxis(nodal[:, families] / design.mass_scale ** np.arange(design.levels), -1, 1)


def plain_span(problem, options):
    functions = reference.basis(problem, **options)
    patches = [options[key] for key in ("coarse", "degree", "layers", "enrichment")]
    on_faces = reference.face_functions(problem, *patches)
    return np.hstack([functions.reshape(len(functions), -1), on_faces]), patches


def shape(*x):
    return np.cos(2 * x[0]) + x[-1]


@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_basis_functions_and_their_projections(ndim, data):
    medium, options = data.draw(designs(ndim))
    problem = plain_problem(medium)
    fast = all_functions(hl.MultiscaleSpace(medium, **options))
    plain = reference.basis(problem, **options)
    moments = reference.moments(problem, options["coarse"], options["degree"])
    for level in range(options["enrichment"] + 1):
        assert distance(fast[:, level], plain[:, level]) < 1e-9
        columns = fast[:, level].reshape(len(fast), -1)
        wanted = np.eye(columns.shape[1]) * (level == 0)
        assert abs(moments @ columns - wanted).max() < 1e-12 * abs(columns).max()


@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_galerkin_matrices_with_corrections(ndim, data):
    medium, options = data.draw(designs(ndim))
    problem = plain_problem(medium)
    grid, rng = medium.grid, np.random.default_rng(1)
    points = grid.origin + grid.size * rng.uniform(0, 1, (3, ndim))
    points[1] = points[0] + 1e-3 * (np.add(grid.origin, grid.size) - points[0]) * rng.uniform(0, 99)
    space = hl.MultiscaleSpace(medium, **options)
    space = space.with_sources(point_loads(grid, "points", points))
    nodal, system = space.expand(np.eye(space.dimension)), space.system(0.0)
    for weights, fine in zip(
        np.eye(3), (problem.mass, problem.damping, problem.stiffness), strict=True
    ):
        exact = nodal.T @ fine @ nodal
        # The second term is the rounding of `exact` itself: a constant's energy is all rounding.
        size = np.sqrt(abs(np.diag(exact)) + 1e-5 * abs(fine).max() * (nodal**2).sum(axis=0))
        error = system.apply(Weights(*weights), np.eye(len(exact))) - exact
        assert (abs(error) <= 1e-9 * np.outer(size, size)).all()
    loads = rng.standard_normal((len(nodal), 2))
    assert distance(space.restrict(sparse.csc_array(loads)), nodal.T @ loads) < 1e-11


@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_elliptic_solution(ndim, data):
    medium, options = data.draw(designs(ndim, ["dirichlet"]))
    problem = plain_problem(medium)
    load = problem.load(shape)
    plain = reference.solve_elliptic(problem, plain_span(problem, options)[0], load)
    assert (
        distance(hl.solve_elliptic(hl.MultiscaleSpace(medium, **options), shape).values, plain)
        < 1e-7
    )
    fine = reference.solve_elliptic(problem, None, load)
    assert distance(hl.solve_elliptic(hl.FineSpace(medium), shape).values, fine) < 1e-11


@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_wave_with_a_point_source_and_initial_data(ndim, data):
    medium, options = data.draw(designs(ndim))
    problem, grid = plain_problem(medium), medium.grid
    point = grid.origin + np.multiply(grid.size, [0.43, 0.61, 0.52][:ndim])
    smooth, rough = problem.load(shape), problem.point_load(point)
    functions, patches = plain_span(problem, options)
    functions = np.hstack([functions, reference.source_functions(problem, *patches, rough)])
    start = np.zeros((2, grid.node_count))
    start[:, problem.free] = hl.Field(medium, shape).values.ravel()[problem.free] * [[1], [-2]]
    u0, v0 = start.reshape(2, *grid.nodes)
    source = [hl.Source(shape, np.sin), hl.PointSource(point, np.cos)]
    for space, span, tolerance in [
        (hl.MultiscaleSpace(medium, **options), functions, 1e-5),
        (hl.FineSpace(medium), None, 1e-9),
    ]:
        u, v = reference.solve_wave(
            problem,
            span,
            lambda t: smooth * np.sin(t) + rough * np.cos(t),
            lambda t: smooth * np.cos(t) - rough * np.sin(t),
            0.25,
            0.1,
            *start,
        )
        run = hl.solve_wave(space, source, 0.25, dt=0.1, u0=u0, v0=v0)
        assert distance(run.u.values, u) < tolerance
        assert distance(run.v.values, v) < tolerance


@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_heat(ndim, data):
    medium, options = data.draw(designs(ndim, ["dirichlet", "neumann"]))
    problem = plain_problem(medium)
    load = problem.load(shape)
    plain = reference.solve_heat(
        problem,
        plain_span(problem, options)[0],
        lambda t: load * np.sin(t),
        lambda t: load * np.cos(t),
        0.25,
        0.1,
    )
    run = hl.solve_heat(
        hl.MultiscaleSpace(medium, **options), hl.Source(shape, np.sin), 0.25, dt=0.1
    )
    assert distance(run.u.values, plain) < 1e-7


@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_boundary_data_and_the_floating_problem(ndim, data):
    medium, options = data.draw(designs(ndim, ["neumann", "neumann", "dirichlet"]))
    problem, conditions = plain_problem(medium), list(medium.boundary.values())
    faces = [divmod(i, 2) for i, condition in enumerate(conditions) if condition == "neumann"]
    load = sum((problem.face_load(shape, *face) for face in faces), np.zeros(problem.node_count))
    source = -load.sum() / np.prod(medium.grid.size)
    boundary = {name: shape for name in ("dirichlet", "neumann") if name in conditions}
    lifting = hl.Field(medium, shape).values.ravel()
    plain = reference.solve_elliptic(problem, None, load + problem.load(lambda *x: source), lifting)
    # The ideal space is exact here: the source is a polynomial, and the data are corrected.
    for space in hl.FineSpace(medium), hl.MultiscaleSpace(medium, **options | {"layers": np.inf}):
        assert distance(hl.solve_elliptic(space, source, **boundary).values, plain) < 1e-8
