import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from designopt.physics.rigid_body import cylinder, ring, sphere

sizes = st.floats(0.01, 1)


def integrated(density, inner, outer, heights):
    """Mass, centre, transverse and axial inertia from thin slices at evenly spaced heights."""
    slices = density * np.pi * (outer**2 - inner**2) * (heights[1] - heights[0]) * np.ones_like(heights)
    centre = np.average(heights, weights=slices)
    axial = slices * (outer**2 + inner**2) / 2
    return slices.sum(), centre, (axial / 2 + slices * (heights - centre) ** 2).sum(), axial.sum()


def midpoints(start, end):
    return start + (end - start) * (np.arange(4000) + 0.5) / 4000


def properties(body):
    return body.mass, body.centre, body.transverse, body.axial


@given(sizes, sizes, sizes)
def test_a_ring_is_the_sum_of_its_slices(inner, wall, length):
    expected = integrated(2700, inner, inner + wall, midpoints(0, length))
    assert properties(ring(2700, inner, inner + wall, length).moved(length / 2)) == pytest.approx(expected)


@given(sizes)
def test_a_sphere_is_the_sum_of_its_slices(radius):
    heights = midpoints(-radius, radius)
    assert properties(sphere(8000, radius)) == pytest.approx(
        integrated(8000, 0, np.sqrt(radius**2 - heights**2), heights)
    )


@given(sizes, sizes, sizes)
def test_two_cylinders_end_to_end_are_one(radius, first, second):
    joined = cylinder(7800, radius, first).moved(first / 2) + cylinder(7800, radius, second).moved(
        first + second / 2
    )
    assert properties(joined) == pytest.approx(
        properties(cylinder(7800, radius, first + second).moved((first + second) / 2))
    )
