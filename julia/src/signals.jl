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

# A time that should be an edge may have been rounded to either side of it.
const EDGE_SLACK = 8 * eps()

"""
The limit of `g` at `t` from the right if `side` is 1, and from the left if it is -1.

A step needs the values from inside itself, or a jump at one of its ends costs the order.
"""
one_sided(g, t, side) = g(t * (1 + side * EDGE_SLACK))

"Polynomials on panels: `series[r, n + 1, k]` is the factor of Pₙ in entry r on panel k."
struct LegendreSeries
    edges::Vector{Float64}
    series::Array{Float64, 3}
    derivative::Bool
end

(g::LegendreSeries)(t) = one_sided(g, t, 1)

function one_sided(g::LegendreSeries, t, side)
    _, terms, panels = size(g.series)
    # The side only picks the panel. Moving the time itself would cost digits.
    k = clamp(searchsortedlast(g.edges, t * (1 + side * EDGE_SLACK)), 1, panels)
    stretch = 2 / (g.edges[k + 1] - g.edges[k])
    values, slopes = legendre(clamp(stretch * (t - g.edges[k]) - 1, -1.0, 1.0), terms)
    return view(g.series, :, :, k) * (g.derivative ? stretch * slopes : values)
end

"""
    legendre_signal(edges, coefficients)

The [`Signal`](@ref) gᵣ(t) = Σₙ `coefficients[k, n + 1, r]` Pₙ(x), where Pₙ are the Legendre
polynomials and x maps `edges[k]` and `edges[k + 1]` to -1 and 1. An edge belongs to the panel
on its right.
"""
function legendre_signal(edges::AbstractVector, coefficients::AbstractArray{<:Real, 3})
    panels = size(coefficients, 1)
    if length(edges) != panels + 1
        throw(DimensionMismatch(
            "$panels panels need $(panels + 1) edges, got $(length(edges))",
        ))
    end
    breaks = Vector{Float64}(edges)
    series = permutedims(Array{Float64}(coefficients), (3, 2, 1))
    return Signal(
        LegendreSeries(breaks, series, false),
        LegendreSeries(breaks, series, true),
    )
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
