"""The effective tensor of a periodic cell, and the multigrid that finds it."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import holod_jl as hl
from holod_jl.backends import get_backend
from holod_jl.cli import main
from holod_jl.fem.multigrid import Multigrid
from holod_jl.results.tensor import BoundedTensor
from holod_jl.solvers.homogenisation import homogenised
from support import FACES, cubic, distance, laminate, rough_medium, rough_solid, sphere

contacts = pytest.mark.filterwarnings("ignore:(at \\d+ place|.* of the solid cells were made void)")


def iterations(medium):
    return homogenised(medium, 1e-6, get_backend("numpy"))[1]


@pytest.fixture(params=["factorised", "iterated"])
def either_solver(request, monkeypatch):
    if request.param == "iterated":
        monkeypatch.setattr("holod_jl.fem.fine_system._DIRECT_ENTRIES", 0)
        monkeypatch.setattr("holod_jl.fem.v_cycle._COARSEST", 60)


def test_the_sphere_of_fans():
    assert hl.effective_tensor(sphere(32)) == pytest.approx(1.80145 * np.eye(3), abs=1e-5)
    exact = cubic(145.48955, 51.52340, 41.66611)
    assert hl.effective_tensor(sphere(32, elastic=True)) == pytest.approx(exact, abs=1e-4)


def test_hexagonal_fibres():
    def fibre(x, y):
        corner = np.hypot(np.minimum(x, 1 - x), np.minimum(y, 3**0.5 - y))
        return np.minimum(corner, np.hypot(x - 0.5, y - 3**0.5 / 2)) < 0.2

    cell = hl.ElasticMedium.from_moduli(
        hl.Grid((180, 312), (1, 3**0.5)),
        lambda x, y: np.where(fibre(x, y), 210e3, 50e3),
        lambda x, y: np.where(fibre(x, y), 0.3, 0.2),
        1,
    )
    found = hl.effective_tensor(cell)[[0, 1, 0, 2], [0, 1, 1, 2]]
    assert found == pytest.approx([65602, 65605, 17444, 24072], abs=1)
    assert found == pytest.approx([65551, 65562, 17441, 24062], rel=3e-3)


@pytest.mark.parametrize("cells", [(2, 1), (10, 3), (6, 1, 4)])
def test_the_laminate_of_backus(cells):
    found = hl.effective_tensor(laminate(cells))[[0, 0, 1, -1], [0, 1, 1, -1]]
    assert found / 1e9 == pytest.approx([14.815882, 7.365828, 121.976845, 3.119512], rel=1e-6)


@contacts
@pytest.mark.parametrize("contrast", [1e2, 1e8])
def test_a_weak_direction_across_slanted_layers_keeps_its_digits(contrast, either_solver):
    layers = np.where(np.indices((24, 24)).sum(axis=0) % 24 < 12, contrast, 1)
    cell = hl.Medium(hl.Grid((24, 24)), layers)
    weak, strong = np.linalg.eigvalsh(hl.effective_tensor(cell))
    # Across the layers u depends on x + y alone, so a small cell of that period has the answer.
    periodic = cell.replace(boundary="periodic")
    space = hl.FineSpace(periodic)
    linear = hl.Field(periodic, lambda x, y: (x + y) / 2**0.5)
    load = space.restrict_vector(space.fine.stiffness @ linear.values.ravel())
    w = np.append(0, np.linalg.solve(space.stiffness.toarray()[1:, 1:], -load[1:]))
    u = linear + hl.Field(periodic, (space.basis @ w).reshape(25, 25))
    assert weak == pytest.approx(u.energy_norm() ** 2, rel=2e-6)
    assert strong > 0.4 * contrast


def test_a_direction_without_a_path_gives_zero_and_islands_add_nothing(either_solver):
    void = np.ones((10, 10, 10), bool)
    void[:, 2:4, 2:4] = False
    rod = void.copy()
    void[np.ix_([0, -1], [7, 8], [0, -1])] = False
    grid = hl.Grid(void.shape)
    for own in void, rod:
        conducting = hl.effective_tensor(hl.Medium(grid, 5.0, void=own))
        assert conducting == pytest.approx(np.diag([0.2, 0, 0]), rel=1e-9, abs=0)
        stiff = hl.effective_tensor(hl.ElasticMedium.from_moduli(grid, 5.0, 0.3, 1, void=own))
        assert stiff == pytest.approx(np.diag([0.2, 0, 0, 0, 0, 0]), rel=1e-6, abs=0)
    void[5] = True
    assert not hl.effective_tensor(hl.Medium(grid, 5.0, void=void)).any()


def test_a_slanted_wire_conducts_only_along_itself():
    void = np.subtract(*np.indices((12, 12))) % 12 > 3
    found = hl.effective_tensor(hl.Medium(hl.Grid((12, 12)), 1.0, void=void))
    assert found == pytest.approx(np.full((2, 2), found[0, 0]), rel=1e-12)
    assert 0.1 < found[0, 0] < 1 / 6


def test_voids_that_touch_at_a_corner_through_the_faces_do_not_conduct():
    void = np.ones((8, 8), bool)
    void[:4, 2] = void[3:, 3] = False
    with pytest.warns(hl.AccuracyWarning, match="of the solid cells were made void"):
        assert not hl.effective_tensor(hl.Medium(hl.Grid((8, 8)), 1.0, void=void)).any()


@contacts
@settings(max_examples=15)
@given(st.data())
def test_the_tensor_lies_between_its_bounds_and_ignores_the_units(data):
    ndim = data.draw(st.integers(1, 3))
    cells = tuple(data.draw(st.integers(1, (40, 30, 9)[ndim - 1])) for _ in range(ndim))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    values = 10 ** (data.draw(st.sampled_from([1, 8])) * rng.random(cells))
    solid = ndim > 1 and data.draw(st.booleans())

    def medium(length, unit):
        grid = hl.Grid(cells, np.multiply(cells, length).tolist(), origin=100 * length)
        if solid:
            return hl.ElasticMedium.from_moduli(grid, unit * values, 0.25, 1)
        return hl.Medium(grid, unit * values)

    found = BoundedTensor.of(medium(1, 1), hl.effective_tensor(medium(1, 1)))
    for gap in found.upper - found.tensor, found.tensor - found.lower:
        assert np.linalg.eigvals(np.linalg.solve(found.tensor, gap)).real.min() > -1e-5
    other = hl.effective_tensor(medium(1e-6, 1e11)) / 1e11
    assert np.linalg.eigvals(np.linalg.solve(found.tensor, other)) == pytest.approx(1, abs=1e-5)


def test_a_single_crystal_is_its_own_tensor_and_its_own_bounds():
    turn = Rotation.from_euler("zx", [[20, 50]], degrees=True)
    cell = hl.ElasticMedium.from_grains(hl.Grid((3, 3, 3)), 0, cubic(247, 147, 125), turn, 1)
    found = BoundedTensor.of(cell, hl.effective_tensor(cell))
    for matrix in found.matrices.values():
        assert matrix == pytest.approx(cell.stiffness[0, 0, 0], abs=1e-3)


@pytest.mark.parametrize("elastic", [False, True])
def test_iterations_do_not_grow_with_the_grid(elastic):
    small, large = (iterations(sphere(cells, elastic)) for cells in (20, 50))
    assert large <= small + 6 <= 36


def test_the_shear_between_two_axes_keeps_the_tolerance_too():
    """C11 - C12 is far below C11, so an error in the normal strains weighs more on it."""
    labels = np.arange(6**3).reshape(6, 6, 6)
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(labels.size, 4)))
    cell = hl.ElasticMedium.from_grains(hl.Grid((24,) * 3), labels, cubic(25, 22, 6), turns, 1)
    exact = hl.effective_tensor(cell, tolerance=1e-7)
    assert exact[:3, :3].mean() == pytest.approx(23, rel=1e-6)  # each grain's bulk modulus
    ratios = np.linalg.eigvals(np.linalg.solve(exact, hl.effective_tensor(cell, tolerance=1e-4)))
    assert ratios == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("elastic", [False, True])
def test_stiff_islands_of_contrast_1e8_keep_the_tolerance(elastic, monkeypatch):
    islands = np.where(np.random.default_rng(0).random((4, 4, 4)) < 0.6, 1e8, 1)
    values = np.kron(islands - 1, np.pad(np.ones((2, 2, 2)), (0, 1))) + 1
    grid = hl.Grid(values.shape)
    cell = (
        hl.ElasticMedium.from_moduli(grid, values, 0.3, 1) if elastic else hl.Medium(grid, values)
    )
    direct = hl.effective_tensor(cell, tolerance=1e-9)
    monkeypatch.setattr("holod_jl.fem.fine_system._DIRECT_ENTRIES", 0)
    monkeypatch.setattr("holod_jl.fem.v_cycle._COARSEST", 300)
    assert hl.effective_tensor(cell) == pytest.approx(direct, abs=1e-6 * direct.max())


@contacts
@settings(max_examples=25)
@given(st.data())
def test_multigrid_solves_what_the_factorisation_does(data):
    ndim = data.draw(st.integers(2, 3))
    cells = tuple(data.draw(st.integers(2, (70, 17)[ndim - 2])) + 8 * (a == 0) for a in range(ndim))
    solid = data.draw(st.booleans())
    words = ["periodic", "dirichlet", "neumann", "absorbing", hl.Robin(3.0)] + ["roller"] * solid
    by_axis = [data.draw(st.sampled_from(words)) for _ in cells]
    options = {"boundary": {face: by_axis[i // 2] for i, face in enumerate(FACES[: 2 * ndim])}}
    if walls := data.draw(st.sampled_from([None, "neumann", "dirichlet"])):
        options |= {"void": np.indices(cells)[:2].min(axis=0) % 7 == 1, "void_boundary": walls}
    medium = (rough_solid if solid else rough_medium)(cells, **options)
    assume(walls != "dirichlet" or min(cells) > 2)  # else the walls may hold every node
    weights = hl.Weights(data.draw(st.sampled_from([1e-2, 1e4])), 2.0, data.draw(st.integers(0, 1)))
    space = hl.FineSpace(medium)
    load = np.random.default_rng(0).normal(size=space.dimension)
    found = Multigrid(space.fine, weights).solve(load)
    assert distance(found, space.system(0).factor(weights)(load)) < 1e-8


def test_a_large_grid_is_solved_without_a_matrix(monkeypatch):
    medium = rough_solid((14, 12, 13), boundary={"x-": "periodic", "x+": "periodic"})
    pull = [hl.PointSource((x, 0.5, 0.5), amplitude=(s, 0, 0)) for x, s in ((0.2, 1), (0.9, -1))]
    exact = hl.solve_elliptic(hl.FineSpace(medium), pull)
    monkeypatch.setattr("holod_jl.fem.fine_system._DIRECT_ENTRIES", 0)
    space = hl.FineSpace(medium)
    assert distance(hl.solve_elliptic(space, pull).values, exact.values) < 1e-8
    assert not {"mass", "stiffness"} & vars(space.fine).keys()


def test_holod_tensor(tmp_path, capsys):
    np.save(tmp_path / "scan.npy", np.indices((4, 4, 4))[2] // 2)
    command = ["tensor", str(tmp_path / "scan.npy"), "--axes", "zyx", "--material"]
    assert main([*command, "0=1", "--material", "1=3"]) == 0
    printed = capsys.readouterr().out
    assert [float(own) for own in re.findall(r"^x +(\S+)", printed, re.M)] == [1.5, 2, 1.5]
    assert re.search(r"^1.5 +1 +0 +0$", printed, re.M)
    assert main([*command, "0=8,0.25", "--material", "1=void"]) == 0
    constants = dict(re.findall(r"^([EGn]\w+) +(\S+)$", capsys.readouterr().out, re.M))
    expected = {"E_x": 0, "E_y": 4, "E_z": 4, "G_yz": 1.6, "G_xz": 0, "G_xy": 0, "nu_yz": 0.25}
    assert {name: float(own) for name, own in constants.items()} == pytest.approx(expected)
    assert main([*command, "0=8,0.25", "--material", "1=2"]) == 1
    assert "materials mix elastic solids with others" in capsys.readouterr().err


def test_bad_cells_are_refused_and_tall_voxels_announced():
    medium = rough_medium((4, 4))
    with pytest.raises(ValueError, match="tolerance must lie between"):
        hl.effective_tensor(medium, tolerance=0.5)
    with pytest.raises(ValueError, match="voids must not hold it"):
        hl.effective_tensor(medium.replace(void=np.eye(4)[0, :, None], void_boundary="dirichlet"))
    with pytest.raises(TypeError, match="medium"):
        hl.effective_tensor(hl.FineSpace(medium))
    board = np.where(np.random.default_rng(0).random((12, 12)) < 0.5, 40.0, 1)
    with pytest.warns(hl.AccuracyWarning, match="the cells are far from cubes"):
        hl.effective_tensor(hl.ElasticMedium.from_moduli(hl.Grid((12, 12), (1, 6)), board, 0.3, 1))
