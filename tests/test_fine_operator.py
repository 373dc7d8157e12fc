"""The operator that is never assembled, the numbering of unknowns, and the quadratures."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import holod_jl as hl
from holod_jl.backends import get_backend
from holod_jl.fem.dofs import Dofs
from holod_jl.linalg.cell_operator import CellOperator
from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import Dissection
from support import ROOT, designs, distance, plain_problem, rate, tiny_spaces

QUADRATURES = "exact", "lumped", "blended"


def cell_by_cell(operator, x):
    """The product as it is defined."""
    nodal, d = x.reshape(*operator.nodes, -1), len(operator.cells)
    corners = list(itertools.product((slice(-1), slice(1, None)), repeat=d))
    local = np.concatenate([nodal[corner] for corner in corners], axis=-1)
    pairs = zip(operator.values, operator.matrices, strict=True)
    images = sum(values[..., None] * (local @ matrix.T) for values, matrix in pairs)
    product = np.zeros(nodal.shape)
    for corner, image in zip(corners, np.split(images, 2**d, axis=-1), strict=True):
        product[corner] += image
    return product.ravel()


def random_operator(cells, components):
    rng, size = np.random.default_rng(0), components * 2 ** len(cells)
    values = rng.random((2, *cells)) * (rng.random(cells) < 0.8)
    operator = CellOperator(values=values, matrices=rng.normal(size=(2, size, size)))
    return operator, rng.normal(size=math.prod(operator.nodes) * components)


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.booleans())
def test_every_form_of_a_cell_operator_is_the_sum_over_its_cells(cells, coupled):
    operator, x = random_operator(cells, 3 if coupled and len(cells) == 3 else 1)
    exact, matrix = cell_by_cell(operator, x), operator.matrix()
    assert (operator @ x.astype(np.float32)).dtype == np.float32
    for product, tolerance in [
        (operator @ x, 1e-13),
        (operator @ x.astype(np.float32), 1e-5),
        ((operator @ sparse.csc_array(x[:, None])).toarray()[:, 0], 1e-13),
        (matrix @ x, 1e-13),
    ]:
        assert product == pytest.approx(exact, abs=tolerance * abs(exact).max(), rel=0)
    assert operator.diagonal() == pytest.approx(matrix.diagonal(), abs=1e-13)


@pytest.mark.parametrize("cells", [(200_000,), (410, 400), (15, 100, 110)], ids=str)
def test_threads_and_tiles_meet_without_a_seam(cells, monkeypatch):
    monkeypatch.setattr("holod_jl.linalg.stencil.thread_count", lambda: 3)
    operator, x = random_operator(cells, 1)
    assert abs(operator @ x - cell_by_cell(operator, x)).max() < 1e-12


@pytest.mark.parametrize("cells", [(1, 1, 1), (3, 2, 5), (15, 100, 110)], ids=str)
def test_a_mirrored_network_is_summed_in_one_term_for_each_coefficient(cells):
    operator, x = random_operator(cells, 1)
    conductances = operator.matrices[:, 0].copy()
    conductances[:, 0] -= conductances.sum(axis=1)
    operator = CellOperator(operator.values, conductances[:, np.bitwise_xor(*np.indices((8, 8)))])
    assert [term.network for term in operator.stencil(np.float32).terms[0]] == [True, True]
    assert abs(operator @ x - cell_by_cell(operator, x)).max() < 1e-12
    assert not (operator @ np.full(len(x), np.pi, np.float32)).any()


@given(st.integers(1, 3).flatmap(designs))
def test_the_fine_operator_is_the_references(design):
    problem, fine = plain_problem(design[0]), hl.FineSpace(design[0]).fine
    x = np.random.default_rng(0).normal(size=(problem.node_count, 2))
    matrix = 2 * problem.mass + 3 * problem.damping + 5 * problem.stiffness
    assert distance(fine.apply(hl.Weights(2, 3, 5), x), matrix @ x) < 1e-12
    assert distance(fine.diagonal(hl.Weights(2, 3, 5)), matrix.diagonal()) < 1e-12


@pytest.mark.parametrize("periodic", [(0,), (0, 1)])
def test_two_coupled_components_on_a_periodic_grid(periodic):
    """(K + M) ⊗ B has the eigenvectors cos(2πx) b, for the eigenvectors b of B."""
    cells, coupling = (12, 6), np.array([[2.0, 1.0], [1.0, 2.0]])
    local = get_backend("numpy").cell_matrices((1 / 12, 1 / 6))
    matrix = np.kron(local.mass + np.trace(local.gradients), coupling)
    operator = CellOperator(values=np.ones((1, *cells)), matrices=matrix[None])
    dofs = Dofs(held=np.zeros((13, 7, 2), bool), periodic=periodic)
    assert dofs.size == 2 * 12 * (8 - len(periodic))
    wave = np.cos(np.pi * np.arange(13) / 6)[:, None, None] * np.ones((7, 2))
    mass = CellOperator(values=operator.values, matrices=np.kron(local.mass, np.eye(2))[None])
    load = dofs.restrict(sparse.csc_array((mass @ wave.ravel())[:, None])).toarray()
    plan = Dissection(dofs.cell_unknowns, dofs.size)
    found = dofs.expand(Cholesky(plan, assembled=[dofs.galerkin(operator.matrix())])(load))
    c = math.cos(math.pi / 6)
    assert distance(found, wave / (3 * (1 + 6 * 12**2 * (1 - c) / (2 + c)))) < 1e-12


@pytest.mark.parametrize("direction", [(1,), (1, 0), (1, 1), (2, 1), (1, 1, 1), (3, 2, 1)], ids=str)
def test_the_order_of_the_phase_error(backend, direction):
    """cos(k · x) along each axis is a mode of a free box, whose exact frequency is |k|."""
    k, counts = np.pi * np.array(direction), np.array([12, 24])

    def error(cells, quadrature):
        local = get_backend(backend, quadrature).cell_matrices((1 / cells,) * len(k))
        wave = np.exp(1j * np.array(list(np.ndindex((2,) * len(k)))) @ k / cells)
        stiffness, mass = (wave.conj() @ a @ wave for a in (np.trace(local.gradients), local.mass))
        return math.sqrt((stiffness / mass).real) / np.linalg.norm(k) - 1

    for quadrature, order in zip(QUADRATURES, (2, 2, 4), strict=True):
        errors = np.array([error(n, quadrature) for n in counts])
        assert rate(1 / counts, abs(errors)) == pytest.approx(order, abs=0.1)
    assert errors[-1] == pytest.approx(-(k**6).sum() / (k @ k) / 24**4 / 480, rel=0.01)


@pytest.mark.parametrize("quadrature", QUADRATURES[1:])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_backend_assembles_with_the_quadrature(backend, ndim, quadrature):
    """The lumped rule is the trapezoidal one, and in 1D the blended mass is the mean of both."""
    rng, spacing = np.random.default_rng(0), (0.2, 0.5, 0.15)[:ndim]
    weight = rng.uniform(0.5, 2, (4, 3, 2)[:ndim])
    tensor = rng.uniform(0.5, 2, (*weight.shape, ndim, ndim))
    ours, plain = get_backend(backend, quadrature), get_backend("numpy", quadrature)
    for form, values in ("mass", weight), ("stiffness", tensor + tensor.mT):
        found, exact = (getattr(one, form)(spacing, values).toarray() for one in (ours, plain))
        assert distance(found, exact) < 1e-12
    mass, exact = (one.mass(spacing, weight).toarray() for one in (ours, get_backend("numpy")))
    lumped = np.diag(exact.sum(axis=1))
    assert distance(mass.sum(axis=1), exact.sum(axis=1)) < 1e-13
    if quadrature == "lumped" or ndim == 1:
        assert distance(mass, lumped if quadrature == "lumped" else (lumped + exact) / 2) < 1e-13


@pytest.mark.parametrize("quadrature", QUADRATURES[1:])
def test_reduced_spaces_follow_the_fine_grid_of_their_quadrature(backend, quadrature):
    coefficient = np.random.default_rng(0).uniform(0.5, 1, (24, 24))
    shot = hl.PointSource((0.4, 0.5), hl.ricker(1))
    medium, other = (
        hl.Medium(hl.Grid((24, 24), quadrature=q), coefficient) for q in (quadrature, "exact")
    )
    options = {"receivers": (0.7, 0.3), "dt": 0.02, "times": np.linspace(0, 3, 60)}
    fine, far, *reduced = (
        hl.solve_wave(space, shot, 3.0, **options).traces
        for space in [
            hl.FineSpace(medium),
            hl.FineSpace(other),
            hl.SkeletonSpace(medium, 2.5, 1e-3, backend=backend),
            hl.MultiscaleSpace(medium, 4, 2, 3, backend=backend),
        ]
    )
    assert max(distance(own, fine) for own in reduced) < 1e-3 < distance(far, fine) / 5


@tiny_spaces
def test_format_version_3_still_opens(tmp_path):
    """Never write the fixture again."""
    stored = hl.load_space(ROOT / "tests" / "fixtures" / "format-3.holod")
    medium = hl.Medium(hl.Grid((9, 6), quadrature="blended"), 1 + np.indices((9, 6)).sum(axis=0))
    fresh = hl.MultiscaleSpace(medium, (3, 2), 0, 1, 1)
    assert stored.medium.fingerprint == medium.fingerprint
    assert distance(*(hl.solve_heat(space, 1.0).u.values for space in (stored, fresh))) < 1e-10
    fresh.save(tmp_path / "space")
    assert (tmp_path / "space").read_bytes()[8] == 3


def test_an_unknown_quadrature_is_named():
    with pytest.raises(ValueError, match=r"quadrature.*blended"):
        hl.Grid(4, quadrature="blend")
