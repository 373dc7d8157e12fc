"""Bad input gets a quick error that names the cause."""

import math

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.cli import main
from support import as_posed, rough_medium

GRID = hl.Grid((12, 8))
MEDIUM = hl.Medium(GRID, 1.0)
FINE = hl.FineSpace(MEDIUM)


def with_entry(value):
    values = np.ones((12, 8), type(value))
    values[3, 5] = value
    return values


CASES = {
    "cells must be at least 1, got 0": lambda: hl.Grid((4, 0)),
    "cells must be an integer.*2.5": lambda: hl.Grid(2.5),
    "one to three counts": lambda: hl.Grid((2, 2, 2, 2)),
    "size must be positive, got -1": lambda: hl.Grid((2, 2), (1, -1)),
    r"origin needs one value, or one per axis \(2\)": lambda: hl.Grid((2, 2), origin=(0, 0, 0)),
    "grid must be a Grid": lambda: hl.Medium((12, 8), 1.0),
    r"positive .*void=.*, got 0.0 at index \(3, 5\)": lambda: hl.Medium(GRID, with_entry(0.0)),
    r"NaN.*nan at index \(3, 5\)": lambda: hl.Medium(GRID, with_entry(math.nan)),
    "must be real, got complex": lambda: hl.Medium(GRID, with_entry(1j)),
    r"\(96,\), expected \(12, 8\).*flat": lambda: hl.Medium(GRID, np.ones(96)),
    r"\(8, 12\), expected \(12, 8\).*\.T": lambda: hl.Medium(GRID, np.ones((8, 12))),
    r"\(4, 6\), expected \(12, 8\).*\.T": lambda: hl.Medium(GRID, np.ones((4, 6))),
    "those are the nodes": lambda: hl.Medium(GRID, np.ones((13, 9))),
    "real numbers, got 'steel'": lambda: hl.Medium(GRID, "steel"),
    "masked": lambda: hl.Medium(GRID, np.ma.masked_equal(with_entry(2.0), 2.0)),
    "coefficient must be positive, got -": lambda: hl.Medium(GRID, lambda x, y: x - 0.5),
    r"called as f\(x, y\)": lambda: hl.Medium(GRID, lambda x: x),
    "symmetric": lambda: hl.Medium(GRID, [[[[1, 0.5], [0, 1]]]]),
    "positive definite": lambda: hl.Medium(GRID, [[[[1, 2], [2, 1]]]]),
    "density must be positive": lambda: hl.Medium(GRID, 1, density=0),
    "velocity must be positive": lambda: hl.Medium.from_velocity(GRID, -1500),
    "did you mean 'neumann'": lambda: hl.Medium(GRID, 1, boundary="neuman"),
    "'y-', 'y\\+', got 'z-'": lambda: hl.Medium(GRID, 1, boundary={"z-": "neumann"}),
    "lines the absorbing faces": lambda: hl.Medium(GRID, 1, sponge=0.2),
    "between one cell": lambda: hl.Medium(GRID, 1, boundary="absorbing", sponge=20),
    "a medium of .* needs about .* GiB": lambda: hl.Medium(hl.Grid((10**5,) * 3), 1.0),
    "a space of .* needs about .* GiB": lambda: hl.MultiscaleSpace(
        hl.Medium(hl.Grid((2048, 2048)), 1.0), 256, 3, math.inf
    ),
    "at least 4 fine cells per element.*along y.*coarse <= 2": lambda: hl.MultiscaleSpace(
        MEDIUM, 3, 2
    ),
    "96 functions, more than the 77": lambda: hl.MultiscaleSpace(MEDIUM, (4, 2), 1, 1, 2),
    "layers.*at least 1, got 0": lambda: hl.MultiscaleSpace(MEDIUM, 2, layers=0),
    "layers.*integer.*1.5": lambda: hl.MultiscaleSpace(MEDIUM, 2, layers=1.5),
    "degree must be at least 0": lambda: hl.MultiscaleSpace(MEDIUM, 2, -1),
    "did you mean 'generalized'": lambda: hl.MultiscaleSpace(MEDIUM, 2, localization="generalised"),
    "backend must be one of": lambda: hl.FineSpace(MEDIUM, backend="torch"),
    "every node": lambda: hl.FineSpace(hl.Medium(hl.Grid((1, 5)), 1)),
    "space must be a FineSpace": lambda: hl.solve_elliptic(MEDIUM.grid, 1.0),
    "the source must be finite": lambda: hl.solve_elliptic(FINE, lambda x, y: x * math.nan),
    r"gave shape \(3,\)": lambda: hl.solve_elliptic(FINE, lambda x, y: np.ones(3)),
    r"\(8, 12\), expected \(12, 8\).*try \.T": lambda: hl.solve_elliptic(FINE, np.ones((8, 12))),
    "without its signal": lambda: hl.solve_elliptic(FINE, hl.Source(1, np.sin)),
    "list of numbers": lambda: hl.solve_elliptic(FINE, (0.3, 0.4)),
    r"called as f\(x, y, t\)": lambda: hl.solve_wave(FINE, lambda x, y: x),
    "the signal on .* finite": lambda: hl.solve_wave(
        FINE, hl.Source(1, lambda t: np.where(t > 0.9, np.nan, t))
    ),
    "the signal gave shape": lambda: hl.solve_wave(FINE, hl.Source(1, lambda t: np.ones(2))),
    "SampledSignal": lambda: hl.Source(1, [0, 1, 0]),
    "strictly increasing": lambda: hl.SampledSignal([0, 2, 1], [0, 1, 0]),
    "t_end must be positive": lambda: hl.solve_wave(FINE, 1.0, 0),
    "dt must be positive": lambda: hl.solve_wave(FINE, 1.0, dt=-1),
    "steps to t_end": lambda: hl.solve_wave(FINE, 1.0, dt=1e-12),
    "rtol must lie": lambda: hl.solve_wave(FINE, 1.0, rtol=1e-20),
    "did you mean 'rodas5p'": lambda: hl.solve_wave(FINE, 1.0, method="Rodas5P"),
    "times must be between 0 and t_end = 1, got 2": lambda: hl.solve_wave(FINE, 1.0, times=[0, 2]),
    r"u0 has shape \(9, 13\).*\.T": lambda: hl.solve_wave(FINE, u0=np.zeros((9, 13))),
    "no field was kept at t = 0.5": lambda: hl.solve_wave(FINE, 1.0).at(0.5),
    "lives on": lambda: hl.Field(MEDIUM, 1.0) - hl.Field(rough_medium((4, 4)), 1.0),
    r"receivers\[1\] = \(0.5, 1.5\) is outside": lambda: hl.solve_wave(
        FINE, receivers=[(0, 0), (0.5, 1.5)]
    ),
    r"position = \(-0.1, 0.5\) is outside": lambda: hl.solve_wave(
        FINE, hl.PointSource((-0.1, 0.5))
    ),
    "needs 2 coordinates": lambda: hl.solve_wave(FINE, hl.PointSource(0.5)),
    r"even if a file calls it z.*'y\+'": lambda: hl.Medium(GRID, 1, boundary={"z+": "neumann"}),
    "peak frequency": lambda: hl.PointSource((0.5, 0.5), hl.ricker),
    r"not a count.*linspace\(0, 1, 5\)": lambda: hl.solve_wave(FINE, 1.0, t_end=1, snapshots=5),
    "must be one point": lambda: hl.PointSource([(0, 0), (1, 1)]),
    "cannot take heat": lambda: hl.solve_heat(FINE, 1.0, method="rkn4"),
    "which is 'dirichlet'": lambda: hl.solve_elliptic(FINE, neumann={"x-": 1}),
}


@pytest.mark.parametrize("message", CASES)
def test_error_names_the_cause(message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASES[message]()


@as_posed
def test_a_film_without_ffmpeg_says_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.animation.writers.is_available", lambda name: False)
    run = hl.solve_wave(FINE, 1.0, t_end=0.1, snapshots=[0.05, 0.1])
    with pytest.raises(OSError, match="needs FFmpeg"):
        run.animate(tmp_path / "wave.mp4")


def test_traceback_goes_before_or_after_the_command(tmp_path):
    command = ["info", str(tmp_path / "missing.npy")]
    assert main(command) == 1
    for arguments in (["--traceback", *command], [*command, "--traceback"]):
        with pytest.raises(FileNotFoundError):
            main(arguments)


def test_a_medium_keeps_its_own_copy():
    values = np.ones((12, 8))
    medium = hl.Medium(GRID, values)
    values[0, 0] = -1
    assert medium.coefficient[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        medium.coefficient[0, 0] = 2
