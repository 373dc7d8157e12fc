"""The cost of awkward waves stays in proportion, by counts of solves and of bytes."""

import tracemalloc

import numpy as np
import pytest

import holod_jl as hl
from support import as_posed, distance, rough_medium

pytestmark = as_posed
POINTS = {"receivers": [(0.3, 0.5), (0.6, 0.7)], "record": "rate", "check": False}


@pytest.mark.parametrize("boundary", ["absorbing", "neumann"])
def test_delayed_elements_need_no_more_solves_together_than_apart(boundary):
    space = hl.SkeletonSpace(rough_medium((80, 80), boundary=boundary), 7.5)
    places = np.linspace(0.3, 0.7, 16)
    elements = [hl.PointSource((x, 0.3), hl.ricker(3, 0.4 + x / 3)) for x in places]
    apart = hl.solve_shots(space, elements, 2.0, **POINTS)
    (together,) = hl.solve_shots(space, [elements], 2.0, **POINTS)
    assert together.report.reduction == "laguerre"
    assert together.report.solves < 1.1 * sum(run.report.solves for run in apart)
    for name in "traces", "rate_traces":
        assert distance(getattr(together, name), sum(getattr(run, name) for run in apart)) < 5e-3
    assert distance(together.u.values, sum(run.u.values for run in apart)) < 1e-2


def test_weights_that_are_computed_again_are_the_stored_ones(monkeypatch):
    space = hl.FineSpace(rough_medium((12, 12), boundary="absorbing"))
    shots = [hl.PointSource((0.3, 0.3), hl.ricker(1.2))]

    def fire():
        return hl.solve_shots(space, shots, 20.0, snapshots=[3.0, 11.0], **POINTS)[0]

    stored = fire()
    monkeypatch.setattr("holod_jl.reduction.laguerre._STORED_WEIGHTS", 0)
    again = fire()
    assert distance(again.traces, stored.traces) < 1e-13
    assert distance(again.rate_traces, stored.rate_traces) < 1e-13
    assert distance(again.at(3.0).v.values, stored.at(3.0).v.values) < 1e-13


def test_the_memory_of_a_shot_grows_no_faster_than_its_length(monkeypatch):
    monkeypatch.setattr("holod_jl.reduction.laguerre._STORED_WEIGHTS", 0)
    monkeypatch.setattr("holod_jl.solvers.series.recycle_temporaries", lambda: None)
    space = hl.FineSpace(rough_medium((8, 8), boundary="absorbing"))

    def peak(t_end):
        tracemalloc.start()
        hl.solve_shots(space, [hl.PointSource((0.3, 0.3), hl.ricker(1.2))], t_end, **POINTS)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(1.0)
    assert peak(60.0) < 3 * peak(20.0)


def test_by_default_a_driven_face_takes_a_short_series():
    medium = rough_medium((96, 96), boundary={"y+": "absorbing"}, attenuation=0.3)
    space = hl.SkeletonSpace(medium, 10.0)
    face = hl.Source(lambda x, y: np.sin(np.pi * x) ** 4, hl.ricker(4))
    data = {"t_end": 2.0, "dirichlet": {"y-": face}} | POINTS
    default = hl.solve_wave(space, **data)
    tuned = hl.solve_wave(space, **data, method="exponential", rtol=1e-4)
    assert (default.report.method, default.report.reduction) == ("exponential", "laguerre")
    assert default.report.solves <= tuned.report.solves
    assert distance(default.traces, hl.solve_wave(space, **data, method="rodas5p").traces) < 1e-4


def test_by_default_no_steps_follow_the_fastest_modes_of_rough_initial_data():
    def method(coefficient, **options):
        space = hl.FineSpace(hl.Medium(hl.Grid(40), coefficient))
        run = hl.solve_wave(space, t_end=0.5, v0=lambda x: np.sin(np.pi * x), **options)
        return run.report.method

    stiff = np.where(np.arange(40) == 20, 1e8, 1)
    assert (method(1.0), method(stiff)) == ("rodas5p", "exponential")
    assert method(stiff, rtol=1e-2) == "rodas5p"


def test_a_further_shot_does_not_read_the_whole_medium_again(monkeypatch):
    physics = type(hl.Medium(hl.Grid(40), 1.0).physics)
    modulus, calls = physics.modulus, []
    monkeypatch.setattr(physics, "modulus", lambda *given: calls.append(1) or modulus(*given))

    def count(shots):
        calls.clear()
        space = hl.FineSpace(hl.Medium(hl.Grid(200), 1.0))
        sources = [hl.PointSource(x, hl.ricker(2)) for x in np.linspace(0.2, 0.8, shots)]
        hl.solve_shots(space, sources, 1, receivers=0.5)
        return len(calls)

    assert 0 < count(12) == count(2)
