"""`misfit_gradient` and `Objective`: Taylor tests, and reduced spaces against the fine one."""

import multiprocessing
import tracemalloc
import warnings
from concurrent import futures

import numpy as np
import pytest
from scipy import ndimage

import holod_jl as hl
from support import as_posed, distance, rate, rough_medium

pytestmark = as_posed
TIMES = np.linspace(0, 2, 41)


def awkward_medium(ndim, rank):
    """Stretched cells, every kind of face, a sponge, attenuation and a void."""
    cells, rng = [(40,), (12, 10), (6, 5, 4)][ndim - 1], np.random.default_rng(ndim)
    a = rng.uniform(0.5, 1, cells + (ndim,) * rank)
    faces = {"x-": "absorbing", "x+": "absorbing", "y-": hl.Robin(2.0), "z+": "absorbing"}
    void = np.zeros(cells, bool)
    void[(1,) * ndim] = ndim > 1
    return hl.Medium(
        hl.Grid(cells, (1.0, 0.9, 1.1)[:ndim]),
        a @ a.mT + 0.3 * np.eye(ndim) if rank == 2 else a,
        density=rng.uniform(0.5, 2, cells),
        boundary={face: own for face, own in faces.items() if "xyz".index(face[0]) < ndim},
        sponge={"x+": 0.4},
        attenuation=rng.uniform(0, 1, cells),
        void=void,
    )


def survey(ndim):
    """Two signals, a distributed source, and a different number of receivers for each shot."""
    rng = np.random.default_rng(0)
    shots = [hl.PointSource(rng.uniform(0.5, 0.8, ndim), hl.ricker(f)) for f in (1.5, 1.5, 1.3)]
    shots.append(hl.Source(lambda *x: x[0], hl.ricker(1.5)))
    receivers = [rng.uniform(0.5, 0.85, (n, ndim)) for n in (2, 3, 1, 2)]
    observed = [1e-2 * rng.standard_normal((len(TIMES), len(own))) for own in receivers]
    return shots, {"receivers": receivers, "times": TIMES}, observed


def moved(medium, parameter, step):
    if parameter == "velocity":
        return medium.replace(density=medium.density / (1 + step / medium.velocity) ** 2)
    return medium.replace(**{parameter: getattr(medium, parameter) + step})


def taylor_order(space, parameter, misfit=None):
    medium, (shots, record, observed) = space.medium, survey(space.medium.grid.ndim)
    found = hl.misfit_gradient(space, shots, 2.0, observed=observed, misfit=misfit, **record)
    gradient = getattr(found, parameter)
    direction = np.random.default_rng(1).uniform(-1, 1, gradient.shape)
    if gradient.ndim == medium.grid.ndim + 2:
        direction = direction + direction.mT
    misfit = misfit or (lambda u, d: (np.sum((u - d) ** 2) / 2,))

    def value(step):
        runs = hl.solve_shots(
            space.updated(moved(medium, parameter, step * direction)), shots, 2.0, **record
        )
        return sum(misfit(run.traces, d)[0] for run, d in zip(runs, observed, strict=True))

    assert found.value == pytest.approx(value(0), rel=1e-8)
    steps = np.array([1e-3, 1e-4])
    return rate(
        steps, [abs(value(h) - found.value - h * np.sum(gradient * direction)) for h in steps]
    )


@pytest.mark.parametrize(
    ("parameter", "rank"),
    [("velocity", 0), ("density", 1), *(("coefficient", k) for k in range(3))],
)
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_taylor_order_two(ndim, parameter, rank):
    assert taylor_order(hl.FineSpace(awkward_medium(ndim, rank)), parameter) == pytest.approx(
        2, abs=0.05
    )


def soft_absolute(traces, observed):
    root = np.hypot(traces - observed, 0.01)
    return root.sum(), (traces - observed) / root


def test_taylor_order_two_with_a_misfit_and_a_basis_of_ones_own():
    fine = hl.FineSpace(awkward_medium(1, 0))
    space = hl.GalerkinSpace(fine.medium, np.cos(np.outer(np.linspace(0, np.pi, 41), range(25))))
    assert taylor_order(space, "velocity", soft_absolute) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_an_untruncated_skeleton_space_gives_the_fine_gradient(ndim):
    """Each element then holds nearly every fine function, also next to the sources."""
    medium, (shots, record, observed) = awkward_medium(ndim, 2), survey(ndim)
    coarse = [n // 2 for n in medium.grid.cells]
    spaces = hl.SkeletonSpace(medium, 1.0, 0, coarse=coarse), hl.FineSpace(medium)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hl.AccuracyWarning)  # the band means nothing here
        ours, exact = (
            hl.misfit_gradient(s, shots, 2.0, observed=observed, **record) for s in spaces
        )
    assert distance(ours.coefficient, exact.coefficient) < 1e-4
    assert distance(ours.density, exact.density) < 1e-4


@pytest.fixture(scope="module")
def defect():
    """A survey over a hidden defect, with its gradient on the fine grid."""
    medium, rng = rough_medium((96, 96), boundary="absorbing"), np.random.default_rng(0)
    shots = [hl.PointSource((x, 0.06), hl.ricker(2)) for x in np.linspace(0.1, 0.9, 5)]
    record = {
        "receivers": rng.uniform((0.05, 0.9), (0.95, 0.97), (9, 2)),
        "times": np.linspace(0, 2.6, 80),
    }
    truth = medium.replace(density=lambda x, y: 1 + 0.4 * (np.hypot(x - 0.4, y - 0.5) < 0.15))
    runs = hl.solve_shots(hl.FineSpace(truth), shots, 2.6, rtol=1e-5, **record)
    record["observed"] = [run.traces for run in runs]
    return (
        medium,
        shots,
        record,
        hl.misfit_gradient(hl.FineSpace(medium), shots, 2.6, rtol=1e-5, **record),
    )


