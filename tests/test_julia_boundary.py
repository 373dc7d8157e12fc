"""The Python half of the Julia backend, for machines without Julia. SciPy stands in for it."""

import math
import multiprocessing
import pickle
from concurrent import futures
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, sparse

import holod_jl as hl
from holod_jl import reference
from holod_jl.backends import JuliaBackendError, julia_backend
from holod_jl.backends.julia_arrays import c_corners, nodal_array, nodal_matrix, to_triplets
from holod_jl.backends.numpy_backend import NumpyBackend
from holod_jl.backends.scaling import ScaledProblem
from holod_jl.backends.self_check import differences_from_numpy
from holod_jl.cli import main
from holod_jl.linalg.systems import ModalSystem
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.problem import InitialValueProblem
from support import FACES, as_posed, distance, full_tensor, relative, rough_medium, tiny_spaces

pytestmark = as_posed


def test_julias_node_numbers_become_c_order():
    """On 3 × 4 × 2 nodes, (i, j, k) is 1 + i + 3j + 12k in Julia and 8i + 2j + k here."""
    cells = (2, 3, 1)
    matrix = nodal_matrix(([2, 4, 24, 5], [13, 1, 23, 6], [1.5, 2.5, 3.5, 0.0]), cells)
    assert dict(matrix.todok().items()) == {(8, 1): 1.5, (2, 0): 2.5, (23, 15): 3.5}
    vector, (i, j, k) = np.arange(1.0, 25), np.indices((3, 4, 2))
    values = nodal_array(vector, cells)
    assert np.array_equal(values, 1 + i + 3 * j + 12 * k)
    assert values.flags.c_contiguous and not np.shares_memory(values, vector)


def test_triplets_count_from_one():
    rows, columns, values = to_triplets(sparse.csr_array([[0, 2], [0, 0], [3, 4]]))
    assert (rows.tolist(), columns.tolist(), values.tolist()) == ([1, 3, 3], [2, 1, 2], [2, 3, 4])
    assert (rows.dtype, columns.dtype, values.dtype) == (np.int64, np.int64, np.float64)


def test_julias_corners_become_c_order():
    matrices = np.arange(32).reshape(4, 4, 2)
    assert c_corners(matrices, 2)[1, 1].tolist() == matrices[2, [0, 2, 1, 3], 1].tolist()


@pytest.mark.parametrize("order", [1, 2])
def test_the_scaled_problem_has_no_units(order):
    def scaled(second, metre, basis):
        mass, stiffness = basis**2 * [2, 3] * second**order, basis**2 * [5, 70]
        root = second**0.5 * basis[:, None] if order == 2 else None
        problem = InitialValueProblem(
            ModalSystem(mass, stiffness, root),
            metre * basis[:, None] * [[1], [-2]],
            Forcing(second * np.array([0, 0.5, 2]), np.arange(32.0).reshape(2, 16, 1)),
            metre * np.array([[1, 2], [3 / second, 4 / second]])[:order] / basis,
            second * np.array([0.3, 2]),
            8 / second,
        )
        return ScaledProblem.of(problem, 0.1 * second)

    first, second = scaled(1, 1, np.ones(2)), scaled(1e-7, 1e12, np.array([1e-9, 1e4]))
    for name in ("mass", "stiffness", "loads", "initial", "times", "dt", "damping")[: 5 + order]:
        a, b = (getattr(problem, name) for problem in (first, second))
        assert abs(np.max(abs(a - b))) <= 1e-13 * np.max(abs(a)), name
    assert second.mass.diagonal() == pytest.approx(1)
    assert second.times[-1] == second.forcing.edges[-1] == 1


def free_faces(spacing):
    return dict.fromkeys(FACES[: 2 * len(spacing)], "neumann")


