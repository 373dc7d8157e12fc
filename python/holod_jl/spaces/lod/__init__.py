"""The paper's construction, stage by stage.

H, p, ℓ, j and the numbering of Λ_{K,i}:  `parameters`
The problem on a patch N^ℓ(K):            `patches`
The quasi-interpolation I_H:              `quasi_interpolation`
The multiscale functions R Λ:             `basis.element_functions`, from the parts in `correctors`
The enrichment operator D:                `enrichment`
The Galerkin matrices:                    `assembly`, and for ℓ = ∞, `ideal`

No stage touches a fine node inside an element. Read `condensation.elements` first: it defines
an element's dofs c, their extensions E_k and the matrices S_k, in which all stages are written.
Throughout, D stands for `mass_scale` times the paper's, which `Space.scaling` undoes.
`holod_jl.reference` has the same formulas on the plain fine grid.
"""
