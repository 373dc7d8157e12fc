"""Spaces large enough for wide patches and many rows of elements."""

import numpy as np
import pytest
from scipy import sparse

import holod_jl as hl
from holod_jl import reference
from support import distance, plain_problem, rough_medium, tiny_spaces

MIXED = {"x-": "neumann", "x+": "absorbing", "y+": "neumann"}


@tiny_spaces
@pytest.mark.parametrize(
    ("cells", "coarse", "degree", "layers", "boundary"),
    [
        ((400,), 70, 1, 5, {"x-": "neumann"}),
        ((50, 21), (12, 5), 1, 3, MIXED),
        ((13, 110), (4, 35), 0, 2, "dirichlet"),
        ((50, 19), (6, 6), 0, 2, MIXED),
        ((26, 13, 10), (6, 4, 3), 0, 2, MIXED),
    ],
)
def test_basis_corrections_and_matrices(cells, coarse, degree, layers, boundary, monkeypatch):
    monkeypatch.setattr("holod_jl.spaces.condensation.elements.thread_count", lambda: 3)
    medium = rough_medium(cells, boundary=boundary)
    problem, rng = plain_problem(medium), np.random.default_rng(0)
    space = hl.MultiscaleSpace(medium, coarse, degree, layers, 1)
    design, nodal = space._parameters, space.expand(np.eye(space.dimension))
    plain = reference.basis(problem, coarse, degree, layers, 1, "generalized")
    families = design.first_chain.reshape(-1, 1) + np.arange(design.moment_count)
    for level in (0, 1):
        assert (
            distance(nodal[:, 2 * families + level] / design.mass_scale**level, plain[:, level])
            < 1e-9
        )
    for matrix, fine in zip(
        space._matrices, (problem.mass, problem.damping, problem.stiffness), strict=True
    ):
        if matrix is not None:
            assert distance(matrix.toarray(), nodal.T @ fine @ nodal) < 1e-10

    # The last load is on two far points, so its patch encloses the others.
    points = np.full((9, len(cells)), 0.45)
    points[:, np.argmax(cells)] = rng.permutation(np.linspace(0.31, 0.72, 9))
    loads = [problem.point_load(point) for point in points]
    loads.append(loads[np.argmin(points.sum(axis=1))] + loads[np.argmax(points.sum(axis=1))])
    wanted = [reference.source_functions(problem, coarse, degree, layers, 1, f) for f in loads]
    for prepared in (False, True):
        if prepared:
            space.prepare_shots()
        corrected = space.with_sources(sparse.csc_array(np.transpose(loads)))
        fields = corrected.expand(np.eye(corrected.dimension)[:, space.dimension :])
        for own, functions in zip(np.hsplit(fields, len(loads)), wanted, strict=True):
            assert distance(own / [1, design.mass_scale], functions) < 1e-9
