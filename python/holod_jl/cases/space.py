"""The table [space], and the reuse of a saved space."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from holod_jl.accuracy.assess import Check, checked_check
from holod_jl.cases.table import Table, naming
from holod_jl.problem.medium import Medium
from holod_jl.solvers.choice import Choice
from holod_jl.spaces.base import Space
from holod_jl.spaces.kinds import KINDS, Design, SkeletonDesign, Undecided
from holod_jl.spaces.saved import open_saved, space_in, stored_identity
from holod_jl.support.accuracy import advise

_ARGUMENTS = tuple(dict.fromkeys(key for kind in KINDS.values() for key in kind.defaults))
KEYS = ("kind", *_ARGUMENTS, "backend", "file", "check")


@dataclass(frozen=True)
class SpacePlan:
    design: Design
    backend: str
    file: Path | None
    check: Check
    choice: Choice | None = None

    @property
    def medium(self) -> Medium:
        return self.design.medium

    def reusable(self, overwrite: bool) -> bool:
        """Whether `file` holds this very space. Another one may stay there only to be replaced."""
        if self.file is None or not self.file.exists():
            return False
        try:
            stored = stored_identity(self.file)
        except (ValueError, OSError) as error:  # perhaps somebody's data, so never replaced
            raise ValueError(f"space.file: {error}; name another file, or delete it") from error
        different = self._differences(stored)
        if different and not overwrite:
            raise FileExistsError(
                f"space.file: the space in {self.file} differs from this case in "
                f"{', '.join(different)}; name another file, or replace it with --overwrite"
            )
        return not different

    def obtain(self, reuse: bool, overwrite: bool, executor: Any) -> Space:
        """Another run may have written `file` since it was checked, so it is checked again."""
        if reuse and self.file:
            return self._load(self.file)
        space = self.design.build(self.backend, executor)
        if self.file:
            try:
                self.reusable(overwrite)
            except (ValueError, FileExistsError) as error:
                advise(f"the space is not saved, since its file changed during the build. {error}")
                return space
            self.file.parent.mkdir(parents=True, exist_ok=True)
            space.save(self.file)
        return space

    def _load(self, file: Path) -> Space:
        with naming("space.file"), open_saved(file) as archive:
            if different := self._differences(archive.header["identity"]):
                raise ValueError(
                    f"{file} was replaced after this run began, and now differs from this case in "
                    f"{', '.join(different)}; give each case a file of its own"
                )
            return space_in(archive, self.backend)

    def _differences(self, stored: dict[str, Any]) -> list[str]:
        wanted = dict(self.design.identity)
        if defaulted := self.design.defaulted:  # so that older files stay good
            wanted[defaulted] = stored.get(defaulted)
        return [key for key in wanted | stored if stored.get(key) != wanted.get(key)]


def parse_space(table: Table, medium: Medium, waves: bool) -> SpacePlan:
    backend = table.choice("backend", ("numpy", "julia"), "numpy")
    check = checked_check(table.get("check", "auto"), "space.check")
    skeletal = SkeletonDesign.takes(medium)
    # A tolerance alone describes only a skeleton space, and only for heat and steady problems.
    named = any(key in table for key in ("kind", "file", *_ARGUMENTS) if key != "tolerance")
    if not named and (waves or not skeletal or "tolerance" not in table):
        return SpacePlan(design=Undecided(medium, {}), backend=backend, file=None, check=check)
    default = "multiscale"
    if "max_frequency" in table or "tolerance" in table:
        default = "skeleton" if skeletal else "snapshot"
    name = table.choice("kind", tuple(KINDS), default)
    kind = KINDS[name]
    file = table.path("file") if kind.read and "file" in table else None
    given = table.given(*kind.defaults)
    table.finish(f'with kind = "{name}"')
    for key, example in kind.required(waves).items():
        table.need(key, example)
    with naming("space"):
        return SpacePlan(design=kind(medium, given), backend=backend, file=file, check=check)


def on_the_fine_grid(table: Table, medium: Medium) -> SpacePlan:
    backend = table.choice("backend", ("numpy", "julia"), "numpy")
    table.finish('with problem = "tensor", which is solved on the fine grid')
    return SpacePlan(design=KINDS["fine"](medium, {}), backend=backend, file=None, check=False)
