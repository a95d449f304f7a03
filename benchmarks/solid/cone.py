"""Solid finite elements for one tetrahedron, or for two and their junction, as the export draws them.

Every face of a blade is a plane through the centre of rotation, so the solid is a cone over its
cross-section. That section is meshed with six-node triangles, and the radius is one spectral element. Lengths
are in inner radii, and the modulus is 1. Both free edges are cut where a fitting would begin, and are rigid
there.
"""

from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import Delaunay, cKDTree
from scipy.spatial.transform import Rotation

from benchmarks.solid.elasticity import rigid_motions, solve, stiffness
from designopt.physics.shell import interpolation, lobatto
from designopt.physics.tetra.edges import edge_directions

RIB = 1.04
# Dunavant's rule of degree four, as area coordinates and weights.
_A, _B = 0.445948490915965, 0.091576213509771
PLACES = np.array([np.roll([x, x, 1 - 2 * x], k) for x in (_A, _B) for k in range(3)])
WEIGHTS = np.repeat([0.223381589678011, 0.109951743655322], 3) / 2


def frames(alpha, gamma):
    """Each element's edge-c frame, in that of the first."""
    second = Rotation.from_euler("YZ", [-gamma, -alpha[-1]]).as_matrix()
    return [np.eye(3), second][: len(alpha)]


def compliance(width, poisson_ratio, thickness, alpha, gamma, fineness=1.0, degree=5):
    """The 6 × 6 compliance at the centre of rotation, in the first element's edge-c frame."""
    edges = [
        edge_directions(1, width, poisson_ratio, x) @ turn.T
        for x, turn in zip(alpha, frames(alpha, gamma), strict=True)
    ]
    blades = [
        (own[i], own[j], t / 2)
        for own, t in zip(edges, thickness, strict=True)
        for i, j in ((0, 1), (1, 2), (0, 2))
    ]
    cuts = [_behind(edges[0][::-1], thickness[0]), _behind(edges[-1], thickness[-1])]
    section = shapely.union_all([x for blade in blades for x in _outlines(*blade)]).difference(
        shapely.union_all(cuts)
    )
    size = min(thickness) / 2
    nodes, elements = _mesh(section.simplify(0.05 * size), size / fineness)
    cap = _on_the_inner_face(nodes, blades)
    radii = 1 + width * lobatto(degree)[0]
    matrix = _stiffness(cap, elements, width, degree, poisson_ratio)
    fixed, moving = (
        np.repeat(shapely.distance(shapely.points(nodes), x) < 0.06 * size, 3 * len(radii)) for x in cuts
    )
    motions = rigid_motions((cap[:, None] * radii[:, None]).reshape(-1, 3))
    motions = (
        motions.reshape(len(cap), len(radii), 3, 6).transpose(0, 2, 1, 3).reshape(-1, 6) * moving[:, None]
    )
    free = np.flatnonzero(~(fixed | moving))
    motions[free] = -solve(matrix[free][:, free], (matrix @ motions)[free])
    return np.linalg.inv(motions.T @ (matrix @ motions))


def _chart(points):
    """The central projection along the y axis, in which every plane through the centre is a line."""
    return points[..., [0, 2]] / points[..., [1]]


def _unit(vector):
    return vector / np.linalg.norm(vector)


def _outlines(start, end, half):
    normal = half * _unit(np.cross(start, end))
    yield shapely.Polygon(_chart(np.array([start + normal, end + normal, end - normal, start - normal])))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
    for edge in (start, end):
        across = np.cross(_unit(edge), normal)
        yield shapely.Polygon(_chart(edge + RIB * (np.cos(angles) * normal + np.sin(angles) * across)))


def _behind(edges, thickness):
    """The place of a fitting behind the last of three edges."""
    edge = edges[2]
    away = -_unit(sum(_unit(x - (x @ edge) * edge) for x in edges[:2]))
    side = np.cross(edge, away)
    corners = [x * away + y * side for x, y in ((0.03, -1), (1, -1), (1, 1), (0.03, 1))]
    return shapely.Polygon(_chart(edge + thickness * np.array(corners)))


