"""What the solvers ask of every `Space` and of every `System`, with each quadrature."""

import numpy as np
import pytest
from scipy import linalg, sparse

import holod_jl as hl
from holod_jl.backends.numpy_backend import NumpyBackend
from holod_jl.linalg.systems import ModalSystem
from support import as_posed, distance, small_gain, tiny_spaces

pytestmark = [as_posed, tiny_spaces, small_gain]

CELLS = 20, 16
ROUNDING = 1e-8  # a skeleton space normalises nearly dependent functions, which costs digits
WEIGHTS = [hl.Weights(*w) for w in [(1, 0, 0), (0, 0, 1), (9.0, 3.0, 1.0)]]
POINTS = sparse.eye_array(21 * 17, format="csc")[:, [100, 210]]


class DenseSystem(hl.System):
    def __init__(self, matrices):
        self.matrices, self.size, self.damped = matrices, len(matrices[0]), matrices[1].any()

    def matrix(self, weights):
        return np.tensordot(weights, self.matrices, 1)


class UsersSpace(hl.Space):
    """No more than the manual asks for, with exported names only."""

    dimension = 12

    def __init__(self, medium):
        super().__init__(medium)
        self.columns = self.fine.is_free[:, None] * waves(medium)

    def system(self, regularisation):
        images = (self.fine.apply(hl.Weights(*w), self.columns) for w in np.eye(3))
        return DenseSystem(np.array([self.columns.T @ image for image in images]))

    def restrict(self, loads):
        return self.columns.T @ loads

    def expand(self, coefficients, source_functions=None):
        return self.columns @ coefficients


def waves(medium):
    x, y = np.ix_(*medium.grid.node_axes())
    pairs = np.ndindex(4, 3)
    return (
        np.array([np.sin((2 * i + 1) * x) * np.sin(np.pi * (j + 1) * y) for i, j in pairs])
        .reshape(12, -1)
        .T
    )


SPACES = {
    "fine": hl.FineSpace,
    "multiscale": lambda m: hl.MultiscaleSpace(m, (4, 3), 1, 1, 0),
    "ideal": lambda m: hl.MultiscaleSpace(m, 2, 1, np.inf, 1),
    "skeleton": lambda m: hl.SkeletonSpace(m, 1.5, coarse=(3, 2)),
    "snapshot": lambda m: hl.SnapshotSpace(m, 1.5, coarse=(3, 2)),
    "galerkin": lambda m: hl.GalerkinSpace(m, UsersSpace(m).columns),
    "user's": UsersSpace,
}


def medium_with(quadrature):
    rng, faces = np.random.default_rng(0), {"x+": "absorbing"}
    coefficient = rng.uniform(0.2, 1, (*CELLS, 2))
    grid, density = hl.Grid(CELLS, quadrature=quadrature), rng.uniform(0.5, 2, CELLS)
    return hl.Medium(grid, coefficient, density=density, boundary=faces, attenuation=0.3)


@pytest.fixture(scope="module", params=["exact", "lumped", "blended"])
def medium(request):
    return medium_with(request.param)


@pytest.fixture(scope="module", params=SPACES)
def space(request, medium):
    return SPACES[request.param](medium)


def fine_matrix(space, weights):
    fine = space.fine
    return sum(
        w * a for w, a in zip(weights, (fine.mass, fine.damping, fine.stiffness), strict=True)
    )


@pytest.mark.parametrize("enlarged", [False, True])
def test_a_space_has_the_galerkin_matrices_of_its_functions(space, enlarged):
    own = space.with_sources(POINTS) if enlarged else space
    functions = own.expand(np.eye(own.dimension))
    assert not functions[~space.fine.is_free].any()
    assert distance(own.restrict(POINTS), functions.T @ POINTS) < 1e-11
    assert distance(sparse.csr_array(own.probes(POINTS)).toarray(), POINTS.T @ functions) < 1e-11
    assert distance(own.basis.tocsc().toarray(), functions * own.scaling) < 1e-11
    for weights in [*WEIGHTS, hl.Weights(0, 1, 0)]:
        exact = functions.T @ fine_matrix(space, weights) @ functions
        assert distance(own.system(0.0).dense(weights), exact) < ROUNDING


def test_a_wave_in_a_space_is_that_of_its_matrices(space):
    """The state (u, v, sin t, cos t) follows a linear equation."""
    functions, n = space.expand(np.eye(space.dimension)), space.dimension
    m, c, k = (functions.T @ fine_matrix(space, w) @ functions for w in np.eye(3))
    load = functions.T @ NumpyBackend().load(space.medium.grid.spacing, np.ones((60, 48))).ravel()
    slope = np.zeros((2 * n + 2, 2 * n + 2))
    slope[:n, n:-2], slope[-2:, -2:] = np.eye(n), [[0, 1], [-1, 0]]
    slope[n:-2, :-1] = linalg.solve(m, np.column_stack([-k, -c, load]))
    found = hl.solve_wave(space, hl.Source(1.0, np.sin), method="exponential").u.values
    assert distance(found, functions @ linalg.expm(slope)[:n, -1]) < 1e-6


