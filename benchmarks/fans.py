"""Effective tensors by FANS 0.6 (conda-forge's `fans`), run as a separate program."""

import json
import re
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

# FANS uses Mandel's notation in the order 11 22 33 12 13 23. The swap is its own inverse.
SWAP = [0, 1, 2, 5, 4, 3]
MANDEL = np.sqrt(np.outer([1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2]))
MAX_ITERATIONS = 5000


def material_model(materials):
    """The name of FANS's simplest model for these materials, and its parameters."""
    if materials.ndim == 1:
        return "LinearThermalIsotropic", {"conductivity": materials.tolist()}
    c = materials[:, SWAP][:, :, SWAP] * MANDEL
    lame = c[:, 0, 1]
    shear = c[:, 3, 3] / 2
    isotropic = 2 * shear[:, None, None] * np.eye(6)
    isotropic[:, :3, :3] += lame[:, None, None]
    if np.all(np.abs(c - isotropic) <= 1e-12 * c[:, :1, :1]):
        moduli = {"bulk_modulus": (lame + 2 * shear / 3).tolist(), "shear_modulus": shear.tolist()}
        return "LinearElasticIsotropic", moduli
    upper = {f"C_{i + 1}{j + 1}": c[:, i, j].tolist() for i in range(6) for j in range(i, 6)}
    return "LinearElasticTriclinic", upper


def homogenise(prefix, labels, materials, tolerance, ranks):
    """The effective tensor of a periodic unit cube, FANS's wall time and its total iterations.

    `labels[x, y, z]` indexes `materials`: conductivities, or 6 × 6 stiffnesses in Voigt's order
    11 22 33 23 13 12 for engineering shear strains. A load has converged when no nodal residual
    exceeds `tolerance` times the largest modulus times the area of a voxel's face. FANS's own
    relative measure fails on a load that is in equilibrium from the start, as along a laminate.
    """
    if any(n % 2 for n in labels.shape) or len(labels) < 4 * ranks:
        raise ValueError("FANS needs even sizes, and four voxels along x for each rank")
    used, phases = np.unique(labels, return_inverse=True)  # FANS counts from 0 without gaps
    if len(used) > 2**16:
        raise ValueError("FANS stores labels in 16 bits")
    materials = np.asarray(materials, dtype=float)[used]
    scale = materials.max()
    model, properties = material_model(materials / scale)
    thermal = materials.ndim == 1
    loads = np.eye(3 if thermal else 6).tolist()
    threshold = tolerance * labels.size ** (-2 / 3)
    group = {"phases": list(range(len(used))), "matmodel": model, "material_properties": properties}
    case = {
        "microstructure": {"filepath": "labels.h5", "datasetname": "/cube", "L": [1, 1, 1]},
        "problem_type": "thermal" if thermal else "mechanical",
        "materials": [group],
        "FE_type": "HEX8",
        "method": "cg",
        "error_parameters": {"measure": "Linfinity", "type": "absolute", "tolerance": threshold},
        "n_it": MAX_ITERATIONS,
        "macroscale_loading": [[load] for load in loads],
        "extrapolate_displacement": False,
        "results": ["stress_average"],
    }
    programs = Path(prefix).resolve() / "bin"
    # Naming the shared-memory transport saves Open MPI its search for network hardware.
    command = [programs / "mpiexec", "--allow-run-as-root", "-n", str(ranks)]
    command += ["--mca", "pml", "ob1", "--mca", "btl", "self,sm"]
    command += [programs / "FANS", "case.json", "results.h5"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.json").write_text(json.dumps(case))
        with h5py.File(Path(folder, "labels.h5"), "w") as file:
            file["cube"] = phases.reshape(labels.shape).T.astype(np.uint16, order="C")  # z, y, x
        start = time.perf_counter()
        run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
        seconds = time.perf_counter() - start
        if run.returncode:
            raise RuntimeError(f"FANS failed:\n{run.stdout[-1000:]}\n{run.stderr}")
        with h5py.File(Path(folder, "results.h5")) as file:
            names = [f"cube_results/load{i}/time_step0/stress_average" for i in range(len(loads))]
            tensor = scale * np.column_stack([file[name][:] for name in names])
    steps = [int(step) for step in re.findall(r"^it +(\d+) ", run.stdout, re.MULTILINE)]
    if MAX_ITERATIONS in steps or not np.isfinite(tensor).all():
        raise RuntimeError("FANS did not converge")
    return tensor if thermal else (tensor / MANDEL)[SWAP][:, SWAP], seconds, len(steps)
