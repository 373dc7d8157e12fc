"""Heavy inclusions and light bubbles, where elimination in series loses its digits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import holod_jl as hl
from holod_jl.spaces.skeleton import projection
from support import as_posed, distance, tiny_spaces

pytestmark = as_posed


def grains(contrast, seed):
    rng = np.random.default_rng(seed)
    density = contrast ** -rng.random((6, 6))
    return hl.Medium(hl.Grid((24, 24)), rng.uniform(0.3, 1, (24, 24)), density=density)


def mass_error(space):
    """The largest one in the mass matrix, once that has a unit diagonal."""
    functions = space.expand(np.eye(space.dimension))
    exact = functions.T @ space.fine.mass @ functions
    sizes = np.sqrt(exact.diagonal())
    return abs(
        (space.system(0.0).dense(hl.Weights(1, 0, 0)) - exact) / np.outer(sizes, sizes)
    ).max()


@tiny_spaces
@settings(max_examples=8)
@given(st.sampled_from([1e3, 1e4, 1e6]), st.integers(0, 99), st.sampled_from([None, 6.0]))
def test_the_mass_matrix_is_that_of_the_functions(contrast, seed, frequency):
    medium = grains(contrast, seed)
    assert mass_error(hl.SkeletonSpace(medium, frequency, 1e-3, coarse=3)) < 1e-3
    assert mass_error(hl.MultiscaleSpace(medium, 3, 2, 1, 1)) < 1e-6


@tiny_spaces
@pytest.mark.parametrize("soft", [1.0, 1e-3], ids=["enrichments", "modes"])
def test_products_at_the_nodes_are_those_of_the_series(soft, monkeypatch):
    coefficient = np.ones((8, 8))
    coefficient[3, 3] = soft
    medium = hl.Medium(hl.Grid((32, 32)), coefficient, boundary="absorbing")
    by_series = hl.SkeletonSpace(medium, 2.0, coarse=3)
    monkeypatch.setattr(projection, "_positive", lambda _: False)
    at_nodes = hl.SkeletonSpace(medium, 2.0, coarse=3)
    for name in "mass", "damping", "stiffness":
        assert 0 < distance(*(getattr(s, name).toarray() for s in (at_nodes, by_series))) < 1e-7


def test_a_shot_among_air_bubbles_in_water():
    rng = np.random.default_rng(8)
    noise = ndimage.gaussian_filter(rng.normal(size=(48, 48)), 2)
    air = noise > np.quantile(noise, 0.97)
    speed, density = np.where(air, 340, 1500.0), np.where(air, 1.2, 1000)
    medium = hl.Medium.from_velocity(hl.Grid((48, 48), 0.48), speed, density, boundary="absorbing")
    peak = rng.uniform(300, 2000)
    receivers = rng.uniform(0.02, 0.46, (20, 2))
    shot = hl.PointSource(rng.uniform(0.05, 0.43, 2), hl.ricker(peak))
    ours, fine = (
        hl.solve_shots(space, [shot], 3 / peak + 1e-3, receivers=receivers)[0].traces
        for space in (hl.SkeletonSpace(medium, 2.5 * peak), hl.FineSpace(medium))
    )
    assert distance(ours, fine) < 1e-2
