"""Boundaries, density, tensors, point sources and receivers, against mathematics."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import holod_jl as hl
from holod_jl.fem.points import point_loads
from support import as_posed, distance, media_file, relative, rough_medium, tiny_spaces


def both_spaces(medium, *arguments):
    return hl.FineSpace(medium), hl.MultiscaleSpace(medium, *arguments)


@pytest.mark.parametrize(
    ("layers", "correct", "low", "high"),
    [(math.inf, True, 0, 2e-3), (3, True, 0, 1e-2), (math.inf, False, 0.1, 1)],
)
def test_marmousi_while_the_source_fires(layers, correct, low, high):
    velocity = np.fromfile(media_file("marmousi_vp_20m_176x851.bin"), "<f4").reshape(851, 176)
    medium = hl.Medium.from_velocity(hl.Grid((96, 96), 1920), velocity[400:496, :96])
    shot = hl.PointSource((970, 950), hl.ricker(3), correct=correct)
    fine, coarse = (hl.solve_wave(s, shot, 0.55).u for s in both_spaces(medium, 12, 1, layers, 1))
    assert low < relative(coarse, fine) < high


@pytest.mark.parametrize(("correct", "tolerance"), [(False, 1e-7), (True, 5e-3)])
def test_reciprocity(correct, tolerance):
    """Exact in any one space; with correction each shot has its own, so it holds to their error."""
    rng = np.random.default_rng(0)
    medium = hl.Medium.from_velocity(
        hl.Grid((48, 40)),
        *rng.uniform(1, 2, (2, 24, 20)),
        boundary={"y-": "neumann", "x+": "absorbing"},
    )
    points = (0.213, 0.0), (0.8, 0.677)
    for space, allowed in zip(both_spaces(medium, 6, 2, 3), (1e-7, tolerance), strict=True):
        there, back = (
            hl.solve_wave(
                space, hl.PointSource(a, hl.ricker(2), correct=correct), 2, receivers=b
            ).traces
            for a, b in (points, points[::-1])
        )
        assert distance(there, back) < allowed


@as_posed
@pytest.mark.parametrize(
    "walls", [{}, {"boundary": "neumann"}, {"boundary": "absorbing"}, {"sponge": {"x+": 0.3}}]
)
def test_energy_is_conserved_without_damping_and_falls_with_it(walls):
    medium = rough_medium((36, 30), density=lambda x, y: 0.2 + x * (y > 0.4) / 5, **walls)
    shot = hl.PointSource((0.4, 0.6), hl.ricker(1.5))
    for space in both_spaces(medium, 6, 1, 2):
        run = hl.solve_wave(space, shot, 3.5, times=np.linspace(2.2, 3.5, 6), method="exponential")
        changes = np.diff(np.log([snapshot.energy() for snapshot in run.snapshots]))
        assert (changes < -1e-2).all() if medium.damped else abs(changes).max() < 1e-9


def test_reflection_at_a_density_step():
    # The error is the grid's dispersion, (k h)² / 24 per radian travelled.
    medium = hl.Medium.from_velocity(hl.Grid(8000, 4.0), 1.0, [1, 3], boundary="absorbing")
    pulse, times = hl.ricker(5), np.linspace(0, 2.5, 1001)

    def wave(delay):  # the integral of the wavelet, over twice the admittance
        lag = times - delay - pulse.delay
        return lag * np.exp(-((np.pi * pulse.frequency * lag) ** 2)) / 2

    exact = np.transpose([wave(0.5) + 0.5 * wave(1.5), 1.5 * wave(1.5)])
    for space in both_spaces(medium, 71, 3):
        run = hl.solve_wave(space, hl.PointSource(1, pulse), 2.5, receivers=[1.5, 2.5], times=times)
        assert distance(run.traces, exact) < 2e-3


def test_a_pulse_leaves_through_an_absorbing_end():
    medium = hl.Medium(hl.Grid(2000), 4.0, density=9.0, boundary={"x+": "absorbing"})
    u0 = lambda x: np.exp(-(((x - 0.5) / 0.08) ** 2))  # noqa: E731
    v0 = lambda x: (x - 0.5) / 0.08**2 * 4 / 3 * u0(x)  # noqa: E731
    for space in both_spaces(medium, 16, 3):
        run = hl.solve_wave(space, None, 1.5, u0=u0, v0=v0, times=[0], check=False)
        assert run.final.energy() < 1e-8 * run.at(0).energy()


@as_posed
@tiny_spaces
def test_transposing_changes_no_trace():
    velocity = np.repeat([[1500, 2200, 1800, 3000]], 40, axis=0).repeat(5, axis=1)
    points = np.array([(110, 300), (250, 0), (333.3, 777.7), (500, 1000)])
    runs = []
    for step, (surface, side) in [(1, ("y-", "x+")), (-1, ("x-", "y+"))]:
        grid = hl.Grid((40, 20)[::step], (500, 1250)[::step])
        boundary = {surface: "neumann", side: "absorbing"}
        medium = hl.Medium.from_velocity(
            grid, velocity if step == 1 else velocity.T, boundary=boundary
        )
        shot, receivers = hl.PointSource(points[0, ::step], hl.ricker(4)), points[1:, ::step]
        spaces = both_spaces(medium, (6, 4)[::step], 1, 2)
        runs.append([hl.solve_wave(s, shot, dt=0.004, receivers=receivers).traces for s in spaces])
    for first, second in zip(*runs, strict=True):
        assert distance(first, second) < 1e-9


def scaled_run(solve, speed, spacing, rho, options):
    """The same problem in other units, with its traces converted back."""
    rng = np.random.default_rng(0)
    length, time = 48 * spacing, 48 * spacing / speed
    velocity, density = rng.uniform(1, 1.5, (2, 24, 18))
    damped = solve is not hl.solve_heat and options.get("method") != "rkn4"
    walls = {"boundary": {"x+": "absorbing"}, "sponge": 0.2 * length} if damped else {}
    grid = hl.Grid((48, 36), (length, 0.75 * length), (-length, 3 * length))
    mass = (
        1 / (rho * density * (speed * velocity) ** 2) * (time**-1 if solve is hl.solve_heat else 1)
    )
    medium = hl.Medium(grid, 1 / (rho * density), density=mass, **walls)
    points = grid.origin + length * np.array([(0.25, 0.5), (0.61, 0.33), (0.1, 0.7)])
    shot = hl.PointSource(points[0], hl.ricker(2 / time))
    times = np.linspace(0, 1.5 * time, 40)
    options = options | ({"dt": options["dt"] * time} if "dt" in options else {})
    runs = [
        solve(space, [shot], 1.5 * time, receivers=points[1:], times=times, **options)
        for space in both_spaces(medium, (8, 6), 1, 2)
    ]
    return [np.ravel(run)[0].traces / rho for run in runs]


@as_posed
@pytest.mark.parametrize(
    ("solve", "options"),
    [
        (hl.solve_wave, {}),
        (hl.solve_wave, {"dt": 0.01}),
        (hl.solve_wave, {"method": "rkn4"}),
        (hl.solve_wave, {"method": "exponential"}),
        (hl.solve_shots, {}),
        (hl.solve_heat, {}),
    ],
)
def test_units_do_not_matter(solve, options):
    unit = scaled_run(solve, 1, 1 / 48, 1, options)
    for speed, spacing, rho in [(1500, 2.5e-4, 1000), (3000, 20, 2200), (3e8, 1e-9, 1)]:
        for traces, expected in zip(
            scaled_run(solve, speed, spacing, rho, options), unit, strict=True
        ):
            assert distance(traces, expected) < 1e-8


def test_a_point_load_is_the_shape_functions():
    assert point_loads(hl.Grid(2), "point", 0.75).toarray().ravel().tolist() == [0, 0.5, 0.5]


@given(st.lists(st.sampled_from([0, 1]) | st.floats(0, 1), min_size=3, max_size=3))
def test_a_linear_field_is_sampled_exactly(fractions):
    grid = hl.Grid((3, 4, 5), (0.7, 1.1, 0.3), (0.1, -2.3, 1000.1))
    u = hl.Field(hl.Medium(grid, 1), lambda x, y, z: 2 * x - y + 3 * z)
    point = np.float32(grid.origin + np.multiply(fractions, grid.size))
    inside = np.clip(point.astype(float), *np.transpose(grid.bounds))
    assert u.sample(point) == pytest.approx([inside @ (2, -1, 3)], rel=1e-14)


def test_one_position_in_either_shape():
    space = hl.MultiscaleSpace(rough_medium((24, 24)), 4)
    flat, nested = (
        hl.solve_wave(space, hl.PointSource(a, np.sin), receivers=b, dt=0.1)
        for a, b in [((0.3, 0.4), (0.7, 0.2)), ([(0.3, 0.4)], [(0.7, 0.2)])]
    )
    assert flat.traces.shape == (201, 1)
    assert flat.traces == pytest.approx(nested.traces, rel=1e-12)
    assert flat.traces[-1] == pytest.approx(flat.u.sample((0.7, 0.2)), rel=1e-11)


def test_traces_rebuild_no_fine_field(monkeypatch):
    space = hl.MultiscaleSpace(rough_medium((24, 24)), 4)
    monkeypatch.setattr(space._transfer, "expand", None)
    assert hl.solve_wave(
        space, hl.PointSource((0.3, 0.4), np.sin), receivers=(0.5, 0.5)
    ).traces.any()


@as_posed
@pytest.mark.parametrize("contrast", [1e6, 1e-6])
def test_a_single_cell_of_high_contrast(contrast):
    coefficient = np.ones((48, 48))
    coefficient[22, 17] = contrast
    shot = hl.PointSource((0.3, 0.4), hl.ricker(2))
    spaces = both_spaces(hl.Medium(hl.Grid((48, 48)), coefficient), 8)
    fine, coarse = (hl.solve_wave(space, shot, 2).u for space in spaces)
    assert relative(coarse, fine) < 0.02


def test_boundary_data_with_a_full_tensor():
    """u = 1 + 2x − y has the constant flux A∇u = (3.5, 0)."""
    tensor = np.reshape([[2, 0.5], [0.5, 1]], (1, 1, 2, 2))
    boundary = {"x+": "neumann", "y-": "absorbing"}
    medium = hl.Medium(hl.Grid((24, 18), (2, 1), (1, -1)), tensor, boundary=boundary)
    exact = hl.Field(medium, lambda x, y: 1 + 2 * x - y)
    for space in both_spaces(medium, (4, 3), 1, math.inf, 0):
        u = hl.solve_elliptic(space, dirichlet=lambda x, y: 1 + 2 * x - y, neumann={"x+": 3.5})
        assert u.values == pytest.approx(exact.values, abs=1e-10)


def test_flow_between_two_pressures():
    medium = rough_medium((60, 40), boundary={"y-": "neumann", "y+": "neumann"})
    spaces = both_spaces(medium, (10, 8), 1, 3, 0)
    fine, coarse = (hl.solve_elliptic(space, dirichlet={"x-": 1}) for space in spaces)
    assert (coarse.values[[0, -1]].T == [1, 0]).all()
    assert relative(coarse, fine) < 1e-3


@pytest.mark.parametrize("localization", ["generalized", "naive"])
def test_all_neumann_gives_the_mean_free_solution(localization):
    medium = hl.Medium(hl.Grid(512, 2.0), 3.0, boundary="neumann")
    exact = hl.Field(medium, lambda x: np.cos(np.pi * x) / (3 * np.pi**2) + x - 1)
    for space in both_spaces(medium, 16, 3, 8, 0, localization):
        u = hl.solve_elliptic(space, lambda x: np.cos(np.pi * x), neumann={"x-": -3, "x+": 3})
        assert u.values == pytest.approx(exact.values, abs=1e-6)
        with pytest.raises(ValueError, match=r"subtract 1\.5 from the source"):
            hl.solve_elliptic(space, 1.5)


def test_correction_serves_any_rough_shape():
    medium = rough_medium((60, 60))
    disc = lambda x, y: np.hypot(x - 0.42, y - 0.55) < 0.03  # noqa: E731
    fine, space = both_spaces(medium, 6, 1, 3)
    exact = hl.solve_heat(fine, hl.Source(disc, np.sin)).u
    with pytest.warns(hl.AccuracyWarning, match="correct=True"):
        plain = hl.solve_heat(space, hl.Source(disc, np.sin)).u
    corrected = hl.solve_heat(space, hl.Source(disc, np.sin, correct=True)).u
    assert relative(corrected, exact) < 3e-3 < 0.2 < relative(plain, exact)


def test_a_sampled_signal_stands_for_its_function():
    space, pulse, times = hl.FineSpace(rough_medium(200)), hl.ricker(3), np.linspace(0, 1, 400)
    sampled = hl.SampledSignal(times, pulse(times))
    first, second = (hl.solve_wave(space, hl.PointSource(0.3, g), 1.5).u for g in (sampled, pulse))
    assert relative(first, second) < 1e-6
    assert sampled(np.array([-1, 2])).tolist() == [0, 0]


def test_rkn4_refuses_damping():
    with pytest.raises(ValueError, match="cut its order to 2"):
        hl.solve_wave(hl.FineSpace(rough_medium(8, boundary="absorbing")), 1.0, method="rkn4")


def test_too_few_unknowns_per_wavelength_and_the_suggested_cure():
    medium, shot = hl.Medium(hl.Grid(4096), 1.0), hl.PointSource(0.4, hl.ricker(20))
    with pytest.warns(hl.AccuracyWarning, match="more coarse elements.* times as many") as caught:
        poor = hl.solve_wave(hl.MultiscaleSpace(medium, 16), shot, 0.5).u
    assert caught[0].filename == __file__
    factor = float(str(caught[0].message).split("to get ")[1].split()[0])
    fine, cured = (
        hl.solve_wave(s, shot, 0.5).u for s in both_spaces(medium, math.ceil(16 * factor))
    )
    assert relative(poor, fine) > max(0.2, 5 * relative(cured, fine))


@pytest.mark.parametrize("cells", [(16,), (16, 12), (6, 5, 4)])
def test_pictures_of_a_run(cells, tmp_path):
    receivers = np.linspace([0.1] * len(cells), 0.9, 3 * len(cells) + 2)
    run = hl.solve_wave(
        hl.FineSpace(rough_medium(cells)), 1.0, receivers=receivers, snapshots=[0.2, 0.6, 1]
    )
    gather = run.plot_traces()
    drawn = (
        gather.collections[0].get_array()
        if len(cells) > 1
        else np.transpose([line.get_ydata() for line in gather.lines])
    )
    assert np.array_equal(drawn, run.traces)
    assert run.at(0.6).plot().get_title().startswith("t = 0.6")
    run.animate(tmp_path / "wave.gif")
    with Image.open(tmp_path / "wave.gif") as movie:
        assert movie.n_frames == 3
    plt.close("all")