class SciPyStandIn:
    """Not Julia: what the docstrings in julia/src promise, with time integrated accurately."""

    def __call__(self, function, *arguments, **keywords):
        return getattr(self, function.rstrip("!"))(*arguments, **keywords)

    def x_fastest(self, matrix, problem):
        order = problem.with_components(
            np.arange(np.prod(problem.nodes)).reshape(problem.nodes).T.ravel()
        )
        return matrix[order][:, order]

    def stiffness_matrix(self, spacing, coefficient, quadrature):
        assert quadrature == "exact"
        size = np.multiply(spacing, coefficient.shape[: len(spacing)])
        problem = reference.Problem(size, coefficient, None, free_faces(spacing))
        return self.x_fastest(problem.stiffness, problem)

    def elastic_matrix(self, spacing, stiffness, quadrature):
        assert quadrature == "exact"
        size = np.multiply(spacing, stiffness.shape[: len(spacing)])
        problem = reference.Problem(size, full_tensor(stiffness), None, free_faces(spacing))
        return self.x_fastest(problem.stiffness, problem)

    def mass_matrix(self, spacing, weight, quadrature):
        assert quadrature == "exact"
        problem = reference.Problem(
            np.multiply(spacing, weight.shape), weight, weight, free_faces(spacing)
        )
        return self.x_fastest(problem.mass, problem)

    def load_vector(self, spacing, values):
        return NumpyBackend().load(spacing[::-1], values.T).ravel()

    def to_triplets(self, matrix):
        entries = matrix.tocoo()
        return entries.row + 1, entries.col + 1, entries.data

    def from_triplets(self, rows, columns, values, n):
        return sparse.coo_array((values, (rows - 1, columns - 1)), shape=(n, n)).toarray()

    def legendre_signal(self, edges, coefficients):
        return lambda t: Forcing(edges, coefficients)(np.array([t]))[0]

    def cell_stiffness(self, spacing, row, rule):
        return np.dstack([self.stiffness_matrix(spacing, own[None], rule).toarray() for own in row])

    def cell_mass(self, spacing, row, rule):
        return np.dstack([self.mass_matrix(spacing, own[None], rule).toarray() for own in row])

    def Equation(self, order, m, c, k, loads, g, memory):
        assert not memory  # test_backend_contract.py takes those to Julia itself

        def slope(t, y):
            u, v = y[: len(m)], y[len(m) :]
            force = loads @ g(t) - k @ u - (0 if c is None else c @ v)
            return np.concatenate([v, np.linalg.solve(m, force)])

        return slope

    def Trajectory(self, slope, y0, times, **options):
        return list(self.motion(slope, y0, times).T)

    def advance(self, states, most, seconds):
        return states.pop(0)[:, None]

    def progress(self, states):
        return 1.0, 0, 0

    def motion(self, slope, y0, times):
        span = 0, times[-1]
        return integrate.solve_ivp(slope, span, y0, "DOP853", times, rtol=1e-11, atol=1e-12).y

    def versions(self):
        return "a stand-in"


@pytest.fixture
def stand_in(monkeypatch):
    """Makes backend="julia" reach the stand-in."""
    monkeypatch.setattr(julia_backend, "call", SciPyStandIn())
    monkeypatch.setattr(julia_backend, "require_setup", str)
    monkeypatch.setattr(julia_backend, "_cell_matrices", julia_backend._cell_matrices.__wrapped__)


@tiny_spaces
@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("reduce", [True, False])
@pytest.mark.parametrize("source", [None, lambda x, y, t: x * np.exp(t) + y**2 * t])
@pytest.mark.parametrize("equation", ["neumann", "absorbing", "heat"])
def test_the_packed_problem_has_the_same_solution(equation, source, reduce):
    medium = rough_medium((9, 6), boundary={"x+": equation.replace("heat", "neumann")})
    solve = hl.solve_heat if equation == "heat" else hl.solve_wave
    options = {"u0": lambda x, y: x * np.sin(np.pi * y), "times": [0, 0.11, 0.4]}
    packed, exact = (
        solve(hl.MultiscaleSpace(medium, (3, 2), 0, 1, 0, backend=backend), source, 0.4, **options)
        for backend, options in [
            ("julia", options | {"reduce": reduce}),
            ("numpy", options | {"method": "exponential"}),
        ]
    )
    for result, expected in zip(packed.snapshots, exact.snapshots, strict=True):
        assert relative(result.u, expected.u) < 1e-8
    if equation != "heat":
        assert distance(packed.v.values, exact.v.values) < 1e-8


