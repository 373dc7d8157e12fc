"""What an Eclipse deck says about its cells, besides the array that is read."""

from collections.abc import Callable, Collection

import numpy as np

from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.stored import ROUNDING, Axis, Stored
from holod_jl.support.types import Array

# Arrays that change nothing where they are 1.
_FACTORS = {"ACTNUM": "inactive cells", "NTG": "net-to-gross ratios"}
_FACTORS |= {f"MULT{axis}{side}": "barriers" for axis in "XYZ" for side in ("", "-")}
_FACTORS |= {"MULTR": "barriers", "MULTTHT": "barriers", "MULTPV": "pore volumes"}
_OTHERS = dict.fromkeys(["MULTFLT", "MULTREGT"], "barriers")
_OTHERS |= dict.fromkeys(["TRANX", "TRANY", "TRANZ"], "transmissibilities")
_OTHERS |= dict.fromkeys(["NNC", "EDITNNC", "PINCH"], "further connections")
_OTHERS |= dict.fromkeys(["MINPV", "MINPVV", "MINPORV"], "inactive cells")
_OTHERS |= dict.fromkeys(["COORD", "ZCORN", "GDFILE", "DEPTHZ"], "corner points")
_OTHERS |= dict.fromkeys(["RADIAL", "DR", "DRV"], "a radial grid")
_OTHERS |= dict.fromkeys(["CARFIN", "RADFIN", "RADFIN4"], "a local refinement")


def described(values: Array, names: Collection[str], read: Callable[[str], Array]) -> Stored:
    """`names` are the deck's other keywords and arrays, and `read` gives the values of one."""

    def constant(name: str) -> float | None:
        try:
            own = read(name)
        except ReadError:
            return None
        own = own[~np.isnan(own)]
        level = own.size and np.ptp(own) <= ROUNDING * abs(own).max()
        return float(own[0]) if level else None

    ignored = [f"{what} ({name})" for name, what in _OTHERS.items() if name in names]
    ignored += [
        f"{what} ({name})"
        for name, what in _FACTORS.items()
        if name in names and constant(name) != 1
    ]
    axes = []
    for letter in "zyx":
        name = next(
            (own for own in (f"D{letter}".upper(), f"D{letter}V".upper()) if own in names), ""
        )
        step = constant(name) if name else None
        if name and (step is None or step <= 0):
            ignored.append(f"cells of different sizes ({name})")
            step = None
        elif name and values.ndim != 3:
            ignored.append(f"cell sizes ({name}), since nothing gives all of (nz, ny, nx)")
        axes.append(Axis(letter, step))
    if "TOPS" in names:
        if (top := constant("TOPS")) is None:
            ignored.append("a top that is not level (TOPS)")
        axes[0] = axes[0]._replace(start=top)
    return Stored(values, tuple(axes) if values.ndim == 3 else (), tuple(ignored), advisory=True)
