"""A space's basis and matrices, and spaces of a user's own."""

import ast
import re
import pickle
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import holod_jl as hl
from holod_jl import reference
from support import ROOT, designs, distance, plain_problem, relative, rough_medium, tiny_spaces

pytestmark = tiny_spaces


@pytest.mark.parametrize("ndim", [1, 2, 3])
@settings(max_examples=5)
@given(data=st.data())
def test_the_matrices_are_those_of_the_basis(ndim, data):
    medium, options = data.draw(designs(ndim))
    problem, rng, lod = (
        plain_problem(medium),
        np.random.default_rng(0),
        hl.MultiscaleSpace(medium, **options),
    )
    for space in lod, hl.FineSpace(medium), hl.GalerkinSpace(medium, lod.basis):
        basis = space.basis.tocsc()
        x, y = rng.standard_normal(space.dimension), rng.standard_normal((problem.node_count, 2))
        assert distance(space.basis @ x, basis @ x) < 1e-12
        assert distance(space.basis.T @ y, basis.T @ y) < 1e-11
        assert distance(space.basis.T @ y[:, 0], basis.T @ y[:, 0]) < 1e-11
        assert (space.damping is None) == (not medium.damped)
        for name in ("mass", "damping", "stiffness")[:: 2 - medium.damped]:
            fine = getattr(problem, name)
            exact = (basis.T @ fine @ basis).toarray()
            size = np.sqrt(abs(exact.diagonal()) + 1e-5 * abs(fine).max() * (basis**2).sum(axis=0))
            assert (
                abs(getattr(space, name).toarray() - exact) <= 1e-9 * np.outer(size, size)
            ).all()
    which = np.subtract(lod.coarse, 1).tolist(), lod.degree, lod.enrichment
    column = lod.basis.tocsc()[:, [lod.basis_index(*which)]].toarray()
    assert distance(lod.basis_function(*which).values, column) < 1e-12


@pytest.mark.parametrize("form", ["dense", "sparse", "dependent"])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "absorbing"])
def test_every_solver_takes_a_galerkin_space(boundary, form):
    medium = rough_medium((60, 48), boundary=boundary)
    lod = hl.MultiscaleSpace(medium, (15, 12), 0, 1, 1, "naive")
    columns = lod.basis.tocsc()
    if form == "dependent":
        mixed = columns @ sparse.eye_array(lod.dimension, 50, k=-1) + 1e-13 * columns[:, :50]
        columns = sparse.hstack([1e30 * columns, 1e-30 * mixed, 0 * columns[:, :1]])
    own = hl.GalerkinSpace(medium, columns if form != "dense" else columns.toarray())
    assert own.dimension == columns.shape[1] and np.isnan(own.error_estimate)
    wavy = hl.Source(lambda x, y: np.cos(np.pi * x), hl.ricker(1.5))
    shot = hl.PointSource((0.3, 0.4), hl.ricker(1.5), correct=False)
    solvers = [
        lambda s: hl.solve_elliptic(s, wavy.shape),
        lambda s: hl.solve_wave(s, shot, 1.5, rtol=1e-9).u,
        lambda s: hl.solve_wave(s, wavy, dt=0.02, reduce=False).u,
        lambda s: hl.solve_shots(pickle.loads(pickle.dumps(s)), [shot, wavy], 1.5)[0].u,
        lambda s: hl.solve_heat(s, wavy, u0=wavy.shape, method="exponential").u,
    ]
    for solve in solvers[: 5 - medium.damped]:
        assert relative(solve(own), solve(lod)) < 1e-6


def test_a_point_source_that_a_galerkin_space_cannot_hold_is_reported():
    medium = rough_medium((32, 32))
    space = hl.GalerkinSpace(medium, hl.MultiscaleSpace(medium, 4).basis)
    with pytest.warns(hl.AccuracyWarning, match="Add that response to the basis"):
        hl.solve_elliptic(space, hl.PointSource((0.3, 0.4)))


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (np.ones((3, 25)), r"expected \(25, functions\).*\.T"),
        (sparse.eye_array(9), "a row for every node"),
        (np.ones((25, 2)), "column 0 .* on a Dirichlet face"),
        (np.zeros((25, 2)), "no function that is not zero"),
        (np.full((25, 2), np.nan), "finite"),
    ],
)
def test_a_wrong_basis(basis, message):
    with pytest.raises(ValueError, match=message):
        hl.GalerkinSpace(rough_medium((4, 4)), basis)


def test_a_space_needs_only_the_public_interface():
    class Halved(hl.Space):
        """The fine space again, with each function halved."""

        def __init__(self, fine):
            super().__init__(fine.medium)
            self.own = hl.GalerkinSpace(fine.medium, fine.basis)

        dimension = property(lambda self: self.own.dimension)

        def system(self, regularisation):
            return self.own.system(regularisation)

        def restrict(self, loads):
            return self.own.restrict(loads)

        def expand(self, coefficients, source_functions=None):
            return self.own.expand(coefficients)

    fine = hl.FineSpace(rough_medium((9, 8)))
    assert relative(*(hl.solve_heat(s, 1.0).u for s in (Halved(fine), fine))) < 1e-9
    assert distance(Halved(fine).basis.tocsc().toarray(), fine.basis.tocsc().toarray() / 2) == 0
    for path in (ROOT / "python" / "holod_jl" / "solvers").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and "space" in ast.unparse(node.value).lower():
                assert not re.match("_[a-z]", node.attr), (path.name, node.attr)


@pytest.mark.parametrize("localization", ["naive", "generalized", "bubble"])
def test_patches_of_another_shape(localization):
    """Diamonds lie between the squares of one and two layers, in support and in accuracy."""
    medium = rough_medium((35, 35))
    problem, exact = plain_problem(medium), hl.solve_elliptic(hl.FineSpace(medium), 1.0)

    def diamond(element, other):
        return np.abs(np.subtract(element, other)).sum() <= 2

    choices = (1, None), (2, diamond), (2, None)
    bases = [
        reference.basis(problem, 7, 1, n, 0, localization, patch_shape=shape)
        for n, shape in choices
    ]
    assert [np.count_nonzero(basis[:, 0, 24, 1]) for basis in bases] == [
        14**2,
        14**2 + 4 * 20,
        24**2,
    ]
    errors = [
        relative(hl.solve_elliptic(hl.GalerkinSpace(medium, basis), 1.0), exact) for basis in bases
    ]
    assert errors[0] > errors[1] > errors[2]
    moments = reference.moments(problem, 7, 1) @ bases[1].reshape(problem.node_count, -1)
    assert abs(moments - np.eye(len(moments))).max() < 1e-12


def test_the_example_of_another_quasi_interpolation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = runpy.run_path(str(ROOT / "examples" / "quasi_interpolation.py"))
    plt.close("all")
    naive, paper, oswald = (errors[-1] for errors in example["errors"].values())
    assert max(paper, oswald) < naive / 5 and abs(oswald / paper - 1) > 1e-3
    generalized, bubble = (
        reference.basis(example["problem"], 8, 1, 2, 0, name, quasi_interpolation=example["oswald"])
        for name in ("generalized", "bubble")
    )
    assert distance(generalized, bubble) < 1e-10
