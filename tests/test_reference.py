"""The plain reference implementation against published numbers, exact values and identities."""

import json
import math
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpy.typing import NDArray
from scipy import linalg

from holod_jl import reference as ref

Array = NDArray[np.float64]

DATA = resources.files("holod_jl") / "data"
CASES = json.loads((DATA / "reference.json").read_text())["cases"]

# No axis is divided evenly, and every kind of boundary occurs.
MESHES = {1: ((23,), (5,)), 2: ((17, 13), (4, 3)), 3: ((10, 7, 7), (3, 2, 2))}
BOUNDARY = {"x+": "absorbing", "y-": "neumann", "z+": "absorbing"}


def rough_problem(dimension: int, boundary: dict[str, str] = BOUNDARY) -> ref.Problem:
    """Random full tensors, density and damping on the cells of MESHES."""
    cells = MESHES[dimension][0]
    random = np.random.default_rng(dimension)
    roots = random.uniform(-1, 1, (*cells, dimension, dimension))
    return ref.Problem(
        (1.0, 0.7, 1.3)[:dimension],
        roots @ roots.swapaxes(-1, -2) + 0.2 * np.eye(dimension),
        density=random.uniform(0.5, 2, cells),
        boundary={face: kind for face, kind in boundary.items() if face[0] in "xyz"[:dimension]},
        damping=random.uniform(0, 1, cells),
    )


def nodal(problem: ref.Problem, f: Callable[..., Any]) -> Array:
    positions = problem.origin + problem.spacing * np.array(list(np.ndindex(problem.nodes)))
    return np.asarray(f(*positions.T), dtype=float)


def kernel(problem: ref.Problem, coarse: Any, degree: int, inside: Array) -> Array:
    """A basis of the kernel of Π_H among the functions on the free nodes marked in `inside`."""
    nodes = np.intersect1d(problem.free, np.flatnonzero(inside))
    directions = linalg.null_space(ref.moments(problem, coarse, degree).toarray()[:, nodes])
    return np.asarray(np.eye(problem.node_count)[:, nodes] @ directions)


def assert_levels(problem: ref.Problem, tests: Array, levels: Array, load: Array | None) -> None:
    """Check a(z, w) = load · w and a(D v, w) = -(m v, w), with solutions in the span of the w."""
    loads = [load, *(-problem.mass @ levels[:, :-1]).T]
    for solution, right_side in zip(levels.T, loads, strict=True):
        if right_side is not None:
            matrix = tests.T @ problem.stiffness @ tests
            expected = tests @ np.linalg.solve(matrix, tests.T @ right_side)
            assert_allclose(solution, expected, rtol=0, atol=1e-10 * np.abs(expected).max())


@cache
def paper_problem() -> ref.Problem:
    uniform = np.array((DATA / "uniform_1234.txt").read_text().split()[:256], dtype=float)
    return ref.Problem((1.0,), np.repeat(0.1 + 0.9 * uniform, 8))


def paper_solution(name: str, functions: Array | None) -> Array:
    problem = paper_problem()
    if name == "poisson1d":
        return ref.solve_elliptic(problem, functions, problem.load(lambda x: np.cos(np.pi * x)))
    shape = problem.load(lambda x: x + np.sin(np.pi * x))
    return ref.solve_wave(
        problem,
        functions,
        lambda t: shape * np.sin(t) ** 7,
        lambda t: shape * 7 * np.sin(t) ** 6 * np.cos(t),
        t_end=1.0,
        dt=2**-7,
    )[0]


@cache
def fine_solution(name: str) -> Array:
    return paper_solution(name, None)


