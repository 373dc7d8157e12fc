"""The paper's construction, stage by stage.

| Paper                                  | Module                |
| -------------------------------------- | --------------------- |
| H, p, ℓ, j and the numbering of Λ_K,i  | `parameters`          |
| The patch N^ℓ(K) and its problem       | `patches`             |
| The quasi-interpolation I_H            | `quasi_interpolation` |
| The multiscale functions R Λ           | `correctors`          |
| The enrichment operator D              | `enrichment`          |
| All Dⁿ R Λ, for finite and infinite ℓ  | `basis`, `ideal`      |
| The Galerkin matrices                  | `assembly`            |

No stage touches a fine node inside an element. `spaces.condensation` has eliminated those, and it
holds the projection Π_H. `holod_jl.reference` has the same formulas on the plain fine grid.
"""
