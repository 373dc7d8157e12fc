"""Elastic solids on the fine grid, against closed forms and identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import holod_jl as hl
from holod_jl.linalg.systems import DAMPING, MASS, STIFFNESS
from support import (
    FACES,
    as_posed,
    cubic,
    distance,
    full_tensor,
    plain_problem,
    random_stiffness,
    rate,
    rough_solid,
)

pytestmark = as_posed
both = pytest.mark.parametrize("cells", [(7, 5), (4, 3, 5)], ids=["2D", "3D"])
NICKEL = cubic(2.47, 1.47, 1.25)
WORDS = "free", "fixed", "roller", "absorbing"


def poisson_solid(grid, **options):
    return hl.ElasticMedium.from_velocities(grid, 3**0.5, 1, 1, **options)


def linear(gradient, shift=0.0):
    return lambda *x: tuple(
        shift + sum(g * own for g, own in zip(row, x, strict=True)) for row in gradient
    )


@given(st.data())
def test_the_operator_and_the_matrices_are_the_plain_ones(data):
    cells = tuple(data.draw(st.lists(st.integers(2, 6), min_size=2, max_size=3)))
    boundary = {face: data.draw(st.sampled_from(WORDS)) for face in FACES[: 2 * len(cells)]}
    options = {"boundary": boundary, "attenuation": 0.3, "size": (0.7, 1.2, 2.0)[: len(cells)]}
    medium = rough_solid(cells, data.draw(st.booleans()), **options)
    problem = plain_problem(medium)
    fine = hl.FineSpace(medium).fine
    assert fine.free.tolist() == problem.free.tolist()
    x = np.random.default_rng(0).normal(size=problem.node_count)
    for name, weights in ("mass", MASS), ("damping", DAMPING), ("stiffness", STIFFNESS):
        exact = getattr(problem, name)
        assert distance(getattr(fine, name).toarray(), exact.toarray()) < 1e-13
        assert distance(fine.apply(weights, x), exact @ x) < 1e-13


@pytest.mark.parametrize("cells", [(3, 9000), (500, 300), (14, 100, 100), (90, 40, 37)], ids=str)
@pytest.mark.parametrize("quadrature", ["exact", "lumped"])
def test_the_operator_across_tiles_and_threads(cells, quadrature):
    medium = rough_solid(cells, quadrature=quadrature)
    fine = hl.FineSpace(medium).fine
    x = np.random.default_rng(0).normal(size=fine.size)
    exact = fine.stiffness @ x
    assert distance(fine.apply(STIFFNESS, x), exact) < 1e-13
    assert distance(fine.apply(STIFFNESS, x.astype(np.float32)), exact) < 1e-6


@both
@pytest.mark.parametrize("quadrature", ["exact", "blended", "lumped"])
def test_the_patch_test(cells, quadrature):
    d = len(cells)
    rng = np.random.default_rng(0)
    stiffness = random_stiffness((1,) * d, rng).reshape(3 * d - 3, -1)
    gradient = rng.normal(size=(d, d))
    stress = np.tensordot(full_tensor(stiffness), gradient)
    grid = hl.Grid(cells, (0.7, 1.2, 2.0)[:d], -0.3, quadrature)
    medium = hl.ElasticMedium(grid, stiffness, 1, boundary={"x-": "fixed", "y+": "roller"})
    tractions = {
        face: tuple((1 if face[1] == "+" else -1) * stress[:, "xyz".index(face[0])])
        for face in FACES[1 : 2 * d]
    }
    u = hl.solve_elliptic(hl.FineSpace(medium), dirichlet=linear(gradient), neumann=tractions)
    assert distance(u.values, hl.Field(medium, linear(gradient)).values) < 1e-11
    assert abs(u.strain() - (gradient + gradient.T) / 2).max() < 1e-10
    assert abs(u.stress() - stress).max() < 1e-10
    assert abs(u.energy_density() - np.sum(stress * gradient) / 2).max() < 1e-10
    assert abs(sum(u.flux_through(face) for face in medium.boundary)).max() < 1e-10


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_a_stretched_plate_has_its_modulus_and_contracts(plane):
    grid = hl.Grid((6, 3), (2, 1))
    rollers = {"x-": "roller", "y-": "roller"}
    plate = hl.ElasticMedium.from_moduli(grid, 200, 0.3, 1, plane, boundary=rollers)
    u = hl.solve_elliptic(hl.FineSpace(plate), neumann={"x+": (5, 0)})
    along, across = (1, -0.3) if plane == "stress" else (1 - 0.3**2, -0.3 * 1.3)
    assert u.sample((2, 1))[0] == pytest.approx([2 * along * 5 / 200, across * 5 / 200], rel=1e-11)
    assert u.flux_through("x-") == pytest.approx([5, 0], abs=1e-11)


@both
def test_rigid_motions_have_no_energy_and_go_on(cells):
    medium = rough_solid(cells, anisotropic=True)
    spin = np.triu(np.ones((len(cells),) * 2), 1)
    rigid = linear(spin - spin.T, 0.4)
    start = hl.Field(medium, rigid)
    assert start.energy_norm() < 1e-14
    run = hl.solve_wave(hl.FineSpace(medium), t_end=2.0, u0=rigid, v0=rigid)
    assert distance(run.u.values, 3 * start.values) < 1e-9


@both
@pytest.mark.parametrize("boundary", [{}, {"y-": "roller"}], ids=["free", "roller"])
def test_a_free_body_takes_balanced_loads_and_does_not_drift(cells, boundary):
    d = len(cells)
    medium = rough_solid(cells, boundary=boundary)
    pull = np.eye(d)[0]
    u = hl.solve_elliptic(hl.FineSpace(medium), neumann={"x-": tuple(-pull), "x+": tuple(pull)})
    problem = plain_problem(medium)
    load = problem.face_load(lambda *x: pull, 0, 1) - problem.face_load(lambda *x: pull, 0, 0)
    values = u.values.ravel()
    assert distance((problem.stiffness @ values)[problem.free], load[problem.free]) < 1e-10
    assert abs(values @ problem.plain_mass @ problem.null_modes()).max() < 1e-12


def test_an_unbalanced_body_is_refused_and_an_idle_island_stays():
    space = hl.FineSpace(poisson_solid(hl.Grid((8, 8), 2)))
    with pytest.raises(ValueError, match="net force of -4 along y"):
        hl.solve_elliptic(space, (0, -1))
    with pytest.raises(ValueError, match="net torque of 4 in the plane xy"):
        hl.solve_elliptic(space, neumann={"x-": (0, -1), "x+": (0, 1)})
    void = np.zeros((8, 8), bool)
    void[4] = True
    parted = hl.FineSpace(space.medium.replace(void=void, boundary={"x-": "fixed"}))
    with pytest.raises(ValueError, match=r"the body at \(1.25, 0.0\) is free to move"):
        hl.solve_elliptic(parted, (0, -1))
    u = hl.solve_elliptic(parted, lambda x, y: (0, -1.0 * (x < 1)))
    assert not u.values[5:].any()
    assert u.flux_through("x-") == pytest.approx([0, -2], abs=1e-10)


@both
def test_energy_is_conserved_and_attenuation_takes_it(cells):
    medium = rough_solid(cells, anisotropic=True, boundary={"x-": "fixed", "y+": "roller"})
    options = {"v0": linear(np.eye(len(cells))[[0] * len(cells)] * np.eye(len(cells))[:, :1])}
    options |= {"times": [0, 1, 3], "t_end": 3, "method": "exponential"}
    energies = [own.energy() for own in hl.solve_wave(hl.FineSpace(medium), **options).snapshots]
    assert energies == pytest.approx([energies[0]] * 3, rel=1e-10)
    drifting = hl.FineSpace(medium.replace(boundary="free", attenuation=0.5))
    run = hl.solve_wave(drifting, t_end=3, v0=(1,) * len(cells), method="exponential")
    assert run.v.values == pytest.approx(np.exp(-1.5), rel=1e-9)


@both
def test_reciprocity_of_forces_and_moments(cells):
    d = len(cells)
    rng = np.random.default_rng(2)
    medium = rough_solid(cells, anisotropic=True, boundary={"x+": "absorbing", "y-": "roller"})
    a, b = rng.uniform(0.1, 0.9, (2, d))
    f, g = rng.normal(size=(2, d))
    moment = rng.normal(size=(d, d))
    pairs = (a, f), (b, g), (b, moment)
    shots = [hl.PointSource(x, hl.ricker(1), amplitude=own) for x, own in pairs]
    options = {"receivers": [a, b], "record": ["gradient", "rate"], "rtol": 1e-10}
    there, back, burst = hl.solve_shots(hl.FineSpace(medium), shots, 3, **options)
    assert distance(there.traces[:, 1] @ g, back.traces[:, 0] @ f) < 1e-8
    assert distance(there.rate_traces[:, 1] @ g, back.rate_traces[:, 0] @ f) < 1e-8
    assert (
        distance(np.tensordot(there.gradient_traces[:, 1], moment), burst.traces[:, 0] @ f) < 1e-8
    )
    assert distance(there.traces[-1], there.u.sample([a, b])) < 1e-8
    assert distance(there.rate_traces[-1], there.v.sample([a, b])) < 1e-8


@given(st.floats(0, 1), st.floats(0, 1))
def test_a_moment_sees_a_quadratic_exactly_wherever_it_lies(x, y):
    space = hl.FineSpace(poisson_solid(hl.Grid((5, 4))))
    u0 = hl.Field(space.medium, lambda x, y: (x**2 + x * y, 3 * y**2))
    run = hl.solve_wave(space, u0=u0, receivers=(x, y), record="gradient", times=0, t_end=0.1)
    assert run.gradient_traces[0, 0] == pytest.approx(
        np.array([[2 * x + y, x], [0, 6 * y]]), abs=1e-9
    )


@both
@pytest.mark.parametrize("quadrature", ["exact", "blended", "lumped"])
def test_leapfrog_agrees_with_the_exact_method(cells, quadrature):
    per_grain = {2: 3, 3: 2}[len(cells)]
    rng = np.random.default_rng(0)
    medium = hl.ElasticMedium.from_grains(
        hl.Grid([per_grain * n for n in cells], quadrature=quadrature),
        rng.integers(0, 9, cells),
        NICKEL,
        Rotation.random(9, random_state=1),
        1,
        boundary={"x+": "absorbing", "y-": "roller", "x-": "fixed"},
        sponge=0.2,
        void=lambda x, y, *z: np.hypot(x - 0.3, y - 0.7) < 0.1,
    )
    shot = hl.PointSource([0.52] * len(cells), hl.ricker(1), amplitude=np.eye(len(cells)))
    options = {"t_end": 3, "receivers": rng.uniform(0.45, 0.7, (3, len(cells))), "record": "rate"}
    exact, leapt = (
        hl.solve_wave(hl.FineSpace(medium), shot, method=method, rtol=1e-5, **options)
        for method in ("exponential", "leapfrog")
    )
    assert distance(leapt.traces, exact.traces) < 1e-4
    assert distance(leapt.rate_traces, exact.rate_traces) < 3e-4
    assert distance(leapt.u.values, exact.u.values) < 3e-4


def test_a_rotated_crystal_has_christoffels_speeds():
    """Plane waves along x in the middle of a wide block, before anything comes from its sides."""
    turn = Rotation.from_euler("ZXZ", [0.4, 1.1, -0.7])
    r = turn.as_matrix()
    tensor = np.einsum("pi,qj,rk,sl,ijkl->pqrs", r, r, r, r, full_tensor(NICKEL))
    block = hl.ElasticMedium.from_grains(hl.Grid((1, 1, 1)), 0, NICKEL, turn, 2)
    assert distance(full_tensor(block.stiffness[0, 0, 0]), tensor) < 1e-14
    assert block.velocity.item() == pytest.approx(((2.47 - 1.47) / 2 / 2) ** 0.5)

    grid = hl.Grid((160, 48), (4, 6), (-2, -3))
    space = hl.FineSpace(hl.ElasticMedium.from_grains(grid, 0, NICKEL, turn, 2))
    moduli, directions = np.linalg.eigh(tensor[:2, 0, :2, 0])
    for speed, (a, b) in zip(np.sqrt(moduli / 2), directions.T, strict=True):
        run = hl.solve_wave(
            space, t_end=0.7, u0=lambda x, y, a=a, b=b: np.multiply.outer([a, b], np.cos(np.pi * x))
        )
        exact = np.cos(np.pi * speed * 0.7) * np.array([a, b])
        assert run.u.sample((0, 0))[0] == pytest.approx(exact, abs=1e-3)


def garvin(times, x, depth, signal):
    """The surface's motion above a line explosion, with y down. Here t = r a cosh θ."""
    a = 3**-0.5
    r = np.hypot(x, depth)
    theta = (np.arange(20000) + 0.5) * 1e-4
    t = a * r * np.cosh(theta)
    root = a * r * np.sinh(theta)
    q = (depth * root + 1j * x * t) / r**2
    slope = (depth * t + 1j * x * root) / r**2  # by θ
    rayleigh = (1 + 2 * q**2) ** 2 - 4 * q**2 * np.sqrt(q**2 + 1) * np.sqrt(q**2 + a**2)
    along = 2 * np.imag(q * np.sqrt(q**2 + 1) * slope / rayleigh)
    down = -np.real((1 + 2 * q**2) * slope / rayleigh)
    lags = np.subtract.outer(times, t)
    rates = (signal(lags + 1e-5) - signal(lags - 1e-5)) / 2e-5
    return a**2 / np.pi * 1e-4 * rates @ np.column_stack([along, down])