@pytest.mark.parametrize(
    "case",
    [case for case in CASES if case["cells"] == 2048],
    ids="{0[problem]}-{0[localization]}-ell{0[layers]}-j{0[enrichment]}".format,
)
def test_recorded_errors(case: dict[str, Any]) -> None:
    problem = paper_problem()
    layers, localization = float(case["layers"]), case["localization"]
    functions = ref.basis(
        problem, case["coarse"], case["degree"], layers, case["enrichment"], localization
    )
    error = paper_solution(case["problem"], functions) - fine_solution(case["problem"])
    assert_allclose(problem.energy_norm(error), case["energy_error"], rtol=case["rtol"])
    if "l2_error" in case:
        assert_allclose(problem.l2_norm(error), case["l2_error"], rtol=case["rtol"])


def test_matrices_integrate_bilinear_functions_exactly() -> None:
    problem = ref.Problem(
        (2.0, 3.0),
        np.broadcast_to([[4.0, 1.0], [1.0, 9.0]], (4, 5, 2, 2)),
        density=np.full((4, 5), 4.0),
        boundary={"x-": "neumann", "x+": "absorbing", "y-": "absorbing", "y+": "neumann"},
        origin=(1.0, 0.0),
        damping=np.full((4, 5), 0.5),
    )
    x, y = nodal(problem, lambda x, y: x), nodal(problem, lambda x, y: y)
    assert_allclose(problem.energy_norm(x + 2 * y) ** 2, 6 * (4 + 2 * 2 + 4 * 9))
    assert_allclose(problem.l2_norm(x * y) ** 2, 26 / 3 * 9)
    assert_allclose(x @ problem.mass @ x, 4 * 26)
    assert_allclose(x @ problem.damping @ x, 0.5 * 4 * 26 + 4 * 27 + 6 * 26 / 3)
    assert_allclose(problem.load(lambda x, y: y**4) @ (x * y), 4 * 3**6 / 6)
    assert_allclose(problem.point_load((1.7, 3.0)) @ (x * y), 1.7 * 3.0)


def test_scalar_and_diagonal_coefficients_are_tensors() -> None:
    diagonal = np.random.default_rng(0).uniform(1, 2, (2, 3, 4, 3))
    scalar = diagonal[..., 0]
    for short, full in [(diagonal, diagonal[..., None]), (scalar, scalar[..., None, None])]:
        matrices = [
            ref.Problem((1, 2, 3), A).stiffness.toarray() for A in (short, full * np.eye(3))
        ]
        assert_allclose(matrices[0], matrices[1])


def test_moments_are_legendre_coefficients() -> None:
    problem = ref.Problem((9.0, 4.0), np.ones((9, 4)))
    coefficients = ref.moments(problem, (2, 1), 2) @ nodal(problem, lambda x, y: x * y)
    # On an interval of length L around c, x = c Λ_0 + L / √12 Λ_1.
    left, right = [2, 4 / 12**0.5, 0], [6.5, 5 / 12**0.5, 0]
    assert_allclose(coefficients, np.kron([*left, *right], left), atol=1e-13)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("localization", ["naive", "generalized"])
def test_basis_projects_to_its_polynomials(dimension: int, localization: str) -> None:
    problem, coarse = rough_problem(dimension), MESHES[dimension][1]
    functions = ref.basis(problem, coarse, 1, 1, 1, localization)
    projections = ref.moments(problem, coarse, 1) @ functions.reshape(problem.node_count, -1)
    assert_allclose(projections, np.eye(*projections.shape), atol=1e-11)
    assert not np.delete(functions, problem.free, axis=0).any()


@pytest.mark.parametrize("extended", [False, True])
def test_bubbles_project_to_their_polynomials(extended: bool) -> None:
    problem = rough_problem(2)
    functions = ref.bubbles(problem, (4, 3), 2, extended)
    projections = ref.moments(problem, (4, 3), 2) @ functions.reshape(problem.node_count, -1)
    assert_allclose(projections, np.eye(12 * 9), atol=1e-11)
    outside_first_element = functions[:, 0, 0].reshape(problem.nodes)[4:]
    assert outside_first_element.any() == extended


