"""A compliant spherical joint of tetrahedra in series, in SI units.

Equation numbers are those of R. Barendse and G. Radaelli, "A Fully Compliant Pendulum Balancer with a
Spherical Range of Motion" (TU Delft, 2024). An edge's frame has its y axis along the edge, away from the
centre P_O. The joint frame has z up, along the undeformed rod.
"""

from designopt.physics.tetra.fitting_clearance import Fittings
from designopt.physics.tetra.geometry import Blades, centroid_radius
from designopt.physics.tetra.joint import Holding, Joint, Response, Shape
from designopt.physics.tetra.poses import directions, pendulum_loads, ring_poses

__all__ = [
    "Blades",
    "Fittings",
    "Holding",
    "Joint",
    "Response",
    "Shape",
    "centroid_radius",
    "directions",
    "pendulum_loads",
    "ring_poses",
]