@pytest.mark.parametrize("kind", ["multiscale", "skeleton", "snapshot", "galerkin"])
def test_no_reduced_solve_assembles_a_fine_matrix(kind, monkeypatch):
    for name in "mass", "damping", "stiffness":
        refuse = property(lambda _, name=name: pytest.fail(f"the fine {name} was assembled"))
        monkeypatch.setattr(f"holod_jl.fem.fine_operator.FineOperator.{name}", refuse)
    medium = medium_with("exact")
    undamped = hl.Medium(medium.grid, medium.coefficient, boundary={"x+": hl.Robin(2.0)})
    space, shot = SPACES[kind](medium), hl.PointSource((0.4, 0.5), hl.ricker(0.5))
    start, faces = waves(medium)[:, 0].reshape(21, 17), {"x-": hl.Source(1.0, lambda t: t**4)}
    record = {"receivers": (0.7, 0.3), "times": [0.5, 1.0], "check": False}
    fields = [
        hl.solve_elliptic(space, 1.0, dirichlet={"x-": 1.0}, check=False),
        hl.solve_heat(SPACES[kind](undamped), 1.0, u0=start, check=False).u,
        hl.solve_wave(space, shot, u0=start, v0=start, dirichlet=faces, check=False).u,
        hl.solve_shots(space, [shot], 1.0, **record)[0].u,
    ]
    assert all(field.energy_norm() > 0 for field in fields)
    hl.misfit_gradient(space, [shot], 1.0, observed=[np.ones((2, 1))], **record)
    with pytest.raises(pytest.fail.Exception, match="was assembled"):
        hl.solve_elliptic(hl.FineSpace(medium), 1.0)


def check_system(system, matrices):
    """`matrices(weights)` has a dense matrix for each of two columns."""
    x = np.random.default_rng(0).normal(size=(system.size, 2))
    for weights in WEIGHTS:
        image = np.einsum("cij,jc->ic", matrices(weights), x)
        assert distance(system.apply(weights, x), image) < 1e-11
        doubled = system.apply(weights, x)
        system.add_product(weights, x, doubled)
        assert distance(doubled, 2 * image) < 1e-11
        assert distance(system.apply(weights, system.factor(weights)(image)), image) < 1e-8
    assert sorted(np.concatenate(system.chunks(2, 2, 10**6))) == [0, 1]


def check_plain_system(system):
    check_system(system, lambda weights: [system.dense(weights)] * 2)
    assert system.damped
    for weights in WEIGHTS:
        matrix, vector = system.dense(weights), np.ones(system.size)
        assert distance(matrix.T, matrix) < 1e-13
        assert distance(system.diagonal(weights), matrix.diagonal()) < 1e-13
        assert distance(system.apply(weights, vector), matrix @ vector) < 1e-11
    system.check_definite()


@pytest.mark.parametrize("enlarged", [False, True])
def test_the_system_of_a_space(space, enlarged):
    check_plain_system((space.with_sources(POINTS) if enlarged else space).system(1e-10))


def test_the_modal_system():
    mass, stiffness, *root = np.random.default_rng(0).uniform(0.5, 2, (4, 9))
    check_plain_system(ModalSystem(mass, stiffness, np.transpose(root)))


def test_each_column_of_a_separate_system_sees_only_its_own_source(space):
    both = space.with_sources(POINTS)
    owns = np.arange(space.dimension, both.dimension).reshape(2, -1)
    parts = [np.ix_(*[np.append(np.arange(space.dimension), own)] * 2) for own in owns]
    whole = both.system(1e-10)
    check_system(both.separate_system(1e-10, 2), lambda w: [whole.dense(w)[part] for part in parts])
    # A snapshot space finds a source's functions as small differences, in single precision.
    rounding = 1e-3 if isinstance(space, hl.SnapshotSpace) else 1e-11
    for i, part in enumerate(parts):
        alone = space.with_sources(POINTS[:, [i]]).system(1e-10)
        assert distance(whole.dense(WEIGHTS[2])[part], alone.dense(WEIGHTS[2])) < rounding


def test_the_contracts_reach_every_kind():
    def kinds(base):
        own = {c for c in base.__subclasses__() if c.__module__.startswith("holod_jl")}
        return own.union(*map(kinds, own))

    plain = [make(medium_with("exact")) for make in SPACES.values()]
    spaces = plain + [space.with_sources(POINTS) for space in plain]
    systems = [space.system(0.0) for space in spaces] + [ModalSystem(np.ones(1), np.ones(1))]
    systems += [space.separate_system(0.0, 2) for space in spaces[len(plain) :]]
    for base, made in (hl.Space, spaces), (hl.System, systems):
        assert kinds(base) <= {kind for one in made for kind in type(one).__mro__}
