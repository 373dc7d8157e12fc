"""Try another quasi-interpolation I_H in the paper's construction, and plot its convergence."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse

import holod_jl as hl
from holod_jl import reference

warnings.simplefilter("ignore", hl.AccuracyWarning)  # the errors are measured here
coefficient = np.repeat(np.random.default_rng(0).uniform(0.1, 1, 256), 4)
medium, problem = hl.Medium(hl.Grid(1024), coefficient), reference.Problem([1.0], coefficient)


def oswald(mesh):
    """At a vertex, average the values of Π_H v on both sides, where the paper averages means."""
    (count,), degrees = mesh.shape, np.arange(mesh.degree + 1)
    right = np.sqrt(2 * degrees + 1)  # each Legendre polynomial at its element's right end
    ends = sparse.kron(sparse.eye_array(count + 1, count), [(-1) ** degrees * right])
    ends += sparse.kron(sparse.eye_array(count + 1, count, k=-1), [right])
    return mesh.hats() @ ends / 2


def source(x):
    return np.cos(3 * np.pi * x)


exact, counts, errors = hl.solve_elliptic(hl.FineSpace(medium), source), [4, 8, 16, 32, 64], {}
for name, localization, options in [
    ("no I_H (naive)", "naive", {}),
    ("the paper's I_H", "generalized", {}),
    ("Oswald's I_H", "generalized", {"quasi_interpolation": oswald}),
]:
    bases = (reference.basis(problem, count, 1, 3, 0, localization, **options) for count in counts)
    solutions = (hl.solve_elliptic(hl.GalerkinSpace(medium, basis), source) for basis in bases)
    errors[name] = [(u - exact).energy_norm() / exact.energy_norm() for u in solutions]
    plt.loglog(1 / np.array(counts), errors[name], "o-", label=name)
plt.xscale("log", base=2)
plt.gca().set(xlabel="H", ylabel="relative energy error", title="p = 1 and 3 layers")
plt.legend()
plt.savefig("holod-quasi-interpolation.png", dpi=100)
