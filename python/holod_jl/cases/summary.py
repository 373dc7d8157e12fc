"""What `holod run` prints of a case before it solves it."""

from collections.abc import Iterator

from holod_jl.cases.case import Case
from holod_jl.cases.kinds import WAVES
from holod_jl.cases.problem import Problem
from holod_jl.spaces.kinds import Design
from holod_jl.support.memory import GIB, machine_memory

_LEAST_GIB = 0.01  # that two decimals show


def summary(case: Case, memory: int) -> Iterator[tuple[str, str]]:
    """A label and a finding for each line."""
    yield "Problem", _task(case.problem)
    yield "Medium", _medium(case.problem)
    yield "Space", _space(case.space.design)
    if case.space.choice:
        yield "Chosen", str(case.space.choice)
    yield "Memory", f"about {max(memory / GIB, _LEAST_GIB):.2f} of {machine_memory() / GIB:.1f} GiB"


def _task(problem: Problem) -> str:
    options = problem.options
    if problem.kind == "tensor":
        return problem.kind
    if "count" in options:
        return f"{options['count']} {problem.kind}"
    text = problem.kind
    if problem.timed:
        text += f" to t = {options['t_end']:g}"
    if options.get("method"):
        text += f" by {options['method']}"
    if problem.separate:
        text += f", {len(problem.runs)} shot(s)"
    else:
        text += f", {len(problem.runs[0])} source(s)"
    if problem.spread is not None:
        text += f", {len(problem.spread)} receiver(s)"
    return text


def _medium(problem: Problem) -> str:
    medium = problem.medium
    cells = " x ".join(map(str, medium.grid.cells))
    domain = " x ".join(f"[{low:g}, {high:g}]" for low, high in medium.grid.bounds)
    text = f"{cells} cells on {domain}"
    moving = problem.kind in WAVES
    if problem.kind == "tensor" or (medium.physics.value_shape and not moving):
        return text
    name = "velocity" if moving else "coefficient"
    values = getattr(medium, name)
    if medium.void is not None:
        values = values[~medium.void]
    return f"{text}, {name} {values.min():.4g} to {values.max():.4g}"


def _space(design: Design) -> str:
    arguments = ", ".join(f"{key} {value}" for key, value in design.arguments.items())
    about = "about " if design.estimated else ""
    return f"{about}{design.dimension:,} unknowns; {arguments or 'fine'}"
