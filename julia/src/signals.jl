# The time dependence g of a source  loads * g(t).

"""
    Signal(value, rate)

The functions g(t) and g′(t). They give a number if `loads` is a vector, and a vector with an
entry per column if it is a matrix. Rodas5P needs the derivative to keep its order.
"""
struct Signal{F, G}
    value::F
    rate::G
end

# A time that should be an edge may have been rounded to just before it.
const EDGE_SLACK = 8 * eps()

"""
    legendre_signal(edges, coefficients)

The [`Signal`](@ref) gᵣ(t) = Σₙ `coefficients[k, n + 1, r]` Pₙ(x), where Pₙ are the Legendre
polynomials and x maps `edges[k]` and `edges[k + 1]` to -1 and 1. An edge belongs to the panel
on its right.
"""
function legendre_signal(edges::AbstractVector, coefficients::AbstractArray{<:Real, 3})
    panels, terms, _ = size(coefficients)
    if length(edges) != panels + 1
        throw(DimensionMismatch(
            "$panels panels need $(panels + 1) edges, got $(length(edges))",
        ))
    end
    breaks = Vector{Float64}(edges)
    series = permutedims(Array{Float64}(coefficients), (3, 2, 1))

    function expand(t, derivative)
        k = clamp(searchsortedlast(breaks, t * (1 + EDGE_SLACK)), 1, panels)
        stretch = 2 / (breaks[k + 1] - breaks[k])
        values, slopes = legendre(clamp(stretch * (t - breaks[k]) - 1, -1.0, 1.0), terms)
        return view(series, :, :, k) * (derivative ? stretch * slopes : values)
    end
    return Signal(t -> expand(t, false), t -> expand(t, true))
end

"The values and the slopes of the first `terms` Legendre polynomials at `x`."
function legendre(x, terms)
    values, slopes = ones(terms), zeros(terms)
    previous = 0.0
    for n in 1:(terms - 1)
        values[n + 1] = ((2 * n - 1) * x * values[n] - (n - 1) * previous) / n
        slopes[n + 1] = n * values[n] + x * slopes[n]
        previous = values[n]
    end
    return values, slopes
end
