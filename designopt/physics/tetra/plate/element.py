"""One tetrahedron as three shells, with edge a fixed and edge c rigid, in the units of `layout`.

Its motion is expanded in powers of the load. Each power costs one more solution with the same stiffness
matrix (the asymptotic numerical method of Damil and Potier-Ferry, 1990).
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from designopt.physics.lanes import Array
from designopt.physics.shell import Shell, interpolation
from designopt.physics.tetra.edges import edge_directions
from designopt.physics.tetra.plate.layout import ACROSS, ALONG, PAIRS, TRIPLES

DEGREES = (10, 6)
_FIXED, _APEX, _AXES = 4, 4, slice(5, 8)


class PlateElement:
    """The shell model of one tetrahedron of given proportions."""

    def __init__(
        self,
        width: float,
        poisson_ratio: float,
        thickness: float,
        alpha: float,
        degrees: tuple[int, int] = DEGREES,
    ) -> None:
        self._thickness, self._degrees = thickness, degrees
        self._shell = shell = Shell(1, 1 + width, poisson_ratio, degrees)
        fixed, moving = shell.body(), shell.body()
        directions = edge_directions(1, width, poisson_ratio, alpha)
        a, b, c = map(shell.edge, directions, (fixed, None, moving))
        self._blades = [shell.blade(*edges, thickness) for edges in ((a, b), (b, c), (a, c))]
        self._energy = energy = shell.energy()
        self._free = np.tile(np.arange(len(energy.rest)) >= _FIXED, 3)
        self._slopes = energy.slopes(energy.rest)[:, self._free]
        self._factor = cho_factor((self._slopes.T @ (energy.weights @ self._slopes)).toarray())

    def coefficients(self) -> Array:
        unit = np.eye(6)
        pairs, triples = (np.array([unit[list(term)].sum(axis=0) for term in x]) for x in (PAIRS, TRIPLES))
        # A power of the load is a homogeneous polynomial, so as many loads as it has terms fix it.
        _, squares, cubes = self.series(np.vstack([pairs, triples]))
        return np.concatenate(
            [
                self.series(unit)[0],
                self._sag(),
                np.linalg.solve(pairs[:, PAIRS].prod(axis=2), squares[: len(pairs)]),
                np.linalg.solve(triples[:, TRIPLES].prod(axis=2), cubes[len(pairs) :]),
                self.stresses(np.array(ALONG), np.array(ACROSS))[:, :, :, [3, 4, 5, 0]],
            ],
            axis=None,
        )

    def series(self, loads: Array) -> Array:
        """The motion's parts that are linear, square and cubic in each load, as [power, load, motion]."""
        energy, (force, moment) = self._energy, np.split(loads.T * self._thickness**3, 2)
        shapes = [np.broadcast_to(energy.rest[..., None], (*energy.rest.shape, len(loads)))]
        left, right, stress = (
            [_times(energy.left, shapes[0])],
            [_times(energy.right, shapes[0])],
            [np.empty(0)],
        )
        for power in (1, 2, 3):
            lower = range(1, power)
            # What the lower powers alone strain, and how their stresses turn with the shell.
            known = energy.weights @ sum(
                ((left[k] * right[power - k]).sum(axis=1) for k in lower), np.zeros_like(left[0][:, 0])
            )
            pulls = [(known, 0), *((stress[k], power - k) for k in lower)]
            forces = self._external(force, moment, shapes)
            forces -= _times(energy.left.T, sum(pull[:, None] * right[k] for pull, k in pulls))
            forces -= _times(energy.right.T, sum(pull[:, None] * left[k] for pull, k in pulls))
            shapes.append(self._solve(forces))
            left.append(_times(energy.left, shapes[-1]))
            right.append(_times(energy.right, shapes[-1]))
            stress.append(known + energy.weights @ (left[0] * right[-1] + left[-1] * right[0]).sum(axis=1))
        motions = np.array([_motion(shape) for shape in shapes[1:]])
        first = motions[0, :, 3:]
        motions[2, :, 3:] += first * (first**2).sum(axis=1, keepdims=True) / 6  # from the sine to the angle
        return motions

    def stresses(self, along: Array, across: Array) -> Array:
        """Linear stress as [blade, along, across, membrane then bending xx yy xy, load]."""
        force, moment = np.split(np.eye(6) * self._thickness**2, 2)
        forces = self._external(force, moment, [self._energy.rest[..., None].repeat(6, axis=2)])
        products = self._slopes @ self._solve(forces).transpose(1, 0, 2).reshape(-1, 6)[self._free]
        at_nodes = np.array([np.concatenate(self._shell.stresses(blade, products)) for blade in self._blades])
        rows, columns = map(interpolation, self._degrees, (along, across))
        return np.einsum("ai,cj,bsijl->bacsl", rows, columns, at_nodes, optimize=True)

    def _sag(self) -> Array:
        volumes = self._energy.expansion.T @ self._shell.volumes(self._blades)
        return _motion(self._solve(volumes[:, None, None] * np.eye(3) * self._thickness**2))

    def _external(self, force: Array, moment: Array, shapes: list[Array]) -> Array:
        """The next power of the forces on edge c. The load's line of action stays where it is."""
        forces = np.zeros(shapes[0].shape)
        couples = [moment, *(np.cross(force, shape[_APEX], axis=0) for shape in shapes[1:])]
        forces[_APEX] = force * (len(shapes) == 1)
        for couple, shape in zip(couples, reversed(shapes), strict=True):
            forces[_AXES] += np.cross(couple[None], shape[_AXES], axis=1) / 2
        return forces

    def _solve(self, forces: Array) -> Array:
        flat = forces.transpose(1, 0, 2).reshape(len(self._free), -1)
        moved = np.zeros(flat.shape)
        moved[self._free] = cho_solve(self._factor, flat[self._free], check_finite=False)
        return moved.reshape(3, len(forces), -1).transpose(1, 0, 2)


def _times(matrix: Any, vectors: Any) -> Array:
    return (matrix @ vectors.reshape(len(vectors), -1)).reshape(-1, *vectors.shape[1:])


def _motion(shape: Array) -> Array:
    """The apex's translation, and the axis of rotation times the sine of its angle, as [load, motion]."""
    sine = np.cross(np.eye(3)[..., None], shape[_AXES], axis=1).sum(axis=0) / 2
    return np.vstack([shape[_APEX], sine]).T
