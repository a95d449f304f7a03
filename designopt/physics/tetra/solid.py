"""How much the material where blades meet stiffens each tetrahedron of the exported solid.

Two blades that open by an angle psi are fused over t cot(psi / 2) / 2 of their length. That happens at an
element's own three edges, and with its neighbours at edges a and c. The share of its compliance that is left
is a regression on such lengths, over solid finite-element models of single elements and of pairs
(`python -m benchmarks.solid.fit`). It depends on proportions and Poisson's ratio alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from designopt.physics.compiling import kernel, step
from designopt.physics.lanes import Array
from designopt.physics.tetra.edges import ridge_height
from designopt.physics.tetra.geometry import Blades
from designopt.physics.tetra.solid_terms import TERMS

#: The range in which the regression was checked: for each quantity, its least and its largest value.
RANGE = {
    "a blade width over the inner radius": (0.2, 0.7),
    "a Poisson's ratio": (0.25, 0.45),
    "a thickness over the blade width": (0.025, 0.09),
    "an alpha in degrees": (5.0, 62.0),
    "a thickness over the inner arc of a tetrahedron": (0.0, 0.32),
    "a gamma in degrees": (-95.0, 90.0),
    "a fold angle in degrees": (15.0, 180.0),
    "a fused share of the shorter blade in a fold": (0.0, 0.16),
    "a ratio between the thicknesses of neighbours": (0.54, 1.85),
}
_LEAST, _MOST = np.transpose(list(RANGE.values()))
_COEFFICIENTS = np.array(TERMS)
# From the blades to the flange or the rod, in m.
_FITTING_OVERHANG = 0.008
_OWN_TERMS, _ALL_TERMS = 13, 35

_ridge_height = step(ridge_height)


def compliance_shares(blades: Blades, thickness: Array, alpha: Array, gamma: Array) -> Array:
    """The share of the plates' compliance that the solid has, as [design, element, twist or bend].

    It is NaN for a design beyond the `RANGE`. The arguments have a row for each design, in m and rad.
    """
    terms, quantities = describe(blades, thickness, alpha, gamma)
    terms[misses(quantities).any(axis=(1, 2))] = np.nan
    return np.exp(-terms @ _COEFFICIENTS)


def fitting_compliance(blades: Blades, size: float) -> tuple[float, float]:
    """Of a square bar behind an edge, in rad/(N m), against bending and torsion; 0 if there is none.

    A load that enters evenly along the edge bends it like one at a third of that length.
    """
    if not size:
        return 0.0, 0.0
    softness = (blades.width / 3 + _FITTING_OVERHANG) / (blades.youngs_modulus * size**4)
    return 12 * softness, 2 * (1 + blades.poisson_ratio) / 0.141 * softness


def beyond_the_range(blades: Blades, thickness: Array, alpha: Array, gamma: Array) -> str:
    """Why the first design is beyond the `RANGE`, or ""."""
    quantities = describe(blades, thickness, alpha, gamma)[1][0]
    for index, element in np.argwhere(misses(quantities).T)[:1]:
        name, (least, most) = list(RANGE.items())[index]
        return (
            f"the solid model was checked for {name} of {least:g} to {most:g} only, and not "
            f"{quantities[element, index]:.3g}"
        )
    return ""


def misses(quantities: Array, slack: float = 1e-9) -> NDArray[np.bool_]:
    """Where quantities are beyond the `RANGE` by more than the share `slack`."""
    return ~((quantities >= _LEAST - slack * np.abs(_LEAST)) & (quantities <= _MOST * (1 + slack)))


def describe(blades: Blades, thickness: Array, alpha: Array, gamma: Array) -> tuple[Array, Array]:
    """For each design and element, the terms of the regression and the quantities of the `RANGE`."""
    terms, quantities = np.zeros((*alpha.shape, _ALL_TERMS)), np.empty((*alpha.shape, len(RANGE)))
    quantities[:] = _LEAST  # the first element has no junction before it
    sizes = (
        blades.width / blades.inner_radius,
        float(blades.poisson_ratio),
        thickness / blades.inner_radius + 0 * alpha,
    )
    _describe(*sizes, np.ascontiguousarray(alpha), np.ascontiguousarray(gamma), terms, quantities)
    return terms, quantities


@step
def _side_blade(width: float, poisson_ratio: float, alpha: float) -> tuple[float, float]:
    """The inner length of blades AB and BC, and their angle phi to blade AC."""
    cos, sin = math.cos(alpha / 2), math.sin(alpha / 2)
    height = _ridge_height(1.0, width, poisson_ratio, cos, sin)
    return math.hypot(sin, height), math.atan2(height, sin * cos)


@step
def _add(row: Array, start: int, size: float, factors: tuple[float, ...]) -> int:
    for index in range(len(factors)):
        row[start + index] += size * factors[index]
    return start + len(factors)


@kernel
def _describe(
    width: float,
    poisson_ratio: float,
    thickness: Array,
    alpha: Array,
    gamma: Array,
    terms: Array,
    quantities: Array,
) -> None:
    """Lengths are in inner radii. `span`, `wide` and `nu` are near zero for the usual proportions."""
    wide, nu = math.log(width / 0.37), 10 * (poisson_ratio - 0.38)
    for design in range(len(alpha)):
        t, a, before = thickness[design], alpha[design], (0.0, 0.0)
        for k in range(len(a)):
            row, found, side = (
                terms[design, k],
                quantities[design, k],
                _side_blade(width, poisson_ratio, a[k]),
            )
            span, by_arc, by_width = math.log(a[k] / 0.5), t[k] / a[k], t[k] / width
            at = _add(row, 0, by_arc, (1.0, span, wide, nu, span**2, span * wide, wide**2, by_arc))
            _add(row, at, by_width, (1.0, span, wide, nu, by_width))
            found[0], found[1], found[2], found[3], found[4] = (
                width,
                poisson_ratio,
                by_width,
                math.degrees(a[k]),
                by_arc,
            )
            if k:
                turn, mean = gamma[design, k - 1], (t[k - 1] + t[k]) / 2
                fold = math.pi - before[1] - side[1] - turn
                facing, level = mean / math.tan(fold / 2), mean / math.tan((math.pi + turn) / 2)
                found[5], found[6], found[8] = math.degrees(turn), math.degrees(fold), t[k] / t[k - 1]
                found[7] = facing / (2 * min(before[0], side[0]))
                for here, there, length, other in (
                    (k, k - 1, side[0], before[0]),
                    (k - 1, k, before[0], side[0]),
                ):
                    row, span, ratio = (
                        terms[design, here],
                        math.log(a[here] / 0.5),
                        math.log(t[there] / t[here]),
                    )
                    # Blades fuse only as far as the other one reaches.
                    fused, base, arc = (
                        math.tanh(facing / (2 * other)) * 2 * other / length,
                        level / a[here],
                        mean / a[here],
                    )
                    at = _add(
                        row,
                        _OWN_TERMS,
                        fused,
                        (1.0, span, wide, nu, ratio, span**2, arc, math.log(a[there] / 0.5)),
                    )
                    at = _add(row, at, fused**2, (1.0, span, wide, fused))
                    at = _add(row, at, base, (1.0, span, base))
                    at = _add(row, at, arc, (1.0, span, wide, ratio, arc))
                    _add(row, at, mean / length, (1.0, ratio))
            before = side
