"""A case file, read and checked."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from holod_jl.cases import space
from holod_jl.cases.executor import ExecutorPlan, parse_executor
from holod_jl.cases.kinds import KINDS, WAVES, WITH_OWN_TABLE
from holod_jl.cases.medium import parse_medium
from holod_jl.cases.output import Output, parse_output
from holod_jl.cases.problem import Problem
from holod_jl.cases.statement import parse_problem
from holod_jl.cases.syntax import parse_toml
from holod_jl.cases.table import Table
from holod_jl.files.read.text import read_text
from holod_jl.solvers.choice import Choice
from holod_jl.spaces.kinds import Undecided

_PHYSICS = ("problem", "grid", "medium", "source", "shot", "initial", "boundary_data")
_KEYS = (*_PHYSICS, "space", "executor", "receivers", "time", "output", *WITH_OWN_TABLE)
_LARGEST_BYTES = 2**24


@dataclass(frozen=True)
class Case:
    path: Path
    text: str
    settings: dict[str, Any]
    inputs: list[Path]
    space: space.SpacePlan
    executor: ExecutorPlan
    problem: Problem
    output: Output


def read_case(path: Path) -> Case:
    if not path.is_file():
        raise FileNotFoundError(f"there is no case file {path}; `holod init` writes a starter")
    if path.stat().st_size > _LARGEST_BYTES:
        raise ValueError(
            f"{path} is over {_LARGEST_BYTES // 2**20} MiB, too large for a case file; "
            "keep data in files of their own"
        )
    try:
        text = read_text(path)
    except ValueError as error:  # whose remedy, naming the encoding, is not open to a case
        cause = str(error).rpartition("; ")[0] or str(error)
        raise ValueError(f"{cause}; save the case as UTF-8 text") from error
    settings = parse_toml(text, str(path))
    root = Table("", settings, _KEYS, path.parent, [])
    root.need("problem", f'"wave" above the first table; the others are {", ".join(KINDS[1:])}')
    kind = root.choice("problem", KINDS, "wave")
    space_table = root.table("space", space.KEYS)
    # A saved space may serve waves too, and then belongs to the whole medium.
    stationary = kind in ("elliptic", "tensor") and "file" not in space_table
    medium = parse_medium(root, stationary)
    if kind == "tensor":
        plan = space.on_the_fine_grid(space_table, medium)
    else:
        plan = space.parse_space(space_table, medium, waves=kind in WAVES)
    problem = parse_problem(root, kind, plan.design, plan.check)
    if isinstance(plan.design, Undecided):
        choice = Choice.of(medium, space_table.get("tolerance"), problem.prepare)
        plan = replace(plan, design=choice.design, choice=choice)
    if not (problem.separate and problem.timed) and not plan.design.spreads:
        root.refuse("executor", "by one solve in a fine space, or one whose layers span the domain")
    executor = parse_executor(root)
    output = parse_output(root, path.with_name(f"{path.stem}-results"), problem, medium.grid)
    root.finish(f'with problem = "{kind}"')
    return Case(
        path=path,
        text=text,
        settings=settings,
        inputs=root.inputs,
        space=plan,
        executor=executor,
        problem=problem,
        output=output,
    )
