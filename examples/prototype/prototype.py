"""The printed balancer in the poses where R. Barendse (TU Delft, 2024) found it at rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from designopt import Parameter
from designopt.physics.tetra import centroid_radius, directions
from designopt_problems.pendulum import PendulumBalancer


class Prototype(PendulumBalancer):
    """One pose. The measured x and y say how the pendulum loads the joint; the outputs say where it goes."""

    x: float = Parameter(20, "mm", doc="Of the rod's foot")
    y: float = Parameter(0, "mm", doc="Of the rod's foot")
    polar: float = Parameter(0, "deg", doc="The rod's tilt as recorded, for the moment reduction")
    design_distance: float = Parameter(250, "mm", doc="The weight's distance that the joint was made for")

    units = PendulumBalancer.units | {"x": "mm", "y": "mm", "moment_reduction": "%"}

    def poses(self) -> tuple[Any, Any]:
        return self._angles(np.array([self.x]), np.array([self.y]))

    def evaluate(self, design: Mapping[str, Any]) -> dict[str, Any]:
        outputs = self.evaluate_batch({name: np.array([value]) for name, value in design.items()})
        x, y, _ = 1e3 * self.shape(design).tips[0]
        return {"x": x, "y": y} | {name: values[0] for name, values in outputs.items()}

    def agreement(self, measured: Mapping[str, Any], predicted: Mapping[str, Any]) -> dict[str, float]:
        goals = directions(*self._angles(measured["x"], measured["y"]))
        travel = self._radius * np.linalg.norm(goals - [0, 0, 1], axis=1)  # Eq. 65
        within = measured["polar"] <= self.max_polar
        lever = np.sin(np.radians(measured["polar"][within]))
        error = self.weight_mass * lever * (measured["weight_distance"][within] - self.design_distance)
        moment = lever * (self.weight_mass * self.design_distance + self.rod_mass * self.rod_length / 2)
        return {
            "resemblance": 100 * (1 - predicted["deviation"].mean() / travel.mean()),  # Eq. 64
            "moment_reduction": 100 * (1 - np.abs(error).mean() / moment.mean()),  # Eqs. 66 to 69
        }

    @property
    def _radius(self) -> float:
        return centroid_radius(self.inner_radius, self.blade_width)

    def _angles(self, x: Any, y: Any) -> tuple[Any, Any]:
        return np.arcsin(np.hypot(x, y) / self._radius), np.arctan2(y, x)
