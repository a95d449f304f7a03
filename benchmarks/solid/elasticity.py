"""What the two solid models share: isotropic stiffness, rigid motions and a sparse solver."""

from functools import cache

import numpy as np
from scipy import sparse


def stiffness(first, second, weights, elements, poisson_ratio):
    """The matrix between two sets of gradients, given as [element, point, node, xyz], for a modulus of 1."""
    shear = 0.5 / (1 + poisson_ratio)
    lame = 2 * shear * poisson_ratio / (1 - 2 * poisson_ratio)
    count, nodes = first.shape[0], first.shape[2]
    left = (first * weights[..., None, None]).reshape(count, -1, 3 * nodes).transpose(0, 2, 1)
    products = (left @ second.reshape(count, -1, 3 * nodes)).reshape(count, nodes, 3, nodes, 3)
    blocks = lame * products + shear * products.transpose(0, 1, 4, 3, 2)
    blocks += shear * np.einsum("eakbk->eab", products)[:, :, None, :, None] * np.eye(3)[:, None]
    places = (3 * elements[..., None] + np.arange(3)).reshape(count, -1).astype(np.int32)
    rows, columns = np.repeat(places, 3 * nodes, axis=1), np.tile(places, 3 * nodes)
    return sparse.csr_array(
        (blocks.ravel(), (rows.ravel(), columns.ravel())), shape=(3 * elements.max() + 3,) * 2
    )


def rigid_motions(points):
    """Three translations and three rotations about the origin, as displacements [point, xyz, motion]."""
    turns = np.cross(np.eye(3)[None], points[:, None]).transpose(0, 2, 1)
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=2)


def solve(matrix, forces):
    """For a positive definite matrix."""
    solver, upper = _solver(), sparse.csr_matrix(sparse.triu(matrix))
    try:
        return solver.solve(upper, np.asfortranarray(forces))
    finally:
        solver.free_memory(everything=True)


@cache
def _solver():
    from pypardiso import PyPardisoSolver

    return PyPardisoSolver(mtype=2, size_limit_storage=0)
