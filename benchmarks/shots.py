"""100 shots on 512² cells: solve_shots against SciPy leapfrog and, if installed, Devito.

Usage: python shots.py [dirichlet] [absorbing]
"""

import importlib.util
import sys

import numpy as np
from contenders import Devito, Leapfrog
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.paper.problems import example_2d

FREQUENCY, CHECKED = 5.0, 4
rng = np.random.default_rng(0)
SURVEYS = [
    [hl.PointSource(point, hl.ricker(FREQUENCY)) for point in points]
    for points in rng.uniform(0.05, 0.95, (3, 100, 2))
]
SHOTS = SURVEYS[-1]
RECORD = {"receivers": rng.uniform(0.05, 0.95, (100, 2)), "times": np.linspace(0, 1, 201)}


def compare(boundary):
    plain = example_2d(512)[0]
    medium = hl.Medium(plain.grid, plain.coefficient, boundary=boundary)
    build, space = timed(lambda: hl.MultiscaleSpace(medium, 16, degree=2, layers=3, enrichment=1))
    results = {}

    def ours(name, setup, surveys):
        seconds = []
        for shots in surveys:  # new positions each time, so that nothing is remembered
            spent, runs = timed(
                lambda shots=shots: hl.solve_shots(space, shots, 1.0, **RECORD, check=False)
            )
            seconds.append(spent / len(shots))
        results[name] = setup, np.median(seconds), [run.traces for run in runs[:CHECKED]]

    ours("solve_shots", build, [SHOTS])
    ours("after prepare_shots", build + timed(space.prepare_shots)[0], SURVEYS)
    contenders = {"SciPy leapfrog": lambda: Leapfrog(medium, 1.0)}
    if importlib.util.find_spec("devito"):
        contenders["Devito"] = lambda: Devito(medium, 1.0, RECORD["receivers"])
    for name, make in contenders.items():
        setup, solver = timed(make)
        first = timed(lambda solver=solver: solver.shoot(SHOTS[0], **RECORD))[0]  # may compile
        shots = [
            timed(lambda s=s, solver=solver: solver.shoot(s, **RECORD)) for s in SHOTS[:CHECKED]
        ]
        seconds = float(np.median([seconds for seconds, _ in shots]))
        results[name] = setup + max(first - seconds, 0), seconds, [traces for _, traces in shots]

    exact = hl.solve_shots(hl.FineSpace(medium), SHOTS[:CHECKED], 1.0, **RECORD, rtol=1e-5)
    print(f"\n{boundary}, {space.dimension} unknowns, {FREQUENCY} Hz")
    for name, (setup, seconds, traces) in results.items():
        error = max(
            np.linalg.norm(a - b.traces) / np.linalg.norm(b.traces)
            for a, b in zip(traces, exact, strict=True)
        )
        print(
            f"  {name:26} set-up {setup:5.1f} s, {1000 * seconds:6.1f} ms a shot, error {error:.1e}"
        )
        for other in contenders if name not in contenders else ():
            saved = results[other][1] - seconds
            even = f"{(setup - results[other][0]) / saved:.0f} shots" if saved > 0 else "never"
            print(f"    {results[other][1] / seconds:5.1f} times {other}'s speed, even at: {even}")


describe_machine()
for condition in sys.argv[1:] or ("dirichlet", "absorbing"):
    compare(condition)
