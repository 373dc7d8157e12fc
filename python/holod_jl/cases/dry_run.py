"""Find a case's mistakes before the build, by preparing its solve for the design of its space."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.backends import get_backend
from holod_jl.cases.case import Case
from holod_jl.cases.table import naming
from holod_jl.fem.field import Field
from holod_jl.files.write.traces import write_traces
from holod_jl.problem.sources import Source
from holod_jl.results.solution import Snapshot, Solution
from holod_jl.solvers.homogenisation import check_cell
from holod_jl.spaces.fine import leapfrog_memory
from holod_jl.support.extras import optional
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import thread_count

_TRIAL_TIMES = 32


def dry_run(case: Case) -> int:
    """Raise and warn as the run would. Gives about its peak bytes."""
    design = case.space.design
    problem = case.problem
    if problem.kind == "tensor":
        get_backend(case.space.backend)
        return check_cell(design.medium, **problem.options)
    memory = design.memory(case.executor.workers or thread_count())
    if problem.options.get("method") == "leapfrog" and design.complete:
        memory = leapfrog_memory(design.medium)
    require_memory(
        memory, "this space", "use fewer cells or layers, or a lower degree or frequency"
    )
    if t_end := problem.options.get("t_end"):
        runs = [[_sampled(term, t_end) for term in terms] for terms in problem.runs]
        problem = replace(problem, runs=runs)
    problem.prepare(design).task.foresee(design, rehearsal=True)
    design.medium.check_contacts()
    _try_output(case)
    get_backend(case.space.backend)
    return memory + _result_bytes(case, design.dimension)


def _sampled(term: Any, t_end: float) -> Any:
    """Separating a general f(x, t) may cost as much as the solve, so only try it at some times."""
    if not callable(term):
        return term
    times = (np.arange(_TRIAL_TIMES) + 0.5) * t_end / _TRIAL_TIMES
    return Source(lambda *position: 1 + sum(0 * np.asarray(term(*position, t)) for t in times))


def _try_output(case: Case) -> None:
    problem = case.problem
    medium = case.space.medium
    if "paraview" in case.output.fields:
        optional("meshio", 'output.fields = "paraview"')
    if "sgy" in case.output.traces and problem.spread is not None:
        if problem.options.get("record"):
            raise ValueError(
                'output.traces: "sgy" cannot hold receivers.record; use "npz" or "csv"'
            )
        # SEG-Y's headers cannot hold every sampling and position.
        times = problem.options["times"]
        final = Snapshot(0.0, Field(medium, 0.0), None)
        silence = np.zeros((len(times), len(problem.spread)))
        run = Solution(times, problem.spread, silence, (), final)
        sources = (problem.source_positions or [])[:1] or None
        with tempfile.TemporaryDirectory() as folder, naming("output.traces"):
            write_traces(Path(folder, "traces.sgy"), run, sources=sources)


def _result_bytes(case: Case, dimension: int) -> int:
    problem = case.problem
    output = case.output
    kept, times = (np.size(problem.options.get(key, 0)) for key in ("snapshots", "times"))
    traces = (
        0
        if problem.spread is None
        else times * len(problem.spread) * problem.medium.physics.components
    )
    # Fields are rebuilt for one run at a time: u and v, and the copy that is written.
    rebuilt = 4 * kept * case.space.design.fine.size * bool(output.fields or output.animation)
    needed = 8 * (2 * len(problem.runs) * (2 * kept * dimension + traces) + rebuilt)
    require_memory(needed, "keeping the results", "ask for fewer time.snapshots")
    return int(needed)
