"""A build and a survey on an executor, compared with the same on this machine's threads.

Run as a script under `mpiexec ... -m mpi4py.futures`, it does so on MPI ranks.
"""

import numpy as np

import holod_jl as hl

SHOTS = [hl.PointSource((x, 0.4), hl.ricker(1.5)) for x in (0.2, 0.5, 0.7)]
SHOTS.append(lambda x, y, t: np.sin(x + t) * t**3)  # which no executor could serialise
RECORD = {"t_end": 1.5, "receivers": [(0.6, 0.7)], "times": np.linspace(0, 1.5, 20)}


def build(executor=None):
    coefficient = np.random.default_rng(0).uniform(0.1, 1, (55, 38))
    walls = {"boundary": {"x+": "absorbing", "y-": "neumann"}, "sponge": 0.2}
    medium = hl.Medium(hl.Grid((55, 38)), coefficient, **walls)
    return hl.MultiscaleSpace(medium, (9, 7), 1, 1, executor=executor)


def largest_difference(executor):
    pairs = zip(
        *(hl.solve_shots(build(e), SHOTS, executor=e, **RECORD) for e in (executor, None)),
        strict=True,
    )
    return max(
        abs(a - b).max() / abs(b).max()
        for run, serial in pairs
        for a, b in [(run.traces, serial.traces), (run.u.values, serial.u.values)]
    )


if __name__ == "__main__":
    from mpi4py.futures import MPIPoolExecutor

    with MPIPoolExecutor() as pool:
        print(pool.num_workers, largest_difference(pool))
