"""
Q1 finite elements on a box of equal cells, and time stepping for linear waves and heat.

Gridap assembles ([`stiffness_matrix`](@ref), [`elastic_matrix`](@ref), [`mass_matrix`](@ref),
[`load_vector`](@ref)) and OrdinaryDiffEq steps ([`solve_wave`](@ref), [`solve_heat`](@ref)). Cell
arrays are indexed `[x, y, z]`, and nodes are numbered as `vec` does, with x fastest.

This is the Julia backend of the Python package holod_jl, but it does not depend on Python.
"""
module Holod

import Gridap
import LinearSolve
import OrdinaryDiffEqRKN
import OrdinaryDiffEqRosenbrock
import SciMLBase

using ADTypes: AutoFiniteDiff
using Gridap: CartesianDiscreteModel, CellField, FESpace, Measure, ReferenceFE, TensorValue
using Gridap: Triangulation, assemble_matrix, assemble_vector, get_array, get_fe_basis
using Gridap: get_trial_fe_basis, lagrangian, ∇, ∫
using Gridap: Point, VectorValue
using Gridap.ReferenceFEs: GenericQuadrature
using LinearAlgebra: Symmetric, cholesky, dot, mul!, norm, ⋅
using LinearSolve: LinearCache, SciMLLinearSolveAlgorithm
using OrdinaryDiffEqRKN: RKN4
using OrdinaryDiffEqRosenbrock: Rodas5P
using PrecompileTools: @compile_workload
using SciMLBase: FullSpecialize, NoInit, ODEFunction, ODEProblem
using SciMLBase: SecondOrderODEProblem, check_error, derivative_discontinuity!
using SciMLBase: init, set_proposed_dt!, step!, successful_retcode
using SparseArrays: SparseMatrixCSC, blockdiag, findnz, issparse, sparse, spdiagm, spzeros

export stiffness_matrix, elastic_matrix, mass_matrix, load_vector
export Memory, Signal, legendre_signal, solve_wave, solve_heat

include("assembly.jl")
include("elasticity.jl")
include("signals.jl")
include("equation.jl")
include("integrators.jl")
include("trajectory.jl")
include("solvers.jl")
include("interop.jl")
include("workload.jl")

end
