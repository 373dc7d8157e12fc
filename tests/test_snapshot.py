"""The snapshot space against the fine grid, and what it does besides solving."""

import math
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import holod_jl as hl
from case_support import WAVE, assert_same, csv_columns, edited, holod_run, results
from holod_jl.spaces.snapshot import build
from holod_jl.timestepping import block_borders
from support import FACES, ROOT, as_posed, cracks, distance, rough_medium, small_gain

pytestmark = [as_posed, small_gain]

CELLS = 72, 64
PEAK = 1.2
SOURCE = 0.41, 0.33
SHOT = hl.PointSource(SOURCE, hl.ricker(PEAK))
FAR = np.random.default_rng(0).uniform(0.05, 0.95, (30, 2))
BESIDE = np.add(SOURCE, [(0, 0), (0.01, 0), (-0.02, 0.03), (0.06, -0.05)])
TIMES = np.linspace(0, 2.5, 101)
FIXTURE = ROOT / "tests" / "fixtures" / "format-4.holod"


def grains(*entry, low=0.1, seed=0):
    return np.random.default_rng(seed).uniform(low, 1, (18, 16, *entry))


def made(coefficient=None, quadrature="exact", boundary="absorbing", **options):
    coefficient = grains() if coefficient is None else coefficient
    return hl.Medium(
        hl.Grid(CELLS, quadrature=quadrature), coefficient, boundary=boundary, **options
    )


def tensors():
    halves = grains(2, 2)
    return halves @ halves.mT / 3 + 0.2 * np.eye(2)


def hole(x, y):
    return np.hypot(x - 0.63, y - 0.6) < 0.04


MEDIA = {
    "grains": made,
    "blended": lambda: made(quadrature="blended"),
    "lumped": lambda: made(quadrature="lumped"),
    "tensors": lambda: made(tensors(), "blended"),
    "density": lambda: made(density=2 * grains(low=0.01, seed=1) ** 2),
    "rigid void": lambda: made(void=hole),
    "soft void": lambda: made(void=hole, void_boundary="dirichlet"),
    "losses": lambda: made(attenuation=grains(seed=2), sponge={"x+": 0.2}),
    "faces": lambda: made(boundary={"x-": "neumann", "y-": hl.Robin(30.0), "y+": "absorbing"}),
}


@cache
def space_of(name="grains"):
    return hl.SnapshotSpace(MEDIA[name](), 2.5 * PEAK)


def fired(space, shot=SHOT, receivers=FAR, **options):
    options = {"times": TIMES, "check": False} | options
    return hl.solve_shots(space, [shot], TIMES[-1], receivers=receivers, **options)[0]


def exactly(space, *arguments, **options):
    return fired(hl.FineSpace(space.medium), *arguments, method="exponential", rtol=1e-6, **options)


@pytest.mark.parametrize("name", MEDIA)
def test_traces_and_fields_keep_the_tolerance_without_mending(name):
    space = space_of(name)
    receivers = np.vstack([BESIDE, FAR[~hole(*FAR.T)]])
    options = {"receivers": receivers, "snapshots": [1.25]}  # while the source is loudest
    run = fired(space, method="leapfrog", **options)
    exact = exactly(space, **options)
    assert space.dimension < hl.FineSpace(space.medium).dimension / 5
    for part in np.s_[:, : len(BESIDE)], np.s_[:, len(BESIDE) :]:
        assert distance(run.traces[part], exact.traces[part]) < 1e-2
    assert (run.at(1.25).u - exact.at(1.25).u).l2_norm() < 1e-2 * exact.at(1.25).u.l2_norm()


def test_without_its_own_functions_a_source_is_wrong_beside_it():
    plain = hl.PointSource(SOURCE, SHOT.signal, correct=False)
    exact = exactly(space_of(), receivers=BESIDE).traces
    assert distance(fired(space_of(), plain, BESIDE).traces, exact) > 0.1


