"""Mass and inertia of bodies of revolution, in SI units. Every argument may be an array of designs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# A float, or an array of them with one value a design.
Values = Any


@dataclass(frozen=True)
class Body:
    """An axisymmetric rigid body. Its inertias are about its own centre of mass, in kg·m²."""

    mass: Values
    transverse: Values
    axial: Values
    #: Where the centre of mass lies along the axis, in m.
    centre: Values = 0.0

    def moved(self, distance: Values) -> "Body":
        """The same body, further along its axis."""
        return Body(self.mass, self.transverse, self.axial, self.centre + distance)

    def transverse_about(self, point: Values) -> Values:
        """The transverse inertia about a point on the axis, by the parallel-axis theorem."""
        return self.transverse + self.mass * (self.centre - point) ** 2

    def __add__(self, other: "Body") -> "Body":
        """Two bodies on one axis, joined."""
        mass = self.mass + other.mass
        centre = (self.mass * self.centre + other.mass * other.centre) / mass
        transverse = self.transverse_about(centre) + other.transverse_about(centre)
        return Body(mass, transverse, self.axial + other.axial, centre)


def ring(density: Values, inner_radius: Values, outer_radius: Values, length: Values) -> Body:
    """A hollow cylinder, centred on the origin."""
    mass = density * np.pi * (outer_radius**2 - inner_radius**2) * length
    squares = outer_radius**2 + inner_radius**2
    return Body(mass, mass * (squares / 4 + length**2 / 12), mass * squares / 2)


def cylinder(density: Values, radius: Values, length: Values) -> Body:
    """A solid cylinder, centred on the origin."""
    return ring(density, 0.0, radius, length)


def sphere(density: Values, radius: Values) -> Body:
    """A solid sphere, centred on the origin."""
    mass = density * 4 / 3 * np.pi * radius**3
    inertia = 2 / 5 * mass * radius**2
    return Body(mass, inertia, inertia)