@pytest.mark.usefixtures("stand_in")
def test_an_overflow_is_an_error(monkeypatch):
    monkeypatch.setattr(SciPyStandIn, "motion", lambda _, f, y0, t: np.full((len(y0), 1), math.inf))
    with pytest.raises(JuliaBackendError, match="not finite"):
        hl.solve_wave(hl.FineSpace(rough_medium(4), backend="julia"), 1.0)


@pytest.mark.usefixtures("stand_in")
def test_the_check_tells_exact_integration_from_the_named_methods(capsys):
    assert main(["julia", "check"]) == 1
    versions, message = capsys.readouterr()
    assert "RKN4 differs by" in message and "heat by Rodas5P" in message and "stand-in" in versions
    assert not any(word in message for word in ("matrix", "load", "adaptive"))


@pytest.mark.parametrize(
    ("method", "fault", "named"),
    [
        (
            "stiffness",
            lambda f, h, a, *p: f(h, a.mT if a.ndim == 4 else a, *p),
            ["of a tensor differs"],
        ),
        ("mass", lambda f, h, w: f(h[::-1], w.T), ["mass matrix differs"]),
        ("load", lambda f, h, v: f(h, v).T, ["load vector has shape (3, 4), not (4, 3)"]),
        ("load", lambda f, h, v: f(h, v) * math.nan, ["load vector differs by nan"]),
    ],
    ids=["transposed tensor", "swapped axes", "shape", "nan"],
)
def test_the_self_check_names_what_differs(method, fault, named):
    backend = NumpyBackend()
    right = getattr(backend, method)
    setattr(backend, method, lambda *arguments: fault(right, *arguments))
    found = differences_from_numpy(backend)
    assert len(found) == len(named)
    assert all(part in phrase for part, phrase in zip(named, found, strict=True))


def test_the_self_check_notices_the_velocity_first():
    class Swapped(hl.TimeStepper):
        def __init__(self, right):
            self.right = right

        def integrate(self, *arguments):
            return (state[::-1] for state in self.right.integrate(*arguments))

    backend = NumpyBackend()
    backend.steppers = {name: Swapped(one) for name, one in backend.steppers.items()}
    named, found = ["damped", "adaptive", "RKN4"], differences_from_numpy(backend)
    assert all(part in phrase for part, phrase in zip(named, found, strict=True))


@pytest.mark.usefixtures("stand_in")
def test_unpickling_a_space_does_not_reach_julia(monkeypatch):
    medium = rough_medium(24)
    kinds = (hl.FineSpace, ()), (hl.MultiscaleSpace, (2,)), (hl.SkeletonSpace, ())
    spaces = [kind(medium, *arguments, backend="julia") for kind, arguments in kinds]
    spaces.append(hl.GalerkinSpace(medium, spaces[0].basis, backend="julia"))
    data = pickle.dumps(spaces)
    monkeypatch.setattr(julia_backend, "call", lambda *_: pytest.fail("Julia was called"))
    assert [space.dimension for space in pickle.loads(data)] == [s.dimension for s in spaces]


def dask_like(threads):
    return SimpleNamespace(nthreads=lambda: threads, get_executor=None)


@pytest.mark.usefixtures("stand_in")
def test_executors_that_julia_cannot_use_are_refused_up_front():
    medium, shot = rough_medium(24), hl.PointSource(0.5, hl.ricker(1))
    refused = [futures.ThreadPoolExecutor(1), dask_like({"tcp:a": 2}), dask_like({"inproc:a": 1})]
    if "fork" in multiprocessing.get_all_start_methods():
        refused.append(futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")))
    for executor in refused:
        with pytest.raises(ValueError, match="only from the one thread"):
            hl.SkeletonSpace(medium, backend="julia", executor=executor)
        with pytest.raises(ValueError, match="only from the one thread"):
            hl.MultiscaleSpace(medium, 4, backend="julia", executor=executor)
        with pytest.raises(ValueError, match="only from the one thread"):
            hl.solve_shots(hl.FineSpace(medium, backend="julia"), [shot], executor=executor)
