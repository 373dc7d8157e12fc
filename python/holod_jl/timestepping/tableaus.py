"""The coefficients of Rodas5P and RKN4; data/tableaus.json has their sources and conventions."""

import json
from functools import cache
from importlib import resources

import numpy as np

from holod_jl.support.types import Array


@cache
def tableau(method: str) -> dict[str, Array]:
    text = (resources.files("holod_jl") / "data" / "tableaus.json").read_text(encoding="utf-8")
    entries = json.loads(text)[method].items()
    return {key: np.array(value) for key, value in entries if isinstance(value, list | float)}