@pytest.mark.parametrize(
    ("cells", "peak"), [((600,), 4.0), ((24, 20, 20), 0.5), ((48, 48, 1), 1.0)]
)
def test_other_dimensions(cells, peak):
    faces = dict.fromkeys(FACES[: 2 * len(cells)], "neumann") | {
        "x-": "absorbing",
        "x+": "absorbing",
    }
    medium = rough_medium(cells, boundary=faces)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (12, len(cells)))
    shots = [hl.PointSource(points[0], hl.ricker(peak))]
    runs = [
        hl.solve_shots(space, shots, 1 + 2.5 / peak, receivers=points, rtol=rtol, check=False)[0]
        for space, rtol in (
            (hl.SnapshotSpace(medium, 2.5 * peak), None),
            (hl.FineSpace(medium), 1e-4),
        )
    ]
    assert distance(runs[0].traces, runs[1].traces) < 1e-2


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-4])
def test_the_error_follows_the_tolerance(tolerance):
    space = hl.SnapshotSpace(space_of().medium, 2.5 * PEAK, tolerance)
    receivers = np.vstack([BESIDE, FAR])
    run = fired(space, receivers=receivers, check="auto")
    error = distance(run.traces, exactly(space, receivers=receivers).traces)
    assert tolerance / 30 < error < tolerance
    assert run.report.measured_error == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("method", ["leapfrog", "exponential"])
def test_whole_blocks_may_lie_in_a_void(method):
    space = hl.SnapshotSpace(made(quadrature="blended", void=lambda x, y: y > 0.5), 2.5 * PEAK)
    receivers = FAR[FAR[:, 1] < 0.5]
    assert not space.unknowns_per_block[:, -2:].any()
    run = fired(space, receivers=receivers, method=method)
    assert distance(run.traces, exactly(space, receivers=receivers).traces) < 1e-2


def test_leapfrog_without_a_source_or_without_times():
    assert not hl.solve_wave(space_of(), method="leapfrog").u.values.any()
    run = fired(space_of(), method="leapfrog", times=[], record="rate")
    assert run.traces.shape == run.rate_traces.shape == (0, len(FAR))


def test_no_result_depends_on_the_units():
    length, stiffness, density = 1e-9, 2e11, 7800
    medium = hl.Medium(
        hl.Grid(CELLS, (length, length)),
        stiffness * grains(),
        density=density,
        boundary="absorbing",
    )
    rate = math.sqrt(stiffness / density) / length
    shot = hl.PointSource(np.multiply(SOURCE, length), hl.ricker(PEAK * rate), amplitude=1e-20)
    options = {
        "receivers": FAR * length,
        "times": TIMES / rate,
        "method": "leapfrog",
        "check": False,
    }
    (run,) = hl.solve_shots(
        hl.SnapshotSpace(medium, 2.5 * PEAK * rate), [shot], TIMES[-1] / rate, **options
    )
    assert (
        distance(run.traces * stiffness / 1e-20, fired(space_of(), method="leapfrog").traces) < 1e-3
    )


def test_a_high_contrast_is_shaken_implicitly():
    stiff = made(lambda x, y: np.where(hole(x, y), 1e8, 0.5))
    space = hl.SnapshotSpace(stiff, 2.5 * PEAK)
    run = fired(space)
    assert run.report.method == "exponential"
    assert distance(run.traces, exactly(space).traces) < 1e-2


def test_a_free_body_takes_up_the_impulse():
    """Its mean moves by the impulse over the mass, which needs the constant in the space."""
    medium = made(boundary="neumann")
    bell = hl.PointSource(SOURCE, lambda t: np.exp(-((4 * t - 4) ** 2)))
    run = hl.solve_wave(
        hl.SnapshotSpace(medium, 2.5 * PEAK), bell, 8.0, method="leapfrog", check=False
    )
    values = run.u.values
    mean = (values[1:, 1:] + values[:-1, 1:] + values[1:, :-1] + values[:-1, :-1]).mean() / 4
    assert mean == pytest.approx(7 * math.sqrt(math.pi) / 4, rel=2e-3)


