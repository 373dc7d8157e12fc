"""Default settings on awkward sources, against plain fixed steps of equal accuracy."""

import numpy as np
from scipy.sparse.linalg import splu
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.fem.loads import composite_load
from holod_jl.timestepping.tableaus import tableau


def compare(name, default, plain, counts, exact):
    """`plain(steps)` is tried with more and more steps until it is as accurate as `default()`."""

    def error(u):
        return (u - exact).l2_norm() / exact.l2_norm()

    seconds, run = timed(default, 3)
    steps = next(n for n in counts if error(plain(n)) <= error(run.u) or n == counts[-1])
    fixed, u = timed(lambda: plain(steps), 3)
    print(f"{name}: {run.report}")
    print(f"  default {seconds:.2f} s, error {error(run.u):.1e}")
    print(f"  {steps} plain steps {fixed:.2f} s, error {error(u):.1e}; ratio {seconds / fixed:.2f}")


def time_reversal():
    size, t_end, times = 6.4e-3, 6.5e-6, np.linspace(0, 9e-6, 181)
    medium = hl.Medium.from_velocity(hl.Grid((64, 64), size), 1500, 1000, boundary="absorbing")
    space, angles = hl.FineSpace(medium), np.arange(32) * np.pi / 16
    ring = size * (0.5 + 0.4 * np.c_[np.cos(angles), np.sin(angles)])
    delays = np.hypot(*(ring - size * np.array([0.58, 0.45])).T) / 1500
    sources = [
        hl.PointSource(point, hl.SampledSignal(times, hl.ricker(6e5)(times[::-1] - delay)))
        for point, delay in zip(ring, delays, strict=True)
    ]

    def plain(steps):
        return hl.solve_wave(space, sources, t_end, dt=t_end / steps, reduce=False).u

    counts = [round(130 * 1.2**k) for k in range(14)]
    compare(
        "32 sampled sources",
        lambda: hl.solve_wave(space, sources, t_end),
        plain,
        counts,
        plain(4160),
    )


def moving_box():
    medium = hl.Medium(hl.Grid((50, 50), 0.05), 14, density=7850 * 490, boundary="neumann")
    space, table = hl.FineSpace(medium), tableau("rodas5p")

    def heater(x, y, t):
        return 1e9 * ((abs(x - 0.01 - 9e-3 * t) < 0.0025) & (abs(y - 0.0225) < 0.0025))

    def plain(steps, parts=1):
        """Rodas5P with one sparse LU, which assembles the load at every stage."""
        dt, mass, stiffness = 3 / steps, space.fine.mass, space.fine.stiffness
        solve, u = splu((mass / (table["gamma"] * dt) + stiffness).tocsc()).solve, np.zeros(51**2)
        for n in range(steps):
            k = np.zeros((8, len(u)))
            for i, (a, c) in enumerate(zip(table["A"], table["C"], strict=True)):
                load = composite_load(
                    space.engine, medium.grid, "f", heater, parts, dt * (n + table["c"][i])
                )
                k[i] = solve(load - stiffness @ (u + a[:i] @ k[:i]) + mass @ (c[:i] @ k[:i]) / dt)
            u = u + table["b"] @ k
        return hl.Field(medium, u.reshape(51, 51))

    exact, counts = plain(1600, parts=4), [round(50 * 1.3**k) for k in range(14)]
    for name, dt in ("A moving box, dt = 0.03", 0.03), ("The same without a dt", None):
        compare(name, lambda dt=dt: hl.solve_heat(space, heater, 3.0, dt=dt), plain, counts, exact)


describe_machine()
time_reversal()
moving_box()
