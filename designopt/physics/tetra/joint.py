"""A joint under a set of loads, as Python sees it."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from designopt.physics.lanes import WIDTH, Array
from designopt.physics.tetra import compliance, elements
from designopt.physics.tetra.batch import evaluate_designs
from designopt.physics.tetra.chain import CORNERS
from designopt.physics.tetra.geometry import Blades, centroid_radius
from designopt.physics.tetra.plate import layout
from designopt.physics.tetra.plate.chain import ROW
from designopt.physics.tetra.plate.fit import PlateFit, plate_fit

_NO_FIT = np.empty((0, 0, 0))


class Response(NamedTuple):
    """One value a design, in m, rad, kg and Pa. All are NaN for a design that the model cannot describe."""

    deviation: Array
    clearance: Array
    rest_clearance: Array
    fold_angle: Array
    element_rotation: Array
    mass: Array
    stress: Array


class Shape(NamedTuple):
    """One design in full, in SI units. Points are in the joint frame."""

    tips: Array  # P_EE as [pose, xyz]
    corners: Array  # [pose, element, edge a/b/c, inner/outer end, xyz]
    rest_corners: Array  # The same without load, and without the pose axis.
    compliance: Array  # [element, 6, 6], at M_c in the edge-c frame
    phi: Array  # [element]


class _Tables(NamedTuple):
    """The kernel's working space, in the order of its arguments."""

    properties: Array
    compliance: Array
    scratch: Array
    moments: Array
    tips: Array
    corners: Array
    walls: Array
    bounds: Array
    section: Array
    plates: Array