def bump(x, y):
    return np.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 0.2**2)


@pytest.mark.parametrize(
    "data",
    [
        {"neumann": {"y-": hl.Source(lambda x, y: np.sin(np.pi * x) ** 2, SHOT.signal)}},
        {"dirichlet": {"x-": hl.Source(1.0, SHOT.signal)}},
        {"source": hl.Source(bump, SHOT.signal, correct=True), "method": "rodas5p", "dt": 0.02},
        {"v0": lambda x, y: x * bump(x, y)},
    ],
    ids=["flux", "held", "Rodas5P", "initial"],
)
def test_driven_faces_initial_values_and_a_named_stepper(data):
    medium = made(boundary={"x+": "absorbing", "y-": "neumann", "y+": "neumann"}, coefficient=0.4)
    options = {"t_end": 2.5, "receivers": FAR, "times": TIMES}
    run = hl.solve_wave(hl.SnapshotSpace(medium, 2.5 * PEAK), **data, **options)
    fine = data | {"method": "rodas5p", "dt": 0.0125, "reduce": False, "check": False}
    assert (
        distance(run.traces, hl.solve_wave(hl.FineSpace(medium), **fine, **options).traces) < 1e-2
    )


@pytest.mark.julia
def test_julia_supplies_the_cells_and_takes_the_steps(julia):
    space = hl.SnapshotSpace(space_of("tensors").medium, 2.5 * PEAK, backend=julia)
    assert space.dimension == space_of("tensors").dimension
    for options in {"method": "leapfrog"}, {"method": "rodas5p", "dt": 0.02}:
        runs = [
            hl.solve_wave(own, SHOT, 2.5, receivers=FAR, check=False, **options)
            for own in (space, space_of("tensors"))
        ]
        assert distance(runs[0].traces, runs[1].traces) < 1e-4


def forbid_shaking(monkeypatch):
    monkeypatch.setattr(build, "snapshots", lambda *_: pytest.fail("the medium was shaken"))


def test_spare_functions_mend_a_long_run_without_a_new_build(monkeypatch):
    medium = made(boundary={"x-": "absorbing", "x+": "neumann"})
    space = hl.SnapshotSpace(medium, 2.5 * PEAK)
    options = {"t_end": 9.0, "receivers": FAR, "times": np.linspace(0, 9, 200)}
    (exact,) = hl.solve_shots(hl.FineSpace(medium), [SHOT], rtol=1e-5, **options)
    forbid_shaking(monkeypatch)
    (plain,) = hl.solve_shots(space, [SHOT], check=False, **options)
    (mended,) = hl.solve_shots(space, [SHOT], **options)
    assert distance(mended.traces, exact.traces) < 1e-2 < distance(plain.traces, exact.traces)
    assert mended.report.mended == f"a richer space of {space.with_spares.dimension:,} unknowns"


def test_a_miss_that_stays_is_announced_with_its_size():
    fast = hl.PointSource(SOURCE, hl.ricker(3 * PEAK))
    with pytest.warns(hl.AccuracyWarning, match="off by.*too high for max_frequency=3"):
        run = fired(space_of(), fast, check=True)
    error = distance(run.traces, exactly(space_of(), fast).traces)
    assert run.report.measured_error == pytest.approx(error, rel=0.2)


def test_blocks_with_more_to_hold_get_more_snapshots_and_functions():
    medium = hl.Medium(hl.Grid((64, 64)), np.where(cracks(64, 6), 1e-3, 1), boundary="absorbing")
    space = hl.SnapshotSpace(medium.sealed(), 5.0, coarse=4)
    counts = space.unknowns_per_block
    assert counts.sum() == space.dimension
    assert counts.max() > 1.5 * counts.min()
    drawn = np.asarray(space.plot().images[-1].get_array())
    assert np.array_equal(drawn[8::16, 8::16], counts.T)


