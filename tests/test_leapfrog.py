"""Leapfrog against the solution that is exact in time, and waves against Green's functions."""

import numpy as np
import pytest
from scipy import integrate

import holod_jl as hl
from holod_jl.linalg.stencil import Layout
from holod_jl.linalg.sweeps import Sweeps
from support import as_posed, distance, rough_medium

GRIDS = {(300,): 6, (50, 44): 1.5, (12, 14, 13): 0.4}  # with a frequency that each resolves
SHOT = hl.PointSource(0.5, hl.ricker(2))


@pytest.mark.parametrize("boundary", ["dirichlet", "absorbing"])
@pytest.mark.parametrize("quadrature", ["lumped", "blended", "exact"])
@pytest.mark.parametrize("cells", GRIDS, ids=str)
def test_the_error_follows_the_tolerance(cells, quadrature, boundary):
    rng, d, peak = np.random.default_rng(0), len(cells), GRIDS[cells]
    grid, (coefficient, density) = (
        hl.Grid(cells, quadrature=quadrature),
        rng.uniform(0.5, 1, (2, *cells)),
    )
    space = hl.FineSpace(hl.Medium(grid, coefficient, density=density, boundary=boundary))
    shot = hl.PointSource([0.43] * d, hl.ricker(peak))
    record = {"receivers": rng.uniform(0.1, 0.9, (5, d)), "record": "rate", "t_end": 2 / peak}
    (exact,) = hl.solve_shots(space, [shot], method="exponential", rtol=1e-8, **record)
    for rtol in (1e-3, 1e-5)[: 1 if d == 3 and boundary == "absorbing" else 2]:
        run = hl.solve_wave(space, shot, method="leapfrog", rtol=rtol, **record)
        assert (run.report.method, run.report.solves) == ("leapfrog", 0)
        assert distance(run.traces, exact.traces) < rtol
        assert distance(run.rate_traces, exact.rate_traces) < 2 * rtol
        assert distance(run.u.values, exact.u.values) < 2 * rtol


@as_posed
@pytest.mark.parametrize("quadrature", ["lumped", "blended"])
def test_tensors_voids_robin_faces_a_sponge_and_any_units(quadrature):
    cells, rng, second = (40, 36), np.random.default_rng(0), 1e-7
    root, void = rng.uniform(0, 0.5, (*cells, 2, 2)), np.zeros(cells, bool)
    void[25:30, 10:20] = True
    medium = hl.Medium(
        hl.Grid(cells, quadrature=quadrature),
        1e20 * (root @ root.mT + 0.5 * np.eye(2)),
        density=1e20 * second**2,
        boundary={"x-": hl.Robin(2e20), "y+": "absorbing"},
        sponge=0.2,
        void=void,
    )
    shot = hl.PointSource((0.3, 0.4), hl.ricker(1 / second), amplitude=1e-30)
    record = {"receivers": (0.5, 0.6), "record": "gradient", "snapshots": [1.7 * second]}
    ours, exact = (
        hl.solve_shots(hl.FineSpace(medium), [shot], 3 * second, method=m, rtol=r, **record)[0]
        for m, r in [("leapfrog", 1e-4), ("exponential", 1e-7)]
    )
    assert distance(ours.traces, exact.traces) < 1e-4
    assert distance(ours.gradient_traces, exact.gradient_traces) < 2e-4
    assert distance(ours.snapshots[0].v.values, exact.snapshots[0].v.values) < 2e-4


@pytest.mark.parametrize("quadrature", ["lumped", "blended", "exact"])
@pytest.mark.parametrize("cells", [(16, 12), (6, 7, 5)], ids=str)
def test_a_long_damped_run_at_high_contrast_dies_away(cells, quadrature):
    coefficient, density = 10 ** np.random.default_rng(0).uniform(-1, 1, (2, *cells))
    grid = hl.Grid(cells, quadrature=quadrature)
    faces = {"x+": "absorbing", "y-": "absorbing", "y+": "neumann"}
    space = hl.FineSpace(hl.Medium(grid, coefficient, density=density, boundary=faces))
    shot, where = hl.PointSource([0.5] * len(cells), hl.ricker(0.05)), [0.3] * len(cells)
    run = hl.solve_wave(space, shot, 150.0, method="leapfrog", receivers=where)
    assert run.report.steps > 5000
    assert abs(run.traces[-10:]).max() < 1e-3 * abs(run.traces).max()


@pytest.mark.parametrize("cells", [(420, 400), (16, 100, 110)], ids=str)
def test_threads_change_nothing(cells, monkeypatch):
    grid = hl.Grid(cells, np.divide(cells, 20), quadrature="blended")
    space = hl.FineSpace(hl.Medium(grid, 1.0, boundary="absorbing"))
    shot, runs = hl.PointSource(np.divide(cells, 40), hl.ricker(1)), []
    for threads in 1, 2:
        monkeypatch.setattr("holod_jl.linalg.stencil.thread_count", lambda n=threads: n)
        runs.append(hl.solve_wave(space, shot, 1.6, method="leapfrog").u.values)
    assert distance(*runs) < 1e-6


