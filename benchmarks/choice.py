"""`solve_shots` on a medium, against each space that a user could have chosen.

Usage: python choice.py [NAME ...]

Each time includes the build and the check, at a tolerance of 1e-2. The ratio is to the best of
those that are asked to keep it. Leapfrog without an rtol promises nothing, so it stands apart, with
its error. Its times, and those of FineSpace with an rtol, are scaled from those for one shot.
"""

import sys
import warnings
from functools import partial

import numpy as np
from media import polycrystal
from timing import describe_machine, timed

import holod_jl as hl

TOLERANCE = 1e-2


def grains(cells, ndim, contrast=10, quadrature="exact"):
    values = contrast ** -np.random.default_rng(0).random((cells // 4,) * ndim)
    return hl.Medium(hl.Grid((cells,) * ndim, quadrature=quadrature), values, boundary="absorbing")


def fibres(cells):
    stiff = np.random.default_rng(0).random((cells // 4, cells // 32)) < 0.03
    return hl.Medium(hl.Grid((cells, cells)), np.where(stiff, 3e3, 0.3), boundary="absorbing")


def solid(cells):
    return polycrystal(hl.Grid((cells, cells)), 4).replace(boundary="absorbing")


# Each medium, and the wavelengths across it.
MEDIA = {
    "coarse 2D": (partial(grains, 256, 2, 2, "blended"), 16),
    "grains 2D": (partial(grains, 256, 2), 4),
    "large 2D": (partial(grains, 768, 2), 6),
    "fibres 2D": (partial(fibres, 256), 4),
    "solid 2D": (partial(solid, 256), 4),
    "grains 3D": (partial(grains, 64, 3), 1.5),
}


def compare(name, counts=(1, 10, 100)):
    make, across = MEDIA[name]
    medium = make()
    ndim = medium.grid.ndim
    speed = float(np.median(medium.velocity))
    frequency = across * speed
    rng = np.random.default_rng(1)
    force = (1, 0.5) if medium.physics.value_shape else 1
    positions = rng.uniform(0.3, 0.7, (max(counts), ndim))
    shots = [hl.PointSource(own, hl.ricker(frequency), amplitude=force) for own in positions]
    record = {
        "t_end": 0.7 / speed + 2.5 / frequency,
        "receivers": rng.uniform(0.2, 0.8, (30, ndim)),
    }

    def seconds(space, count, **options):
        return timed(lambda: hl.solve_shots(space(medium), shots[:count], **record, **options))

    reduced = {"max_frequency": 2.5 * frequency, "tolerance": TOLERANCE}
    contenders = {"snapshot": partial(seconds, partial(hl.SnapshotSpace, **reduced))}
    if ndim == 2:
        options = {"method": "exponential", "rtol": TOLERANCE / 2}
        contenders["series"] = partial(seconds, hl.FineSpace, **options)
    if ndim == 2 and not medium.physics.value_shape:
        contenders["skeleton"] = partial(seconds, partial(hl.SkeletonSpace, **reduced))
    bare, (unchecked,) = seconds(hl.FineSpace, 1, method="leapfrog")
    single, (exact,) = seconds(hl.FineSpace, 1, rtol=TOLERANCE / 2)  # by the rule's method

    def error(run):
        return np.linalg.norm(run.traces - exact.traces) / np.linalg.norm(exact.traces)

    for count in counts:
        times = {key: run(count)[0] for key, run in contenders.items()}
        spent, runs = seconds(lambda medium: medium, count)
        best = min(count * single, *times.values())
        others = ", ".join(f"{key} {own:.2f}" for key, own in times.items())
        yield (
            f"{name}, {count} shot(s): {spent:.2f} s with an error of {error(runs[0]):.0e}, ratio "
            f"{spent / best:.2f} (fine {count * single:.2f}, {others}); over bare leapfrog "
            f"{spent / (count * bare):.2f}, whose error is {error(unchecked):.0e}; "
            f"{runs[0].report.method}, {runs[0].report.choice}"
        )
        # What is far behind stays so, since each further shot costs it more than the best.
        if count > 1 and times.get("series", 0) > 3 * spent:
            del contenders["series"]


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")
    MEDIA["warm"] = partial(grains, 64, 2), 2
    list(compare("warm", (4,)))  # loads the kernels
    for name in sys.argv[1:] or [*MEDIA][:-1]:
        for line in compare(name):
            print(line, flush=True)
