"""Run case files as a user does."""

import numpy as np

from holod_jl.cli import main

WAVE = """problem = "wave"
[grid]
cells = [16, 12]
size = [2.0, 1.5]
[medium]
coefficient = "2 + sin(9 * x) * y"
[space]
coarse = [4, 3]
[[source]]
position = [0.7, 0.6]
signal = { ricker = 0.6 }
[receivers]
positions = [[1.2, 0.5], [0.4, 1.0]]
[time]
end = 3.0
times = { count = 7 }
method = "exponential"
[output]
pictures = false
"""


def edited(text, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    return text


def holod_run(folder, text, *flags):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return main(["run", str(folder / "case.toml"), *flags])


def results(folder, text, *flags):
    assert holod_run(folder, text, *flags) == 0
    return folder / "case-results"


def csv_columns(path):
    return np.loadtxt(path, delimiter=",", skiprows=2, ndmin=2)


def assert_same(actual, expected):
    scale = abs(np.asarray(expected)).max()
    assert scale > 0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8 * scale)