class Joint:
    """`tetrahedra` elements in series, with one load and one goal direction for the rod in each pose.

    `loads` and `directions` have one row a pose; see `pendulum_loads` and `directions`. With no
    `weight_passes` the blades weigh nothing. Clearances are capped at the joint's outer diameter, which
    is also what they read with fewer than three tetrahedra, or with `clearance=False`. The blades are
    beams, or `plates`.
    """

    def __init__(
        self,
        blades: Blades,
        tetrahedra: int,
        loads: Array,
        directions: Array,
        *,
        gravity: float,
        weight_passes: int,
        quadrature_points: int = 4,
        clearance: bool = True,
        plates: bool = False,
    ) -> None:
        if tetrahedra < 1 or weight_passes < 0:
            raise ValueError("A joint needs at least one tetrahedron, and weight_passes of 0 or more.")
        if not len(loads) or not loads.shape == directions.shape == (len(loads), 3):
            raise ValueError(
                f"Loads {loads.shape} and directions {directions.shape} must both be (poses, 3)."
            )
        self.tetrahedra, self.blades, self._has_plates = tetrahedra, blades, plates
        self.radius = centroid_radius(blades.inner_radius, blades.width)
        self.goals = self.radius * directions
        # s_avg of Eq. 65: the mean distance (m) from the undeformed tip to the goals.
        self.travel = float(np.linalg.norm(self.goals - [0, 0, self.radius], axis=1).mean())

        nodes, weights = np.polynomial.legendre.leggauss(quadrature_points)
        pairs = np.column_stack(np.triu_indices(tetrahedra if clearance else 0, 2))
        self._pairs, self._blocks = len(pairs), len(loads) // WIDTH + 1
        self._setup: tuple[Any, ...] = (
            np.array([*blades, self.radius], dtype=np.float64),
            np.column_stack([(nodes + 1) / 2, weights / 2])[: 0 if plates else None],
            np.column_stack([(nodes + 1) / 2, weights / np.where(np.abs(nodes) < 1e-9, 4, 2)])[nodes < 1e-9],
            self._in_blocks(np.column_stack([loads, np.full(len(loads), gravity if weight_passes else 0.0)])),
            self._in_blocks(self.goals),
            np.ascontiguousarray(CORNERS * pairs, dtype=np.int64),
            len(loads),
            max(weight_passes, 1),
        )
        self._tables: dict[int, _Tables] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_tables": {}}

    def evaluate(self, thickness: ArrayLike, alpha: ArrayLike, gamma: ArrayLike) -> Response:
        """For m designs: thickness t_min (m,) or (m, n) in m; alpha (m, n) and gamma (m, n - 1) in rad."""
        thickness, alpha, gamma = (np.ascontiguousarray(x, np.float64) for x in (thickness, alpha, gamma))
        m, n = len(thickness), self.tetrahedra
        if thickness.shape[1:] not in ((), (n,)) or (alpha.shape, gamma.shape) != ((m, n), (m, n - 1)):
            raise ValueError(
                f"For m designs of {n} tetrahedra, thickness, alpha and gamma must be (m,) or (m, {n}), "
                f"(m, {n}) and (m, {n - 1}), not {thickness.shape}, {alpha.shape} and {gamma.shape}."
            )
        fit = _NO_FIT
        if self._has_plates and m:
            self._fit.cover(thickness / self.blades.inner_radius)
            fit = self._fit.table.reshape(*self._fit.table.shape[:2], -1)
        results = np.empty((len(Response._fields), m))
        arguments: tuple[Any, ...] = (*self._setup, fit, *self._own_tables(), results)
        evaluate_designs(
            thickness if thickness.ndim > 1 else thickness.reshape(m, 1), alpha, gamma, *arguments
        )
        return Response(*results)

    def objection(self, thickness: ArrayLike, alpha: ArrayLike) -> str:
        """Why the model cannot describe a design that gave NaN."""
        if self._has_plates:
            for own, angle in zip(*np.broadcast_arrays(thickness, alpha), strict=True):
                if reason := self._fit.objection(own / self.blades.inner_radius, angle):
                    return reason
        return "the blades are beyond the model: too thick for their width, or without thickness or span"

    @property
    def _fit(self) -> PlateFit:
        # Rounded, so that joints which differ in size alone share a fit.
        return plate_fit(round(self.blades.width / self.blades.inner_radius, 12), self.blades.poisson_ratio)

    def shape(self, thickness: ArrayLike, alpha: ArrayLike, gamma: ArrayLike) -> Shape:
        """Where one design's tip and blades are in every pose."""
        self.evaluate(*(np.asarray(part)[None] for part in (thickness, alpha, gamma)))
        tables, n, poses = self._own_tables(), self.tetrahedra, len(self.goals)
        corners = _from_blocks(tables.corners).reshape(-1, n, 3, 2, 3)
        return Shape(
            tips=_from_blocks(tables.tips)[:poses],
            corners=corners[:poses],
            rest_corners=corners[poses],
            compliance=self._plate_compliance()
            if self._has_plates
            else _from_blocks(tables.compliance)[:n, :6],
            phi=_from_blocks(tables.properties)[:n, elements.PHI],
        )

    def _plate_compliance(self) -> Array:
        rows, length = self._own_tables().plates, self.blades.inner_radius
        carry = np.diag([length] * 3 + [1.0] * 3)  # a load at M_c as one at the apex, in the plates' units
        carry[3, 2], carry[5, 0] = self.radius, -self.radius
        stiffness = self.blades.youngs_modulus * rows[:, layout.COEFFICIENTS, None, None] ** 3
        return carry.T @ rows[:, :36].reshape(-1, 6, 6) @ carry / stiffness

    def _in_blocks(self, rows: Array) -> Array:
        """[pose, k] as [block, k, lane]. The spare lanes, of which there is at least one, are unloaded."""
        padded = np.zeros((self._blocks * WIDTH, rows.shape[1]))
        padded[: len(rows)] = rows
        return np.ascontiguousarray(padded.reshape(self._blocks, WIDTH, -1).transpose(0, 2, 1))

    def _own_tables(self) -> _Tables:
        """Kept between calls, and one set a thread because the kernel releases the GIL."""
        thread = threading.get_ident()
        if thread not in self._tables:
            n, blocks, groups = self.tetrahedra, self._blocks, math.ceil(self.tetrahedra / WIDTH)
            self._tables[thread] = _Tables(
                properties=_table(groups, elements.PROPERTIES),
                compliance=_table(groups, compliance.ROWS, 6),
                scratch=_table(compliance.SCRATCH_ROWS, 3),
                moments=_table(2, n, 3),
                tips=_table(blocks, 3),
                corners=_table(blocks, n * CORNERS, 3),
                walls=_table(blocks, n * CORNERS, 3),
                bounds=_table(blocks, self._pairs),
                section=_rows((layout.ALPHA_TERMS + 1) * self._has_plates, layout.COEFFICIENTS),
                plates=_rows(n * self._has_plates, ROW),
            )
        return self._tables[thread]


def _table(*shape: int) -> Array:
    """NaN, which equals no design, with each row of lanes on a cache line of its own."""
    size = math.prod(shape) * WIDTH
    memory = np.full(size + WIDTH, np.nan)
    start = -(memory.ctypes.data // memory.itemsize) % WIDTH
    return memory[start : start + size].reshape(*shape, WIDTH)


def _rows(count: int, length: int) -> Array:
    return _table(count, length // WIDTH).reshape(count, length)


def _from_blocks(table: Array) -> Array:
    """A copy of [block, ..., lane] as [block * WIDTH + lane, ...]."""
    return np.moveaxis(table, -1, 1).copy().reshape(-1, *table.shape[1:-1])
