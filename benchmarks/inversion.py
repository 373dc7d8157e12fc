"""Updates and gradients in the skeleton space, on the survey of survey.py.

Usage: python inversion.py [update] [cost] [accuracy] [--stencil SCRIPT]
"""

import argparse
from functools import partial

import numpy as np
from media import survey
from survey import acquisition, peers
from timing import describe_machine, timed

import holod_jl as hl


def with_defect(medium, centre=(0.43, 0.56)):
    """Half the coefficient on a square that is 1% of the domain."""
    x, y = np.meshgrid(*medium.grid.cell_axes(), indexing="ij", sparse=True)
    inside = (abs(x - centre[0]) < 0.05) & (abs(y - centre[1]) < 0.05)
    return medium.replace(coefficient=medium.coefficient * np.where(inside, 0.5, 1))


def update(_):
    build, space = timed(lambda: hl.SkeletonSpace(survey(1024), 12.5), 3)
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (7, 2))
    seconds = [timed(partial(space.updated, with_defect(space.medium, c)))[0] for c in centres]
    ratios = np.percentile(build / np.array(seconds), [0, 50, 100])
    print(
        f"1024²: build {build:.2f} s; 7 updates are",
        *ratios.round(1),
        "times faster (least, median, most)",
    )


def cost(stencil):
    shots, t_end, record = acquisition(2)
    build, space = timed(lambda: hl.SkeletonSpace(survey(1024), 12.5))
    forward, runs = timed(partial(hl.solve_shots, space, shots, t_end, **record, check=False), 3)
    record["observed"] = [0.9 * run.traces for run in runs]
    both = timed(partial(hl.misfit_gradient, space, shots, t_end, **record), 3)[0]
    print(
        f"1024²: build {build:.2f} s, 100 shots {forward:.2f} s, misfit and gradient {both:.2f} s"
    )
    print(f"  {both / forward:.1f} times the shots, or a build and {(both - build) / forward:.1f}")
    for name, theirs in peers(1024, 2, stencil).items():
        print(
            f"  200 shots of {name}: {200 * theirs / (build + both):.1f} times build and gradient"
        )


def accuracy(_):
    """With sources below and receivers above, most cells are an element away from both."""
    medium, along = survey(256), np.linspace(0.05, 0.95, 40)
    shots = [hl.PointSource((x, 0.04), hl.ricker(5)) for x in along[2::5]]
    record = {"receivers": [(x, 0.96) for x in along], "times": np.linspace(0, 2, 201)}
    runs = hl.solve_shots(hl.FineSpace(with_defect(medium)), shots, 2.0, rtol=1e-5, **record)
    record["observed"] = [run.traces for run in runs]
    exact = hl.misfit_gradient(hl.FineSpace(medium), shots, 2.0, rtol=1e-5, **record)
    for tolerance in 1e-2, 1e-3:
        space = hl.SkeletonSpace(medium, 12.5, tolerance)
        found, margin = hl.misfit_gradient(space, shots, 2.0, **record), 11 + 256 // space.coarse[1]
        for name in "coefficient", "density", "velocity":
            ours, theirs = getattr(found, name), getattr(exact, name)
            away, whole = (
                np.linalg.norm((ours - theirs)[part]) / np.linalg.norm(theirs[part])
                for part in (np.s_[:, margin:-margin], np.s_[:])
            )
            print(f"256², {tolerance:g}, {name}: {away:.1e} away from them, {whole:.1e} in all")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--stencil")
    given = parser.parse_args()
    describe_machine()
    small = hl.SkeletonSpace(survey(96), 12.5)
    hl.solve_shots(small, acquisition(2)[0][:8], 0.7)  # loads the kernels
    for part in update, cost, accuracy:
        if part.__name__ in given.parts or not given.parts:
            part(given.stencil)
