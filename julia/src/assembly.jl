# Q1 assembly in Gridap. No node is constrained: for Dirichlet faces, slice the results.

"""
    stiffness_matrix(spacing, coefficient, quadrature = "exact")

The sparse matrix of ∫ ∇φᵢ ⋅ A ∇φⱼ on cells with the `d` side lengths `spacing`.

`coefficient` holds A per cell. Its size is `cells` for a scalar, `(cells..., d)` for a
diagonal tensor and `(cells..., d, d)` for a full one. `quadrature` may also be "lumped", for
the rule of the cells' corners, or "blended", whose 1D mass is the mean of those two.
"""
function stiffness_matrix(spacing, coefficient::AbstractArray, quadrature = "exact")
    form, V = stiffness_form(spacing, coefficient, quadrature)
    return assemble_matrix(form, V, V)
end

"""
    mass_matrix(spacing, weight, quadrature = "exact")

The sparse matrix of ∫ w φᵢ φⱼ, for an array with one `weight` per cell.
"""
function mass_matrix(spacing, weight::AbstractArray, quadrature = "exact")
    form, V = mass_form(spacing, weight, quadrature)
    return assemble_matrix(form, V, V)
end

"Each cell's share of [`stiffness_matrix`](@ref), indexed `[corner, corner, cell]`."
function cell_stiffness(spacing, coefficient, quadrature = "exact")
    return cell_matrices(stiffness_form(spacing, coefficient, quadrature)...)
end

"Each cell's share of [`mass_matrix`](@ref), likewise."
function cell_mass(spacing, weight, quadrature = "exact")
    return cell_matrices(mass_form(spacing, weight, quadrature)...)
end

# The square of each point's distance from the cell's centre, in half widths.
const QUADRATURES = (exact = 1 / 3, blended = 2 / 3, lumped = 1.0)

"The measure on Ω of one of the `QUADRATURES`, with two points per cell and axis."
function two_point_measure(Ω, quadrature, ::Val{D}) where {D}
    if !haskey(QUADRATURES, Symbol(quadrature))
        throw(ArgumentError(
            "quadrature must be one of $(keys(QUADRATURES)), got $quadrature",
        ))
    end
    along = 0.5 .+ (-0.5, 0.5) .* sqrt(QUADRATURES[Symbol(quadrature)])
    points = vec([Point(x) for x in Iterators.product(ntuple(_ -> along, Val(D))...)])
    return Measure(Ω, GenericQuadrature(points, fill(0.5^D, length(points))))
end

function cell_matrices(form, V)
    shares = get_array(form(get_trial_fe_basis(V), get_fe_basis(V)))
    return stack(Matrix{Float64}[shares[cell] for cell in eachindex(shares)])
end

function stiffness_form(spacing, coefficient, quadrature)
    d = length(spacing)
    cells = size(coefficient)[1:min(d, ndims(coefficient))]
    entry = size(coefficient)[(d + 1):end]
    if !(entry in ((), (d,), (d, d)))
        throw(DimensionMismatch(
            "A must be a scalar, $d or $d × $d values per cell, got $entry",
        ))
    end
    V, Ω = q1_space(spacing, cells)
    dΩ = two_point_measure(Ω, quadrature, Val(length(spacing)))
    # Every A becomes a full tensor, so that there is one form to compile per dimension.
    values = reshape(Array{Float64}(coefficient), prod(cells), :)
    A = CellField(cell_tensors(values, Val(d)), Ω)
    return (u, v) -> ∫(∇(v) ⋅ (A ⋅ ∇(u))) * dΩ, V
end

function mass_form(spacing, weight, quadrature)
    V, Ω = q1_space(spacing, size(weight))
    dΩ = two_point_measure(Ω, quadrature, Val(length(spacing)))
    w = CellField(vec(Array{Float64}(weight)), Ω)
    return (u, v) -> ∫(w * u * v) * dΩ, V
end

"""
    load_vector(f, spacing, cells)
    load_vector(spacing, values)

The vector of ∫ f φᵢ, by three Gauss points per cell and axis.

Give either a function of the point `x`, with the box's lowest corner at zero, or the
`values` of f at those Gauss points, in an array of size `3 .* cells`.
"""
function load_vector(f::Function, spacing, cells)
    V, Ω = q1_space(spacing, cells)
    dΩ = Measure(Ω, 4)
    source = CellField(f, Ω)
    return assemble_vector(v -> ∫(source * v) * dΩ, V)
end

function load_vector(spacing, values::AbstractArray{<:Real, D}) where {D}
    if length(spacing) != D || any(n -> n % 3 != 0, size(values))
        throw(DimensionMismatch("need three values per cell and axis, got $(size(values))"))
    end
    samples = Array{Float64}(values)
    thirds = ntuple(a -> spacing[a] / 3, Val(D))
    # Each third of a cell holds one Gauss point, so the order of Gridap's points is irrelevant.
    index(x, a) = clamp(floor(Int, x[a] / thirds[a]) + 1, 1, size(samples, a))
    sample(x) = samples[CartesianIndex(ntuple(a -> index(x, a), Val(D)))]
    return load_vector(sample, spacing, size(samples) .÷ 3)
end

# A general source has its loads assembled hundreds of times on one grid.
const SPACES = Dict{Any, Any}()
const SPACES_LOCK = ReentrantLock()
const MOST_SPACES = 8

"The Q1 space of some `value` type on a box, numbered like the nodes, and its triangulation."
function q1_space(spacing, cells, value = Float64)
    if length(spacing) != length(cells)
        throw(DimensionMismatch("spacing $spacing and cells $cells differ in dimension"))
    end
    if !(all(>(0), spacing) && all(>(0), cells))
        throw(ArgumentError("spacing $spacing and cells $cells must be positive"))
    end
    key = (map(Float64, Tuple(spacing)), map(Int, Tuple(cells)), value)
    return lock(SPACES_LOCK) do
        if !haskey(SPACES, key) && length(SPACES) >= MOST_SPACES
            empty!(SPACES)
        end
        return get!(() -> new_q1_space(key...), SPACES, key)
    end
end

function new_q1_space(spacing, cells, value)
    domain = Tuple(x for (h, n) in zip(spacing, cells) for x in (0.0, h * n))
    model = CartesianDiscreteModel(domain, cells)
    element = ReferenceFE(lagrangian, value, 1)
    V = FESpace(model, element; conformity = :H1, vector_type = Vector{Float64})
    return V, Triangulation(model)
end

"A tensor per cell, from a row with its one value, its diagonal, or its columns."
function cell_tensors(values::Matrix{Float64}, ::Val{D}) where {D}
    count = size(values, 2)
    function entry(cell, k)
        a = mod1(k, D)
        count == D * D && return values[cell, k]
        return a == cld(k, D) ? values[cell, min(a, count)] : 0.0
    end
    tensor(cell) = TensorValue{D, D, Float64}(ntuple(k -> entry(cell, k), Val(D * D)))
    return map(tensor, axes(values, 1))
end
