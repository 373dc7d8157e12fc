# For callers in other languages, to which only dense arrays, numbers and strings cross.

"The rows, columns and values of the entries that a sparse matrix stores."
to_triplets(A::SparseMatrixCSC) = findnz(A)

"The sparse `n` × `n` matrix with these entries."
function from_triplets(rows, columns, values, n)
    return sparse(Vector{Int}(rows), Vector{Int}(columns), Vector{Float64}(values), n, n)
end

"The time that a trajectory has reached, its steps, and its linear solves."
function progress(trajectory::Trajectory)
    return trajectory.integrator.t::Float64, trajectory.steps, trajectory.equation.solves
end

"The versions of Julia and of the packages that do the work, as one line."
function versions()
    packages = (Gridap, OrdinaryDiffEqRosenbrock, OrdinaryDiffEqRKN, LinearSolve)
    return join(
        ["Julia $VERSION"; ["$(nameof(p)) $(pkgversion(p))" for p in packages]],
        ", ",
    )
end