def test_vertex_values_are_weighted_by_volume() -> None:
    problem = ref.Problem((1.0,), np.ones(9), boundary={"x+": "neumann"})
    # Plain bubbles vanish at the vertices, which leaves I_H Λ there.
    at_vertices = ref.bubbles(problem, 2, 1)[[0, 4, 9], :, 0]
    assert_allclose(at_vertices, np.array([[0, 0], [4, 5], [0, 9]]) / 9, atol=1e-14)


@pytest.mark.parametrize(("dimension", "degree"), [(1, 0), (1, 2), (2, 2), (3, 1)])
def test_bubble_equals_generalized(dimension: int, degree: int) -> None:
    arguments = (rough_problem(dimension), MESHES[dimension][1], degree, 1, 1)
    generalized = ref.basis(*arguments, "generalized")
    assert_allclose(ref.basis(*arguments, "bubble"), generalized, atol=1e-10)
    assert np.abs(ref.basis(*arguments, "naive") - generalized).max() > 1e-3


@pytest.mark.parametrize("localization", ["naive", "generalized", "bubble"])
def test_ideal_basis_is_orthogonal_to_the_kernel(localization: str) -> None:
    problem = rough_problem(2)
    functions = ref.basis(problem, (4, 3), 1, math.inf, 0, localization)
    tests = kernel(problem, (4, 3), 1, np.ones(problem.node_count))
    products = tests.T @ problem.stiffness @ functions.reshape(problem.node_count, -1)
    assert_allclose(products, 0, atol=1e-10)


def test_enrichments_stay_on_the_patch() -> None:
    problem = rough_problem(2)
    levels = ref.basis(problem, (4, 3), 1, 1, 2, "generalized")[:, :, 9, 0]
    patch = np.zeros(problem.nodes)
    patch[9:, :8] = 1  # includes the nodes on the absorbing and Neumann faces
    assert levels[patch.ravel() == 0, 0].any()
    assert_levels(problem, kernel(problem, (4, 3), 1, patch), levels, None)


def test_patch_solves_give_the_naive_basis() -> None:
    problem = rough_problem(2)
    functions = ref.basis(problem, (4, 3), 1, 1, 0, "naive")[:, 0]
    solutions = ref.patch_solves(problem, (4, 3), 1, 1)
    assert [solution.element for solution in solutions] == list(range(12))
    ((element, nodes, values),) = ref.patch_solves(problem, (4, 3), 1, 1, elements=[7])
    assert element == 7
    assert_allclose(values, functions[nodes, 7], atol=1e-12)
    assert not np.delete(functions[:, 7], nodes, axis=0).any()


def test_source_functions_solve_their_patch_problem() -> None:
    problem = rough_problem(2)
    load = np.zeros(problem.nodes)
    load[4, 2] = 1  # on the edge between two elements, so the patch is 3 by 2 elements
    patch = np.zeros(problem.nodes)
    patch[:12, :8] = 1
    levels = ref.source_functions(problem, (4, 3), 1, 1, 2, load.ravel())
    assert_levels(problem, kernel(problem, (4, 3), 1, patch), levels, load.ravel())


def test_source_function_makes_the_ideal_method_exact() -> None:
    problem = rough_problem(2)
    load = problem.point_load((0.43, 0.31))
    functions = ref.basis(problem, (4, 3), 1, math.inf, 0, "naive").reshape(problem.node_count, -1)
    response = ref.source_functions(problem, (4, 3), 1, math.inf, 0, load)
    # A tiny function must survive, and repeated ones must do no harm.
    u = ref.solve_elliptic(problem, np.hstack([functions, 1e-20 * response, functions]), load)
    assert_allclose(u, ref.solve_elliptic(problem, None, load), atol=1e-11)