def test_garvins_problem_at_second_order():
    signal = hl.ricker(1.0)
    known = [[0.167850, -0.063724], [-0.119563, 0.049326], [0.017194, -0.019693]]
    assert garvin([2.6, 3.0, 3.8], 2, 0.5, signal) == pytest.approx(np.array(known), abs=1e-6)
    times = np.linspace(2, 4.4, 49)
    exact = garvin(times, 2, 0.5, signal)
    errors = []
    for cells in (29, 41, 59):  # per unit, so that the points lie anywhere in their cells
        grid = hl.Grid((int(6.3 * cells), int(3.7 * cells)), (6.3, 3.7), (-2.2, 0))
        walls = {"x-": "absorbing", "x+": "absorbing", "y+": "absorbing"}
        space = hl.FineSpace(poisson_solid(grid, boundary=walls))
        shot = hl.PointSource((0, 0.5), signal, amplitude=np.eye(2))
        run = hl.solve_wave(space, shot, 4.4, receivers=(2, 0), times=times, method="leapfrog")
        errors.append(distance(run.traces[:, 0], exact))
    assert errors[-1] < 0.02
    assert rate([29, 41, 59], errors) == pytest.approx(-2, abs=0.25)


def lamb(times, r, slope):
    """The surface's motion along a normal point force, whose derivative in time is `slope`."""
    gamma = (3 + 3**0.5) ** 0.5 / 2
    s = (np.arange(4000) + 0.5) / 4000
    total = np.zeros(len(times))
    for low, high in (3**-0.5, 1), (1, gamma), (gamma, 3):
        tau = high - (high - low) * s**2  # which removes the root at the Rayleigh wave
        w = np.full(len(s), 12.0)
        if low < gamma:
            w = 12 - 2 * np.sqrt((27**0.5 + 5) / (gamma**2 - tau**2))
        if low < 1:
            w = w / 2 + np.sqrt((27**0.5 - 5) / (tau**2 - (3 - 3**0.5) / 4))
            w -= np.sqrt(3 / (tau**2 - 0.25))
        total += slope(np.subtract.outer(times, r * tau)) @ (w * 2 * (high - low) * s / len(s))
    return total / (32 * np.pi)


