# The wave and heat equations after discretisation in space, and their linear algebra.

const Plain = Union{Matrix{Float64}, SparseMatrixCSC{Float64, Int}}
const FACTORS_KEPT = 4

"""
    Memory(rate, power, G)

The term G / (s + rate)^power in a wave's operator s² M + s C + K, for a symmetric G.

It adds the force -G q, where q′ = u - rate q starts from zero. With a power above one, the q of the
term before takes the place of u. With the power zero, q is u.
"""
struct Memory
    rate::Float64
    power::Int
    G::Plain
    Memory(rate, power, G) = new(rate, power, plain(G))
end

"""
M u″ + C u′ + K u = loads g(t)  if `order` is 2, and  M u′ + K u = loads g(t)  if it is 1.

Its state is y = [u; u′], or u for heat, and in first-order form it is  B y′ = J y + b(t)  with
B = [I 0; 0 M] and J = [0 I; -K -C]. The q of each [`Memory`](@ref) follows in y. The type has no
parameters, so OrdinaryDiffEq is compiled once for all matrices and signals.

`factors` pairs each γ dt with its factor, the one in use last. `start` is that of the present step.
"""
mutable struct Equation
    const order::Int
    const M::Plain
    const C::Union{Plain, Nothing}
    const K::Plain
    const memory::Vector{Memory}
    const loads::Array{Float64}
    const signal::Signal
    const factors::Vector{Pair{Float64, Any}}
    start::Float64
    solves::Int
    factorisations::Int
end

function Equation(order, M, C, K, loads, signal, memory = Memory[])
    n = size(loads, 1)
    terms = Memory[term for term in memory]
    for (k, term) in enumerate(terms)
        before = k > 1 ? (terms[k - 1].rate, terms[k - 1].power + 1) : nothing
        if !(term.power in 0:1 || before == (term.rate, term.power))
            throw(ArgumentError(
                "memory term $k must follow that of its rate and one power less",
            ))
        end
    end
    sizes = map(size, [M, something(C, M), K, (term.G for term in terms)...])
    if any(!=((n, n)), sizes)
        throw(DimensionMismatch(
            "loads has $n rows, but the matrices have the sizes $sizes",
        ))
    end
    F = Array{Float64}(loads)
    return Equation(order, plain(M), plain(C), plain(K), terms, F, signal, [], 0.0, 0, 0)
end

"A copy in one of the two matrix types that Cholesky's factorisation accepts."
plain(A) = issparse(A) ? SparseMatrixCSC{Float64, Int}(A) : Matrix{Float64}(A)
plain(::Nothing) = nothing

"The views of u and u′ in a state. For heat both are all of it."
function halves(y, equation)
    n = size(equation.loads, 1)
    return view(y, 1:n), view(y, (equation.order - 1) * n .+ (1:n))
end

"The view of the q that a memory term keeps in a state, or for the number zero, of u."
function remembered(y, equation, k)
    n = size(equation.loads, 1)
    return view(y, (k > 0) * (k + 1) * n .+ (1:n))
end

"The view of what a memory term filters."
filtered(y, equation, k) = remembered(y, equation, equation.memory[k].power > 1 ? k - 1 : 0)

"out += α A x for a symmetric A, whose columns then serve as its rows."
add_product!(out, α, A, x) = mul!(out, transpose(A), x, α, 1.0)
add_product!(out, α, ::Nothing, x) = out

"out = loads g(t), as the present step sees it."
function load!(out, equation, g, t)
    side = t > equation.start ? -1 : 1
    return mul!(out, equation.loads, one_sided(g, t, side))
end

"B."
function first_order_mass(equation)
    M = sparse(equation.M)
    unit(count) = spdiagm(0 => ones(count * size(M, 1)))
    return equation.order == 1 ? M : blockdiag(unit(1), M, unit(length(equation.memory)))
end

"out = J y + b(t)."
function slope!(out, y, equation, t)
    u, v = halves(y, equation)
    rate, force = halves(out, equation)
    rate .= v
    load!(force, equation, equation.signal.value, t)
    add_product!(force, -1.0, equation.K, u)
    add_product!(force, -1.0, equation.C, v)
    for (k, term) in enumerate(equation.memory)
        q = remembered(y, equation, k)
        source = filtered(y, equation, k)
        remembered(out, equation, k) .= (term.power > 0) .* (source .- term.rate .* q)
        add_product!(force, -1.0, term.G, term.power > 0 ? q : source)
    end
    return nothing
end

"out = b′(t)."
function time_derivative!(out, y, equation, t)
    out .= 0
    load!(last(halves(out, equation)), equation, equation.signal.rate, t)
    return nothing
end

"Make the factor of M + gC + g²K with its memory terms, or for heat of M + gK, the one in use."
function select_factor!(equation, g)
    (; order, M, C, K, factors) = equation
    known = findfirst(pair -> first(pair) == g, factors)
    if !isnothing(known)
        push!(factors, popat!(factors, known))
        return nothing
    end
    length(factors) == FACTORS_KEPT && popfirst!(factors)
    A = M + g^order * K
    for term in equation.memory
        A += g^2 / (1 / g + term.rate)^term.power * term.G
    end
    push!(factors, g => cholesky(Symmetric(isnothing(C) ? A : A + g * C)))
    equation.factorisations += 1
    return nothing
end

"Overwrite `b` with its solution by the factor in use."
function substitute!(b, equation)
    equation.solves += 1
    return copyto!(b, last(last(equation.factors)) \ Vector{Float64}(b))
end

"""
x = (J - B / g)⁻¹ r for the g in use, which is a stage of Rodas5P.

For a wave, xᵤ = g (xᵥ - rᵤ) leaves  (M + gC + g²K) xᵥ = g (g K rᵤ - rᵥ),  of half the size.
The memories are eliminated likewise: first as they would be for xᵥ = 0, and then as they are.
"""
function solve_stage!(x, equation, r)
    g = first(last(equation.factors))
    r_u, r_v = halves(r, equation)
    x_u, x_v = halves(x, equation)
    x_v .= -g .* r_v
    equation.order == 2 && add_product!(x_v, g^2, equation.K, r_u)
    if !isempty(equation.memory)
        x_u .= -g .* r_u
        solve_memories!(x, equation, r, g)
        for (k, term) in enumerate(equation.memory)
            add_product!(x_v, -g, term.G, remembered(x, equation, term.power > 0 ? k : 0))
        end
    end
    substitute!(x_v, equation)
    if equation.order == 2
        x_u .= g .* (x_v .- r_u)
        solve_memories!(x, equation, r, g)
    end
    return x
end

"The memories of such an x, from its u."
function solve_memories!(x, equation, r, g)
    for (k, term) in enumerate(equation.memory)
        rest = (term.power > 0) .* filtered(x, equation, k) .- remembered(r, equation, k)
        remembered(x, equation, k) .= rest ./ (1 / g + term.rate)
    end
    return nothing
end

"out = u″ of an undamped wave, with the factor of M in use."
function acceleration!(out, v, u, equation, t)
    load!(out, equation, equation.signal.value, t)
    add_product!(out, -1.0, equation.K, u)
    substitute!(out, equation)
    return nothing
end

"√(u ⋅ (K + M / Tᵖ) u + u′ ⋅ M u′) for the order p, without the last term for heat."
function energy_norm(y, equation, T)
    u, v = halves(y, equation)
    square = dot(u, equation.K, u) + dot(u, equation.M, u) / T^equation.order
    return sqrt(abs(equation.order == 1 ? square : square + dot(v, equation.M, v)))
end