@pytest.mark.parametrize(
    "make",
    [lambda m: hl.SkeletonSpace(m, 5.0, 1e-3), lambda m: hl.MultiscaleSpace(m, 8, 2, 3, 1)],
    ids=["skeleton", "lod"],
)
def test_a_reduced_gradient_is_near_the_fine_one(defect, make):
    medium, shots, record, exact = defect
    found = hl.misfit_gradient(make(medium), shots, 2.6, **record)
    assert found.value == pytest.approx(exact.value, rel=1e-2)
    for name in "coefficient", "density", "velocity":
        ours, theirs = getattr(found, name), getattr(exact, name)
        assert distance(ours[:, 20:72], theirs[:, 20:72]) < 2e-2
        assert distance(ours[:, :20], theirs[:, :20]) < 3e-2  # through the sources
        assert distance(*(ndimage.gaussian_filter(g, 3) for g in (ours, theirs))) < 3e-2


def test_batches_and_executors_give_the_same_sum(defect, monkeypatch):
    medium, shots, record, _ = defect
    space = hl.SkeletonSpace(medium, 5.0)
    whole = hl.misfit_gradient(space, shots, 2.6, **record)
    monkeypatch.setattr("holod_jl.solvers.runs._BATCH_SHOTS", 2)
    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for executor in None, pool:
            parts = hl.misfit_gradient(space, shots, 2.6, executor=executor, **record)
            assert parts.value == pytest.approx(whole.value)
            assert distance(parts.coefficient, whole.coefficient) < 1e-8


def test_memory_does_not_grow_with_the_shots(monkeypatch):
    monkeypatch.setattr("holod_jl.solvers.runs._BATCH_SHOTS", 2)
    space, peaks = hl.SkeletonSpace(rough_medium((48, 48)), 4.0), []
    record = {"receivers": (0.3, 0.6), "times": TIMES}
    for count in 2, 4, 16:  # the first fills the caches
        shots = [hl.PointSource((0.5, 0.5), hl.ricker(1.5))] * count
        tracemalloc.start()
        hl.misfit_gradient(space, shots, 2.0, observed=np.zeros((count, 41, 1)), **record)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("parameter", ["velocity", "coefficient", "density"])
def test_the_objective_has_its_gradient(parameter):
    space, (shots, record, observed) = hl.FineSpace(awkward_medium(2, 1)), survey(2)
    region = lambda x, y: x < 0.6  # noqa: E731
    f = hl.Objective(
        space, shots, 2.0, observed=observed, parameter=parameter, region=region, **record
    )
    x, direction = 0.1 * np.random.default_rng(0).standard_normal((2, len(f.start)))
    assert f(f.start)[0] == 1
    slope = (f(x + 1e-4 * direction)[0] - f(x - 1e-4 * direction)[0]) / 2e-4
    assert f(x)[1] @ direction == pytest.approx(slope, rel=1e-5)
    ratio = getattr(f.medium(x), parameter) / getattr(space.medium, parameter)
    assert np.allclose(ratio[7:], 1) and ratio.flat[0] == pytest.approx(np.exp(x[0]))


def test_errors_name_the_cause():
    space, shot = hl.FineSpace(rough_medium(30)), hl.PointSource(0.4, hl.ricker(1.5))
    good = {
        "shots": [shot],
        "receivers": [0.3, 0.6],
        "times": TIMES,
        "observed": np.zeros((1, 41, 2)),
    }
    for message, change in {
        r"an entry for each of the 1 shot\(s\), got 41": {"observed": np.zeros((41, 2))},
        r"observed\[0\] has shape \(2, 41\), expected \(41, 2\)": {
            "observed": np.zeros((1, 2, 41))
        },
        r"observed\[0\].*NaN": {"observed": np.full((1, 41, 2), np.nan)},
        "needs receivers": {"receivers": []},
        "must share one signal": {"shots": [[shot, hl.PointSource(0.5, hl.ricker(1))]]},
        r"must give \(value, derivative\)": {"misfit": lambda u, d: 1.0},
        r"derivative has shape \(41,\)": {"misfit": lambda u, d: (1.0, u[:, 0])},
        "misfit must be a function": {"misfit": "l2"},
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            hl.misfit_gradient(space, t_end=2.0, **good | change)
    with pytest.raises(ValueError, match="region holds no solid cell"):
        hl.Objective(space, region=False, **good)


def test_a_sampled_wavelet_needs_no_rtol():
    space, t = hl.FineSpace(rough_medium(60, boundary="absorbing")), np.arange(0, 2, 0.02)
    record = {"receivers": 0.7, "times": TIMES, "observed": np.zeros((1, 41, 1))}
    found, exact = (
        hl.misfit_gradient(space, iter([hl.PointSource(0.4, g)]), 2.0, **record)
        for g in (hl.SampledSignal(t, hl.ricker(2)(t)), hl.ricker(2))
    )
    assert distance(found.velocity, exact.velocity) < 1e-3