def test_lambs_problem_at_second_order():
    """In a quarter of the half-space, between two planes of symmetry."""
    pulse = np.polynomial.Polynomial.fromroots([0] * 7 + [1] * 7, domain=[0, 1], window=[0, 1])
    times = np.linspace(0.3, 1.7, 57)

    def force(t):
        return -51480 * pulse(np.clip(t, 0, 1))

    exact = lamb(times, 0.6, lambda t: -51480 * pulse.deriv()(np.clip(t, 0, 1)))
    errors = []
    walls = {"x-": "roller", "y-": "roller"} | dict.fromkeys(("x+", "y+", "z+"), "absorbing")
    for cells in (25, 40, 55):
        grid = hl.Grid((7 * cells // 5, 6 * cells // 5, 6 * cells // 5), (1.4, 1.2, 1.2))
        space = hl.FineSpace(poisson_solid(grid, boundary=walls))
        shot = hl.PointSource((0, 0, 0), force, amplitude=(0, 0, 0.25))
        run = hl.solve_wave(space, shot, 1.7, receivers=(0.6, 0, 0), times=times, method="leapfrog")
        errors.append(distance(run.traces[:, 0, 2], exact))
    assert errors[-1] < 0.02
    assert rate([25, 40, 55], errors) == pytest.approx(-2, abs=0.25)


@pytest.mark.parametrize("polarisation", [0, 1], ids=["pressure", "shear"])
def test_an_absorbing_face_takes_a_normal_wave(polarisation):
    walls = {"x-": "free", "x+": "absorbing"}
    space = hl.FineSpace(poisson_solid(hl.Grid((120, 30), (1, 100), (0, -50)), boundary=walls))
    push = hl.Source(np.eye(2)[polarisation], hl.ricker(1))
    run = hl.solve_wave(space, t_end=4, neumann={"x-": push}, receivers=(0.5, 0), record="rate")
    speed = (3**0.5, 1)[polarisation]
    exact = hl.ricker(1)(run.times - 0.5 / speed) / speed
    assert distance(run.rate_traces[:, 0, polarisation], exact) < 2e-3


def test_a_manufactured_wave_with_a_body_force_and_a_moving_face():
    """u = (y² sin t, 0), which the nodes hold exactly in the limit."""
    errors = []
    for cells in 4, 8, 16:
        space = hl.FineSpace(poisson_solid(hl.Grid((cells, cells)), boundary="fixed"))
        run = hl.solve_wave(
            space,
            lambda x, y, t: (-(y**2 + 2) * np.sin(t), 0),
            dirichlet=lambda x, y, t: (y**2 * np.sin(t), 0),
            v0=lambda x, y: (y**2, 0),
            times=np.linspace(0, 1, 21),
        )
        shape = hl.Field(space.medium, lambda x, y: (y**2, 0))
        errors.append(max((own.u - np.sin(own.t) * shape).l2_norm() for own in run.snapshots))
    assert rate([4, 8, 16], errors) == pytest.approx(-2, abs=0.25)
    assert errors[-1] < 1e-4
