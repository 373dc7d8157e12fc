"""One run in time, by a stepper and in the coordinates that the rule chooses."""

from dataclasses import replace

import numpy as np

from holod_jl.linalg.systems import System
from holod_jl.loads.initial import InitialData
from holod_jl.loads.lifting import lifted
from holod_jl.loads.loading import Drive
from holod_jl.reduction.routes import integrate
from holod_jl.reduction.rule import default_stepping
from holod_jl.results.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.report import Report
from holod_jl.timestepping.methods import DEFAULT_RTOL, Stepping
from holod_jl.timestepping.problem import InitialValueProblem, choose_shift

_BELOW_THE_FIT = 100  # the error of a source's fit over the rtol; a smaller one would gain nothing


def evolve(
    space: Space,
    drive: Drive,
    initial: list[InitialData | None],
    recording: Recording,
    stepping: Stepping,
) -> Record:
    """A wave if `initial` has two entries, and heat if it has one."""
    space = space.with_sources(drive.rough)
    t_end = recording.t_end
    loads = space.restrict(drive.loads)
    watch = recording.watch(space)
    if stepping.rtol is None and drive.forcing.error:
        stepping = replace(stepping, rtol=max(drive.forcing.error / _BELOW_THE_FIT, DEFAULT_RTOL))

    def run(system: System) -> Record:
        start = np.zeros((len(initial), system.size))
        for row, data in zip(start, initial, strict=True):
            if data is not None:
                row[:] = data.project(space, system)
        shift = choose_shift(system, drive.forcing, start, t_end)
        problem = InitialValueProblem(system, loads, drive.forcing, start, recording.outputs, shift)
        lifting = None
        if drive.lifts is not None:
            shifted, forcing, lifting = lifted(space, system, loads, drive.lifts, drive.forcing)
            # Rest, and a projection in L², are already those of z.
            if problem.order == 2 and any(initial):
                g = drive.forcing(np.zeros(1))[0]
                count = loads.shape[1]
                start[0] -= lifting.coefficients[:, :count] @ g
                rates = lifting.signals(np.zeros(1))[0, 1, count:]
                start[1] -= lifting.coefficients[:, count:] @ rates
            problem = replace(problem, loads=shifted, forcing=forcing, initial=start)
        chosen = default_stepping(problem, stepping) if stepping.replaceable else stepping
        observed = integrate(problem, chosen, watch)
        stepped = system.poles and observed.reduction == "none"
        report = Report(
            method="rodas5p" if chosen.exact and stepped else chosen.stepper.name,
            reduction=observed.reduction,
            unknowns=observed.unknowns,
            steps=observed.steps,
            solves=problem.counts.solves,
        )
        return Record(
            traces=recording.traces(watch, observed, lifting),
            states=observed.states,
            report=report,
            basis=observed.basis,
            source_functions=space.source_functions,
            lifting=lifting,
        )

    return regularised(space, run)
