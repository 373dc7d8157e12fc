# Whole runs, for users of Julia.

"""
    u, v = solve_wave(M, C, K, loads, signal, u0, v0, times; keywords...)

Solve  M u″ + C u′ + K u = loads g(t)  from u(0) = `u0` and u′(0) = `v0`. The results u and u′
have a column for each of the increasing `times`.

M, C and K are symmetric, M is positive definite, and `C = nothing` means no damping. `signal`
is the [`Signal`](@ref) g. Rodas5P keeps a Cholesky factor for each of its last step sizes.

# Keywords

  - `method = :rodas5p`: or `:rkn4`, which needs `C = nothing` and a `dt` below 2.5865 / ω,
    where ω² is the largest eigenvalue of (K, M). That bound is not checked.
  - `dt = nothing`: a fixed step. Without it Rodas5P adapts its steps.
  - `rtol = 1e-8`: the error allowed per adaptive step, relative to the largest energy norm so
    far, √(u ⋅ (K + M / T²) u + u′ ⋅ M u′) with T the final time.
  - `scale = 1.0`: the energy norm that you expect. It stands in while the solution is smaller.
  - `stops = Float64[]`: times that adaptive steps must hit, so as not to skip a short pulse.
  - `memory = Memory[]`: the [`Memory`](@ref) terms of matched layers or of a constant Q.
"""
function solve_wave(
    M,
    C,
    K,
    loads,
    signal::Signal,
    u0,
    v0,
    times;
    method = :rodas5p,
    dt = nothing,
    rtol = 1.0e-8,
    scale = 1.0,
    stops = Float64[],
    memory = Memory[],
)
    size(u0) == size(v0) || throw(DimensionMismatch("u0 and v0 differ in size"))
    equation = Equation(2, M, C, K, loads, signal, memory)
    trajectory = Trajectory(equation, vcat(u0, v0), times; method, dt, rtol, scale, stops)
    y = advance!(trajectory, length(times), Inf)
    return y[1:length(u0), :], y[(length(u0) + 1):end, :]
end

"""
    u = solve_heat(M, K, loads, signal, u0, times; dt, rtol, scale, stops)

Solve  M u′ + K u = loads g(t)  by Rodas5P, with the arguments of [`solve_wave`](@ref). The
energy norm is √(u ⋅ (K + M / T) u).
"""
function solve_heat(
    M,
    K,
    loads,
    signal::Signal,
    u0,
    times;
    dt = nothing,
    rtol = 1.0e-8,
    scale = 1.0,
    stops = Float64[],
)
    equation = Equation(1, M, nothing, K, loads, signal)
    trajectory = Trajectory(equation, u0, times; method = :rodas5p, dt, rtol, scale, stops)
    return advance!(trajectory, length(times), Inf)
end
