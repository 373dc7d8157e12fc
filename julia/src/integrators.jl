# The calls to OrdinaryDiffEq.

# The default first step is tiny whenever there is a mass matrix.
const FIRST_STEP = 1 / 16
# A remainder below this fraction of the run is rounding, not a further step.
const STEP_SLACK = 1.0e-12

"Rodas5P for  mass y′ = jacobian y + loads g(t).  The result has a column per time."
function rodas5p(mass, jacobian, loads, signal, y0, times, control; dense)
    B = dense ? Matrix(mass) : mass
    J = dense ? Matrix(jacobian) : with_pattern(jacobian, mass)

    function slope!(dy, y, p, t)
        mul!(dy, J, y)
        dy .+= loads * signal.value(t)
        return nothing
    end
    function jacobian!(out, y, p, t)
        copyto!(out, J)
        return nothing
    end
    function time_derivative!(out, y, p, t)
        out .= loads * signal.rate(t)
        return nothing
    end

    f = ODEFunction(
        slope!;
        mass_matrix = B,
        jac = jacobian!,
        jac_prototype = copy(J),
        tgrad = time_derivative!,
    )
    # Both derivatives are given; finite differences only keep dual numbers out of `signal`.
    method = Rodas5P(; autodiff = AutoFiniteDiff(), linsolve = LUFactorization())
    return stack(states_at(ODEProblem(f, y0, (0.0, last(times))), method, times, control))
end

"RKN4 for  M u″ + K u = loads g(t).  The results u and u′ have a column per time."
function rkn4(M, K, loads, signal, u0, v0, times, control)
    factor = cholesky(Symmetric(M))
    acceleration(v, u, p, t) = factor \ (loads * signal.value(t) - K * u)
    # The velocity comes first, here and in each state.
    problem = SecondOrderODEProblem(acceleration, v0, u0, (0.0, last(times)))
    states = states_at(problem, RKN4(), times, control)
    return stack([y.x[2] for y in states]), stack([y.x[1] for y in states])
end

"Options of `solve` for steps of length `dt`; the last is cut to fit."
function fixed_steps(dt, t_end)
    dt > 0 || throw(ArgumentError("dt must be positive, got $dt"))
    steps = ceil(Int, t_end / dt * (1 - STEP_SLACK))
    # Summed steps would drift off the multiples of dt, where a signal may have kinks.
    tstops = Float64[k * dt for k in 1:(steps - 1)]
    return (; adaptive = false, dt = Float64(min(dt, t_end)), tstops)
end

"""
Options of `solve` that keep each step's error below `rtol` times the solution's size, in the
norm √(y ⋅ metric y). That size is at least `scale`, and is the largest norm so far or, with
`forget`, the latest.
"""
function adaptive_steps(metric, t_end, rtol, scale, stops; forget = false)
    if !(rtol > 0 && scale > 0)
        throw(ArgumentError("rtol and scale must be positive, got $rtol and $scale"))
    end
    peak = Ref(Float64(scale))
    energy(y) = sqrt(abs(dot(y, metric * y)))
    # The solver applies its norm to single entries too.
    error_norm(y, t) = y isa Number ? abs(y) : energy(y) / peak[]
    function track_peak(y, t, integrator)
        peak[] = max(forget ? scale : peak[], energy(y))
        return false
    end
    tstops = filter(>(0), Vector{Float64}(stops))
    return (;
        adaptive = true,
        # If a stop cuts the first step, the solver interpolates in it by its uncut length.
        dt = minimum(vcat(FIRST_STEP * t_end, tstops)),
        tstops,
        # Entrywise weights would distort the norm, which is relative already.
        abstol = Float64(rtol),
        reltol = 0.0,
        internalnorm = error_norm,
        callback = DiscreteCallback(track_peak, identity; save_positions = (false, false)),
    )
end

"The state at each of `times`, interpolated between the steps."
function states_at(problem, method, times, control)
    solution = solve(
        problem,
        method;
        saveat = times,
        save_start = true,
        save_end = true,
        save_everystep = false,
        maxiters = typemax(Int),
        control...,
    )
    # A solve that fails returns early and throws nothing.
    if !successful_retcode(solution)
        remedy = control.adaptive ? "raise rtol or give a dt" : "use a smaller dt"
        error(
            "$(nameof(typeof(method))) failed with return code $(solution.retcode); $remedy",
        )
    end
    return [solution.u[i] for i in indexin(times, solution.t)]
end

"`A` with zeros stored wherever only `B` has entries: the solver forms A - B / γτ in place."
function with_pattern(A, B)
    rows, columns, values = findnz(A)
    more_rows, more_columns, more = findnz(B)
    m, n = size(A)
    return sparse([rows; more_rows], [columns; more_columns], [values; zero(more)], m, n)
end
