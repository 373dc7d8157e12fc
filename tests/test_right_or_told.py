"""With default settings a result is right, or a warning says why not. Random problems, exactly."""

import importlib
import itertools
import math
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import holod_jl as hl
from support import ROOT, plain_problem

TIMES = np.linspace(0, 1, 41)
MEASURED = r"the solution is off by ([\d.,]+)%"
POSED = "the grid's dispersion"  # of which the exact values here are not free either


def exact_values(medium, order, load, knots, u0):
    """u at TIMES from all modes, for a signal that is linear between `knots` = (times, values)."""
    problem = plain_problem(medium)
    m, k = (a[problem.free][:, problem.free].toarray() for a in (problem.mass, problem.stiffness))
    squares, modes = linalg.eigh(k, m)
    omega = np.sqrt(np.maximum(squares, 1e-12))
    rates = 1j * omega if order == 2 else -(omega**2)
    y, force = (
        modes.T @ m @ u0[problem.free] * (rates if order == 2 else 1),
        load[problem.free] @ modes,
    )
    edges, states = np.union1d(TIMES, knots[0][knots[0] < 1]), {0.0: y}
    for low, high in itertools.pairwise(edges):
        z, (first, last) = (high - low) * rates, np.interp([low, high], *knots)
        phi = np.where(abs(z) < 1e-4, 0.5 + z / 6, (np.expm1(z) - z) / z**2)
        y = np.exp(z) * y + (high - low) * force * (first * (1 + z * phi) + (last - first) * phi)
        states[high] = y
    values = np.zeros((len(TIMES), problem.node_count))
    values[:, problem.free] = [
        modes @ (states[t].imag / omega if order == 2 else states[t]) for t in TIMES
    ]
    return values


