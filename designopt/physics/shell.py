"""Flat blades as Reissner-Mindlin shells that may turn and bend far, one spectral element each.

The unknowns are vectors: a position and a director at each node, and an origin and three axes for each rigid
body. Every strain and every constraint is a sum of dot products of these vectors or their slopes (Simo and
Fox, 1989, with a director that may stretch). So the energy is an exact quartic, whatever the rotation.
Young's modulus is 1, and any unit of length will do.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
Rows = NDArray[np.int64]

#: How much stiffer than the blades the constraints are.
_PENALTY = 1e3
# A blade's products, among the slopes of the position (0, 1), the director (2) and its slopes (3, 4).
_PRODUCTS = ((0, 0), (1, 1), (0, 1), (0, 3), (1, 4), (0, 4), (1, 3), (0, 2), (1, 2), (2, 2))
_STRETCH = np.array([[0.5, 0, 0], [0, 0.5, 0], [0, 0, 1]]) @ np.eye(10)[:3]
_CURVATURE = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]]) @ np.eye(10)[3:7]


def lobatto(degree: int) -> tuple[Array, Array, Array]:
    """Gauss-Lobatto nodes and weights on [0, 1], and the matrix that differentiates values at the nodes."""
    polynomial = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1.0], polynomial.deriv().roots(), [1.0]])
    slopes = legendre.legval(nodes, legendre.legder(np.eye(degree + 1))).T
    matrix = 2 * slopes @ np.linalg.inv(legendre.legvander(nodes, degree))
    return (nodes + 1) / 2, 1 / (degree * (degree + 1) * polynomial(nodes) ** 2), matrix


def interpolation(degree: int, places: Array) -> Array:
    """From values at the nodes to values at `places` in [0, 1]."""
    nodes = lobatto(degree)[0]
    return legendre.legvander(2 * places - 1, degree) @ np.linalg.inv(
        legendre.legvander(2 * nodes - 1, degree)
    )


@dataclass
class Edge:
    """A straight line of nodes through the origin, where blades meet each other or a rigid body."""

    direction: Array
    nodes: Rows
    body: Rows | None
    directors: list[Rows]


@dataclass
class Blade:
    """Node [i, j] is the i-th along the blade and the j-th outward."""

    nodes: Rows
    thickness: Array
    volumes: Array
    products: slice


@dataclass(frozen=True)
class Energy:
    """Half of p @ weights @ p, where p is the change in the dot products of `left @ X` and `right @ X`."""

    rest: Array  # X without load, as [vector, xyz]
    left: sparse.csr_array
    right: sparse.csr_array
    weights: sparse.csr_array
    #: From X to all vectors of the shell, of which some are tied to bodies.
    expansion: sparse.csr_array

    def slopes(self, vectors: Array) -> sparse.csr_array:
        """The products' derivatives at X, with the columns ordered as X.T.ravel()."""
        left, right = self.left @ vectors, self.right @ vectors
        return sparse.hstack(
            [self.left * right[:, [k]] + self.right * left[:, [k]] for k in range(3)]
        ).tocsr()


