"""solve_shots gives what solve_wave gives, by whichever route it takes."""

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.solvers import runs as solver_runs
from support import as_posed, distance, relative, rough_medium

pytestmark = as_posed

PULSE = hl.ricker(1.5)
SHOTS = [
    hl.PointSource((0.31, 0.42), PULSE),
    hl.PointSource((0.5, 0.5), hl.ricker(1.5), amplitude=-3),
    hl.PointSource((0.9, 0.1), hl.ricker(1.2)),
    hl.Source(lambda x, y: x, PULSE),
    [hl.PointSource((0.2, 0.3), PULSE), hl.PointSource((0.6, 0.3), PULSE)],
    hl.Source(1.0),  # switched on abruptly, so the series cannot take it
]
RECORD = {
    "t_end": 1.6,
    "receivers": [(0.7, 0.6), (0.3, 0.4)],
    "times": np.linspace(0, 1.6, 33),
    "snapshots": [1.1],
}


@pytest.mark.parametrize(
    ("boundary", "kind"),
    [
        ("dirichlet", "fine"),
        ("dirichlet", "multiscale"),
        ("neumann", "prepared"),
        ("absorbing", "fine"),
        ("absorbing", "prepared"),
    ],
)
def test_each_shot_equals_its_own_solve(boundary, kind, monkeypatch):
    medium = rough_medium((30, 25), boundary=boundary)
    space = hl.FineSpace(medium) if kind == "fine" else hl.MultiscaleSpace(medium, (6, 5), 1, 2)
    if kind == "prepared":
        space.prepare_shots()
    alone, evolve = [], solver_runs.evolve
    monkeypatch.setattr(solver_runs, "evolve", lambda *job: alone.append(job) or evolve(*job))
    runs = hl.solve_shots(space, SHOTS, **RECORD, check=False)
    assert len(alone) == 1
    for run, shot in zip(runs, SHOTS, strict=True):
        exact = hl.solve_wave(space, shot, method="exponential", **RECORD, check=False)
        assert distance(run.traces, exact.traces) < 1e-6
        assert distance(run.u.values, exact.u.values) < 1e-6
        assert distance(run.at(1.1).v.values, exact.at(1.1).v.values) < 1e-6


def test_a_fixed_step_is_rodas5p():
    """Up to `rtol`, at which the series ends, and in a reduced space up to its regularisation."""
    medium = rough_medium((30, 25))
    cases = (hl.FineSpace(medium), 1e-13, 1e-12), (hl.MultiscaleSpace(medium, 5), None, 1e-8)
    for space, rtol, bound in cases:
        (run,) = hl.solve_shots(space, SHOTS[:1], dt=0.1, rtol=rtol)
        assert relative(run.u, hl.solve_wave(space, SHOTS[0], dt=0.1).u) < bound


def test_silent_shots_and_none():
    space = hl.MultiscaleSpace(rough_medium((30, 25)), 5)
    with pytest.warns(hl.AccuracyWarning, match="sends nothing"):
        on_wall, nothing = hl.solve_shots(space, [hl.PointSource((0, 0.5), PULSE), None], **RECORD)
    assert abs(on_wall.traces).max() < 1e-14
    assert not nothing.u.values.any()
    assert hl.solve_shots(space, []) == []
    with pytest.raises(TypeError, match=r"use \[shot\]"):
        hl.solve_shots(space, SHOTS[0])


def test_the_route_depends_on_the_call_alone():
    space = hl.MultiscaleSpace(rough_medium((60, 60)), 10, 1, 2)
    (first,) = hl.solve_shots(space, SHOTS[:1], **RECORD)
    runs = hl.solve_shots(space, SHOTS[:1] * 130, **RECORD)
    assert (first.report.reduction, runs[0].report.reduction) == ("laguerre", "modal laguerre")
    assert max(distance(run.traces, first.traces) for run in runs) < 1e-9
    assert relative(runs[-1].u, first.u) < 1e-9
    assert hl.solve_shots(space, SHOTS[:1], **RECORD)[0].report == first.report
    space.prepare_shots()
    assert hl.solve_shots(space, SHOTS[:1], **RECORD)[0].report.reduction == "modal laguerre"


def test_a_run_of_many_periods():
    space = hl.FineSpace(rough_medium(60))
    shot, record = (
        hl.PointSource(0.3, PULSE),
        {"t_end": 150, "receivers": 0.8, "times": np.arange(150)},
    )
    (run,) = hl.solve_shots(space, [shot], **record)
    assert (
        distance(run.traces, hl.solve_wave(space, shot, method="exponential", **record).traces)
        < 1e-6
    )
