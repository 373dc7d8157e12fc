"""Cells that are not there, and the effective conductivity of samples."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import holod_jl as hl
from holod_jl.cli import main
from holod_jl.plots.fields import draw_values
from support import (
    FACES,
    as_posed,
    cracks,
    distance,
    fiberform,
    finite_volumes,
    relative,
    rough_medium,
)

INSULATED = {"y-": "neumann", "y+": "neumann"}
SPACES = {"fine": hl.FineSpace, "skeleton": lambda medium: hl.SkeletonSpace(medium, None, 1e-3)}
every_space = pytest.mark.parametrize("make", SPACES.values(), ids=SPACES)


def traces(space, source, points):
    shot = hl.PointSource(source, hl.ricker(1.6))
    return hl.solve_shots(space, [shot], 2.5, receivers=points)[0].traces


@pytest.mark.parametrize("wall", ["neumann", "dirichlet"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_flat_void_above_a_half_space_is_a_shorter_domain(ndim, wall):
    cells = [(90,), (60, 52), (24, 16, 1)][ndim - 1]
    a, kept = np.random.default_rng(0).uniform(0.3, 1, cells), cells[0] * 2 // 3 + 1
    size, sides = (
        np.divide(cells, cells[0]) * (0.4 if ndim == 3 else 1),
        dict.fromkeys(FACES[4 : 2 * ndim], "neumann"),
    )
    void, faces = np.indices(cells)[0] >= kept, {"x-": "absorbing"} | sides
    grid = hl.Grid(cells, size)
    holed = hl.Medium(grid, np.where(void, 0, a), boundary=faces, void=void, void_boundary=wall)
    size[0] *= kept / cells[0]
    short = hl.Medium(hl.Grid(a[:kept].shape, size), a[:kept], boundary=faces | {"x+": wall})
    source, *points = np.random.default_rng(1).uniform(0.05, 0.98, (9, ndim)) * size
    exact = traces(hl.FineSpace(short), source, points)
    assert distance(traces(hl.FineSpace(holed), source, points), exact) < 1e-10
    assert distance(traces(hl.SkeletonSpace(holed, 4.0, 1e-3), source, points), exact) < 1e-3


@as_posed
@pytest.mark.parametrize("wall", ["neumann", "dirichlet"])
def test_the_skeleton_space_keeps_its_tolerance_among_cracks_and_under_hills(wall, tmp_path):
    x, y = (np.indices((96, 96)) + 0.5) / 96
    void = cracks(96, 6) | (y > 0.8 + 0.12 * np.sin(9 * x))
    medium = rough_medium((96, 96), boundary="absorbing", void=void, void_boundary=wall)
    points = np.random.default_rng(0).uniform(0.02, 0.98, (40, 2))
    points = points[np.isfinite(hl.Field(medium, 0).sample(points))]
    exact, space = traces(hl.FineSpace(medium), (0.3, 0.2), points), hl.SkeletonSpace(medium, 4.0)
    assert distance(traces(space, (0.3, 0.2), points), exact) < 1e-2
    space.save(tmp_path / "space")
    assert hl.load_space(tmp_path / "space").medium.fingerprint == medium.fingerprint
    assert medium.fingerprint != medium.replace(void=None).fingerprint


@pytest.mark.filterwarnings(r"ignore:\d+% of the solid")
@pytest.mark.parametrize("ndim", [2, 3])
def test_cells_that_share_only_a_corner_or_an_edge_do_not_conduct(ndim):
    index = np.indices((12,) * ndim)
    wall = hl.Medium(hl.Grid((12,) * ndim), 1.0, void=index[0] == 3 + index[1] // 2)
    assert hl.effective_conductivity(wall, "x") == 0 < hl.effective_conductivity(wall, "y")
    faces = dict.fromkeys(FACES[2 : 2 * ndim], "neumann")
    u = hl.solve_elliptic(hl.FineSpace(wall.replace(boundary=faces)), dirichlet={"x-": 1.0})
    assert abs(u.flux_through("x+")) < 1e-12


def test_many_lost_cells_are_reported():
    with pytest.warns(hl.AccuracyWarning, match="of the solid cells were made void"):
        hl.Medium(hl.Grid((8, 8)), 1.0, void=np.indices((8, 8)).sum(axis=0) % 2)


def with_island(**options):
    void = np.zeros((48, 48), bool)
    void[15:35, 15:35], void[19:31, 19:31] = True, False
    return rough_medium((48, 48), void=void, **options)


@every_space
def test_islands_do_no_harm(make):
    medium = with_island(boundary=INSULATED)
    filled = medium.replace(void=np.pad(np.ones((20, 20)), [(15, 13)] * 2))
    data = {"source": hl.PointSource((0.15, 0.8)), "dirichlet": {"x-": 1.0}}
    u, exact = (hl.solve_elliptic(s, **data) for s in (make(medium), hl.FineSpace(filled)))
    assert (u - exact).energy_norm() < 1e-3 * exact.energy_norm() and u.sample((0.5, 0.5)) == 0
    assert sum(map(u.flux_through, FACES[:4])) == pytest.approx(1, rel=1e-9)
    with pytest.raises(ValueError, match="voids cut the body at"):
        hl.solve_elliptic(make(medium), 1.0)
    x = np.linspace(19, 31, 1201) / 48
    mean = np.trapezoid(16 * x * (1 - x), x) / 0.25 * x.mean()  # of u0 on the island
    warm = hl.solve_heat(make(medium), t_end=2.0, u0=lambda x, y: 16 * x * (1 - x) * y, rtol=1e-5)
    assert warm.u.sample((0.5, 0.5)) == pytest.approx(mean, rel=1e-4)


@every_space
def test_a_floating_sample_with_an_island(make):
    medium = with_island(boundary="neumann")
    dipole = [hl.PointSource((0.1, 0.2)), hl.PointSource((0.9, 0.8), amplitude=-1)]
    assert (
        relative(*(hl.solve_elliptic(s, dipole) for s in (make(medium), hl.FineSpace(medium))))
        < 1e-3
    )


@every_space
def test_a_source_drains_into_pressure_release_walls(make):
    medium = with_island(boundary=INSULATED, void_boundary="dirichlet")
    ours, fine = (
        hl.solve_elliptic(s, 1.0, dirichlet={"x-": 0.1})
        for s in (make(medium), hl.FineSpace(medium))
    )
    assert relative(ours, fine) < 1e-3 and ours.flux_through("void") > 0.1
    assert sum(map(ours.flux_through, [*FACES[:4], "void"])) == pytest.approx(
        1 - medium.void.mean()
    )


def test_a_void_does_not_set_the_colour_scale():
    values = np.array([[1.0, 2.0], [3.0, 1e3]])
    ax = draw_values(
        values, [(0, 1)] * 2, nodal=False, label="", ax=Figure().subplots(), void=values > 3
    )
    assert ax.images[-1].get_clim() == (1, 3)


def test_what_lies_in_a_void_is_an_error_and_plots_leave_it_blank():
    space, lost = hl.FineSpace(medium := with_island()), (0.35, 0.5)
    for message, call in {
        "the source at .* lies in a void": lambda: hl.solve_elliptic(space, hl.PointSource(lost)),
        "the receiver at .* in a void": lambda: hl.solve_heat(space, 1.0, receivers=lost),
        "wholly in the voids": lambda: hl.solve_heat(space, 1.0 * medium.void),
        "Use SkeletonSpace": lambda: hl.MultiscaleSpace(medium, 4),
        "void=": lambda: hl.Medium(hl.Grid(2), [1, 0]),
        "every cell is void": lambda: hl.Medium(hl.Grid(2), 1, void=True),
        "True or False": lambda: hl.Medium(hl.Grid(2), 1, void=[0, 0.5]),
        "finite": lambda: hl.Medium(hl.Grid(2), np.array([np.nan, 1]), void=[False, True]),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    run = hl.solve_heat(space, 1.0, 0.01)
    assert np.isnan(run.u.sample([lost, (15 / 48, 0.5)])).tolist() == [True, False]
    for ax in (medium.plot(), run.u.plot(), run.final.plot()):
        ax.figure.canvas.draw()
        pixels, (i, j) = (
            np.asarray(ax.figure.canvas.buffer_rgba())[::-1],
            ax.transData.transform(lost),
        )
        assert (pixels[int(j), int(i)] == 255).all()


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_layers_have_the_harmonic_and_the_arithmetic_mean(ndim):
    a = np.array([1.0, 50.0, 0.2, 3.0])
    medium = hl.Medium(
        hl.Grid((8, 3, 1)[:ndim], (2, 1, 5)[:ndim]), a.reshape(-1, *[1] * (ndim - 1))
    )
    found = [hl.effective_conductivity(medium, axis) for axis in "xyz"[:ndim]]
    assert found == pytest.approx([1 / np.mean(1 / a), a.mean(), a.mean()][:ndim], rel=1e-10)


def test_kellers_identity_is_approached():
    a = 10 ** np.random.default_rng(0).uniform(-0.5, 0.5, (8, 8))

    def excess(n):
        grid = hl.Grid((n, n))
        k = [hl.effective_conductivity(hl.Medium(grid, b), x) for b, x in ((a, "x"), (1 / a, "y"))]
        return k[0] * k[1] - 1

    found = np.array([excess(n) for n in (16, 32, 64, 128)])
    assert 0 < found[-1] < 2e-3 and (found[1:] < found[:-1] / 2).all()


def test_a_space_gives_the_conductivity_of_its_medium():
    medium = with_island(boundary=INSULATED)
    exact, space = hl.effective_conductivity(medium, "x"), hl.SkeletonSpace(medium)
    assert hl.effective_conductivity(space, "x") == pytest.approx(exact, rel=1e-4)
    with pytest.raises(ValueError, match=r"medium\.replace"):
        hl.effective_conductivity(space, "y")


@pytest.mark.filterwarnings(r"ignore:at \d+ place")
def test_finite_volumes_and_finite_elements_close_in_on_fiberform():
    a = fiberform(8).coefficient
    bounds = [
        (finite_volumes(medium.coefficient, 0), hl.effective_conductivity(medium, "x"))
        for medium in (hl.Medium(hl.Grid((n, n, n)), a) for n in (8, 16, 32))
    ]
    lower, upper = np.transpose(bounds)
    assert (np.diff([*lower, *upper[::-1]]) > 0).all()


def test_the_command(tmp_path, capsys):
    scan = np.zeros((4, 6, 8), np.uint8)  # z, y, x
    scan[:, 2:5], scan[:, 5] = 200, 100
    np.save(tmp_path / "scan.npy", scan)
    materials = [f"--material={text}" for text in ("0=void", "90:150=2", "151:255=12")]
    assert main(["conductivity", str(tmp_path / "scan.npy"), "--axes", "zyx", *materials]) == 0
    rows = {line.split()[0]: line.split()[-2:] for line in capsys.readouterr().out.splitlines()}
    assert rows["0"] == ["void", "0.33333"] and rows["151"] == ["12", "0.50000"]
    assert rows["x"] == rows["z"] == ["6.33333", "1"] and rows["y"] == ["0", "inf"]
