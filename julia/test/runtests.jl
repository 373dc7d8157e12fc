using Holod: Holod, Signal, legendre_signal, load_vector, mass_matrix, stiffness_matrix
using Holod: Memory, elastic_matrix, solve_heat, solve_wave
using LinearAlgebra: dot, norm
using SparseArrays: sparse
using Test: @test, @test_throws, @testset

include("assembly.jl")
include("stepping.jl")
