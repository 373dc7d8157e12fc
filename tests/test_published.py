"""The errors in data/reference.json, the authors' published ones among them."""

import math

import numpy as np
import pytest

import holod_jl as hl
from support import (
    PUBLISHED,
    check_case,
    fine_solution,
    relative,
    solve_case,
    spe10,
    tiny_spaces,
)


def parameter(case):
    slow = case["problem"] == "wave2d" and case["coarse"] == 8 and case["enrichment"] == 2
    name = "-".join(map(str, list(case.values())[:7]))
    return pytest.param(case, id=name, marks=[pytest.mark.slow] * slow)


@tiny_spaces
@pytest.mark.parametrize("case", [parameter(case) for case in PUBLISHED["cases"]])
def test_error(case):
    check_case(case)


@pytest.mark.parametrize(("name", "norm"), PUBLISHED["fine_energy_norm"].items())
def test_norm_of_the_fine_solution(name, norm):
    problem, cells = name.removesuffix(" cells").split(", ")
    assert fine_solution(problem, int(cells))[2].energy_norm() == pytest.approx(norm, rel=5e-7)


@pytest.mark.parametrize("power", range(1, 6))
def test_rodas5p_error(power):
    medium, source, exact = fine_solution("wave1d", 8192)
    u = hl.solve_wave(hl.MultiscaleSpace(medium, 16, 3, math.inf, 2), source, dt=2.0**-power).u
    expected = PUBLISHED["rodas5p_energy_error"][str(power)]
    assert (u - exact).energy_norm() == pytest.approx(expected, rel=2e-2, abs=0)


@pytest.mark.parametrize("coarse", [16, 32])
def test_past_the_papers_precision_floor(coarse):
    medium, source, exact = fine_solution("wave1d", 8192)
    space = hl.MultiscaleSpace(medium, coarse, 4, math.inf, 2)
    assert (solve_case("wave1d", space, source) - exact).energy_norm() < 5e-13


def test_spe10():
    medium = spe10()
    coarse, fine = (
        hl.solve_elliptic(space, lambda x, y: 1 + np.sin(np.pi * x / 2500))
        for space in (hl.MultiscaleSpace(medium, (20, 4), 1, 5, 0), hl.FineSpace(medium))
    )
    assert relative(coarse, fine) == pytest.approx(7.4e-5, rel=0.02)
