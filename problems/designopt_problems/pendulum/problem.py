"""The balancer as a design problem: names, units and limits around `designopt.physics.tetra`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from designopt import AtLeast, AtMost, InputError, Minimize, Parameter, Problem, Real

if TYPE_CHECKING:
    from designopt.physics.tetra import Joint, Shape

# The declared units, in SI.
UM, MM, GRAM, MPA, DEGREE = 1e-6, 1e-3, 1e-3, 1e6, math.pi / 180


class PendulumBalancer(Problem):
    """A compliant spherical joint of tetrahedra that holds a pendulum still in every pose.

    The defaults are those of Barendse and Radaelli (2024), Tables I and II, on a finer grid of poses.
    """

    tetrahedra: int = Parameter(10, doc="Elements in series", min=1, max=64)
    weight_passes: int = Parameter(
        4, doc="Passes for the blades' own weight; 0 leaves it out", min=0, max=100
    )
    max_polar: float = Parameter(30, "deg", doc="Largest tilt of the rod", above=0, max=180)
    azimuth_range: tuple[float, float] = Parameter((-90, 270), "deg", doc="Directions of tilt, from and to")
    ring_points: tuple[int, ...] = Parameter(
        (1, 6, 12, 18, 24, 30, 36), doc="Poses on each ring, from upright to max_polar"
    )
    inner_radius: float = Parameter(67, "mm", doc="From the centre of rotation to the blades", above=0)
    blade_width: float = Parameter(25, "mm", doc="Radial width of the blades", above=0)
    density: float = Parameter(1010, "kg/m^3", doc="Of the blades", above=0)
    youngs_modulus: float = Parameter(1700, "MPa", doc="Of the blades", above=0)
    poisson_ratio: float = Parameter(0.38, doc="Of the blades", above=-1, max=0.5)
    shear_coefficient_y: float = Parameter(5 / 6, doc="For shear across a blade's width", above=0)
    shear_coefficient_z: float = Parameter(5 / 6, doc="For shear through a blade's thickness", above=0)
    torsion_factor: float = Parameter(1, doc="Multiplies the beams' torsional constant", above=0)
    weight_mass: float = Parameter(100, "g", doc="The weight on the rod", min=0)
    rod_mass: float = Parameter(23.5, "g", doc="The rod alone", min=0)
    weight_distance: float = Parameter(250, "mm", doc="From the centre of rotation to the weight", min=0)
    rod_length: float = Parameter(320, "mm", doc="From the centre of rotation to the rod's end", min=0)
    gravity: float = Parameter(9.81, "m/s^2", doc="Acceleration of free fall", min=0)
    quadrature_points: int = Parameter(4, doc="Gauss points along each blade", min=2, max=64)

    objectives = {"deviation": Minimize("mm")}
    constraints = {
        "clearance": AtLeast(2, "mm"),
        "fold_angle": AtLeast(5, "deg"),
        "element_rotation": AtMost(15, "deg"),
    }
    units = {"resemblance": "%", "rest_clearance": "mm", "mass": "g", "goals": "mm", "tips": "mm"}

    @property
    def variables(self) -> dict[str, Real]:
        variables = {"thickness": Real(1000, 1800, "um"), "alpha": Real(5, 60, "deg", size=self.tetrahedra)}
        if self.tetrahedra > 1:
            variables["gamma"] = Real(-90, 35, "deg", size=self.tetrahedra - 1)
        return variables

    def check(self) -> None:
        if len(self.ring_points) < 2 or min(self.ring_points) < 1:
            raise InputError(
                f"parameters.ring_points: {list(self.ring_points)} is no grid of poses. Give two or more "
                "rings, the upright one first, with at least one pose each, such as [1, 4, 6]."
            )
        start, end = self.azimuth_range
        if not 0 <= end - start <= 360 + 1e-9:
            raise InputError(
                f"parameters.azimuth_range: {start:g} to {end:g} deg runs backwards or exceeds a circle. "
                "Give the lower angle first, at most 360 deg apart, such as [-90, 270]."
            )

    def prepare(self) -> None:
        self.joint.evaluate(np.empty(0), np.empty((0, self.tetrahedra)), np.empty((0, self.tetrahedra - 1)))

    @cached_property
    def joint(self) -> Joint:
        """The model under these parameters, in SI units."""
        from designopt.physics import tetra  # Late, because Numba is slow to import.

        blades = tetra.Blades(
            inner_radius=self.inner_radius * MM,
            width=self.blade_width * MM,
            density=self.density,
            youngs_modulus=self.youngs_modulus * MPA,
            poisson_ratio=self.poisson_ratio,
            shear_coefficient_y=self.shear_coefficient_y,
            shear_coefficient_z=self.shear_coefficient_z,
            torsion_factor=self.torsion_factor,
        )
        poses = self.poses()
        mass = (self.weight_mass + self.rod_mass) * GRAM
        mass_moment = (
            (self.weight_mass * self.weight_distance + self.rod_mass * self.rod_length / 2) * GRAM * MM
        )
        return tetra.Joint(
            blades,
            self.tetrahedra,
            tetra.pendulum_loads(*poses, mass * self.gravity, mass_moment * self.gravity),
            tetra.directions(*poses),
            gravity=self.gravity,
            weight_passes=self.weight_passes,
            quadrature_points=self.quadrature_points,
        )

    def poses(self) -> tuple[Any, Any]:
        """The polar angles and azimuths (rad) at which the joint is judged."""
        from designopt.physics.tetra import ring_poses

        start, end = self.azimuth_range
        return ring_poses(self.max_polar * DEGREE, (start * DEGREE, end * DEGREE), self.ring_points)

    def tips(self, design: Mapping[str, Any]) -> Any:
        """P_EE (mm) in each pose."""
        return self._shape(design).tips / MM

    def evaluate_batch(self, designs: Mapping[str, Any]) -> dict[str, Any]:
        response = self.joint.evaluate(*self._in_si(designs))
        return {
            "deviation": response.deviation / MM,
            "clearance": response.clearance / MM,
            "fold_angle": response.fold_angle / DEGREE,
            "element_rotation": response.element_rotation / DEGREE,
            "resemblance": 100.0 - response.deviation * (100.0 / self.joint.travel),  # Eq. 64
            "rest_clearance": response.rest_clearance / MM,
            "mass": response.mass / GRAM,
        }

    def details(self, design: Mapping[str, Any]) -> dict[str, Any]:
        return {"goals": self.joint.goals / MM, "tips": self.tips(design)}

    def figures(self, design: Mapping[str, Any]) -> dict[str, Any]:
        from designopt_problems.pendulum.figures import balancer_figures

        shape = self._shape(design)
        return balancer_figures(shape.rest_corners / MM, self.joint.goals / MM, shape.tips / MM)

    def _shape(self, design: Mapping[str, Any]) -> Shape:
        return self.joint.shape(*self._in_si(design))

    def _in_si(self, design: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """Thickness, alpha and gamma of one design or of a batch."""
        alpha = np.multiply(design["alpha"], DEGREE)
        gamma = np.multiply(design["gamma"], DEGREE) if self.tetrahedra > 1 else alpha[..., :0]
        return np.multiply(design["thickness"], UM), alpha, gamma
