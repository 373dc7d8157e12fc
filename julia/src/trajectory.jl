# A run that advances on demand, so that its caller can show progress and drop old states.

# The first trial step, as a fraction of the run.
const FIRST_STEP = 1 / 16
# An adaptive step aims at this share of the error allowed, and grows at most this much.
const SAFETY = 0.6
const MOST_GROWTH = 8.0
# A remainder below this fraction of the run is rounding, not a further step.
const STEP_SLACK = 1.0e-12
# The relative change in a signal from which it counts as a jump.
const JUMP = 1.0e-12

"""
    Trajectory(equation, y0, times; method, dt, rtol, scale, stops)

The solution of an [`Equation`](@ref) at `times`, which [`advance!`](@ref) computes in turn. The
keywords are those of [`solve_wave`](@ref).

The field `stops` ends with the final time, and `done` counts the `times` that are handed out.
"""
mutable struct Trajectory
    const equation::Equation
    const integrator::Any
    const measure::RelativeNorm
    const times::Vector{Float64}
    const dt::Union{Float64, Nothing}
    const stops::Vector{Float64}
    done::Int
    steps::Int
end

function Trajectory(equation, y0, times; method, dt, rtol, scale, stops)
    outputs = checked_times(times)
    t_end = last(outputs)
    if length(y0) != equation.order * size(equation.loads, 1)
        throw(DimensionMismatch("the initial values do not fit the rows of loads"))
    end
    if !(something(dt, 1) > 0 && rtol > 0 && scale > 0)
        throw(ArgumentError(
            "dt, rtol and scale must be positive, got $dt, $rtol and $scale",
        ))
    end
    landmarks = sort!(Float64[filter(t -> 0 < t < t_end, stops); t_end])
    first_step = Float64(
        isnothing(dt) ? min(FIRST_STEP * t_end, landmarks[1]) : min(dt, t_end),
    )
    measure = RelativeNorm(equation, t_end, scale, scale, 0.0)
    # We cut the last step ourselves, or rounding would give it a factor of its own.
    span = (0.0, 2 * t_end)
    y = Float64[y0; zeros(length(equation.memory) * size(equation.loads, 1))]
    if Symbol(method) == :rodas5p
        tolerance = isnothing(dt) ? Float64(rtol) : nothing
        integrator = rodas5p(equation, y, span, first_step, tolerance, measure)
    elseif Symbol(method) != :rkn4
        throw(ArgumentError("method must be :rodas5p or :rkn4, got $(repr(method))"))
    elseif !isnothing(equation.C) || !isempty(equation.memory) || isnothing(dt)
        throw(ArgumentError("RKN4 needs a dt and no damping; use method = :rodas5p"))
    else
        integrator = rkn4(equation, y, span, first_step)
    end
    return Trajectory(equation, integrator, measure, outputs, dt, landmarks, 0, 0)
end

function checked_times(times)
    outputs = collect(Float64, times)
    if isempty(outputs) ||
            !(issorted(outputs .+ 0.0) && outputs[1] >= 0 && outputs[end] > 0)
        throw(ArgumentError(
            "times must increase from 0 or later to a positive end, got $times",
        ))
    end
    return outputs
end

"""
    advance!(trajectory, most, seconds)

The next states as columns. It returns when it has `most` of them, when `seconds` have passed,
or at the final time.
"""
function advance!(trajectory::Trajectory, most, seconds)
    (; equation, integrator, times) = trajectory
    shown = equation.order * size(equation.loads, 1)
    deadline = time() + seconds
    states = Vector{Float64}[]
    while trajectory.done < length(times) && length(states) < most
        t = times[trajectory.done + 1]
        if trajectory.steps > 0 && t <= integrator.t
            push!(states, interpolate(integrator, t)[1:shown])
            trajectory.done += 1
        else
            take_step!(trajectory, integrator)
            time() < deadline || break
        end
    end
    return isempty(states) ? zeros(shown, 0) : stack(states)
end

function take_step!(trajectory, integrator)
    (; equation, dt) = trajectory
    equation.start = integrator.t
    step, target = isnothing(dt) ?
        adaptive_step(trajectory, integrator) :
        fixed_step(trajectory)
    set_proposed_dt!(integrator, step)
    # RKN4 would start from the last step's acceleration, which is that before the jump.
    jumps(equation.signal, integrator.t) && derivative_discontinuity!(integrator, true)
    step!(integrator)
    # A step that fails returns early and throws nothing.
    code = check_error(integrator)
    if !successful_retcode(code) || !all(isfinite, integrator.u)
        remedy = isnothing(dt) ? "raise rtol or give a dt" : "use a smaller dt"
        error("$(nameof(typeof(integrator.alg))) failed with return code $code; $remedy")
    end
    # Summed steps would drift off the times at which a signal may jump.
    if integrator.dt == step
        integrator.t = target
    end
    isnothing(dt) && update_size!(trajectory.measure, integrator.u)
    trajectory.steps += 1
    return nothing
end

"The length and the end of the next step of `dt`; the last is cut to fit."
function fixed_step(trajectory)
    (; dt, steps) = trajectory
    t_end = last(trajectory.times)
    overshoot = (steps + 1) * dt - t_end
    overshoot < -STEP_SLACK * t_end && return dt, (steps + 1) * dt
    return overshoot > STEP_SLACK * t_end ? t_end - steps * dt : dt, t_end
end

"""
The length and the end of the next adaptive step.

The integrator rejects a step that is too long, and shortens it. The next one is t_end / 2ⁿ, so
that few factors are needed; the estimate grows like its fifth power.
"""
function adaptive_step(trajectory, integrator)
    (; stops, measure) = trajectory
    t = integrator.t
    step = integrator.dt
    if trajectory.steps > 0
        growth = clamp((SAFETY / measure.latest)^(1 / 5), 1.0, MOST_GROWTH)
        step = last(stops) * exp2(floor(log2(growth * step / last(stops))))
    end
    stop = stops[searchsortedlast(stops, t) + 1]
    return t + step < stop - 4 * eps(stop) ? (step, t + step) : (stop - t, stop)
end

function jumps(signal, t)
    before = one_sided(signal.value, t, -1)
    after = one_sided(signal.value, t, 1)
    return norm(after - before) > JUMP * norm(after)
end