def test_face_functions_solve_their_patch_problem() -> None:
    problem = rough_problem(2)
    functions = ref.face_functions(problem, (4, 3), 1, 1, 1).reshape(-1, 3, 2, 2)
    # The linear polynomial on the face x = 1 of the corner element, which spans 4 cells in y.
    mu = 3**0.5 * np.linspace(-1, 1, 5)
    impedance = np.sqrt(problem.density * problem.coefficient[:, 0, 0]).reshape(problem.cells)
    edge_mass = problem.spacing[1] / 6 * np.array([[2, 1], [1, 2]])
    load, patch = np.zeros(problem.nodes), np.zeros(problem.nodes)
    for cell in range(4):
        load[-1, cell : cell + 2] += impedance[-1, cell] * edge_mass @ mu[cell : cell + 2]
    patch[9:, :8] = 1
    assert_levels(problem, kernel(problem, (4, 3), 1, patch), functions[:, 0, :, 1], load.ravel())


@pytest.mark.parametrize(("dimension", "count"), [(1, 1), (3, (4 + 6) * 4)])
def test_one_face_function_per_face_polynomial_and_level(dimension: int, count: int) -> None:
    functions = ref.face_functions(rough_problem(dimension), MESHES[dimension][1], 1, 1, 1)
    assert functions.shape[1] == np.linalg.matrix_rank(functions) == 2 * count


@pytest.mark.parametrize("equation", ["wave", "heat"])
@pytest.mark.parametrize("functions", [None, np.tri(4)[:, 1:]], ids=["sparse", "dense"])
def test_rodas5p_has_order_five(equation: str, functions: Array | None) -> None:
    problem = ref.Problem(
        (6.0,), [1.0, 0.5, 2.0], [2.0, 1.0, 3.0], {"x+": "absorbing"}, damping=[0.1, 0.5, 0.2]
    )
    shape = np.array([0.0, 1.0, -0.5, 2.0])
    M, C, K = (matrix @ shape for matrix in (problem.mass, problem.damping, problem.stiffness))
    # The exact solution is shape times the real part of exp(z t).
    z, t_end = -0.3 + 2j, 1.01  # no step size divides t_end
    amplitude = z**2 * M + z * C + K if equation == "wave" else z * M + K
    signals = (
        lambda t: np.real(amplitude * np.exp(z * t)),
        lambda t: np.real(amplitude * z * np.exp(z * t)),
    )

    def error(dt: float) -> float:
        if equation == "heat":
            u = ref.solve_heat(problem, functions, *signals, t_end, dt, shape)
            return problem.l2_norm(u - shape * np.exp(z * t_end).real)
        u, v = ref.solve_wave(problem, functions, *signals, t_end, dt, shape, z.real * shape)
        return problem.l2_norm(u - shape * np.exp(z * t_end).real) + problem.l2_norm(
            v - shape * (z * np.exp(z * t_end)).real
        )

    coarse_error, fine_error = error(1 / 16), error(1 / 32)
    assert math.log2(coarse_error / fine_error) == pytest.approx(5, abs=0.2)
    assert fine_error < 1e-9


@pytest.mark.parametrize("condition", ["dirichlet", "absorbing"])
def test_initial_values_are_projections(condition: str) -> None:
    problem = rough_problem(1, {"x-": condition, "x+": condition})
    functions = ref.basis(problem, 5, 1, 1, 0, "generalized").reshape(problem.node_count, -1)
    start, zero = nodal(problem, lambda x: x * (1 - x) ** 2), np.zeros(problem.node_count)
    arguments = (problem, functions, lambda t: zero, lambda t: zero, 0.0, 0.1)
    u, v = ref.solve_wave(*arguments, start, start)
    assert_allclose(functions.T @ problem.stiffness @ (u - start), 0, atol=1e-11)
    assert_allclose(functions.T @ problem.mass @ (v - start), 0, atol=1e-13)
    assert_allclose(ref.solve_heat(*arguments, start), v, atol=1e-13)
    if condition == "absorbing":
        assert_allclose((problem.mass @ (u - start)).sum(), 0, atol=1e-13)
