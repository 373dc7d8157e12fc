"""Check a case, obtain its space, solve, and publish the results."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from holod_jl.cases.case import Case
from holod_jl.cases.claim import Claim
from holod_jl.cases.dry_run import dry_run
from holod_jl.cases.executor import ExecutorPlan
from holod_jl.cases.folder import check_writable, earlier_results
from holod_jl.cases.problem import Result
from holod_jl.cases.publishing import publishing
from holod_jl.cases.results import write_results
from holod_jl.cases.summary import summary
from holod_jl.problem.grid import AXES
from holod_jl.results.tensor import BoundedTensor
from holod_jl.solvers.homogenisation import effective_tensor
from holod_jl.support.accuracy import collecting, warn
from holod_jl.support.atomic import clear_leftovers

Report = Callable[[str, str], None]  # a label and a finding
_MOST_NAMES = 8  # of files, in one line


def run_case(case: Case, report: Report, *, check: bool = False, overwrite: bool = False) -> None:
    """With `check`, stop before anything is built, connected to or written."""
    if check:
        _check(case, report, overwrite, [], only=True)
        return
    claim = Claim(case.output.folder)
    with claim.holding() as settled:
        for line in settled:
            report("Tidied", line)
        if case.space.file:
            clear_leftovers(case.space.file)
        _run(case, report, overwrite, claim)


def _check(case: Case, report: Report, overwrite: bool, warned: list[str], *, only: bool) -> bool:
    """Whether the saved space can be reused. With `only`, no run follows."""
    plan = case.space
    folder = case.output.folder
    # First, so that nobody adds --overwrite for the results unaware that it costs the space.
    reuse = plan.reusable(overwrite)
    replaced = earlier_results(folder, overwrite or only)
    if used := {path.resolve() for path in case.inputs} & {path.resolve() for path in replaced}:
        raise ValueError(f"output.folder: the run would replace its input {used.pop()}; move it")
    if plan.file and not reuse:
        check_writable("space.file", plan.file.parent)
    with _warning_once(warned):
        memory = dry_run(case)
    for label, finding in summary(case, memory):
        report(label, finding)
    if plan.file:
        fate = "differs, and will be replaced" if plan.file.exists() else "does not exist yet"
        report("Saved", f"{plan.file} {'matches' if reuse else fate}")
    if only:
        advice = f"; running it needs --overwrite, for the results in {folder}"
        report("Checked", "the case is valid" + advice * bool(replaced and not overwrite))
    return reuse


def _run(case: Case, report: Report, overwrite: bool, claim: Claim) -> None:
    plan = case.space
    folder = case.output.folder
    warned: list[str] = []
    reuse = _check(case, report, overwrite, warned, only=False)
    settings = json.dumps({"settings": case.settings, "space": plan.design.arguments})
    metadata = json.loads(settings, parse_constant=str)  # strict JSON has no layers = inf
    inputs = {str(path): _digest(path) for path in case.inputs}
    with _warning_once(warned):
        result, seconds = _solve(case, reuse, overwrite, report)
    metadata |= _measurement(result, report)
    record = metadata | {
        "case": case.text,
        "inputs_sha256": inputs,
        "medium_sha256": plan.medium.fingerprint,
        "space_reused": reuse,
        "seconds": seconds,
        "warnings": warned,
    }
    claim.take()
    with publishing(folder, overwrite, record) as staging, _warning_once(warned):
        write_results(staging, case, result, metadata)
        names = sorted(path.name for path in staging.iterdir())
    listing = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} files"
    report("Wrote", f"{folder}: {listing}")


def _solve(
    case: Case, reuse: bool, overwrite: bool, report: Report
) -> tuple[Result | BoundedTensor, dict[str, float]]:
    """The result, and the seconds that it took."""
    plan = case.space
    problem = case.problem
    result: Result | BoundedTensor
    start = time.perf_counter()
    built = start
    if problem.kind == "tensor":
        tensor = effective_tensor(plan.medium, backend=plan.backend, **problem.options)
        result = BoundedTensor.of(plan.medium, tensor)
        for line in result.lines(AXES):
            report("", line)
    else:
        idle = reuse and not (problem.separate and problem.timed)
        with (ExecutorPlan() if idle else case.executor).open() as executor:
            space = plan.obtain(reuse, overwrite, executor)
            built = time.perf_counter()
            if not plan.design.complete:
                report("Loaded" if reuse else "Built", f"in {built - start:.1f} s")
            result = problem.solve(space, executor, plan.choice)
    seconds = {"space": built - start, "solve": time.perf_counter() - built}
    report("Solved", f"in {seconds['solve']:.1f} s")
    return result, seconds


def _measurement(result: Result | BoundedTensor, report: Report) -> dict[str, Any]:
    """The largest error that was measured, and how it was mended, for all files' metadata."""
    if isinstance(result, BoundedTensor):
        return {}
    reports = (run.report for run in (result if isinstance(result, list) else [result]))
    worst = max(filter(None, reports), key=lambda own: own.measured_error or 0)
    if worst.measured_error is not None:
        mended = f", with {worst.mended}" if worst.mended else ""
        report("Error", f"{worst.measured_error:.1e} against the fine grid{mended}")
    return {"measured_error": worst.measured_error, "mended": worst.mended}


@contextmanager
def _warning_once(warned: list[str]) -> Iterator[None]:
    """The dry run and the run find the same things; `warned` also goes into the record."""
    with collecting() as messages:
        yield
    for message in messages:
        # The two may give one cause different sizes.
        if not any(
            message.split(" may cause ")[0] == old.split(" may cause ")[0] for old in warned
        ):
            warned.append(message)
            warn(message)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
