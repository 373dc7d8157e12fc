"""The one list of the kinds of space, for case files, saved spaces and the solvers' choice."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

from holod_jl.fem.fine_system import FineSystem
from holod_jl.problem.medium import Medium
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.lod import parameters as lod_parameters
from holod_jl.spaces.lod import planning
from holod_jl.spaces.lod import storage as lod_storage
from holod_jl.spaces.lod.space import MultiscaleSpace
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.resolution import Resolution
from holod_jl.spaces.skeleton import build as skeleton_build
from holod_jl.spaces.skeleton import parameters as skeleton_parameters
from holod_jl.spaces.skeleton import storage as skeleton_storage
from holod_jl.spaces.skeleton.space import SkeletonSpace
from holod_jl.spaces.snapshot import parameters as snapshot_parameters
from holod_jl.spaces.snapshot import storage as snapshot_storage
from holod_jl.spaces.snapshot.space import SnapshotSpace

_SOME_UNKNOWNS = 10**4  # for the checks of memory and of counts, before a space is chosen


class Design(Outline):
    """A space that is yet to be built, from the arguments that were `given` for it.

    Attributes:
        space_type: what it builds.
        defaults: of each argument, in order.
        read: from a medium, a header and arrays to a state of `space_type`; None if none is saved.
        arguments: with the defaults filled in.
        identity: equal to that of a saved space with the same medium and arguments.
        defaulted: what was left to a default that may change between releases.
        spreads: whether an executor can share the build out.
        estimated: whether the `dimension` is only about right.
    """

    space_type: ClassVar[Any]
    defaults: ClassVar[dict[str, Any]] = {}
    read: ClassVar[Callable[..., Any] | None] = None
    arguments: dict[str, Any]
    identity: dict[str, Any]
    defaulted: str | None = None
    spreads = False
    estimated = False

    def __init__(self, medium: Medium, given: Mapping[str, Any]) -> None:
        super().__init__(medium)
        self.arguments = {}

    @staticmethod
    def required(waves: bool) -> dict[str, str]:
        """The arguments that must be given, each with an example."""
        return {}

    @abstractmethod
    def memory(self, workers: int) -> int:
        """Roughly the peak bytes of building and solving."""

    def build(self, backend: str, executor: Any) -> Any:
        options = {"executor": executor} if self.spreads else {}
        return self.space_type(self.medium, **self.arguments, backend=backend, **options)


class FineDesign(Design):
    space_type = FineSpace
    complete = True
    takes_memory = True

    @property
    def dimension(self) -> int:
        return self.fine.dofs.size

    def memory(self, workers: int) -> int:
        return FineSystem(self.fine, self.medium.damped).memory


class _ReducedDesign(Design):
    """`parameters_type` checks the arguments, and `identify` gives the `identity`."""

    parameters_type: ClassVar[Any]
    identify: ClassVar[Any]
    corrects_sources = True
    spreads = True

    def __init__(self, medium: Medium, given: Mapping[str, Any]) -> None:
        super().__init__(medium, given)
        values = (self.defaults | dict(given)).values()
        self._parameters = self.parameters_type.checked(medium, *values)
        self.identity = type(self).identify(medium, self._parameters)
        names = (name for name in self.defaults if name != "coarse")
        self.arguments = {"coarse": tuple(self.identity["coarse"])}
        self.arguments |= {name: getattr(self._parameters, name) for name in names}
        self.defaulted = None if "coarse" in given else "coarse"

    @cached_property
    def resolution(self) -> Resolution:
        return self._parameters.resolution(self.medium)


class MultiscaleDesign(_ReducedDesign):
    space_type = MultiscaleSpace
    defaults: ClassVar = {
        "coarse": None,
        "degree": 1,
        "layers": None,
        "enrichment": None,
        "localization": "generalized",
    }
    parameters_type = lod_parameters.Parameters
    identify = lod_storage.identity
    read = lod_storage.read_space

    def __init__(self, medium: Medium, given: Mapping[str, Any]) -> None:
        super().__init__(medium, given)
        self.spreads = not self._parameters.ideal
        if not self._parameters.degree and "layers" not in given:
            self.defaulted = "layers"

    @staticmethod
    def required(waves: bool) -> dict[str, str]:
        return {"coarse": '8 under [space], or choose kind = "skeleton" or "fine"'}

    @property
    def dimension(self) -> int:
        return self._parameters.dimension

    def memory(self, workers: int) -> int:
        return planning.memory_estimate(self._parameters, workers)


class SkeletonDesign(_ReducedDesign):
    space_type = SkeletonSpace
    defaults: ClassVar = {"max_frequency": None, "tolerance": 1e-2, "coarse": None}
    parameters_type = skeleton_parameters.Parameters
    identify = skeleton_storage.identity
    read = skeleton_storage.read_space
    estimated = True

    @staticmethod
    def takes(medium: Medium) -> bool:
        with_memory = medium.stretch or medium.constant_q
        return not (medium.physics.value_shape or medium.periodic or with_memory)

    @staticmethod
    def required(waves: bool) -> dict[str, str]:
        example = "12.5, which is 2.5 times a Ricker wavelet's peak frequency"
        return {"max_frequency": example} if waves else {}

    @property
    def dimension(self) -> int:
        return skeleton_build.expected_dimension(self._parameters)

    def memory(self, workers: int) -> int:
        return skeleton_build.memory_estimate(self._parameters)


class SnapshotDesign(_ReducedDesign):
    space_type = SnapshotSpace
    defaults = SkeletonDesign.defaults
    parameters_type = snapshot_parameters.Parameters
    identify = snapshot_storage.identity
    read = snapshot_storage.read_space
    leaps = True
    takes_memory = True
    estimated = True

    def __init__(self, medium: Medium, given: Mapping[str, Any]) -> None:
        super().__init__(medium, given)
        self._parameters.require_memory(medium)

    @staticmethod
    def required(waves: bool) -> dict[str, str]:
        return SkeletonDesign.required(waves=True)

    @property
    def dimension(self) -> int:
        return len(self._parameters.blocks) * self._parameters.expected_functions(self.medium)

    def memory(self, workers: int) -> int:
        return self._parameters.memory(self.medium)


class Undecided(FineDesign):
    """It stands for the space that a solver will choose, and refuses nothing that one takes."""

    corrects_sources = True

    @property
    def dimension(self) -> int:
        return min(self.fine.dofs.size, _SOME_UNKNOWNS)


KINDS: dict[str, type[Design]] = {
    "skeleton": SkeletonDesign,
    "snapshot": SnapshotDesign,
    "multiscale": MultiscaleDesign,
    "fine": FineDesign,
}
