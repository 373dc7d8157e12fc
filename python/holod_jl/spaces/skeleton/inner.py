"""The functions with zero dofs that an element gets besides its moments.

At the angular frequency ω, a field with the dofs c is Σ_k (−r)ᵏ E_k c for r = (shift + ω²) /
mass_scale. An interior mode with G M v = μ v grows by ρ = r μ from term to term. If every ρ is
small, the leading components of the samples' E_1 part will do. Cracks, islands and soft pores have
modes with ρ near or above one. Such an element gets those modes, as in Craig and Bampton's
component mode synthesis, and the leading components of what they leave of the next terms.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.interiors import Interiors
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.skeleton.components import principal_components
from holod_jl.spaces.skeleton.parameters import Parameters
from holod_jl.support.types import Array

_FIRST_BLOCK = 16
_SUBSPACE_ITERATIONS = 3
_TERMS = 3
_BLOCK_RESERVE = 1.5  # vectors in the subspace for each mode that is kept


class InnerFunctions(NamedTuple):
    """Columns of unit energy, of which one kind is empty. Losses are relative to the samples'."""

    enrichments: Array  # the c of the functions E_1 c
    fields: Array  # at all nodes of the element
    lost: float  # of the fresh samples' energy, by truncating the components
    remainder: float  # and by truncating the series
    growth: float  # the largest ρ of the modes that were left out


def inner_functions(
    parameters: Parameters, condensed: Condensation, element: Element, fitted: Array, fresh: Array
) -> InnerFunctions:
    """For the samples E_1 `fitted` and E_1 `fresh`; of each an energy of one may be lost."""
    energy = -condensed[element][2]
    mass = condensed[element][3]
    if not parameters.truncated:
        part = condensed.element_part(element)  # an ersatz material costs half of the digits
        digits = 6 if part.solid.all() and not part.holds_nodes() else 3
        fitted = np.eye(len(energy)) * 10**digits / np.sqrt(condensed[element][0, 0, 0])
    enrichments = principal_components(fitted, energy @ fitted)
    images = energy @ fresh
    total = np.sum(fresh * images)
    amounts = enrichments.T @ images
    softness, modes = np.linalg.eigh(enrichments.T @ mass @ enrichments)
    growths = parameters.growth_rate * softness
    remainder = float(np.sum((growths[:, None] * (modes.T @ amounts)) ** 2))
    if (
        growths.max(initial=0) < 2 * parameters.slow_growth
        and remainder < parameters.allowed_remainder
    ):
        lost = max(float(total - np.sum(amounts**2)), 0.0)
        return InnerFunctions(
            enrichments=enrichments,
            fields=np.zeros((0, 0)),
            lost=lost,
            remainder=remainder,
            growth=growths.max(initial=0),
        )
    return _with_modes(parameters, condensed.interiors((element,)), fitted, fresh)


def _with_modes(
    parameters: Parameters, interiors: Interiors, fitted: Array, fresh: Array
) -> InnerFunctions:
    def energy(fields: Array) -> Array:
        return interiors.apply(interiors.stiffness, fields[None])[0]

    modes, softness = _slow_modes(parameters, interiors)
    growth = parameters.growth_rate * softness
    images = energy(modes)
    term = interiors.extend(np.hstack([fitted, fresh])[None, : interiors.dofs])[0]
    terms = []
    for k in range(_TERMS + 1):
        term = _respond(interiors, term) * (parameters.growth_rate if k else 1) / max(growth, 1)
        term -= modes @ (images.T @ term)
        terms.append(np.split(term, [fitted.shape[1]], axis=1))
    columns, checked = (np.hstack(part) for part in zip(*terms[:-1], strict=True))
    components = principal_components(columns, energy(columns))
    checked -= components @ (energy(components).T @ checked)
    lost, remainder = (float(np.sum(x * energy(x))) for x in (checked, terms[-1][1]))
    fields = np.hstack([modes, components])
    return InnerFunctions(
        enrichments=fitted[:, :0], fields=fields, lost=lost, remainder=remainder, growth=growth
    )


def _respond(interiors: Interiors, fields: Array) -> Array:
    """G M fields."""
    loads = interiors.apply(interiors.mass, fields[None])
    return interiors.extend(np.zeros((1, interiors.dofs, fields.shape[1])), loads)[0]


def _slow_modes(parameters: Parameters, interiors: Interiors) -> tuple[Array, float]:
    """Those to keep, by subspace iteration in growing blocks; and the μ of the next one."""
    rng = np.random.default_rng(0)
    count = _FIRST_BLOCK
    free = interiors.nodes - interiors.dofs
    x = np.zeros((interiors.nodes, 0))
    while True:
        x = np.hstack([x, rng.standard_normal((len(x), min(count, free) - x.shape[1]))])
        for _ in range(_SUBSPACE_ITERATIONS):
            x = _respond(interiors, x)
            x = np.linalg.qr(x)[0] * x.any(axis=1, keepdims=True)
        mass, energy = (
            x.T @ interiors.apply(a, x[None])[0] for a in (interiors.mass, interiors.stiffness)
        )
        softness, mixes = linalg.eigh(mass, energy)
        slow = int(np.sum(parameters.growth_rate * softness > parameters.slow_growth))
        if _BLOCK_RESERVE * slow < count or count >= min(
            free, _BLOCK_RESERVE * parameters.most_modes
        ):
            kept = min(slow, parameters.most_modes)
            return x @ mixes[:, ::-1][:, :kept], float(np.append(softness[::-1], 0)[kept])
        count *= 2
