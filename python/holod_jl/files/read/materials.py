"""Map grey levels or labels to materials."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np

from holod_jl.problem.elastic_medium import ElasticMedium
from holod_jl.problem.grid import Grid
from holod_jl.support import checks
from holod_jl.support.types import Array, Indices

QUANTITIES = ("coefficient", "velocity", "slowness", "squared_slowness")
_SOLIDS = {"vp": ("vs",), "young": ("poisson",), "stiffness": ()}  # and the keys that go with each
_KINDS = (*QUANTITIES, *_SOLIDS, "void")
_SELECTORS = ("levels", "label")
_EXAMPLE = "{'levels': [90, 255], 'coefficient': 12.0} or {'label': 3, 'velocity': 1500}"


@dataclass(frozen=True)
class Material:
    ranges: list[tuple[float, float]]  # both ends belong to each
    quantity: str
    value: float
    density: float | None
    stiffness: Array | None = None  # a solid's, 6 × 6


def parse_materials(materials: Any) -> list[Material]:
    if isinstance(materials, str) or not isinstance(materials, Sequence) or not materials:
        raise TypeError(
            f"materials must be a list of entries such as {_EXAMPLE}, got {checks.quote(materials)}"
        )
    parsed = [_parse(f"materials[{checks.counted(i)}]", entry) for i, entry in enumerate(materials)]
    for (i, one), (j, other) in combinations(enumerate(parsed), 2):
        for (a, b), (c, d) in product(one.ranges, other.ranges):
            if max(a, c) <= min(b, d):
                raise ValueError(
                    f"materials[{checks.counted(i)}] and materials[{checks.counted(j)}] "
                    f"both take the value {max(a, c):g}; "
                    "levels include both ends, so write [0, 89] and [90, 255]"
                )
    if all(material.quantity == "void" for material in parsed):
        raise ValueError("every material is void; give one a coefficient or a velocity")
    if len({m.stiffness is None for m in parsed if m.quantity != "void"}) > 1:
        raise ValueError(
            "materials mix elastic solids with others, which cannot be coupled; give each a vp and "
            "a vs, a young and a poisson, or a stiffness, or make it a void"
        )
    if len({m.quantity == "coefficient" for m in parsed if m.quantity != "void"}) > 1:
        raise ValueError(
            "materials mix coefficient with velocity or slowness, and density means another "
            "thing with each; describe all of them in one way"
        )
    return parsed


def _parse(name: str, entry: Any) -> Material:
    if not isinstance(entry, Mapping):
        raise TypeError(f"{name} must look like {_EXAMPLE}, got {checks.quote(entry)}")
    for key in entry:
        checks.choice(
            f"each key of {name}", key, (*_SELECTORS, *_KINDS, "vs", "poisson", "density")
        )
    for group in (_SELECTORS, _KINDS):
        if sum(key in entry for key in group) != 1:
            raise ValueError(f"{name} needs exactly one of {', '.join(group)}, as in {_EXAMPLE}")
    if "label" in entry:
        labels = entry["label"] if np.ndim(entry["label"]) else [entry["label"]]
        numbers = [checks.finite(f"the label of {name}", label) for label in labels]
        ranges = [(number, number) for number in numbers]
    else:
        levels = checks.real_array(f"the levels of {name}", entry["levels"])
        if levels.shape != (2,) or levels[0] > levels[1]:
            raise ValueError(
                f"the levels of {name} must be [lowest, highest], got {levels.tolist()}"
            )
        ranges = [(float(levels[0]), float(levels[1]))]
    for key, partners in _SOLIDS.items():
        if any((own in entry) != (key in entry) for own in partners):
            raise ValueError(f"{name} needs both {key} and {partners[0]}, or neither")
    if "void" in entry:
        if entry["void"] is not True or "density" in entry:
            raise ValueError(f"{name} is a void only with void = true, and then has no density")
        return Material(ranges, "void", 1.0, None)
    density = entry.get("density")
    if density is not None:
        density = checks.positive(f"the density of {name}", density)
    if entry.keys() & _SOLIDS:
        if density is None:
            raise ValueError(f"{name} is an elastic solid, and needs a density")
        try:
            return Material(ranges, "stiffness", 1.0, density, _stiffness(entry, density))
        except (ValueError, TypeError) as error:
            raise type(error)(f"{name}: {re.sub(' in cell [^.]*', '', str(error))}") from error
    quantity = next(key for key in QUANTITIES if key in entry)
    value = checks.positive(f"the {quantity} of {name}", entry[quantity])
    return Material(ranges, quantity, value, density)


def _stiffness(entry: Mapping[str, Any], density: float) -> Array:
    """As the medium of one cell has checked it."""
    cell = Grid((1, 1, 1))
    if "vp" in entry:
        speeds = checks.finite("vp", entry["vp"]), checks.finite("vs", entry["vs"])
        solid = ElasticMedium.from_velocities(cell, *speeds, density)
    elif "young" in entry:
        moduli = checks.finite("young", entry["young"]), checks.finite("poisson", entry["poisson"])
        solid = ElasticMedium.from_moduli(cell, *moduli, density)
    else:
        given = checks.real_array("stiffness", entry["stiffness"])
        solid = ElasticMedium(cell, given, density)
    return np.asarray(solid.stiffness[0, 0, 0])


def classify(name: str, values: Array, materials: list[Material]) -> Indices:
    """The index of each cell's material."""
    index = np.full(values.shape, -1, np.int32)
    for i, material in enumerate(materials):
        for low, high in material.ranges:
            index[(values >= low) & (values <= high)] = i
    left = values[index < 0]
    if left.size:
        distinct = np.unique(left)
        shown = ", ".join(f"{value:g}" for value in distinct[:5])
        more = f", ..., {distinct[-1]:g}" * (len(distinct) > 5)
        raise ValueError(
            f"{name}: no material takes the values {shown}{more} ({left.size:,} cells); "
            "add a material or widen the levels of one"
        )
    return index
