"""Grids, media and fields: values, norms, pictures and descriptions."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest

import holod_jl as hl
from holod_jl.support import progress
from support import rough_medium


def test_a_coarser_array_is_repeated_and_a_function_is_taken_at_the_centres():
    grid = hl.Grid((4, 2), (2, 1), (1, 0))
    assert hl.Medium(grid, [[1], [2]]).coefficient.tolist() == [[1, 1], [1, 1], [2, 2], [2, 2]]
    assert hl.Medium(grid, lambda x, y: x + 10 * y).coefficient[1].tolist() == [4.25, 9.25]


def test_norms_of_a_multilinear_function():
    tensor = np.array([[2, 0.5], [0.5, 1]]).reshape(1, 1, 2, 2)
    u = hl.Field(hl.Medium(hl.Grid((3, 5), (2, 1)), tensor, density=4), lambda x, y: x * y)
    assert u.energy_norm() ** 2 == pytest.approx(2 * 2 / 3 + 1 + 8 / 3, rel=1e-14)
    assert u.l2_norm() ** 2 == pytest.approx(8 / 9, rel=1e-14)
    assert u.l2_norm(weighted=True) == pytest.approx(2 * u.l2_norm(), rel=1e-14)
    assert (np.float64(3) * u - u / 2 + -u).values == pytest.approx(1.5 * u.values, rel=1e-15)


def test_one_dimension_is_nodally_exact():
    medium = hl.Medium(hl.Grid(50, 2.0, -1.0), 4.0)
    exact = hl.Field(medium, lambda x: (1 - x**2) / 8).values
    for space in (hl.FineSpace(medium), hl.MultiscaleSpace(medium, 7, 0, math.inf)):
        assert hl.solve_elliptic(space, lambda x: 1).values == pytest.approx(exact, abs=1e-14)


def test_multigrid_serves_large_volumes(monkeypatch):
    monkeypatch.setattr("holod_jl.fem.fine_system._DIRECT_ENTRIES", 0)
    medium = rough_medium((28, 28, 28))
    ideal = hl.solve_elliptic(hl.MultiscaleSpace(medium, 4, 0, math.inf), 1.0)
    assert (hl.solve_elliptic(hl.FineSpace(medium), 1.0) - ideal).energy_norm() < 1e-12


@pytest.mark.parametrize("cells", [(6,), (6, 4), (6, 4, 5)])
def test_plots_show_the_values_with_x_across(cells):
    medium = rough_medium(cells)
    u = hl.Field(medium, lambda *x: x[0])
    for thing, values in [(medium, medium.coefficient), (u, u.values)]:
        ax = thing.plot()
        if len(cells) == 1:
            drawn = ax.lines[0].get_ydata() if thing is u else ax.patches[0].get_data().values
        else:
            drawn, values = (
                ax.images[0].get_array().T,
                values if len(cells) == 2 else values[:, :, 2],
            )
        assert np.array_equal(drawn, values)
        assert ax.get_xlim() == (0, 1)
        plt.close(ax.figure)


def test_descriptions():
    medium = hl.Medium(hl.Grid((16, 14)), [[1, 2]])
    assert "coefficient=1..2" in repr(medium)
    assert repr(hl.MultiscaleSpace(medium, 2, 3)) == (
        "MultiscaleSpace(cells=(16, 14), coarse=(2, 2), degree=3, layers=2, enrichment=2, "
        "localization='generalized', dimension=192, backend='numpy')"
    )


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    assert progress.progress_bar("work", 1).disable
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert not progress.progress_bar("work", 1).disable