def test_a_build_repeats_on_any_executor_and_so_do_its_shots():
    space = space_of()
    shots = [hl.PointSource(point, SHOT.signal) for point in FAR[:3]]
    options = {"receivers": FAR, "method": "leapfrog", "check": False}
    local = hl.solve_shots(space, shots, 2.5, **options)
    processes = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    for executor in ThreadPoolExecutor(2), processes:
        with executor:
            again = hl.SnapshotSpace(space.medium, 2.5 * PEAK, executor=executor)
            runs = hl.solve_shots(again, shots, 2.5, executor=executor, **options)
        assert (
            abs(again.basis.tocsc() - space.basis.tocsc()).max() < 1e-4 * space.basis.tocsc().max()
        )
        for run, expected in zip(runs, local, strict=True):
            assert distance(run.traces, expected.traces) < 1e-3
            assert distance(run.u.values, expected.u.values) < 3e-3


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4], ids=["single", "double"])
def test_a_saved_space_comes_back_with_its_spare_functions(tolerance, tmp_path, monkeypatch):
    space = hl.SnapshotSpace(made(void=hole), 1.5, tolerance)
    space.save(tmp_path / "space")
    forbid_shaking(monkeypatch)
    loaded = hl.load_space(tmp_path / "space")
    assert repr(loaded) == repr(space)
    assert loaded.medium.fingerprint == space.medium.fingerprint
    for one, other in (loaded, space), (loaded.with_spares, space.with_spares):
        assert (one.basis.tocsc() != other.basis.tocsc()).nnz == 0


def test_format_4_still_opens():
    """The fixture has single precision, a quadrature and a void; never write it again."""
    space = hl.load_space(FIXTURE)
    assert (space.coarse, space.dimension, space.with_spares.dimension) == ((3, 3), 127, 174)
    shot = hl.PointSource(SOURCE, hl.ricker(0.4))
    runs = [
        hl.solve_shots(own, [shot], 7.0, receivers=FAR[:5], check=False)[0]
        for own in (space, hl.FineSpace(space.medium))
    ]
    assert distance(runs[0].traces, runs[1].traces) < 1e-2


