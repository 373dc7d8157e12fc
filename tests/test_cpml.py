"""A fluid's layers one axis at a time, against the memory terms and against endless media."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import holod_jl as hl
from holod_jl.fem.mosaic import Mosaic
from holod_jl.spaces.snapshot.blocks import distinct_nodes
from holod_jl.spaces.snapshot.shaking import random_signals, snapshots
from holod_jl.support import boxes
from holod_jl.timestepping import cpml
from holod_jl.timestepping.leapfrog import LeapfrogScheme
from holod_jl.timestepping.relaxation import Relaxation
from layer_support import GRAINS, SIDES, SIGNAL, half_space
from support import distance

pytestmark = pytest.mark.filterwarnings("ignore:the grid's dispersion")


def last_field(medium, load, signal, relaxation, dt, by_axes=True):
    scheme = LeapfrogScheme(hl.FineSpace(medium).fine, dt, relaxation, np.float64, by_axes)
    last = np.arange(len(signal))[:, None] == len(signal) - 1
    loads = sparse.csr_array(load.reshape(-1, 1))
    run = scheme.run(loads, signal[:, None], np.zeros(0, int), last, float)
    return run.unit * run.sums[0, ..., 0]


@given(st.integers(1, 3), st.integers(0, 2**32), st.booleans(), st.booleans())
def test_on_a_lumped_grid_it_steps_the_memory_terms(ndim, seed, diagonal, long_lines):
    """With any faces beside the layers, and with chunks that end in the next line."""
    rng = np.random.default_rng(seed)
    cells = [*rng.integers(2, 6, ndim - 1), rng.integers(2, 9) + 110 * long_lines]
    grid = hl.Grid(cells, cells * rng.uniform(0.7, 1, ndim), quadrature="lumped")
    names = [axis + side for axis in "xyz"[:ndim] for side in "-+"]
    walls = {name: str(rng.choice(["neumann", "dirichlet", "absorbing"])) for name in names}
    if ndim > 1 and rng.random() < 0.3:
        walls |= dict.fromkeys([names.pop(), names.pop()], "periodic")
    coefficient = rng.uniform(0.1, 1, cells + [ndim] * diagonal)
    medium = hl.Medium(grid, coefficient, density=rng.uniform(1, 2, cells), boundary=walls)
    lined = rng.permutation(names)[: rng.integers(len(names)) + 1].tolist()
    layered = medium.with_pml(rng.uniform(4, 9), lined)
    load = rng.normal(size=layered.grid.nodes) * ~layered.stretch.mask(nodal=True)
    relaxation = Relaxation(layered.grid)
    dt = relaxation.stable_step(hl.FineSpace(layered).fine)
    field = partial(last_field, layered, load, rng.normal(size=60), relaxation, dt)
    assert distance(field(by_axes=True), field(by_axes=False)) < 1e-11


@pytest.mark.parametrize("plain", [0, 1, 2])
@pytest.mark.parametrize("quadrature", ["blended", "exact"])
@pytest.mark.parametrize("shape", [(80,), (80, 2), (2, 80), (2, 80, 2)])
def test_its_surface_returns_nothing_however_coarse_the_grid(shape, quadrature, plain):
    """A plane wave has 8 cells per wavelength, and has come back if it echoes."""
    axis = shape.index(80)

    def field(margin):
        cells = np.add(shape, margin * np.equal(shape, 80))
        coefficient = np.ones((*cells, len(shape))) + np.not_equal(shape, 80) / 3
        medium = hl.Medium(hl.Grid(cells, cells, 0, quadrature), coefficient, boundary="neumann")
        if not margin:
            # The wall behind the usual 12 stretched cells would return 1e-6.
            medium = medium.with_pml(80, "xyz"[axis] + "+")
            medium._stretch = replace(medium.stretch, most=40)
        masses = hl.FineSpace(medium).fine.forms[0].row_sums().reshape(medium.grid.nodes)
        load = masses * np.exp(-((np.indices(masses.shape)[axis] - 70) ** 2) / 4.0)
        signal = hl.ricker(1 / 8)(0.4 * np.arange(320))
        found = last_field(medium, load, signal, Relaxation(medium.grid, plain=plain), 0.4)
        return found.take(range(81), axis)

    assert distance(field(0), field(140)) < 1e-12


def test_it_serves_fluids_without_mixed_derivatives_whose_loads_keep_off_the_layers():
    grid = hl.Grid((4, 4))
    fluid = hl.Medium(grid, 1.0).with_pml(1)
    inside = ~fluid.stretch.mask(nodal=True).ravel()
    assert cpml.takes(fluid, [sparse.csc_array(inside[:, None] + 1e-9), 0.0 * inside])
    assert not cpml.takes(fluid, [np.column_stack([1e9 * inside, inside + 1e-4])])
    assert not cpml.takes(hl.Medium(grid, 1.0), [])
    assert not cpml.takes(hl.Medium(grid, np.full((4, 4, 2, 2), 1 + np.eye(2))).with_pml(1), [])
    assert not cpml.takes(hl.ElasticMedium.from_velocities(grid, 2, 1, 1).with_pml(1), [])


@pytest.mark.filterwarnings("ignore:.*lies in the matched layers")
def test_a_load_in_a_layer_means_the_same_to_leapfrog_as_to_the_other_methods():
    space = hl.FineSpace(half_space(GRAINS, 16, quadrature="blended").with_pml(1, SIDES))
    options = {"receivers": (0.1, 0.3), "times": np.linspace(0, 3, 40), "check": False}
    solve = partial(hl.solve_wave, space, hl.Source(1.0, SIGNAL), 3, **options)
    exact = solve(method="rodas5p", dt=0.02, reduce=False).traces
    coarse, fine = (solve(method="leapfrog", rtol=1e-4, dt=dt).traces for dt in (0.01, 0.005))
    # Within a layer, its steps are of first order.
    assert distance(coarse, exact) == pytest.approx(2 * distance(fine, exact), rel=0.05)


@pytest.mark.parametrize("boundary", ["neumann", {"x-": "periodic", "x+": "periodic"}])
def test_a_snapshot_space_shakes_the_same_layers_within_its_margin(boundary):
    medium = hl.Medium(hl.Grid((16, 16), quadrature="lumped"), GRAINS, boundary=boundary)
    medium = medium.with_pml(1, SIDES if boundary == "neumann" else ["y-", "y+"])
    mosaic = Mosaic(hl.FineSpace(medium).fine, [boxes.whole(distinct_nodes(medium))], lumped=True)
    loads = np.where(mosaic.on_nodes(~medium.stretch.mask(nodal=True)), 0, -1).astype(np.int32)
    signals = random_signals(6, 0.5, 1, seed=0)
    shaken = partial(snapshots, mosaic, Relaxation(medium.grid), loads, signals, np.arange(2, 4))
    assert distance(shaken(np.float64, by_axes=True), shaken(np.float64)) < 1e-11
