"""Shared by the tests: real media, generated and published problems, exact motions, rate fits."""

import json
import math
import runpy
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume
from hypothesis import strategies as st
from scipy import integrate

import holod_jl as hl
from holod_jl import reference
from holod_jl.paper.problems import example_1d, example_2d
from holod_jl.problem.medium_part import MediumPart

ROOT = Path(__file__).parents[1]
FACES = ("x-", "x+", "y-", "y+", "z-", "z+")
PUBLISHED = json.loads((resources.files("holod_jl") / "data" / "reference.json").read_text())


def media_file(name):
    path = ROOT.parent / "shared" / "data" / "media" / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project; expected it in {path.parent}")
    return path


def rough_medium(cells, seed=0, **options):
    cells = np.atleast_1d(cells)
    return hl.Medium(hl.Grid(cells), np.random.default_rng(seed).uniform(0.1, 1, cells), **options)


def rate(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def relative(field, exact):
    return (field - exact).energy_norm() / exact.energy_norm()


def distance(values, exact):
    return np.linalg.norm(np.ravel(values) - np.ravel(exact)) / np.linalg.norm(exact)


def full_tensor(voigt):
    """C_iajb from matrices in Voigt's notation."""
    index = np.array(
        [[0, 2], [2, 1]] if voigt.shape[-1] == 3 else [[0, 5, 4], [5, 1, 3], [4, 3, 2]]
    )
    return voigt[..., index[:, :, None, None], index]


def random_stiffness(cells, rng):
    """Fully anisotropic, and another in each cell."""
    size = 3 * (len(cells) - 1)
    root = rng.uniform(-0.3, 0.5, (*cells, size, size))
    return root @ root.mT + 0.3 * np.eye(size)


def rough_solid(cells, anisotropic=False, seed=0, quadrature="exact", size=None, **options):
    rng = np.random.default_rng(seed)
    grid = hl.Grid(cells, size, quadrature=quadrature)
    density = rng.uniform(0.5, 2, cells)
    if anisotropic:
        return hl.ElasticMedium(grid, random_stiffness(cells, rng), density, **options)
    vs = rng.uniform(0.5, 1, cells)
    return hl.ElasticMedium.from_velocities(
        grid, vs * rng.uniform(1.5, 2, cells), vs, density, **options
    )


def cubic(c11, c12, c44):
    stiffness = np.diag([c11 - c12] * 3 + [c44] * 3).astype(float)
    stiffness[:3, :3] += c12
    return stiffness


def plain_problem(medium):
    """The same medium for the reference implementation."""
    words = {"fixed": "dirichlet", "free": "neumann"}
    return reference.Problem(
        medium.grid.size,
        full_tensor(medium.stiffness)
        if isinstance(medium, hl.ElasticMedium)
        else medium.coefficient,
        medium.density,
        {face: words.get(own, own) for face, own in medium.boundary.items()},
        medium.grid.origin,
        (0 if (w := MediumPart.of(medium).damping_weight()) is None else w) / medium.density,
    )


@st.composite
def designs(draw, ndim, conditions=("dirichlet", "neumann", "absorbing"), elastic=False):
    """A small medium and the arguments of a space: uneven elements, stretched cells, any faces."""
    degree = draw(st.integers(0, (3, 2, 1)[ndim - 1]))
    coarse = [draw(st.integers(1, (7, 5, 2)[ndim - 1])) for _ in range(ndim)]
    if ndim == 3:
        coarse[draw(st.integers(0, 2))] = draw(st.integers(1, 4))
    enrichment = draw(st.integers(0, (2, 2, 1)[ndim - 1]))
    width = max(degree + 2, math.ceil((degree + 1) * (enrichment + 1.5) ** (1 / ndim)) + 4 - ndim)
    cells = tuple(n * width + draw(st.integers(0, 3)) for n in coarse)
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    grid = hl.Grid(cells, size=rng.uniform(0.5, 2, ndim), origin=rng.uniform(-1, 1, ndim))
    rank = draw(st.integers(0, 2))
    coefficient = rng.uniform(0.1, 1, cells + (ndim,) * rank)
    if rank == 2:
        coefficient = coefficient @ coefficient.mT + 0.1 * np.eye(ndim)
    boundary = {face: draw(st.sampled_from(conditions)) for face in FACES[: 2 * ndim]}
    spongy = "absorbing" in boundary.values() and draw(st.booleans())
    medium = (hl.ElasticMedium if elastic else hl.Medium)(
        grid,
        random_stiffness(cells, rng) if elastic else coefficient,
        density=rng.uniform(0.5, 2, cells),
        boundary=boundary,
        sponge={face: 0.6 * grid.size[FACES.index(face) // 2] for face in FACES[1:2]}
        if spongy
        else None,
    )
    on_faces = sum(
        math.prod(coarse) // coarse[i // 2] * (degree + 1) ** (ndim - 1)
        for i, condition in enumerate(boundary.values())
        if condition == "absorbing"
    )
    functions = (math.prod(coarse) * (degree + 1) ** ndim + on_faces) * (enrichment + 1)
    assume(functions <= 0.8 * math.prod(n - 1 for n in cells))
    return medium, {
        "coarse": tuple(coarse),
        "degree": degree,
        "layers": draw(st.sampled_from([1, 1, 2, math.inf])),
        "enrichment": enrichment,
        "localization": draw(st.sampled_from(["generalized", "bubble", "naive"])),
    }


def solve_case(problem, space, source, **options):
    if problem == "poisson1d":
        return hl.solve_elliptic(space, lambda x: np.cos(np.pi * x))
    return hl.solve_wave(space, source, 1.0, **(options or {"method": "exponential"})).u


@cache
def fine_solution(problem, cells):
    medium, source = (example_2d if problem == "wave2d" else example_1d)(cells)
    return medium, source, solve_case(problem, hl.FineSpace(medium), source)


def check_case(case, backend="numpy", **options):
    medium, source, exact = fine_solution(case["problem"], case["cells"])
    layers = math.inf if case["layers"] == "inf" else case["layers"]
    arguments = case["coarse"], case["degree"], layers, case["enrichment"], case["localization"]
    space = hl.MultiscaleSpace(medium, *arguments, backend=backend)
    error = solve_case(case["problem"], space, source, **options) - exact
    assert error.energy_norm() == pytest.approx(case["energy_error"], rel=case["rtol"], abs=0)
    if "l2_error" in case:
        assert error.l2_norm() == pytest.approx(case["l2_error"], rel=case["rtol"], abs=0)


class Mode:
    """sin(πx) is an eigenvector of the Q1 matrices, so u = q(t) sin(πx) with q″ + ω²q = g."""

    def __init__(self, cells, backend="numpy"):
        self.space = hl.FineSpace(hl.Medium(hl.Grid(cells), 1.0), backend=backend)
        self.shape = np.sin(np.pi * np.linspace(0, 1, cells + 1))
        c = math.cos(math.pi / cells)
        self.omega = cells * math.sqrt(6 * (1 - c) / (2 + c))

    def trace(self, signal, **options):
        return hl.solve_wave(
            self.space, hl.Source(self.shape, signal), receivers=0.5, **options
        ).traces[:, 0]

    @staticmethod
    def double(t):
        return np.sin(2 * t)

    def forced(self, t):
        """q for g = `double`, from rest."""
        return (np.sin(2 * t) - 2 / self.omega * np.sin(self.omega * t)) / (self.omega**2 - 4)

    def duhamel(self, signal, t, points):
        kernel = lambda s: math.sin(self.omega * (t - s)) / self.omega * signal(s)  # noqa: E731
        return integrate.quad(kernel, 0, t, points=points, epsabs=1e-15, limit=500)[0]


# For tests that compare two computations in a space too small to be accurate.
tiny_spaces = pytest.mark.filterwarnings(
    "ignore:(localization with|the solution is off|the traces are off)"
)
small_gain = pytest.mark.filterwarnings("ignore:this snapshot space will be only")
# For tests whose reference is the problem on the fine grid, however far that is from the continuum.
as_posed = pytest.mark.filterwarnings(
    "ignore:(the grid's dispersion|the waves graze|the sponge on|.* lies in the sponge)"
)


_MEDIA = runpy.run_path(str(ROOT / "benchmarks" / "media.py"))
fibres, cracks, sphere = _MEDIA["fibres"], _MEDIA["cracks"], _MEDIA["sphere"]


def laminate(cells, **options):
    """5 mm of steel and 5 mm of epoxy along x, in cubic cells."""
    lame, shear, density = np.reshape(
        [[115e9, 4.43e9], [82e9, 1.59e9], [7800, 1180]], (3, 2, *[1] * (len(cells) - 1))
    )
    grid = hl.Grid(cells, np.multiply(cells, 0.01 / cells[0]).tolist())
    speeds = np.sqrt([lame + 2 * shear, shear] / density)
    return hl.ElasticMedium.from_velocities(grid, *speeds, density, **options)


def square_core(cells):
    core = np.pad(np.ones((4, 4), bool), 3)
    values = (np.where(core, *pair) for pair in ((200e9, 2e9), (0.34, 0.45), (8000, 1000)))
    return hl.ElasticMedium.from_moduli(hl.Grid((cells, cells), 0.01), *values, boundary="periodic")


def spe10(**options):
    return _MEDIA["spe10"](media_file("PERM_SPE10MODEL1.INC").parent, **options)


def fiberform(voxels, **options):
    """Every third voxel of a corner."""
    part = (slice(0, 3 * voxels, 3),) * 3
    return _MEDIA["fiberform"](media_file("100_fiberform.tif").parent, part, **options)


def content(u):
    """∫ u."""
    values = u.values
    for x in u.grid.node_axes()[::-1]:
        values = np.trapezoid(values, x)
    return values


finite_volumes = runpy.run_path(str(ROOT / "benchmarks" / "finite_volumes.py"))["finite_volumes"]
