"""How solids are described, stored and drawn, and what they refuse."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import holod_jl as hl
from support import as_posed, cubic, distance, rough_medium, rough_solid

GRID = hl.Grid((6, 4))
ISOTROPIC = np.array([[4.0, 2, 0], [2, 4, 0], [0, 0, 1]])
CRYSTAL = cubic(2.47, 1.47, 1.25)
TURNS = Rotation.from_euler("z", [[0], [45]], degrees=True)
Solid = hl.ElasticMedium


def solid(**options):
    return Solid(GRID, ISOTROPIC, 1, **options)


def with_cell(value, everywhere=ISOTROPIC):
    values = np.tile(everywhere, (*GRID.cells, *[1] * np.ndim(everywhere))).astype(float)
    values[3, 2] = value
    return values


def test_all_descriptions_of_one_solid_agree():
    alike = [
        Solid.from_velocities(GRID, 2, 1, 1),
        Solid.from_moduli(GRID, 8 / 3, 1 / 3, 1),
        Solid.from_moduli(GRID, 3, 0.5, 1, plane="stress"),
        Solid.from_grains(GRID, [[0], [1]], cubic(4, 2, 1), TURNS, [1, 1]),
        Solid(GRID, lambda x, y: ISOTROPIC, 1),
        Solid(GRID, np.tile(ISOTROPIC, (3, 2, 1, 1)), 1),
    ]
    for medium in alike:
        assert distance(medium.stiffness, with_cell(ISOTROPIC)) < 1e-14
        assert distance(medium.vp, np.full(GRID.cells, 2)) < 1e-14
    assert set(alike[0].boundary.values()) == {"free"}
    assert solid(boundary="dirichlet").fingerprint == solid(boundary="fixed").fingerprint
    scalar = hl.Medium(GRID, solid().coefficient, boundary="absorbing")
    assert solid(boundary="absorbing").fingerprint != scalar.fingerprint


def test_a_crystal_turned_by_45_degrees_in_plane_strain_and_stress():
    strain, stress = (
        Solid.from_grains(GRID, 1, CRYSTAL, TURNS, 1, plane).stiffness[0, 0]
        for plane in ("strain", "stress")
    )
    exact = np.array([[1.97 + 1.25, 1.97 - 1.25, 0], [1.97 - 1.25, 1.97 + 1.25, 0], [0, 0, 0.5]])
    assert strain == pytest.approx(exact, abs=1e-14)
    exact[:2, :2] -= 1.47**2 / 2.47
    assert stress == pytest.approx(exact, abs=1e-14)


def test_a_polycrystal_keeps_a_byte_per_cell_for_its_stiffness():
    labels = np.random.default_rng(0).integers(0, 2, (40, 40, 40))
    medium = Solid.from_grains(hl.Grid(labels.shape), labels, CRYSTAL, TURNS, 1)
    assert len(pickle.dumps(medium.replace(boundary="fixed"))) < 10 * labels.size  # with ρ's 8


def test_a_void_may_hold_anything():
    void = with_cell(1, 0) == 1
    media = [
        Solid(GRID, with_cell(np.nan), with_cell(0, 1), void=void),
        Solid.from_velocities(GRID, with_cell(0.3, 2), with_cell(0, 1), 1, void=void),
        Solid.from_moduli(GRID, with_cell(0, 8 / 3), with_cell(0.5, 1 / 3), 1, void=void),
        Solid.from_grains(GRID, with_cell(-1, 0), cubic(4, 2, 1), TURNS, 1, void=void),
    ]
    exact = hl.FineSpace(solid(void=void)).stiffness.toarray()
    for medium in media:
        assert distance(hl.FineSpace(medium).stiffness.toarray(), exact) < 1e-14


def solve(source=None, **options):
    return hl.solve_wave(hl.FineSpace(solid(boundary={"x-": "fixed"})), source, **options)


CELL = r"in cell \(3, 2\), the first of 1 "
SKEW = ISOTROPIC + np.eye(3, k=1)
BAD = [
    (lambda: Solid(GRID, with_cell(SKEW), 1), "not symmetric " + CELL),
    (lambda: Solid(GRID, with_cell(np.diag([1, 1, -1])), 1), "not positive definite " + CELL),
    (lambda: Solid(GRID, with_cell(np.nan), 1), "not finite " + CELL),
    (lambda: Solid(GRID, with_cell([[1, 1, 0], [1, 1, 0], [0, 0, 0]]), 1), CELL + ".*no fluid"),
    (lambda: Solid.from_velocities(GRID, 2, with_cell(0, 1), 1), CELL + ".*no fluid"),
    (lambda: Solid.from_velocities(GRID, 2, with_cell(3, 1), 1), CELL + ".*order of vp and vs"),
    (lambda: Solid.from_moduli(GRID, 1, with_cell(0.5, 0.3), 1), r"below 0.5.* \(3, 2\)"),
    (lambda: Solid.from_moduli(hl.Grid((2, 2, 2)), 1, 0.3, 1, "stress"), "thin plate"),
    (lambda: Solid.from_grains(GRID, with_cell(2, 0), CRYSTAL, TURNS, 1), r"0 to 1.* \(3, 2\)"),
    (lambda: Solid.from_grains(GRID, 0, ISOTROPIC, TURNS, 1), "in 2D too"),
    (lambda: Solid.from_grains(GRID, 0, CRYSTAL, np.eye(3), 1), "Rotation.from_euler"),
    (lambda: Solid.from_velocity(GRID, 2), "from_velocities"),
    (lambda: Solid(GRID, CRYSTAL, 1), r"expected \(3, 3\)"),
    (lambda: Solid(hl.Grid(5), [[1]], 1), "for a rod"),
    (lambda: solid(boundary="clamped"), "'free', 'fixed', 'roller'"),
    (lambda: hl.Medium(GRID, 1, boundary="roller"), "must be one of"),
    (lambda: solve(hl.PointSource((0.5, 0.5))), r"a force such as \(0, 1\)"),
    (lambda: solve(hl.PointSource((0.5, 0.5), amplitude=(1, 2, 3))), "moment tensor"),
    (lambda: solve(1.0), "needs 2 components"),
    (lambda: solve(lambda x, y, t: x), "tuple of 2 components"),
    (lambda: solve(u0=np.ones(GRID.nodes)), "needs 2 components"),
    (lambda: solve(u0=hl.Field(rough_medium(GRID.cells), 0)), "must be a vector"),
    (lambda: solve(neumann={"x+": 1.0}), "needs 2 components"),
    (lambda: solve(neumann={"x-": (1, 0)}), "which is 'fixed'"),
    (lambda: hl.solve_heat(hl.FineSpace(solid())), "cannot take an ElasticMedium"),
    (lambda: hl.effective_conductivity(solid(), "x"), "no conductivity"),
    (lambda: hl.SkeletonSpace(solid(), 1.0), "Use SnapshotSpace"),
    (lambda: hl.MultiscaleSpace(solid(), 1, 0), "free to turn"),
    (lambda: hl.MultiscaleSpace(rough_solid((8, 8, 1)), 2), "one cell thick"),
    (lambda: hl.Field(rough_medium(GRID.cells), 0).stress(), "only a field in an ElasticMedium"),
    (lambda: hl.Field(solid(), 0).plot("z"), "must be one of"),
    (
        lambda: hl.solve_elliptic(
            hl.FineSpace(rough_medium((4, 4))), hl.PointSource((0.5, 0.5), amplitude=(1, 0))
        ),
        "must be a number",
    ),
]


@pytest.mark.parametrize(("call", "words"), BAD, ids=[words for _, words in BAD])
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_locking_is_announced_where_it_matters():
    def deflection(poisson, cells):
        beam = Solid.from_moduli(hl.Grid(cells, (4, 1)), 1, poisson, 1, boundary={"x-": "fixed"})
        return hl.solve_elliptic(hl.FineSpace(beam), (0, -1)).sample((4, 0.5))[0, 1]

    assert deflection(0.45, (64, 16)) == pytest.approx(deflection(0.45, (256, 64)), rel=0.03)
    with pytest.warns(hl.AccuracyWarning, match="nearly incompressible.* 500 times"):
        assert deflection(0.499, (64, 16)) / deflection(0.499, (256, 64)) < 0.7


def test_a_force_into_a_roller_is_announced():
    space = hl.FineSpace(solid(boundary={"x-": "fixed", "y-": "roller"}))
    assert hl.solve_elliptic(space, hl.PointSource((0.5, 0), amplitude=(1, 0))).values.any()
    with pytest.warns(hl.AccuracyWarning, match="lies on a face that holds it"):
        hl.solve_elliptic(space, hl.PointSource((0.5, 0), amplitude=(0, 1)))


@pytest.mark.filterwarnings("ignore:the waves graze")
@pytest.mark.parametrize(("vp", "quadrature"), [(1.8, "exact"), (3, "exact"), (1.8, "blended")])
def test_the_announced_dispersion_of_a_slanted_shear_wave_is_about_its_error(vp, quadrature):
    def traces(cells):
        grid = hl.Grid((cells, cells), 8, quadrature=quadrature)
        space = hl.FineSpace(Solid.from_velocities(grid, vp, 1, 1, boundary="absorbing"))
        twist = hl.PointSource((3, 3), hl.ricker(1), amplitude=[[0, 1], [-1, 0]])
        options = {"receivers": (5, 5), "times": np.linspace(0, 5.3, 100), "method": "leapfrog"}
        return hl.solve_wave(space, twist, 5.3, **options).traces

    with pytest.warns(hl.AccuracyWarning, match="the grid's dispersion") as told:
        coarse = traces(200)
    announced = float(str(told[0].message).split("error of ")[1].split("%")[0]) / 100
    with warnings.catch_warnings(action="ignore", category=hl.AccuracyWarning):
        error = distance(coarse, traces(400)) * 4 / 3
    assert announced == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(
    ("quantity", "label", "value"),
    [(None, "|u|", 13**0.5), ("y", "$u_y$", 3), ("divergence", "div u", 1), ("curl", "curl u", 2)],
)
def test_each_quantity_is_drawn(quantity, label, value):
    u = hl.Field(solid(), lambda x, y: (x + y, 3 * x))
    for ax in u.plot(quantity), hl.Snapshot(0.0, u, None).plot(quantity):
        assert ax.images[-1].get_array()[-1, -1] == pytest.approx(value)
        assert ax.images[-1].colorbar.ax.get_ylabel() == label


@as_posed
def test_traces_movies_and_slices_are_drawn(tmp_path):
    run = solve((1, 2), receivers=[(0.5, 0.5), (1, 1)], snapshots=[0.5, 1])
    assert run.plot_traces("x").lines[1].get_ydata().tolist() == run.traces[:, 1, 0].tolist()
    assert run.plot_traces().get_ylabel() == "$u_y$"
    run.animate(tmp_path / "curl.gif", quantity="curl")
    assert (tmp_path / "curl.gif").stat().st_size > 1000
    u = hl.Field(rough_solid((3, 3, 3)), lambda x, y, z: (2 * z, 0, 0))
    assert np.allclose(u.plot("curl", plane=("y", 0.5)).images[-1].get_array(), 2)
    assert u.medium.plot("vs").images[-1].get_array().max() <= 1


def test_a_body_force_of_a_number_and_a_function_is_not_taken_for_a_sum():
    medium = hl.ElasticMedium.from_moduli(hl.Grid((4, 4)), 1, 0.3, 1, boundary="fixed")
    with pytest.raises(TypeError, match="one function that returns them all"):
        hl.solve_elliptic(medium, (0, lambda x, y: x))
