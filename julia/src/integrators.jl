# OrdinaryDiffEq's integrators for an `Equation`.

"""
The norm of an adaptive step's error: the energy norm, relative to the solution's `size`.

That size is at least `scale`. It is the largest norm so far for a wave, whose errors stay, and
the latest for heat. `latest` is the last norm that was taken: the error estimate over `rtol`.
"""
mutable struct RelativeNorm
    const equation::Equation
    const t_end::Float64
    const scale::Float64
    size::Float64
    latest::Float64
end

function (measure::RelativeNorm)(y, t)
    measure.latest = energy_norm(y, measure.equation, measure.t_end) / measure.size
    return measure.latest
end
# The integrator applies its norm to single entries too.
(::RelativeNorm)(y::Number, t) = abs(y)

function update_size!(measure::RelativeNorm, y)
    least = measure.equation.order == 1 ? measure.scale : measure.size
    measure.size = max(least, energy_norm(y, measure.equation, measure.t_end))
    return nothing
end

"The solver, in LinearSolve's interface, that applies the factor which an equation has in use."
struct StageSolver <: SciMLLinearSolveAlgorithm
    equation::Equation
end

# Otherwise OrdinaryDiffEq would build W as an operator.
LinearSolve.needs_concrete_A(::StageSolver) = true

function SciMLBase.solve!(cache::LinearCache, solver::StageSolver; options...)
    solve_stage!(cache.u, solver.equation, cache.b)
    return SciMLBase.build_linear_solution(solver, cache.u, nothing, nothing)
end

# `Trajectory` reads the output from each step, so the integrator keeps nothing.
const UNSAVED = (
    calck = true,
    dense = false,
    save_everystep = false,
    save_start = false,
    save_end = false,
    maxiters = typemax(Int),
)

"""
Rodas5P from the state `y0`, with a first step of `dt`. It adapts its steps unless `rtol` is
`nothing`.

OrdinaryDiffEq would form and factorise W = J - B / γ dt at every step. Here `Wfact_t` only notes
γ dt, and a `StageSolver` applies the factor that is kept for it, so J and W stay empty.
"""
function rodas5p(equation, y0, span, dt, rtol, measure)
    f = ODEFunction{true, FullSpecialize}(
        slope!;
        mass_matrix = first_order_mass(equation),
        tgrad = time_derivative!,
        jac = (J, y, p, t) -> nothing,
        jac_prototype = spzeros(length(y0), length(y0)),
        Wfact_t = (W, y, p, γdt, t) -> select_factor!(p, γdt),
    )
    # Finite differences are never taken; they only keep dual numbers out of the signal.
    method = Rodas5P(; autodiff = AutoFiniteDiff(), linsolve = StageSolver(equation))
    return init(ODEProblem(f, y0, span, equation), method;
        dt,
        adaptive = !isnothing(rtol),
        # Entrywise weights would distort the norm, which is relative already.
        abstol = something(rtol, 1.0),
        reltol = 0.0,
        internalnorm = measure,
        initializealg = NoInit(),
        UNSAVED...,
    )
end

"RKN4 from the state `y0`. Its own states have the velocity first."
function rkn4(equation, y0, span, dt)
    select_factor!(equation, 0.0)
    u, v = halves(y0, equation)
    problem = SecondOrderODEProblem{true}(
        acceleration!,
        Vector(v),
        Vector(u),
        span,
        equation,
    )
    return init(problem, RKN4(); dt, adaptive = false, UNSAVED...)
end

"The state [u; u′] at a time in the latest step."
function interpolate(integrator, t)
    y = integrator(t)
    return y isa Vector ? y : vcat(y.x[2], y.x[1])
end