class Shell:
    """Blades between radial edges, from a nominal radius of `inner` to `outer`."""

    def __init__(self, inner: float, outer: float, poisson_ratio: float, degrees: tuple[int, int]) -> None:
        self._along, self._across = (lobatto(degree) for degree in degrees)
        self._inner, self._width = inner, outer - inner
        self._radii = inner + self._width * self._across[0]
        nu = poisson_ratio
        self._law = np.array([[1, nu, 0], [nu, 1, 0], [0, 0, (1 - nu) / 2]]) / (1 - nu * nu)
        self._shear = 5 / 6 / (2 + 2 * nu)
        self._rest: list[Array] = []
        self._ties: dict[int, tuple[Rows, Array]] = {}
        self._sides: tuple[list[tuple[Rows, Array]], ...] = ([], [])
        self._weights: list[sparse.sparray] = []

    def body(self) -> Rows:
        """A rigid body: its origin and axes. Make bodies first, so that these keep their rows in X."""
        rows = self._new(np.vstack([np.zeros(3), np.eye(3)]))
        first, second = (rows[1:][index] for index in np.triu_indices(3))
        self._hold((first, np.eye(6)), (second, np.eye(6)), np.full(6, _PENALTY * self._width**3))
        return rows

    def edge(self, direction: Array, body: Rows | None = None) -> Edge:
        nodes = self._new(np.outer(self._radii, direction))
        self._tie(nodes, body, is_point=True)
        return Edge(direction, nodes, body, [])

    def blade(self, start: Edge, end: Edge, thickness: float) -> Blade:
        """`thickness` is that at the inner radius; it grows in proportion to the radius."""
        (places, weights, derivative), (_, across_weights, across_derivative) = self._along, self._across
        chord, normal = end.direction - start.direction, np.cross(start.direction, end.direction)
        axis, normal = chord / np.linalg.norm(chord), normal / np.linalg.norm(normal)
        rays = start.direction + np.outer(places, chord)
        inside = self._new((rays[1:-1, None] * self._radii[:, None]).reshape(-1, 3))
        nodes = np.concatenate([start.nodes, inside, end.nodes])
        directors = self._new(np.tile(normal, (len(nodes), 1)))
        for edge, rows in ((start, directors[: len(self._radii)]), (end, directors[-len(self._radii) :])):
            self._tie(rows, edge.body, is_point=False)
            self._join(edge, rows, thickness)

        # x runs along the blade, and y outward. A point is at radius * (ray . axis, height).
        radii, height = np.tile(self._radii, len(places)), rays[0] @ np.cross(axis, normal)
        length, lean = radii * np.linalg.norm(chord), np.repeat(rays @ axis, len(self._radii))
        by_x = np.kron(derivative, np.eye(len(self._radii))) / length[:, None]
        by_y = (np.kron(np.eye(len(places)), across_derivative) / self._width - lean[:, None] * by_x) / height
        same = np.eye(len(nodes))
        fields = (nodes, by_x), (nodes, by_y), (directors, same), (directors, by_x), (directors, by_y)
        first = sum(weight.shape[0] for weight in self._weights)
        for side, pairs in zip(self._sides, zip(*_PRODUCTS, strict=True), strict=True):
            side += [fields[field] for field in pairs]
        thick = thickness * radii / self._inner
        volumes = np.outer(weights, across_weights).ravel() * length * abs(height) * self._width * thick
        through = np.diag([0] * 7 + [self._shear, self._shear, 0.25])
        self._weights.append(
            sparse.kron(_STRETCH.T @ self._law @ _STRETCH + through, sparse.diags_array(volumes))
            + sparse.kron(_CURVATURE.T @ self._law @ _CURVATURE, sparse.diags_array(volumes * thick**2 / 12))
        )
        shape = len(places), len(self._radii)
        return Blade(
            nodes.reshape(shape),
            thick.reshape(shape),
            volumes.reshape(shape),
            slice(first, first + 10 * len(nodes)),
        )

    def stresses(self, blade: Blade, products: Array) -> Array:
        """As [membrane or bending, xx yy xy, i, j, case], from the change in products as [product, case]."""
        own = products[blade.products].reshape(10, *blade.nodes.shape, -1)
        membrane, bending = (np.tensordot(self._law @ strain, own, 1) for strain in (_STRETCH, _CURVATURE))
        return np.array([membrane, bending * blade.thickness[..., None] / 2])

    def volumes(self, blades: list[Blade]) -> Array:
        """The volume that each of the shell's vectors stands for."""
        nodes, volumes = (
            np.concatenate(x, axis=None) for x in zip(*((b.nodes, b.volumes) for b in blades), strict=True)
        )
        return np.bincount(nodes, volumes, len(self._rest)).astype(float)

    def energy(self) -> Energy:
        count = len(self._rest)
        free = np.setdiff1d(np.arange(count), list(self._ties))
        expansion = sparse.eye_array(count, format="lil")
        for row, (body, shares) in self._ties.items():
            expansion[row, body] = shares
        expansion = expansion.tocsr()[:, free]

        def operator(rows: Rows, matrix: Array) -> sparse.coo_array:
            i, j = np.nonzero(matrix)
            return sparse.coo_array((matrix[i, j], (i, rows[j])), shape=(len(matrix), count))

        left, right = (
            sparse.vstack([operator(*x) for x in side]).tocsr() @ expansion for side in self._sides
        )
        return Energy(
            np.array(self._rest)[free], left, right, sparse.block_diag(self._weights, "csr"), expansion
        )

    def _new(self, vectors: Array) -> Rows:
        self._rest += list(vectors)
        return np.arange(len(self._rest) - len(vectors), len(self._rest))

    def _tie(self, rows: Rows, body: Rows | None, *, is_point: bool) -> None:
        if body is not None:
            self._ties |= {row: (body, np.array([is_point, *self._rest[row]])) for row in rows.tolist()}

    def _join(self, edge: Edge, directors: Rows, thickness: float) -> None:
        """Along a fold, directors stay square to it, and keep their angle to those of the other blades."""
        if edge.body is None:
            same, stiffness = np.eye(len(directors)), _PENALTY * thickness**2 * self._width * self._across[1]
            self._hold((edge.nodes, self._across[2] / self._width), (directors, same), stiffness)
            for other in edge.directors:
                self._hold((other, same), (directors, same), stiffness)
            edge.directors.append(directors)

    def _hold(self, left: tuple[Rows, Array], right: tuple[Rows, Array], stiffness: Array) -> None:
        self._sides[0].append(left)
        self._sides[1].append(right)
        self._weights.append(sparse.diags_array(stiffness))
