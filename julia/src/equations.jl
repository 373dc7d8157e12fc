# The wave and heat equations after discretisation in space.

"""
    u, v = solve_wave(M, C, K, loads, signal, u0, v0, times; keywords...)

Solve  M u″ + C u′ + K u = loads g(t)  from u(0) = `u0` and u′(0) = `v0`. The results u and u′
have a column for each of the increasing `times`.

M, C and K are symmetric, M is positive definite, and `C = nothing` means no damping. `signal`
is the [`Signal`](@ref) g. Rodas5P factorises sparse matrices if K is sparse.

# Keywords

  - `method = :rodas5p`: or `:rkn4`, which needs `C = nothing` and a `dt` below 2.5865 / ω,
    where ω² is the largest eigenvalue of (K, M). That bound is not checked.
  - `dt = nothing`: a fixed step. Without it Rodas5P adapts its steps.
  - `rtol = 1e-8`: the error allowed per adaptive step, relative to the largest energy norm so
    far, √(u ⋅ (K + M / T²) u + u′ ⋅ M u′) with T the final time.
  - `scale = 1.0`: the energy norm that you expect. It stands in while the solution is smaller.
  - `stops = Float64[]`: times that adaptive steps must hit, so as not to skip a short pulse.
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
)
    n = checked_size((M, something(C, M), K), (u0, v0), loads)
    outputs = checked_times(times)
    t_end = last(outputs)
    F, u, v = Array{Float64}(loads), Vector{Float64}(u0), Vector{Float64}(v0)
    if Symbol(method) == :rkn4
        if !isnothing(C) || isnothing(dt)
            throw(ArgumentError("RKN4 needs a dt and no damping; use method = :rodas5p"))
        end
        return rkn4(plain(M), plain(K), F, signal, u, v, outputs, fixed_steps(dt, t_end))
    elseif Symbol(method) != :rodas5p
        throw(ArgumentError("method must be :rodas5p or :rkn4, got $(repr(method))"))
    end

    # With y = [v; u]:  [M 0; 0 I] y′ = [-C -K; I 0] y + [loads; 0] g(t).
    mass, stiffness = sparse(plain(M)), sparse(plain(K))
    damping = isnothing(C) ? spzeros(n, n) : sparse(plain(C))
    unit = spdiagm(0 => ones(n))
    jacobian = vcat(hcat(-damping, -stiffness), hcat(unit, spzeros(n, n)))
    control = if isnothing(dt)
        adaptive_steps(
            blockdiag(mass, stiffness + mass / t_end^2),
            t_end,
            rtol,
            scale,
            stops,
        )
    else
        fixed_steps(dt, t_end)
    end
    B, y0, dense = blockdiag(mass, unit), vcat(v, u), !issparse(K)
    y = rodas5p(B, jacobian, vcat(F, zero(F)), signal, y0, outputs, control; dense)
    return y[(n + 1):end, :], y[1:n, :]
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
    checked_size((M, K), (u0,), loads)
    outputs = checked_times(times)
    t_end = last(outputs)
    mass, stiffness = sparse(plain(M)), sparse(plain(K))
    control = if isnothing(dt)
        adaptive_steps(stiffness + mass / t_end, t_end, rtol, scale, stops; forget = true)
    else
        fixed_steps(dt, t_end)
    end
    F, u = Array{Float64}(loads), Vector{Float64}(u0)
    return rodas5p(mass, -stiffness, F, signal, u, outputs, control; dense = !issparse(K))
end

"A copy in one of the two matrix types that every factorisation accepts."
plain(A) = issparse(A) ? SparseMatrixCSC{Float64, Int}(A) : Matrix{Float64}(A)

function checked_size(matrices, vectors, loads)
    n = size(loads, 1)
    if !(all(A -> size(A) == (n, n), matrices) && all(x -> size(x) == (n,), vectors))
        sizes = map(size, (matrices..., vectors...))
        throw(DimensionMismatch("loads has $n rows, but the other sizes are $sizes"))
    end
    return n
end

function checked_times(times)
    # Adding zero turns -0.0, which would not be found among the saved times, into 0.0.
    outputs = collect(Float64, times) .+ 0.0
    if isempty(outputs) || !(issorted(outputs) && first(outputs) >= 0 && last(outputs) > 0)
        throw(ArgumentError(
            "times must increase from 0 or later to a positive end, got $times",
        ))
    end
    return outputs
end