def random_problem(order, seed):
    """On the time scale 1, with a medium, a source or initial data or both, and a space."""
    rng = np.random.default_rng(seed)
    ndim = rng.integers(1, 3)
    cells, speed = (
        [(400,), (24, 24)][ndim - 1],
        10 ** rng.uniform(*[(-1.5, 0.5), (-0.5, 0.3)][order - 1]),
    )
    pattern = rng.uniform(-1, 0, [n // rng.choice([1, 2, 4]) for n in cells])
    faces = {
        axis + side: rng.choice(["dirichlet", "neumann"]) for axis in "xy"[:ndim] for side in "-+"
    }
    coefficient = speed**2 * 10 ** (rng.choice([0, 1, 1, 2]) * (pattern + 0.5))
    medium = hl.Medium(hl.Grid(cells), coefficient, boundary=faces)

    def bump():
        distances = np.stack(np.meshgrid(*medium.grid.node_axes(), indexing="ij"), axis=-1)
        squares = ((distances - rng.uniform(0.3, 0.7, ndim)) ** 2).sum(axis=-1)
        return np.exp(-squares / 10 ** rng.uniform(-3, -0.5))

    width = 10 ** rng.uniform([-6, -1.5][order - 1], 0.5)
    start, kind = rng.choice([0, rng.uniform(0, 0.5)]), rng.choice(["pulse", "ramp", "step"])
    heights = {"pulse": [0, 1 / width, 0], "ramp": [0, 0.5, 1], "step": [1, 1, 1]}[kind]
    knots = start + width * np.arange(3) / 2, np.array(heights, float)
    problem, u0 = plain_problem(medium), np.zeros(medium.grid.nodes)
    position, shape = rng.uniform(0.1, 0.9, ndim), bump()
    form = rng.choice(["point", "shape", "initial", "both"])
    if form in ("initial", "both"):
        window = math.prod(np.ix_(*(np.sin(np.pi * x) for x in medium.grid.node_axes())))
        u0 = bump() * window
    load = (
        problem.point_load(position)
        if form == "point"
        else problem.mass @ shape.ravel() * (form != "initial")
    )
    exact = exact_values(medium, order, load, knots, u0.ravel())

    second = 10.0 ** rng.integers(-9, 7)
    medium = hl.Medium(medium.grid, medium.coefficient, density=second**order, boundary=faces)

    def signal(t):
        return np.interp(t / second, *knots)

    source = {"point": hl.PointSource(position, signal), "initial": None}.get(
        form, hl.Source(shape, signal)
    )
    coarse, degree = [rng.choice([10, 25, 50]), rng.choice([3, 4, 5])][ndim - 1], rng.integers(1, 3)
    return medium, source, second, u0, exact, (int(coarse), int(degree))


def errors_and_warnings(order, problem, make_space):
    medium, source, second, u0, exact, _ = problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hl.AccuracyWarning)
        solve = hl.solve_wave if order == 2 else hl.solve_heat
        run = solve(make_space(medium), source, second, u0=u0, times=second * TIMES[1:])
    values = np.array([snapshot.u.values for snapshot in run.snapshots])
    told = [str(one.message) for one in caught]
    error, size = (
        math.hypot(*(hl.Field(medium, u.reshape(values.shape[1:])).l2_norm() for u in fields))
        for fields in (values.reshape(exact[1:].shape) - exact[1:], exact[1:])
    )
    return error / size, [own for own in told if not own.startswith(POSED)]


@pytest.mark.parametrize("order", [1, 2], ids=["heat", "wave"])
@settings(max_examples=settings().max_examples // 3)
@given(seed=st.integers(0, 2**32))
def test_the_fine_space_is_right(order, seed):
    error, told = errors_and_warnings(order, random_problem(order, seed), hl.FineSpace)
    assert error < 1e-5
    assert told == []


@pytest.mark.parametrize("order", [1, 2], ids=["heat", "wave"])
@given(seed=st.integers(0, 2**32))
def test_a_multiscale_space_is_right_or_says_so(order, seed):
    problem = random_problem(order, seed)
    error, told = errors_and_warnings(order, problem, lambda m: hl.MultiscaleSpace(m, *problem[-1]))
    measured = [message for message in told if not message.startswith("localization with")]
    assert all(re.match(MEASURED, message) for message in measured)
    assert len(measured) == 1 if error >= 0.075 else error > 1e-3 or not measured


@pytest.mark.parametrize("seed", [12, 13])
def test_the_one_warning_names_the_cause_and_the_size_of_the_error(seed):
    problem = random_problem(2, seed)
    error, (told,) = errors_and_warnings(2, problem, lambda m: hl.MultiscaleSpace(m, *problem[-1]))
    assert "cannot hold all of u0" in told
    assert float(re.match(MEASURED, told)[1]) / 100 == pytest.approx(error, rel=0.25)


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("campaign")


@pytest.mark.parametrize("seed", [*range(20, 44), 174, 291, 10142, 10388, 10624, 10925, 10830])
def test_a_share_of_the_campaign(seed, campaign):
    """From 174 on, a contrast leaves few digits. The last has initial data in a rough density."""
    found = campaign.outcome(seed)
    assert found.crash == ""
    assert found.warned or found.error <= 1.5 * found.tolerance
    if 0.1 * found.tolerance < found.error < 1:
        assert found.error / 2 < found.measured < 2 * found.error


@pytest.mark.parametrize("seed", range(30000, 30006))
def test_a_share_of_the_campaign_in_solids(seed, campaign):
    found = campaign.outcome(seed, campaign.ElasticProblem)
    assert found.crash == ""
    assert found.warned or found.error <= 1.5 * found.tolerance


@pytest.mark.parametrize("seed", [*range(20, 32), 277, 294, 439])
def test_a_share_of_the_campaign_in_snapshot_spaces(seed, campaign):
    """From 277 on, a source lies beside a Robin face, and the result must be right."""
    found = campaign.outcome(seed, campaign.SnapshotProblem)
    assert found.crash == ""
    assert (found.warned and seed < 277) or found.error <= 1.5 * found.tolerance
    if 0.1 * found.tolerance < found.error < 1:
        assert found.error / 2 < found.measured < 2 * found.error
