"""What an analyst builds from patches: against the saddle point, and against the paper's space."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import holod_jl as hl
from support import designs, distance, plain_problem, rough_medium, tiny_spaces


@given(st.integers(1, 2).flatmap(designs), st.integers(0, 2), st.integers(0, 99))
def test_it_solves_the_saddle_point_problem(design, layers, seed):
    medium, options = design
    coarse, rng, problem = options["coarse"], np.random.default_rng(seed), plain_problem(medium)
    solver = hl.PatchSolver(medium, coarse, options["degree"])
    element = tuple(rng.integers(0, coarse).tolist())
    means = solver.project(sparse.eye_array(problem.node_count))
    near = (layers >= abs(np.indices(coarse).T - element).T).all(axis=0).ravel()
    rows = near.repeat(len(means) // len(near))
    inside = np.intersect1d(problem.free, np.flatnonzero(~means[~rows].any(axis=0)))
    moments, loads = rng.normal(size=(len(means), 2)), rng.normal(size=(problem.node_count, 2))

    b, k = means[rows][:, inside], problem.stiffness[inside][:, inside].toarray()
    saddle = np.block([[k, b.T], [b, np.zeros((len(b), len(b)))]])
    exact = np.zeros(loads.shape)
    exact[inside] = linalg.solve(saddle, np.vstack([loads[inside], moments[rows]]))[: len(inside)]
    found = solver.solve(element, layers, moments=moments, loads=loads)
    assert distance(found.toarray(), exact) < 1e-9


def naive_space(medium, coarse, degree, layers, enrichment, localization):
    solver, mass = hl.PatchSolver(medium, coarse, degree), hl.FineSpace(medium).fine.mass
    columns = []
    for element in np.ndindex(coarse):
        columns.append(solver.solve(element, layers, moments=solver.polynomials(element)))
        for _ in range(enrichment):
            columns.append(solver.solve(element, layers, loads=-mass @ columns[-1]))
    return hl.GalerkinSpace(medium, sparse.hstack(columns))


@tiny_spaces
@pytest.mark.parametrize(("cells", "coarse"), [(128, [4, 8]), ((16, 20), [2, 3])])
def test_a_study_of_the_method_rebuilt_from_patches_is_that_of_the_method(cells, coarse):
    arguments = rough_medium(cells), hl.Source(1.0, np.sin), coarse, 1, [1, math.inf], 1, "naive"
    own, built_in = (hl.convergence_study(*arguments, space=s) for s in (naive_space, None))
    assert own.column("energy_error") == pytest.approx(built_in.column("energy_error"), rel=1e-4)
    assert own.column("dimension").tolist() == built_in.column("dimension").tolist()


def test_the_three_dimensional_function_is_the_spaces(backend):
    medium = rough_medium((9, 7, 6))
    solver = hl.PatchSolver(medium, (3, 2, 2), 1, backend)
    with pytest.warns(hl.AccuracyWarning, match="localization"):
        space = hl.MultiscaleSpace(medium, (3, 2, 2), 1, 1, 0, "naive")
    found = solver.solve((0, 1, 0), 1, moments=solver.polynomials((0, 1, 0)))[:, [5]].toarray()
    exact = space.basis_function((0, 1, 0), (1, 0, 1)).values
    assert distance(found / abs(found).max(), exact / abs(exact).max()) < 1e-10


@pytest.mark.parametrize(
    ("element", "layers", "data", "message"),
    [
        (4, 1, {"loads": np.ones(33)}, "element must be below"),
        (0, -1, {"loads": np.ones(33)}, "layers"),
        (0, 1, {}, "give moments, loads or both"),
        (0, 1, {"loads": np.ones(32)}, "33 rows"),
        (0, 1, {"loads": np.ones(33) * 1j}, "real columns"),
        (0, 1, {"moments": np.full(8, np.nan)}, "finite"),
        (0, 1, {"moments": np.ones((8, 2)), "loads": np.ones(33)}, "2 columns and loads 1"),
    ],
)
def test_bad_patches(element, layers, data, message):
    with pytest.raises(ValueError, match=message):
        hl.PatchSolver(rough_medium(32), 4).solve(element, layers, **data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": "mine"}, "must be a function"),
        ({"space": naive_space, "checkpoint": "never.jsonl"}, "leave out checkpoint"),
        ({"space": lambda medium, **_: medium}, "space must be a FineSpace"),
        ({"space": lambda _, **__: hl.FineSpace(rough_medium(32, 1))}, "another medium"),
    ],
)
def test_bad_studies(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hl.convergence_study(rough_medium(32), 1.0, 4, equation="elliptic", **options)
