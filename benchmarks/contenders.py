"""Plain fine-grid wave solvers to compare with. Both step by leapfrog with a lumped mass."""

import math
import os

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.interpolate import CubicSpline

import holod_jl as hl
from holod_jl.fem.points import point_loads


def lumped(medium):
    """The fine matrices, and the row sums of M and C."""
    fine = hl.FineSpace(medium).fine
    mass = fine.mass.sum(axis=1)
    return fine, mass, 0 * mass if fine.damping is None else fine.damping.sum(axis=1)


class Leapfrog:
    """Q1 stiffness by SciPy's CSR product, with 0.98 of the largest stable step."""

    def __init__(self, medium, t_end, steps=None):
        fine, mass, damping = lumped(medium)
        self.grid, self.free = medium.grid, fine.free
        # The fastest mode of a square Q1 cell with a lumped mass has ω = 2c / h.
        stable = min(medium.grid.spacing) / medium.velocity.max()
        self.times = np.linspace(0, t_end, (steps or math.ceil(t_end / (0.98 * stable))) + 1)
        dt = self.times[1]
        mass, damping = mass[self.free], damping[self.free] * dt / 2
        self.weight = dt**2 / (mass + damping)
        stiffness = sparse.diags_array(self.weight) @ fine.stiffness[self.free][:, self.free]
        self.step = (sparse.diags_array(2 * mass / (mass + damping)) - stiffness).tocsr()
        self.damped = np.flatnonzero(damping)
        self.kept = ((mass - damping) / (mass + damping))[self.damped]

    def run(self, load, signal, probes):
        """The final state on the free nodes, and the probes' values at every step."""
        where = np.flatnonzero(load[self.free])
        kick = (self.weight * load[self.free])[where]
        old, u = np.zeros((2, len(self.free)))
        traces = np.zeros((len(self.times), probes.shape[0]))
        for n, value in enumerate(signal(self.times[:-1])):
            new = self.step @ u
            old[self.damped] *= self.kept
            new -= old
            new[where] += value * kick
            old, u = u, new
            traces[n + 1] = probes @ u
        return u, traces

    def shoot(self, shot, receivers, times):
        load = point_loads(self.grid, "source", shot.position).toarray()[:, 0]
        probes = point_loads(self.grid, "receivers", receivers).tocsr()[self.free].T.tocsr()
        return CubicSpline(self.times, self.run(load, shot.signal, probes)[1])(times)


class Devito:
    """The flux form of order 2 on the same nodes, compiled, in single precision, with OpenMP."""

    def __init__(self, medium, t_end, receivers):
        os.environ.setdefault("DEVITO_LANGUAGE", "openmp")
        os.environ.setdefault("DEVITO_LOGGING", "ERROR")
        import devito as dv

        shape, h = medium.grid.nodes, medium.grid.spacing[0]
        grid = dv.Grid(shape=shape, extent=medium.grid.size)
        ndim = medium.grid.ndim
        steps = math.ceil(t_end * math.sqrt(ndim) * medium.velocity.max() / (0.98 * h))
        self.times, dt = np.linspace(0, t_end, steps + 1), t_end / steps
        self.u = u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=2)

        def function(name, values):
            field = dv.Function(name=name, grid=grid, space_order=2)
            field.data_with_halo[:] = np.pad(np.reshape(values, shape), 2)
            return field

        def edges(axis):
            """The mean of the cells around the edge that leaves each node along an axis."""
            around = sliding_window_view(np.pad(medium.coefficient, 1), (2,) * ndim)
            return around.take(1, ndim + axis).reshape(*shape, -1).mean(axis=-1)

        flux = sum(
            a * (u.subs(d, d + d.spacing) - u)
            + a.subs(d, d - d.spacing) * (u.subs(d, d - d.spacing) - u)
            for a, d in ((function(f"a{d}", edges(i)), d) for i, d in enumerate(grid.dimensions))
        )
        if medium.damped:
            _, mass, damping = lumped(medium)
            weight = function("weight", dt**2 / (mass + damping * dt / 2))
            kept = function("kept", (mass - damping * dt / 2) / (mass + damping * dt / 2))
            update = dv.Eq(u.forward, u + kept * (u - u.backward) + weight * flux)
        else:
            weight = (dt / h) ** 2
            update = dv.Eq(u.forward, 2 * u - u.backward + weight * flux, subdomain=grid.interior)
        self.source = dv.SparseTimeFunction(name="source", grid=grid, npoint=1, nt=steps + 1)
        self.traces = dv.SparseTimeFunction(
            name="traces", grid=grid, npoint=len(receivers), nt=steps + 1, coordinates=receivers
        )
        inject = self.source.inject(field=u.forward, expr=weight * self.source)
        self.operator = dv.Operator([update, inject, self.traces.interpolate(u)])

    def run(self, shot):
        self.u.data[:] = 0
        self.source.coordinates.data[0], self.source.data[:, 0] = (
            shot.position,
            shot.signal(self.times),
        )
        self.operator.apply(time_m=0, time_M=len(self.times) - 1)

    def shoot(self, shot, receivers, times):
        self.run(shot)
        return CubicSpline(self.times, np.array(self.traces.data))(times)
