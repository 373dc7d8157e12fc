"""
Q1 finite elements on a box of equal cells, and time stepping for linear waves and heat.

Gridap assembles ([`stiffness_matrix`](@ref), [`mass_matrix`](@ref), [`load_vector`](@ref)) and
OrdinaryDiffEq steps ([`solve_wave`](@ref), [`solve_heat`](@ref)). Cell arrays are indexed
`[x, y, z]`, and nodes are numbered as `vec` does, with x fastest.

This is the Julia backend of the Python package holod_jl, but it does not depend on Python.
"""
module Holod

import Gridap
import LinearSolve
import OrdinaryDiffEqRKN
import OrdinaryDiffEqRosenbrock

using ADTypes: AutoFiniteDiff
using Gridap: CartesianDiscreteModel, CellField, FESpace, Measure, ReferenceFE, TensorValue
using Gridap: Triangulation, assemble_matrix, assemble_vector, lagrangian, ∇, ∫
using LinearAlgebra: Symmetric, cholesky, dot, mul!, ⋅
using LinearSolve: LUFactorization
using OrdinaryDiffEqRKN: RKN4
using OrdinaryDiffEqRosenbrock: Rodas5P
using SciMLBase: DiscreteCallback, ODEFunction, ODEProblem, SecondOrderODEProblem
using SciMLBase: solve, successful_retcode
using SparseArrays: SparseMatrixCSC, blockdiag, findnz, issparse, sparse, spdiagm, spzeros

export stiffness_matrix, mass_matrix, load_vector
export Signal, legendre_signal, solve_wave, solve_heat

include("assembly.jl")
include("signals.jl")
include("integrators.jl")
include("equations.jl")
include("interop.jl")

end
