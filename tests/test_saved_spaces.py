"""Saved spaces come back whole, or not at all."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import holod_jl as hl
from holod_jl.spaces.lod.storage import identity
from holod_jl.spaces.saved import stored_identity
from support import ROOT, as_posed, designs, distance, rough_medium, tiny_spaces

pytestmark = [as_posed, tiny_spaces]

FIXTURE = ROOT / "tests" / "fixtures" / "format-1.holod"


def fixture_space():
    """What the fixture was made from. It uses every part of the format; never write it again."""
    x, y = np.indices((13, 9))
    coefficient = np.stack([1 + np.sin(3 * x + y) / 2, 1 + np.cos(x * y) / 3], axis=-1)
    grid = hl.Grid((13, 9), (1.3, 0.7), (-1, 2))
    walls = {"boundary": {"x+": "absorbing", "y-": "neumann"}, "sponge": 0.3}
    return hl.MultiscaleSpace(
        hl.Medium(grid, coefficient, density=1 + x / 9, **walls), (4, 2), 0, 1, 1
    )


def traces(space):
    low, high = np.transpose(space.medium.grid.bounds)
    shot = hl.PointSource(0.4 * low + 0.6 * high, lambda t: t**3)
    return hl.solve_wave(space, shot, dt=0.25, receivers=[(low + high) / 2], times=[0.5, 1]).traces


@pytest.mark.parametrize("ndim", [1, 2, 3])
@settings(max_examples=8)
@given(data=st.data())
def test_round_trip(ndim, data, tmp_path):
    medium, options = data.draw(designs(ndim))
    space = hl.MultiscaleSpace(medium, **options)
    space.save(tmp_path / "space")
    loaded = hl.load_space(str(tmp_path / "space"))
    assert repr(loaded) == repr(space)
    assert stored_identity(tmp_path / "space") == identity(loaded.medium, loaded._parameters)
    assert distance(traces(loaded), traces(space)) < 1e-10
    assert np.array_equal(
        loaded.expand(np.ones((space.dimension, 1))), space.expand(np.ones((space.dimension, 1)))
    )


def test_a_new_process_gets_the_same_results(tmp_path):
    space = hl.MultiscaleSpace(rough_medium((96, 96)), 6, 2, math.inf)  # several checksum chunks
    space.save(tmp_path / "space")
    code = (
        "import holod_jl as hl, numpy as np; shot = hl.PointSource((0.3, 0.4), np.sin);"
        "np.save('u', hl.solve_wave(hl.load_space('space'), shot).u.values)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    here = hl.solve_wave(space, hl.PointSource((0.3, 0.4), np.sin)).u.values
    assert distance(np.load(tmp_path / "u.npy"), here) < 1e-10


def test_format_1_still_opens():
    loaded, built = hl.load_space(FIXTURE), fixture_space()
    assert distance(loaded.medium.coefficient, built.medium.coefficient) < 1e-15
    assert distance(traces(loaded), traces(built)) < 1e-9
    assert stored_identity(FIXTURE) == identity(loaded.medium, loaded._parameters)


@given(data=st.data())
def test_any_changed_byte_or_cut_is_noticed(data, tmp_path):
    content = bytearray(FIXTURE.read_bytes())
    where = data.draw(st.integers(0, 40) | st.integers(0, len(content) - 1))
    (tmp_path / "cut").write_bytes(content[:where])
    with pytest.raises(ValueError, match="cut short"):
        hl.load_space(tmp_path / "cut")
    content[where] ^= data.draw(st.integers(1, 255))
    (tmp_path / "changed").write_bytes(content)
    with pytest.raises(ValueError, match=r"is damaged|not a saved space|upgrade"):
        hl.load_space(tmp_path / "changed")


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    content = bytearray(FIXTURE.read_bytes())
    content[8] = 6
    (tmp_path / "newer").write_bytes(content)
    with pytest.raises(ValueError, match=r"format version 6, newer than the 5.*upgrade"):
        hl.load_space(tmp_path / "newer")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "space").write_text("the old one")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space left"):
        fixture_space().save(tmp_path / "space")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the old one"]
