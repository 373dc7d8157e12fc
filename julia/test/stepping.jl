# The exact solution is u = SHAPE sin(2t + 1); the loads are whatever that takes.

const MASS = [2.0 0.5; 0.5 1.0]
const DAMPING = [0.3 0.1; 0.1 0.2]
const STIFFNESS = [9.0 -2.0; -2.0 5.0]
const SHAPE = [1.0, -0.4]
const TIMES = [0.0, 0.37, 1.0]
const SIGNAL = Signal(
    t -> [sin(2 * t + 1), cos(2 * t + 1)],
    t -> [2 * cos(2 * t + 1), -2 * sin(2 * t + 1)],
)
const EXACT_U = SHAPE * transpose(sin.(2 .* TIMES .+ 1))
const EXACT_V = SHAPE * transpose(2 .* cos.(2 .* TIMES .+ 1))

function wave_error(storage, C; options...)
    friction = isnothing(C) ? zeros(2) : 2 * C * SHAPE
    loads = hcat((STIFFNESS - 4 * MASS) * SHAPE, friction)
    M, K, u0, v0 = storage(MASS), storage(STIFFNESS), EXACT_U[:, 1], EXACT_V[:, 1]
    u, v = solve_wave(M, C, K, loads, SIGNAL, u0, v0, TIMES; options...)
    return norm(u - EXACT_U) + norm(v - EXACT_V)
end

function heat_error(storage; options...)
    loads = hcat(STIFFNESS * SHAPE, 2 * MASS * SHAPE)
    M, K = storage(MASS), storage(STIFFNESS)
    return norm(solve_heat(M, K, loads, SIGNAL, EXACT_U[:, 1], TIMES; options...) - EXACT_U)
end

order(error_at) = log2(error_at(2.0^-4) / error_at(2.0^-6)) / 2

@testset "stepping with $storage matrices" for storage in (Matrix, sparse)
    @test order(dt -> wave_error(storage, nothing; dt)) > 4.5
    @test order(dt -> wave_error(storage, DAMPING; dt)) > 4.5
    @test order(dt -> heat_error(storage; dt)) > 4.5
    @test 3.5 < order(dt -> wave_error(storage, nothing; dt, method = :rkn4)) < 4.5
    @test wave_error(storage, DAMPING; dt = 0.03) < 1.0e-7
    for rtol in (1.0e-5, 1.0e-9)
        @test wave_error(storage, DAMPING; rtol, stops = [0.5]) < 100 * rtol
        @test heat_error(storage; rtol) < 100 * rtol
    end
end

@testset "output before an early stop" begin
    times, one_by_one = [0.005, 1.0], ones(1, 1)
    silence = Signal(t -> 0.0, t -> 0.0)
    u = solve_heat(one_by_one, one_by_one, [0.0], silence, [1.0], times; stops = [0.01])
    @test vec(u) ≈ exp.(-times) rtol = 1.0e-6
end

@testset "failures" begin
    @test_throws ArgumentError wave_error(Matrix, DAMPING; dt = 0.1, method = :rkn4)
    @test_throws ArgumentError wave_error(Matrix, nothing; method = :rkn4)
    @test_throws ArgumentError wave_error(Matrix, nothing; method = :euler)
    broken = Signal(t -> t < 0.5 ? 1.0 : NaN, t -> 0.0)
    @test_throws "return code" solve_heat(
        MASS,
        STIFFNESS,
        SHAPE,
        broken,
        SHAPE,
        [1.0];
        dt = 0.1,
    )
    @test_throws ArgumentError solve_heat(MASS, STIFFNESS, SHAPE, broken, SHAPE, [1.0, 0.5])
    @test_throws DimensionMismatch solve_heat(
        MASS,
        STIFFNESS,
        ones(3),
        broken,
        SHAPE,
        [1.0],
    )
end

@testset "Legendre signals" begin
    # P₃ and 1 on [0, 2], then P₁ and 2 P₂ on [2, 3].
    coefficients = zeros(2, 4, 2)
    coefficients[1, 4, 1] = coefficients[1, 1, 2] = coefficients[2, 2, 1] = 1
    coefficients[2, 3, 2] = 2
    signal = legendre_signal([0, 2, 3], coefficients)
    @test signal.value(1.5) ≈ [-7 / 16, 1]
    @test signal.rate(1.5) ≈ [3 / 8, 0]
    @test signal.value(2.0) ≈ signal.value(prevfloat(2.0)) ≈ [-1, 2]
    @test signal.rate(3.0) ≈ [2, 12]
end

@testset "one factor per step size" begin
    for (dt, most) in ((0.01, 1), (0.03, 2), (nothing, 8))
        equation = Holod.Equation(2, MASS, DAMPING, STIFFNESS, hcat(SHAPE, SHAPE), SIGNAL)
        options = (; method = :rodas5p, dt, rtol = 1.0e-12, scale = 1.0, stops = Float64[])
        trajectory = Holod.Trajectory(equation, zeros(4), TIMES; options...)
        # Without any time to spend, it takes one step.
        @test size(Holod.advance!(trajectory, 3, 0.0)) == (4, 0)
        @test trajectory.steps == 1
        @test size(Holod.advance!(trajectory, 2, Inf)) == (4, 2)
        @test size(Holod.advance!(trajectory, 2, Inf)) == (4, 1)
        @test trajectory.steps >= 15 * most
        @test 1 <= equation.factorisations <= most
    end
end

@testset "a jump between two steps of $method" for method in (:rodas5p, :rkn4)
    unit = ones(1, 1)
    switch = Signal(t -> t < 0.3 ? 1.0 : 0.0, t -> 0.0)
    u, _ = solve_wave(
        unit,
        nothing,
        unit,
        [1.0],
        switch,
        [0.0],
        [0.0],
        [1.0];
        dt = 0.01,
        method,
    )
    @test only(u) ≈ cos(0.7) - cos(1.0) rtol = 1.0e-9
end

@testset "memory terms" begin
    # (s² + 3 + 1 - 2 / (s + 2) + 0.5 / (s + 2)²) u = 0 from u = 1, as a system of first order.
    entry(x) = fill(Float64(x), 1, 1)
    memory = [Memory(0, 0, entry(1)), Memory(2, 1, entry(-2)), Memory(2, 2, entry(0.5))]
    J = [0 1 0 0; -4 0 2 -0.5; 1 0 -2 0; 0 0 1 -2]
    exact = exp(3.0 * J)[1:2, 1]
    silence = Signal(t -> 0.0, t -> 0.0)
    given = entry(1), nothing, entry(3), [0.0], silence, [1.0], [0.0], [3.0]
    distance(; options...) = norm(vcat(solve_wave(given...; memory, options...)...) - exact)
    @test distance() < 1.0e-7
    @test distance(dt = 0.05) < distance(dt = 0.1) / 2^4.8 < 1.0e-7
    @test_throws ArgumentError solve_wave(given...; memory = memory[[1, 3]])
    @test_throws ArgumentError solve_wave(given...; memory, method = :rkn4, dt = 0.1)
end
