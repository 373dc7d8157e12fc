"""The parts of the snapshot space against plain matrices, and its leapfrog against the series."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import holod_jl as hl
from holod_jl.fem.local_operator import LocalOperator, galerkin
from holod_jl.fem.mosaic import Mosaic
from holod_jl.fem.points import point_loads
from holod_jl.linalg.block_tiles import Summand, tiled
from holod_jl.support import boxes
from support import FACES, as_posed, distance, small_gain

pytestmark = [as_posed, small_gain]

SIGNAL = hl.ricker(1.0)
POINTS = np.random.default_rng(0).uniform(0.03, 0.97, (40, 2))
TIMES = np.linspace(0, 2.6, 79)


@st.composite
def media_with_boxes(draw):
    ndim = draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    cells = tuple(rng.integers(1, 7, ndim).tolist())
    halves = rng.uniform(0.1, 1, (*cells, ndim, ndim))
    coefficient = draw(st.sampled_from([halves[..., 0, 0], halves @ halves.mT + np.eye(ndim)]))
    conditions = st.sampled_from(["neumann", "absorbing", hl.Robin(2.0)])
    medium = hl.Medium(
        hl.Grid(
            cells, rng.uniform(0.5, 2, ndim), quadrature=draw(st.sampled_from(["exact", "blended"]))
        ),
        coefficient,
        density=rng.uniform(0.5, 2, cells),
        attenuation=draw(st.sampled_from([None, 0.3])),
        boundary={face: draw(conditions) for face in FACES[: 2 * ndim]},
    )
    ends = (
        np.sort([rng.choice(n + 2, 2, replace=False) for n in cells]).tolist() for _ in range(3)
    )
    return hl.FineSpace(medium), [tuple(map(tuple, own)) for own in ends]


def matrix_on(space, number, rows, columns):
    whole = (space.fine.mass, space.fine.damping, space.fine.stiffness)[number]
    nodes = np.arange(space.medium.grid.node_count).reshape(space.medium.grid.nodes)
    dense = np.zeros((nodes.size,) * 2) if whole is None else whole.toarray()
    return dense[np.ix_(*(nodes[boxes.slices(own)].ravel() for own in (rows, columns)))]


@given(media_with_boxes(), st.integers(0, 2), st.integers(1, 11))
def test_local_products_are_those_of_the_assembled_matrices(drawn, number, count):
    space, tiles = drawn
    rng = np.random.default_rng(0)
    stack = [rng.normal(size=(*boxes.extent(box), 1, count)) for box in tiles]
    for box, functions in zip(tiles, stack, strict=True):
        image = LocalOperator.of(space.fine).images(box, functions)[number]
        around = boxes.grown(box, 1, 1)
        reached = boxes.common(around, boxes.whole(space.medium.grid.nodes))
        expected = matrix_on(space, number, reached, box) @ functions.reshape(-1, count)
        found = image[boxes.slices(reached, boxes.corner(around))].reshape(-1, count)
        np.testing.assert_allclose(found, expected, atol=1e-12 * abs(expected).max())


@given(media_with_boxes(), st.integers(0, 2), st.integers(1, 9), st.sampled_from(["f4", "f8"]))
def test_a_stack_has_each_tiles_galerkin_matrix_and_the_entries_that_leave_it(
    drawn, number, count, kind
):
    space, (box, *_) = drawn
    whole = boxes.whole(space.medium.grid.nodes)
    tiles = [box, boxes.whole(boxes.extent(box))]
    functions = np.random.default_rng(0).normal(size=(2, count, *boxes.extent(box), 1)).astype(kind)
    found = galerkin(LocalOperator.of(space.fine).around(tiles), functions, True)
    for i, tile in enumerate(tiles):
        rows = functions[i].reshape(count, -1)
        own = matrix_on(space, number, tile, tile)
        leaving = matrix_on(space, number, tile, whole).sum(axis=1) - own.sum(axis=1)
        rounding = 1e-12 * abs(own).max()
        assert found.products[number, i] == pytest.approx(rows @ own @ rows.T, abs=100 * rounding)
        assert found.leaving[number, i].ravel() == pytest.approx(leaving, abs=rounding)


@given(st.integers(0, 2**16), st.integers(0, 3))
def test_tiles_hold_a_matrix_of_blocks_whatever_the_rank_at_their_corners(seed, rank):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 14, 4)
    rows = [16 * a + np.arange(size) for a, size in enumerate(sizes)]
    couplings = {}
    expected = np.zeros((64, 64))
    for a, b in zip(*np.triu_indices(4), strict=True):
        left, right = (rng.normal(size=(sizes[n], rank if a + b == 3 else 9)) for n in (a, b))
        couplings[a, b] = left @ (left if a == b else right).T
        expected[np.ix_(rows[a], rows[b])] = couplings[a, b]
        expected[np.ix_(rows[b], rows[a])] = couplings[a, b].T
    factors = tiled([Summand(couplings, dict(enumerate(rows)), 1e-9)], (2, 2))
    right, rest = (
        sparse.bsr_array(
            (own.values.reshape(-1, 8, 1), own.columns, own.starts),
            (own.rows, factors.right.rows + 64),
        ).toarray()
        for own in factors
    )
    product = rest @ np.vstack([right[:, len(right) :], np.eye(64)])
    assert product[product.any(axis=1)] == pytest.approx(expected[np.concatenate(rows)], abs=1e-9)
    empty = ~rest.reshape(-1, 8, rest.shape[1])[:, 4:].any(axis=(1, 2))
    assert factors.rest.halves.tolist() == empty.tolist()


@given(media_with_boxes(), st.integers(0, 2))
def test_a_mosaic_has_the_matrices_of_its_tiles_and_nothing_between_them(drawn, number):
    space, tiles = drawn
    mosaic = Mosaic(space.fine, tiles, lumped=False)
    found = mosaic.dofs.galerkin(mosaic.forms[number].matrix(mosaic.dofs.held.size)).toarray()
    expected = sparse.block_diag([matrix_on(space, number, tile, tile) for tile in tiles]).toarray()
    np.testing.assert_allclose(found, expected, atol=1e-12 * abs(expected).max())


@cache
def space_with(quadrature):
    rng = np.random.default_rng(0)
    grid = hl.Grid((48, 40), quadrature=quadrature)
    faces = {"x-": "absorbing", "x+": "neumann", "y-": hl.Robin(3.0), "y+": "absorbing"}
    values = {"density": rng.uniform(0.5, 2, (12, 10)), "attenuation": rng.uniform(0, 1, (6, 5))}
    medium = hl.Medium(grid, rng.uniform(0.2, 1, (24, 20, 2)), boundary=faces, **values)
    return hl.SnapshotSpace(medium, 2.5, 1e-3)


def both_ways(space, shots, rtol, **options):
    options |= {"times": TIMES, "check": False}
    return (
        hl.solve_shots(space, shots, TIMES[-1], method=method, rtol=own, **options)
        for method, own in (("leapfrog", rtol), ("exponential", 1e-7))
    )


@pytest.mark.parametrize("rtol", [1e-3, 5e-5], ids=["single", "double"])
def test_on_a_lumped_grid_leapfrog_is_the_series_for_every_shot(rtol):
    """So many shots fill a wide and a narrow strip of lanes. Some lie on absorbing faces."""
    positions = [*POINTS[:33], (0, 0.4), (0, 1)]
    shots = [
        hl.PointSource(point, SIGNAL, amplitude=10.0 ** (i - 20))
        for i, point in enumerate(positions)
    ]
    options = {"receivers": POINTS, "record": ["gradient", "rate"], "snapshots": [1.5, 0.9, 1.5]}
    for run, exact in zip(*both_ways(space_with("lumped"), shots, rtol, **options), strict=True):
        for name in "traces", "gradient_traces", "rate_traces":
            assert distance(getattr(run, name), getattr(exact, name)) < max(rtol, 3e-4)
        assert distance(run.at(1.5).u.values, exact.at(1.5).u.values) < max(rtol, 3e-4)
        assert distance(run.v.values, exact.v.values) < 10 * rtol + 1e-3
        assert [own.t for own in run.snapshots] == [1.5, 0.9, 1.5]


def test_arrays_of_delayed_sources_and_moving_receivers():
    def array(x):
        return [
            hl.PointSource((x + 0.004 * (i // 2), 0.5), hl.ricker(1.0, 1.5 + 0.05 * i))
            for i in range(4)
        ]

    shots = [
        array(0.3),
        array(0.6),
        hl.Source(1.0, SIGNAL),
        hl.PointSource((0.5, 0.5), SIGNAL, amplitude=0),
    ]
    streamers = [POINTS[:5], POINTS[3:12], POINTS[:1], POINTS[:2]]
    *pairs, (silent, _) = zip(
        *both_ways(space_with("lumped"), shots, 1e-3, receivers=streamers), strict=True
    )
    for run, exact in pairs:
        assert distance(run.traces, exact.traces) < 1e-3
    assert not silent.traces.any()


def test_rounding_in_the_medium_does_not_choose_what_leapfrog_drops():
    values = np.random.default_rng(0).uniform(0.2, 1, (24, 20))
    media = (
        hl.Medium(hl.Grid((48, 40)), own * values, boundary="absorbing") for own in (1, 1 + 1e-15)
    )
    shot = hl.PointSource((0.1, 0.15), SIGNAL)
    options = {"receivers": POINTS, "times": TIMES, "method": "leapfrog", "check": False}
    runs = [hl.solve_wave(hl.SnapshotSpace(own, 2.5), shot, 2.6, **options) for own in media]
    assert distance(runs[0].traces, runs[1].traces) < 1e-5


def test_the_mass_that_couples_no_blocks_is_far_better_than_a_lumped_one():
    """Blocks are 6 nodes wide, so lumping only between them would gain just 6 times."""
    space = space_with("exact")
    shot = [hl.PointSource(POINTS[0], SIGNAL)]
    (run,), (exact,) = both_ways(space, shot, 2e-2, receivers=POINTS, dt=0.003)
    options = {"receivers": POINTS, "times": TIMES, "rtol": 1e-6}
    (lumped,) = hl.solve_shots(
        hl.FineSpace(space_with("lumped").medium), shot, TIMES[-1], **options
    )
    assert distance(run.traces, exact.traces) < distance(lumped.traces, exact.traces) / 10


def test_a_tight_rtol_takes_the_series_and_leapfrog_by_name_says_what_it_lacks():
    options = {"receivers": POINTS, "rtol": 1e-5, "check": False}
    shots = [hl.PointSource(POINTS[0], SIGNAL)]
    assert (
        hl.solve_shots(space_with("exact"), shots, 2.6, **options)[0].report.method == "exponential"
    )
    with pytest.warns(hl.AccuracyWarning, match="lumps the mass between the blocks"):
        hl.solve_shots(space_with("exact"), shots, 2.6, method="leapfrog", **options)
    with pytest.raises(ValueError, match=r"dt=0\.1 may be unstable"):
        hl.solve_shots(space_with("exact"), shots, 2.6, method="leapfrog", dt=0.1)


@pytest.mark.parametrize("leapfrog", [True, False])
def test_the_gradient_is_that_of_the_same_functions_on_the_fine_cells(leapfrog, monkeypatch):
    monkeypatch.setattr("holod_jl.solvers.runs.shots_use_leapfrog", lambda *_: leapfrog)
    space = space_with("lumped")
    positions = [(0.05, 0.5), (0.1, 0.55)]
    enlarged = space.with_sources(point_loads(space.medium.grid, "sources", positions))
    plain = hl.GalerkinSpace(space.medium, enlarged.expand(np.eye(enlarged.dimension)))
    shot = [
        hl.PointSource(point, SIGNAL, amplitude=a)
        for point, a in zip(positions, (1, -3), strict=True)
    ]
    observed = np.random.default_rng(0).normal(0, 0.1, (2, len(TIMES), 12))
    options = {"receivers": POINTS[:12], "times": TIMES, "observed": observed, "check": False}
    found, expected = (
        hl.misfit_gradient(own, [shot, shot], TIMES[-1], rtol=rtol, **options)
        for own, rtol in ((space, 2e-4 if leapfrog else 1e-7), (plain, 1e-7))
    )
    allowed = 2e-3 if leapfrog else 1e-5
    assert found.value == pytest.approx(expected.value, rel=allowed)
    assert distance(found.coefficient, expected.coefficient) < allowed
    assert distance(found.density, expected.density) < allowed


def test_the_gradient_foretells_the_misfit_of_an_updated_space():
    space = space_with("exact")
    shots = [hl.PointSource(point, SIGNAL) for point in POINTS[:3]]
    options = {
        "receivers": POINTS[3:],
        "observed": np.zeros((3, 79, 37)),
        "times": TIMES,
        "check": False,
    }
    change = 0.02 * np.outer(np.sin(np.linspace(0, 3, 48)), np.linspace(1, 2, 40))
    slope = np.sum(hl.misfit_gradient(space, shots, TIMES[-1], **options).density * change)
    above, below = (
        hl.misfit_gradient(
            space.updated(space.medium.replace(density=space.medium.density + step)),
            shots,
            TIMES[-1],
            **options,
        ).value
        for step in (change, -change)
    )
    assert (above - below) / 2 == pytest.approx(slope, rel=0.03)