def test_an_update_shakes_only_around_the_change():
    medium = hl.Medium(hl.Grid((240, 24), (10, 1)), 0.5, boundary="absorbing")
    space = hl.SnapshotSpace(medium, 1.5)
    flawed = medium.replace(
        coefficient=lambda x, y: np.where(abs(x - 2) + abs(y - 0.5) < 0.3, 0.1, 0.5)
    )
    updated = space.updated(flawed)
    far = np.s_[120 * 25 :, -space.unknowns_per_block[len(space.unknowns_per_block) // 2 :].sum() :]
    assert (updated.basis.tocsc()[far] != space.basis.tocsc()[far]).nnz == 0
    shot = hl.PointSource((1.0, 0.4), hl.ricker(0.6))
    options = {"t_end": 8.0, "receivers": FAR * (4, 1), "check": False}
    run, exact, stale = (
        hl.solve_shots(own, [shot], **options)[0].traces
        for own in (updated, hl.FineSpace(flawed), hl.GalerkinSpace(flawed, space.basis))
    )
    assert distance(run, exact) < 1e-2 < distance(stale, exact) / 3


def test_an_update_to_much_slower_waves_chooses_its_blocks_again():
    slower = space_of().medium.replace(density=4.0)
    assert space_of().updated(slower).coarse == hl.SnapshotSpace(slower, 2.5 * PEAK).coarse
    assert space_of().updated(slower).coarse[0] > 1.7 * space_of().coarse[0]


def test_it_says_where_it_gains_little():
    with pytest.warns(UserWarning, match=r"only about (\S+) times smaller.*FineSpace") as caught:
        space = hl.SnapshotSpace(rough_medium((64, 64)), 4.0)
    said = float(re.search(r"about (\S+) times", str(caught[0].message))[1])
    assert said == pytest.approx(65**2 / space.dimension, rel=0.3)


def test_too_large_a_problem_is_refused_with_a_size_that_fits(monkeypatch):
    for module in "support.memory", "spaces.snapshot.parameters":
        monkeypatch.setattr(f"holod_jl.{module}.machine_memory", lambda: 2**24)
    forbid_shaking(monkeypatch)
    medium = hl.Medium(hl.Grid((400, 300), (400, 300)), 1.0)
    with pytest.raises(MemoryError, match=r"\(400, 300\) cells needs about.*would fit") as caught:
        hl.SnapshotSpace(medium, 0.02)
    cells = tuple(
        map(int, re.search(r"\((\d+), (\d+)\) cells of the same", str(caught.value)).groups())
    )
    assert math.prod(cells) > 400 * 300 / 5
    with pytest.raises(pytest.fail.Exception, match="was shaken"):
        hl.SnapshotSpace(hl.Medium(hl.Grid(cells, cells), 1.0), 0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_frequency": None}, "max_frequency"),
        ({"max_frequency": -1}, "max_frequency"),
        ({"max_frequency": 3e3}, "less than a cell.*Check the units"),
        ({"tolerance": 1e-5}, "between 0.0001 and 0.3.*SkeletonSpace or FineSpace"),
        ({"coarse": 40}, "coarse=40 leaves fewer than 2 of the 73 nodes along x"),
        ({"executor": 3}, "executor must be"),
        ({"medium": 1.0}, "medium"),
        ({"medium": hl.Medium(hl.Grid(1), 1.0), "max_frequency": 0.1}, "every node.*Dirichlet"),
    ],
)
def test_bad_arguments(arguments, message, monkeypatch):
    forbid_shaking(monkeypatch)
    with pytest.raises((TypeError, ValueError), match=message):
        hl.SnapshotSpace(**{"medium": made(), "max_frequency": 3} | arguments)


def test_a_case_file_builds_saves_and_reuses_it(tmp_path, monkeypatch, capsys):
    table = 'kind = "snapshot"\nmax_frequency = 1.5\nfile = "space.holod"'
    case = edited(
        WAVE, "coarse = [4, 3]", table, '"exponential"', '"leapfrog"', "[16, 12]", "[64, 48]"
    )
    first = csv_columns(results(tmp_path, case) / "traces.csv")[:, 1:]
    space = hl.load_space(tmp_path / "space.holod")
    shot = hl.PointSource((0.7, 0.6), hl.ricker(0.6))
    options = {"receivers": [[1.2, 0.5], [0.4, 1.0]], "times": np.linspace(0, 3, 7)}
    assert_same(first, hl.solve_wave(space, shot, 3.0, method="leapfrog", **options).traces)
    forbid_shaking(monkeypatch)
    assert_same(csv_columns(results(tmp_path, case, "--overwrite") / "traces.csv")[:, 1:], first)
    assert holod_run(tmp_path, edited(case, "max_frequency = 1.5\n", ""), "--overwrite") != 0
    assert "space.max_frequency" in capsys.readouterr().err


def test_more_mass_on_a_sources_steep_functions_saves_steps_but_hardly_shows(monkeypatch):
    grains = np.random.default_rng(0).uniform(0.1, 1, (32, 32))
    space = hl.SnapshotSpace(hl.Medium(hl.Grid((128, 128)), grains), 2.5)
    places = np.random.default_rng(0).uniform(0.1, 0.9, (32, 2))
    shots = [hl.PointSource(own, hl.ricker(1)) for own in places]
    options = {"receivers": (0.5, 0.95), "times": np.linspace(0, 3, 60), "check": False}
    heavier = hl.solve_shots(space, shots, 3, method="leapfrog", **options)
    monkeypatch.setattr(block_borders, "_STEEPEST", 1e9)
    plain = hl.solve_shots(space, shots, 3, method="leapfrog", **options)
    assert heavier[0].report.steps < 0.95 * plain[0].report.steps
    assert max(distance(a.traces, b.traces) for a, b in zip(heavier, plain, strict=True)) < 1e-3
