"""The whole joint as one shell, solved by Newton's method: no chain, no series and no fit."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from designopt.physics.shell import Shell
from tests.physics import tetra_twin as twin


class ShellJoint:
    """SI units outside; inside, lengths are in inner radii and the modulus is 1."""

    def __init__(self, blades, thickness, alpha, gamma, degrees=(6, 4)):
        self.blades, length = blades, blades.inner_radius
        thickness = np.broadcast_to(thickness, len(alpha))
        elements = [twin.element(blades, *sizes) for sizes in zip(thickness, alpha, strict=True)]
        rays = twin.deflect(blades, elements, gamma, [0] * 4, 0).corners[:, :, 0] / length
        shell = Shell(1, 1 + blades.width / length, blades.poisson_ratio, degrees)
        ends = {0: shell.body(), len(alpha): shell.body()}
        hinges = [shell.edge(ray, ends.get(k)) for k, ray in enumerate([*rays[:, 0], rays[-1, 2]])]
        plates = []
        for (a, c), ridge, own in zip(pairwise(hinges), rays[:, 1], thickness / length, strict=True):
            b = shell.edge(ridge)
            plates += [shell.blade(a, b, own), shell.blade(b, c, own), shell.blade(a, c, own)]
        self.energy = shell.energy()
        self.weights = self.energy.expansion.T @ shell.volumes(plates) * blades.density * length

    def tip(self, load, gravity):
        """P_EE under the force along z and the moments about x and y, at P_O."""
        energy, length, modulus = self.energy, self.blades.inner_radius, self.blades.youngs_modulus
        force, moment = np.array([0, 0, load[0]]), np.array([load[1], load[2], 0])
        radius, x = twin.centroid_radius(self.blades), energy.rest.copy()
        free = np.tile(np.arange(len(x)) >= 4, 3)
        unloaded = ((energy.left @ x) * (energy.right @ x)).sum(axis=1)
        stress = np.zeros(len(unloaded))
        for share in [0.3, 0.6] + [1] * 60:
            slopes = energy.slopes(x)
            couple = moment - np.cross(length * x[4], force)
            outer = np.outer(self.weights, [0, 0, -gravity]) / modulus
            outer[4] += force / (modulus * length**2)
            outer[5:8] += np.cross(couple, x[5:8]) / (2 * modulus * length**3)
            strained = energy.weights @ (((energy.left @ x) * (energy.right @ x)).sum(axis=1) - unloaded)
            # Stresses from the linear step, not from the strains, spare Newton the penalties' stiffness.
            turning = energy.left.T @ sparse.diags_array(stress) @ energy.right
            stiffness = slopes.T @ energy.weights @ slopes + sparse.block_diag([turning + turning.T] * 3)
            step = np.zeros(x.size)
            matrix = stiffness.tocsr()[free][:, free].tocsc()
            solver = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            step[free] = solver.solve((share * outer.T.ravel() - slopes.T @ strained)[free])
            stress, x = strained + energy.weights @ (slopes @ step), x + step.reshape(3, -1).T
            if share == 1 and np.abs(step).max() < 1e-4:
                return length * x[4] + radius * x[7]
        raise AssertionError("Newton's method did not converge")
