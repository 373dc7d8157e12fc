# The stiffness of an elastic solid in Gridap. Its mass is the scalar one for each component.

"""
    elastic_matrix(spacing, stiffness, quadrature = "exact")

The sparse matrix of ∫ ε(φᵢ) : C ε(φⱼ) in 2D or 3D, with the components of a node in turn.

`stiffness` holds C per cell in Voigt's notation, for engineering shear strains. Its size is
`(cells..., 6, 6)` in the order 11 22 33 23 13 12, or `(cells..., 3, 3)` in the order 11 22 12.
"""
function elastic_matrix(spacing, stiffness::AbstractArray, quadrature = "exact")
    d = length(spacing)
    n = d * (d + 1) ÷ 2
    if !(d in (2, 3)) || size(stiffness)[(d + 1):end] != (n, n)
        throw(DimensionMismatch(
            "C must be $n × $n per cell in 2D or 3D, got the size $(size(stiffness))",
        ))
    end
    cells = size(stiffness)[1:d]
    V, Ω = q1_space(spacing, cells, VectorValue{d, Float64})
    dΩ = two_point_measure(Ω, quadrature, Val(d))
    values = reshape(Array{Float64}(stiffness), prod(cells), :)
    C = CellField(cell_tensors(values, Val(n)), Ω)
    form(u, v) = ∫((voigt_strain ∘ ∇(v)) ⋅ (C ⋅ (voigt_strain ∘ ∇(u)))) * dΩ
    return assemble_matrix(form, V, V)
end

"The strain of a displacement gradient, in Voigt's notation."
voigt_strain(g::TensorValue{2, 2}) = VectorValue(g[1, 1], g[2, 2], g[1, 2] + g[2, 1])

function voigt_strain(g::TensorValue{3, 3})
    shears = (g[2, 3] + g[3, 2], g[1, 3] + g[3, 1], g[1, 2] + g[2, 1])
    return VectorValue(g[1, 1], g[2, 2], g[3, 3], shears...)
end