@pytest.mark.parametrize(
    ("cells", "elastic"),
    [((420, 400), False), ((300, 60), True), ((90, 90, 95), False)],
    ids=str,
)
def test_leaving_out_what_no_wave_has_reached_changes_nothing(cells, elastic, monkeypatch):
    grid = hl.Grid(cells, np.divide(cells, 20), quadrature="blended")
    solid = hl.ElasticMedium.from_velocities(grid, 1, 0.8, 1).with_pml(1) if elastic else None
    space = hl.FineSpace(solid or hl.Medium(grid, 1.0, boundary="absorbing"))
    shot = hl.PointSource(np.divide(cells, 80), hl.ricker(1), amplitude=(1, 1) if elastic else 1)
    spans = []

    def watched(sweeps, taps, span, *turns, take=Sweeps._pass):
        spans.append(span[1] - span[0])
        return take(sweeps, taps, span, *turns)

    def wave():
        spans.clear()
        return hl.solve_wave(space, shot, 1.2, method="leapfrog", check=False).u.values

    monkeypatch.setattr("holod_jl.linalg.stencil.thread_count", lambda: 3)
    monkeypatch.setattr(Sweeps, "_pass", watched)
    found = wave()
    assert spans[0] < spans[-1]
    monkeypatch.setattr(Layout, "reached", lambda layout, *_: (0, layout.size))
    assert np.array_equal(found, wave())


def green(ndim, signal, r, t):
    """The wave of a unit point source in an unbounded medium, for A = m = 1."""
    if ndim == 3:
        return signal(t - r) / (4 * np.pi * r)
    return integrate.quad_vec(lambda s: signal(t - r * np.cosh(s)), 0, 5)[0] / (2 * np.pi)


@pytest.mark.parametrize(
    ("ndim", "quadrature", "method"),
    [
        (2, "exact", "exponential"),
        (2, "lumped", "leapfrog"),
        (2, "blended", "leapfrog"),
        (3, "lumped", "leapfrog"),
        (3, "blended", "leapfrog"),
    ],
)
def test_greens_function(ndim, quadrature, method):
    """The echoes of the walls come after the end. A point load has an error of second order."""
    signal, times = hl.ricker(1.0), np.linspace(0, 3.4, 100)
    offset, errors = np.array([0.6, 0.4, 0.2][:ndim]), []
    for cells in 60, 120:
        grid = hl.Grid((cells,) * ndim, 4.0, -2.0, quadrature=quadrature)
        space, shot = hl.FineSpace(hl.Medium(grid, 1.0)), hl.PointSource([0] * ndim, signal)
        run = hl.solve_wave(space, shot, 3.4, method=method, receivers=offset, times=times)
        errors.append(distance(run.traces, green(ndim, signal, np.linalg.norm(offset), times)))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)
    assert errors[1] < (0.006 if quadrature == "blended" else 0.014)


@as_posed
def test_the_rule_takes_it_for_one_shot_on_a_large_grid_and_not_on_a_small_one():
    def method(cells):
        space = hl.FineSpace(hl.Medium(hl.Grid(cells, quadrature="lumped"), 1.0))
        shot = hl.PointSource([0.5] * len(cells), hl.ricker(1))
        return hl.solve_shots(space, [shot], 3.0)[0].report.method

    assert method((50, 50, 50)) == "leapfrog"
    assert method((20, 20)) == "exponential"


def test_a_jump_is_announced():
    with pytest.warns(hl.AccuracyWarning) as told:
        step = hl.PointSource(0.5, lambda t: 1.0 * (abs(t - 0.3) < 0.002))
        hl.solve_wave(hl.FineSpace(rough_medium(40)), step, method="leapfrog")
    assert any("too fast for leapfrog" in str(one.message) for one in told)


@pytest.mark.parametrize(
    ("solve", "reduced", "options", "message"),
    [
        (hl.solve_heat, False, {}, "cannot take heat"),
        (hl.solve_wave, True, {}, "FineSpace"),
        (
            hl.solve_wave,
            False,
            {"u0": lambda x: np.sin(np.pi * x)},
            "cannot take u0, v0 or dirichlet",
        ),
        (
            hl.solve_wave,
            False,
            {"dirichlet": {"x-": hl.Source(1.0, hl.ricker(2))}},
            "cannot take u0, v0 or dirichlet",
        ),
        (hl.solve_wave, False, {"dt": 0.1}, r"unstable.*use dt=0\.00"),
    ],
)
def test_what_it_cannot_do_is_refused(solve, reduced, options, message):
    medium = rough_medium(200)
    space = hl.SkeletonSpace(medium, 5) if reduced else hl.FineSpace(medium)
    with pytest.raises(ValueError, match=message):
        solve(space, SHOT, method="leapfrog", **options)


@pytest.mark.parametrize("cells", [(8, 6), (6, 6, 6)], ids=str)
@pytest.mark.parametrize("quadrature", ["lumped", "blended", "exact"])
@pytest.mark.parametrize("band", [None, (0.2, 2)])
@pytest.mark.filterwarnings("ignore:the grid's dispersion")
def test_a_lossy_solid_with_an_absorbing_face_keeps_the_tolerance(cells, quadrature, band):
    ndim = len(cells)
    speed = np.random.default_rng(0).uniform(0.7, 1.3, cells)
    options = {"quality": 20, "reference_frequency": 0.6, "quality_band": band}
    options["boundary"] = {"x-": "absorbing", "y+": "dirichlet"}
    grid = hl.Grid(cells, quadrature=quadrature)
    space = hl.FineSpace(hl.ElasticMedium.from_velocities(grid, 2 * speed, speed, 1, **options))
    source = hl.PointSource([0.3] * ndim, hl.ricker(0.6), amplitude=np.ones(ndim))
    exact, found = (
        hl.solve_wave(
            space, source, 5, receivers=[0.7] * ndim, times=np.linspace(0, 5, 60), **stepping
        ).traces
        for stepping in ({"method": "exponential"}, {"method": "leapfrog", "rtol": 1e-4})
    )
    assert distance(found, exact) < 1e-4
