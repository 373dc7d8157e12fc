"""Frequency responses as CSV or .npz."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from holod_jl.files.write.common import write_arrays, write_table
from holod_jl.problem.grid import AXES
from holod_jl.results.spectra import FrequencyResponse
from holod_jl.support.types import Array


def write_responses(path: Path, given: Any, sources: Array | None, record: dict[str, Any]) -> None:
    """`given` is one response or a list of them, with a row of `sources` for each."""
    several = not isinstance(given, FrequencyResponse)
    responses: Sequence[FrequencyResponse] = given if several else [given]
    first = responses[0]
    if path.suffix.lower() not in (".csv", ".npz"):
        raise ValueError("SEG-Y cannot hold a frequency response; write .npz or .csv")
    if not first.traces.size:
        raise ValueError("the response has no traces; give solve_harmonic receivers=")
    for own in responses:
        alike = isinstance(own, FrequencyResponse) and np.array_equal(
            own.receivers, first.receivers
        )
        if not (alike and np.array_equal(own.frequencies, first.frequencies)):
            raise ValueError("responses in one file need the same frequencies and receivers")
    traces = np.array([own.traces for own in responses])
    arrays = {"frequencies": first.frequencies, "receivers": first.receivers}
    arrays |= {} if sources is None else {"sources": sources}
    if path.suffix.lower() == ".npz":
        write_arrays(path, arrays | {"traces": traces if several else traces[0]}, record)
        return
    shots, frequencies, receivers = np.indices(traces.shape[:3]).reshape(3, -1)
    columns = {"shot": shots} if several else {}
    if sources is not None:
        columns |= {f"source_{a}": x[shots] for a, x in zip(AXES, sources.T, strict=False)}
    columns |= {"frequency": first.frequencies[frequencies]}
    columns |= dict(zip(AXES, first.receivers[receivers].T, strict=False))
    names = [f"u_{axis}" for axis in AXES] if traces.ndim > 3 else ["u"]
    for name, values in zip(names, traces.reshape(len(shots), -1).T, strict=False):
        columns |= {f"{name}_real": values.real, f"{name}_imag": values.imag}
    write_table(path, columns, record)
