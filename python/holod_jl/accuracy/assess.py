"""The one sequence of checks around a solve. Each warning is given once for all its runs."""

import re
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np

from holod_jl.accuracy.measure import Measurement, last_setting, measured
from holod_jl.accuracy.task import R, Task
from holod_jl.fem.field import Field
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import ROUNDING_LIMITS
from holod_jl.support import checks
from holod_jl.support.accuracy import collecting, percent, warn
from holod_jl.support.memory import MemoryLimitError

Check: TypeAlias = bool | Literal["auto"]


def checked_check(check: Any, name: str = "check") -> Check:
    if isinstance(check, bool | np.bool_):
        return bool(check)
    if isinstance(check, str) and check == "auto":
        return "auto"
    raise ValueError(f"{name} must be 'auto', True or False, got {checks.quote(check)}")


def assess(space: Space, task: Task[R], check: Check) -> list[R]:
    """The task's results. They are measured and mended as `check` says, and else announced."""
    resolved = task.foresee(space)
    if check is True or (check and (not space.complete or task.steps_are_coarse(space))):
        results = checked_results(space, task, thorough=check is True, mend=True)
    else:
        space.check_accuracy()
        results = task.solve(space)
    if resolved:
        task.check_grid(space, results)
    return results


def checked_results(space: Space, task: Task[R], *, thorough: bool, mend: bool) -> list[R]:
    """With their measured errors in their reports, and a warning if one is too large."""
    space.medium.check_contacts()
    start = last_setting(space, task, afresh=thorough)
    with collecting() as told:
        results = start.solve(space, task)
    for message in told:
        if not message.startswith(ROUNDING_LIMITS):
            warn(message)
    try:
        found, results = measured(space, task, start, results, thorough=thorough, mend=mend)
    except (MemoryLimitError, ArithmeticError) as error:  # of the fine grid; the results stand
        cause = re.split(r";|\. ", str(error))[0]
        warn(f"the error could not be measured, since {cause}. Pass check=False to do without")
        return results
    if found.error > found.allowed:
        _announce(space, task, found)
    errors = (found.errors.get(number, found.error) for number in range(len(results)))
    pairs = zip(results, errors, strict=True)
    return [reported(own, measured_error=error, mended=found.mended) for own, error in pairs]


def reported(result: Any, **entries: Any) -> Any:
    """A solver's result, with these entries in its report."""
    report = replace(result.report, **entries)
    if isinstance(result, Field):
        result.report = report
        return result
    return replace(result, report=report)


def _announce(space: Space, task: Task[R], found: Measurement) -> None:
    with collecting() as of_medium:
        space.medium.check_contacts()
    with collecting() as of_space:
        space.check_accuracy()
    doubts = [own for own in of_space if own not in of_medium]
    advice = found.cause or next(iter(doubts), task.remedy(space))
    tolerance = space.tolerance_for(task.waves)
    limit = f"tolerance={tolerance:g}" if tolerance else percent(found.allowed)
    tried = f", even with {found.mended}" if found.mended else ""
    warn(
        f"{task.subject} off by {percent(found.error)}, as measured against the fine grid. That is "
        f"above {limit}{tried}. {advice[0].upper()}{advice[1:]}"
    )
