"""What the plate model knows of one tetrahedron, as one row of coefficients.

Lengths are in inner radii, and Young's modulus is 1. The load w is the force, then the moment about the
element's apex, over the thickness cubed, in the edge-c frame as edge a holds it. The motion of edge c is the
translation of the apex, then a rotation vector. It is a sum of terms, each with six coefficients.
"""

from itertools import combinations_with_replacement

from designopt.physics.tetra.geometry import INSET

#: The terms: each of w; the blades' weight per volume along x, y and z, over the thickness squared;
#: each product of two of w; and each product of three moments.
WEIGHT, SQUARE, CUBE, TERMS = 6, 9, 30, 40
PAIRS = tuple(combinations_with_replacement(range(6), 2))
TRIPLES = tuple(combinations_with_replacement(range(3, 6), 3))

#: Where on each blade the stress is found.
ALONG, ACROSS = (INSET, 1 - INSET), (INSET, 0.5, 1 - INSET)
POINTS = 3 * len(ALONG) * len(ACROSS)
#: From here on, each point has four rows of six, which take w to stress over the thickness: bending along
#: the blade, across it and in shear, then membrane stress along it.
STRESS = 6 * TERMS
COEFFICIENTS = STRESS + 24 * POINTS

#: The fit has this many Chebyshev terms in the root of alpha, and in the logarithm of the thickness.
ALPHA_TERMS, THICKNESS_TERMS = 10, 4
LEAST_ALPHA, MOST_ALPHA = 0.05, 1.4  # rad
#: It comes in tiles, each for a range of thickness over width. The third holds the thesis's bounds.
TILES, THINNEST, TILE_RATIO = 4, 0.036 / 2.25**2, 2.25
