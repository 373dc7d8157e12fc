"""Case files for tensors, modes, bands and responses give what the functions give."""

import json

import numpy as np
import pytest

import holod_jl as hl
from case_support import assert_same, csv_columns, edited, holod_run, results

CELL = """
[grid]
cells = [16, 12]
size = [2.0, 1.5]
[medium]
coefficient = "1 + 8 * (x < 1)"
boundary = "periodic"
"""
FINE = '[space]\nkind = "fine"\n'
MEDIUM = hl.Medium(hl.Grid((16, 12), (2, 1.5)), [[9.0], [1.0]], boundary="periodic")
HARMONIC = f"""problem = "harmonic"{CELL}attenuation = 0.5
{FINE}[[shot]]
positions = [[0.7, 0.6], [1.5, 0.2]]
[receivers]
positions = [[1.2, 0.5], [0.4, 1.0]]
[harmonic]
frequencies = {{ from = 0.1, to = 0.4, count = 5 }}
"""


def test_a_tensor(tmp_path, capsys):
    folder = results(tmp_path, f'problem = "tensor"{CELL}[tensor]\ntolerance = 1e-9')
    assert_same(csv_columns(folder / "tensor.csv"), np.diag([1.8, 5]))
    record = json.loads((folder / "tensor.csv").read_text().splitlines()[0][1:])
    assert_same(record["metadata"]["reuss_bound"], 1.8 * np.eye(2))
    assert "principal values" in capsys.readouterr().out
    assert (folder / "tensor.png").exists()
    assert holod_run(tmp_path, f'problem = "tensor"{CELL}', "--overwrite") == 0


def test_a_stiffness_from_a_scan_needs_no_density(tmp_path):
    np.save(tmp_path / "scan.npy", np.eye(4, dtype=int))
    text = """problem = "tensor"
    [medium]
    file = "scan.npy"
    axes = "xy"
    spacing = 1
    materials = [{ label = [0, 1], young = 3.0, poisson = 0.0 }]
    [output]
    pictures = false
    """
    assert_same(csv_columns(results(tmp_path, text) / "tensor.csv"), np.diag([3, 3, 1.5]))


def test_modes(tmp_path):
    keys = '[modes]\ncount = 3\nwavevector = [1, 0]\n[output]\nfields = ["npz", "paraview"]'
    folder = results(tmp_path, f'problem = "modes"{CELL}{FINE}{keys}')
    modes = hl.solve_modes(hl.FineSpace(MEDIUM), 3, wavevector=(1, 0))
    assert_same(csv_columns(folder / "modes.csv")[:, 0], modes.frequencies)
    assert_same(np.load(folder / "fields.npz")["u"][0], modes.fields[0].values)
    assert (folder / "fields_0002.vtu").exists() and (folder / "fields.png").exists()


def test_bands(tmp_path):
    keys = '[bands]\ncount = 2\npath = "GX"\nsteps = 4'
    folder = results(tmp_path, f'problem = "bands"{CELL}{FINE}{keys}')
    bands = hl.band_structure(hl.FineSpace(MEDIUM), "GX", 2, steps=4)
    assert_same(
        csv_columns(folder / "bands.csv"), np.hstack([bands.wavevectors, bands.frequencies])
    )
    assert_same(csv_columns(folder / "gaps.csv"), bands.gaps)
    assert (folder / "bands.png").exists()


def test_responses(tmp_path):
    folder = results(tmp_path, f'{HARMONIC}fields = true\n[output]\ntraces = "npz"')
    space = hl.FineSpace(MEDIUM.replace(attenuation=0.5))
    given = {"receivers": [(1.2, 0.5), (0.4, 1.0)], "fields": True}
    second = hl.solve_harmonic(space, hl.PointSource((1.5, 0.2)), np.linspace(0.1, 0.4, 5), **given)
    assert_same(np.load(folder / "traces.npz")["traces"][1], second.traces)
    assert_same(np.load(folder / "fields-shot1.npz")["u"][4], second.fields[4].values)
    assert (folder / "traces-shot1.png").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (edited(HARMONIC, "[receivers]", "signal = 't'\n[receivers]"), "shot[1].signal would be"),
        (HARMONIC + "[time]\nend = 1", 'time would be ignored with problem = "harmonic"'),
        (HARMONIC + "[output]\nfields = true", "since no fields are kept"),
        (HARMONIC + "[output]\ntraces = 'sgy'", "output.traces must be one of"),
        (f'problem = "tensor"{CELL}{FINE}', "solved on the fine grid"),
        (f'problem = "modes"{CELL}{FINE}', "modes.count is missing"),
        (f'problem = "bands"{CELL}{FINE}[bands]\ncount = 2\npath = "GQ"', "each corner"),
    ],
    ids=range(7),
)
def test_mistakes_are_found_before_any_work(text, message, tmp_path, capsys):
    assert holod_run(tmp_path, text, "--check") == 1
    assert message in capsys.readouterr().err