def _mesh(section, size):
    """Six-node triangles, which are small at the corners and grow along the blades."""
    rings = [np.array(ring.coords) for ring in (section.exterior, *section.interiors)]
    corners = cKDTree(np.vstack(rings))

    def spacing(points):  # the chart stretches what lies far from its centre
        stretch = np.sqrt(1 + (points**2).sum(axis=1))
        return np.minimum(0.45 * size * stretch + 0.4 * corners.query(points)[0], 2.4 * size * stretch)

    points = []
    for start, end in (pair for ring in rings for pair in pairwise(ring)):
        line = np.linspace(start, end, 400)
        steps = np.append(0, np.cumsum(np.linalg.norm(end - start) / 399 / spacing(line[1:])))
        shares = np.interp(
            np.linspace(0, steps[-1], max(1, round(steps[-1])), endpoint=False), steps, np.linspace(0, 1, 400)
        )
        points += list(start + shares[:, None] * (end - start))
    points = np.array(points)
    for _ in range(4):  # a node goes into each triangle that is large for its place
        triangles = _inside(points, section)
        middles = points[triangles].mean(axis=1)
        room = cKDTree(points).query(middles)[0]
        wanted = middles[
            (room > 0.75 * spacing(middles))
            & (shapely.distance(shapely.points(middles), section.boundary) > 0.5 * spacing(middles))
        ]
        near = {j for _, j in cKDTree(wanted).query_pairs(0.7 * size)}
        points = np.vstack([points, np.delete(wanted, list(near), axis=0)])
    triangles = _inside(points, section)
    assert abs(_areas(points, triangles).sum() / section.area - 1) < 1e-3, (
        "the mesh does not fill the section"
    )
    pairs, numbers = np.unique(
        np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2), axis=0, return_inverse=True
    )
    elements = np.hstack([triangles, len(points) + numbers.reshape(-1, 3)])
    used, elements = np.unique(elements, return_inverse=True)
    return np.vstack([points, points[pairs].mean(axis=1)])[used], elements.reshape(-1, 6)


def _areas(points, triangles):
    return np.abs(np.linalg.det(points[triangles[:, 1:]] - points[triangles[:, :1]])) / 2


def _inside(points, section):
    triangles = Delaunay(points).simplices
    triangles = triangles[shapely.contains_xy(section, *points[triangles].mean(axis=1).T)]
    return triangles[_areas(points, triangles) > 1e-9 * section.area]


def _on_the_inner_face(nodes, blades):
    """Each node in space, on the flat inner face of its blade. Where blades meet, their faces are blended."""
    rays, scales, weights = np.insert(nodes, 1, 1.0, axis=1), [], []
    for start, end, half in blades:
        outward = np.cross(end - start, np.cross(start, end))
        gaps = shapely.distance(shapely.points(nodes), shapely.LineString(_chart(np.array([start, end]))))
        weights.append((gaps + half) ** -8)
        scales.append(np.clip((outward @ start) / (rays @ outward), 0, 2))
    return rays * np.average(scales, axis=0, weights=weights)[:, None]


def _stiffness(cap, elements, width, degree, poisson_ratio):
    """The unknowns are ordered by node, then xyz, then radius."""
    a, b, c = PLACES.T
    shapes = np.array([a * (2 * a - 1), b * (2 * b - 1), c * (2 * c - 1), 4 * a * b, 4 * b * c, 4 * c * a]).T
    zero = 0 * a
    by_b = np.array([1 - 4 * a, 4 * b - 1, zero, 4 * (a - b), 4 * c, -4 * c]).T
    by_c = np.array([1 - 4 * a, zero, 4 * c - 1, -4 * b, 4 * b, 4 * (a - c)]).T
    basis = np.einsum("kqn,enx->eqxk", np.array([by_b, by_c, shapes]), cap[elements])
    dual, volumes = np.linalg.inv(basis), np.abs(np.linalg.det(basis)) * WEIGHTS
    across = np.einsum("kqn,eqkx->eqnx", np.array([by_b, by_c]), dual[:, :, :2])
    outward = np.einsum("qn,eqx->eqnx", shapes, dual[:, :, 2])
    places, weights = np.polynomial.legendre.leggauss(degree + 2)
    values, radius = interpolation(degree, (places + 1) / 2), 1 + width * (places + 1) / 2
    slopes = radius[:, None] * values @ lobatto(degree)[2] / width
    parts = (across, values), (outward, slopes)
    return sum(
        sparse.kron(stiffness(x, y, volumes, elements, poisson_ratio), f.T * (weights * width / 2) @ g, "csr")
        for x, f in parts
        for y, g in parts
    )
