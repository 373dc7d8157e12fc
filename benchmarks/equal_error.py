"""The snapshot space against Devito as an expert would set it up, at an equal error.

Usage: python equal_error.py [MEDIUM ...]

The expert does not use the medium's own grid. They average or homogenise it onto the coarsest grid
that reaches the error, and use differences of order 8 with sinc interpolation of the points. Here
they also get the warp that removes the error in time, and their averaging costs nothing. Our
blended grid is chosen in the same way. Errors are those of one shot's traces against a blended grid
with four times the medium's cells per axis. No echo from a face arrives within the run.
"""

import argparse
import os
import warnings
from functools import cache, partial

import numpy as np
from media import cracks
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, eigsh
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.support.parallel import thread_count
from holod_jl.timestepping.forcing import fit_forcing
from holod_jl.timestepping.warping import Warping

CELLS = 384  # on which the media are given
FINEST = 4 * CELLS
LADDER = 64, 96, 128, 192, 256, 384, 768
ERROR = 0.03
SIGNAL = hl.ricker(6.0)
TIMES = np.linspace(0, 0.9, 181)
SHOTS = 96
RECEIVERS = 100
OPEN = 1e-3  # A and m in a crack or a pore
ORDER_8 = np.array([1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168])  # staggered weights


def media():
    """A and m by name. Long waves are no faster than 0.72."""
    rng = np.random.default_rng(0)
    ones = np.ones((CELLS, CELLS))
    smooth = ndimage.gaussian_filter(rng.normal(size=ones.shape), CELLS / 20)
    blobs = ndimage.gaussian_filter(rng.normal(size=ones.shape), 3)
    pores = ndimage.binary_opening(blobs > np.quantile(blobs, 0.85), np.ones((2, 2)))
    found = {
        "smooth": (0.2 + 0.3 * (smooth - smooth.min()) / np.ptp(smooth), ones),
        "layered": (rng.uniform(0.1, 0.9, CELLS // 3).repeat(3) * ones, ones),
        "grainy": (np.kron(1.5 * 0.1 ** rng.random((CELLS // 4,) * 2), np.ones((4, 4))), ones),
    }
    for name, mask in ("cracked", cracks(CELLS)), ("porous", pores):
        found[name] = np.where(mask, OPEN / 2, 0.5), np.where(mask, OPEN, 1)
    return found


def acquisition(density):
    """Sources in the middle, and receivers around them, none in or beside an opening."""
    rng = np.random.default_rng(1)
    clear = ndimage.minimum_filter(density, 5) == 1

    def points(count, near, far):
        drawn = rng.uniform(0.5 - far, 0.5 + far, (50 * count, 2))
        return drawn[clear[*(drawn * CELLS).astype(int).T] & (abs(drawn - 0.5).max(axis=1) > near)][
            :count
        ]

    return points(SHOTS, 0, 0.08), points(RECEIVERS, 0.12, 0.25)


class Averages:
    """A along each axis and m, as their means in boxes, in the ways that an expert would try."""

    def __init__(self, coefficient, density):
        medium = hl.Medium(hl.Grid((2 * CELLS,) * 2), coefficient)
        with warnings.catch_warnings(action="ignore"):
            flows = [
                hl.solve_elliptic(hl.FineSpace(medium), dirichlet=lambda *x, a=a: x[a])
                for a in (0, 1)
            ]
        self._slopes = [self._fine(u.gradient()[..., a]) for a, u in enumerate(flows)]
        self._coefficient = self._fine(coefficient)
        self._density = self._fine(density)

    @staticmethod
    def _fine(values):
        return np.kron(values, np.ones((FINEST // len(values),) * 2))

    def ways(self, cells, centres):
        """(A_xx, A_yy, m) for boxes of one cell, each at its `centres`, which count in cells."""
        width = FINEST // cells

        def mean(values, size=width):
            return ndimage.uniform_filter(values, size, mode="nearest")

        a = self._coefficient
        along = [(width, 1), (1, width)]
        fluxes = [mean(a * slope) / np.maximum(mean(slope), OPEN) for slope in self._slopes]
        for *moduli, density in (
            (mean(a, 2), mean(a, 2), mean(self._density, 2)),
            (*(mean(1 / mean(1 / a, size), size[::-1]) for size in along), mean(self._density)),
            (*(np.clip(own, 1 / mean(1 / a), mean(a)) for own in fluxes), mean(self._density)),
        ):
            yield [
                values[np.ix_(*((width * own).astype(int).clip(0, FINEST - 1) for own in where))]
                for values, where in zip((*moduli, density), centres, strict=True)
            ]


@cache
class Expert:
    """Devito's flux form of order 8, in single precision.

    The fluxes are written out, which is faster than Devito's own nested derivatives.
    """

    def __init__(self, cells):
        os.environ.setdefault("DEVITO_LANGUAGE", "openmp")
        os.environ.setdefault("DEVITO_LOGGING", "ERROR")
        import devito as dv

        self.cells = cells
        grid = dv.Grid(shape=(cells + 1,) * 2, extent=(1, 1))
        self.u = u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
        names = "ax", "ay", "weight", "qx", "qy"
        ax, ay, weight, qx, qy = (dv.Function(name=n, grid=grid, space_order=8) for n in names)
        self.values = ax, ay, weight
        options = {"grid": grid, "nt": 10 * cells, "interpolation": "sinc", "r": 4}
        self.source = dv.SparseTimeFunction(name="source", npoint=1, **options)
        self.traces = dv.SparseTimeFunction(name="traces", npoint=RECEIVERS, **options)

        def difference(f, d, first):
            def at(k):
                return f.subs(d, d + (first + k) * d.spacing)

            return sum(c * (at(k) - at(-k - 1)) for k, c in enumerate(ORDER_8.tolist()))

        x, y = grid.dimensions
        divergence = difference(qx, x, 0) + difference(qy, y, 0)
        self.operator = dv.Operator(
            [
                dv.Eq(qx, ax * difference(u, x, 1)),
                dv.Eq(qy, ay * difference(u, y, 1)),
                dv.Eq(u.forward, 2 * u - u.backward + weight * divergence),
                self.source.inject(field=u.forward, expr=weight * self.source),
                self.traces.interpolate(u.forward),
            ]
        )

    def prepare(self, values, receivers):
        """Gives whether the steps are few enough. Sampling a crack's rim can make them tiny."""
        *moduli, density = values
        steps = int(TIMES[-1] * self.cells * _highest_frequency(moduli, density) / 1.96) + 1
        dt = TIMES[-1] / steps
        forcing = fit_forcing(lambda t: SIGNAL(t)[:, None], TIMES, 1000)
        self.warping = Warping(forcing, dt, ERROR / 30, 2)
        self.steps = len(self.warping.signals)
        if self.steps > len(self.source.data):
            return False
        self.source.data[: self.steps] = self.warping.signals
        self.traces.coordinates.data[:] = receivers
        for field, own in zip(
            self.values, (*moduli, (dt * self.cells) ** 2 / density), strict=True
        ):
            field.data[:] = own
        return True

    def run(self, position, threads):
        """The seconds in its compiled loops."""
        self.u.data[:] = 0
        self.source.coordinates.data[0] = position
        summary = self.operator.apply(
            time_m=0, time_M=self.steps - 1, nthreads=threads, nthreads_nonaffine=threads
        )
        return sum(section.time for section in summary.values())

    def shoot(self, position):
        self.run(position, thread_count())
        return self.warping.at(TIMES, np.array(self.traces.data[: self.steps], float))[:, 0]

    def seconds(self, position):
        """Of a shot on all cores, or of one on each core, whichever is less."""
        cores = thread_count()
        return min(self.run(position, n) * n / cores for n in (1, cores) for _ in range(5))


def _highest_frequency(moduli, density):
    """In radians per cell."""
    weights = np.concatenate([-ORDER_8[::-1], ORDER_8])

    def apply(x):
        u = x.reshape(density.shape) / np.sqrt(density)
        total = 0
        for axis, a in enumerate(moduli):
            flux = a * ndimage.correlate1d(u, weights, axis, mode="constant", origin=-1)
            total -= ndimage.correlate1d(flux, weights, axis, mode="constant")
        return total / np.sqrt(density)

    operator = LinearOperator((density.size,) * 2, apply, dtype=float)
    return np.sqrt(1.01 * eigsh(operator, 1, tol=1e-2, rng=0)[0][0])


def fire(space, sources, receivers, **options):
    shots = [hl.PointSource(point, SIGNAL) for point in sources]
    return hl.solve_shots(space, shots, TIMES[-1], receivers=receivers, times=TIMES, **options)


def blended(cells, coefficient, density):
    grid = hl.Grid((cells, cells), quadrature="blended")
    return hl.Medium(grid, coefficient, density=density, boundary="absorbing")


def best_devito(averages, sources, receivers, error):
    for cells in LADDER:
        nodes = np.arange(cells + 1)
        expert = Expert(cells)
        for values in averages.ways(
            cells, [(nodes + 0.5, nodes), (nodes, nodes + 0.5), (nodes, nodes)]
        ):
            if not expert.prepare(values, receivers):
                continue
            if (found := error(expert.shoot(sources[0]))) <= ERROR:
                return cells, found, expert.seconds(sources[0])
    raise RuntimeError("Devito does not reach the error on any of these grids")


def best_of_ours(averages, given, sources, receivers, error):
    for cells in LADDER:
        middles = [(np.arange(cells) + 0.5,) * 2] * 3
        averaged = ((np.stack(own[:2], axis=-1), own[2]) for own in averages.ways(cells, middles))
        for values in [given] if cells >= CELLS else averaged:
            medium = blended(cells, *values)
            stepping, (run,) = timed(
                partial(fire, hl.FineSpace(medium), sources[:1], receivers, method="leapfrog")
            )
            if error(run.traces) > ERROR and cells < LADDER[-1]:
                continue
            build, space = timed(partial(hl.SnapshotSpace, medium, 2.5 * SIGNAL.frequency))
            first, runs = timed(partial(fire, space, sources, receivers))
            if (found := error(runs[0].traces)) <= ERROR or cells == LADDER[-1]:
                later = timed(partial(fire, space, sources, receivers))[0]
                return cells, found, later / SHOTS, build + first, stepping


def compare(name, given):
    sources, receivers = acquisition(given[1])
    half, converged = (
        fire(hl.FineSpace(blended(cells, *given)), sources[:1], receivers, method="leapfrog")[
            0
        ].traces
        for cells in (FINEST // 2, FINEST)
    )

    def error(traces):
        return np.linalg.norm(traces - converged) / np.linalg.norm(converged)

    averages = Averages(*given)
    their_cells, their_error, theirs = best_devito(averages, sources, receivers, error)
    cells, found, shot, total, stepping = best_of_ours(averages, given, sources, receivers, error)
    print(
        f"{name}: the reference differs by {error(half):.1%} from one half as fine\n"
        f"  Devito: {their_cells}², error {their_error:.1%}, a shot {1000 * theirs:.2f} ms\n"
        f"  ours: {cells}², error {found:.1%}, a shot {1000 * shot:.2f} ms"
        f" (by leapfrog on that grid, {1000 * stepping:.0f} ms)\n"
        f"  Devito's time over ours: {theirs / shot:.2g} for a shot, "
        f"{SHOTS * theirs / total:.2g} for {SHOTS} with the build and its check",
        flush=True,
    )


if __name__ == "__main__":
    every = media()
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(every))
    names = parser.parse_args().names
    describe_machine()
    warnings.simplefilter("ignore", UserWarning)
    warm = hl.SnapshotSpace(blended(96, 0.5, 1), 5.0)
    for method in "leapfrog", "exponential":
        fire(warm, [(0.5, 0.5)] * 16, [(0.4, 0.4)], method=method)
    for name in names:
        compare(name, every[name])
