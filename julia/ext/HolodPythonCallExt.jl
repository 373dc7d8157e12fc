"""
Holod's workload once more. Loading PythonCall invalidates much of the code that was compiled
without it, which each Python process would otherwise have to compile again.
"""
module HolodPythonCallExt

using Holod: Holod
using PrecompileTools: @compile_workload
using PythonCall: PyArray

@compile_workload begin
    Holod.workload()
    for N in 1:5
        precompile(Array, (PyArray{Float64, N, true, N == 1, Float64},))
    end
    precompile(Array, (PyArray{Int64, 1, true, true, Int64},))
end

end
