"""The tetra joint in plain NumPy, written as Barendse (2024) states it, to check the kernels against.

It shares no code with them and takes another route where there is one: blades are integrated about
their own ends rather than P_O, weights are summed one by one, and every pair of triangles is measured.
SI units throughout.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from designopt.physics.rotations import rotation_x, rotation_y, rotation_z

Y = np.array([0.0, 1.0, 0.0])
DOWN = np.array([0.0, 0.0, -1.0])


def adjoint(rotation, offset):
    """Eq. 26: carries a load to a frame in which its axes are `rotation` and its point is `offset`."""
    x, y, z = offset
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    matrix[3:, :3] = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) @ rotation
    return matrix


def centroid_radius(blades):
    """Eq. 7, with thicknesses in units of t_min."""
    outer = blades.inner_radius + blades.width
    thick = outer / blades.inner_radius
    return outer - blades.width * (thick + 2) / (3 * (thick + 1))


def section_stiffness(blades, thin, width, inner):
    """Eqs. 16 to 24."""
    thick = thin * (1 + blades.width / blades.inner_radius)
    area = (thick + thin) / 2 * width
    i_y = width * (thin + thick) * (thin**2 + thick**2) / 48
    i_z = width**3 * (thin**2 + 4 * thick * thin + thick**2) / (36 * (thick + thin))
    s, outer = np.sin(np.arctan(thin / (2 * inner))), inner + width
    v_l = 0.10504 - 0.2 * s + 0.3392 * s**2 - 0.53968 * s**3 + 0.82448 * s**4
    v_s = 0.10504 + 0.2 * s + 0.3392 * s**2 + 0.53968 * s**3 + 0.82448 * s**4
    j = 2 / 3 * s**3 * (outer**4 - inner**4) - 16 * s**4 * (v_l * outer**4 + v_s * inner**4)
    e = blades.youngs_modulus
    g = e / (2 * (1 + blades.poisson_ratio))
    shear_y, shear_z = blades.shear_coefficient_y, blades.shear_coefficient_z
    return np.array([e * area, shear_y * g * area, shear_z * g * area, g * j, e * i_y, e * i_z])


def blade_compliance(blades, thickness, span, foot, c0, points):
    """Eq. 25, at the blade's free end and in its end frame."""
    radius = centroid_radius(blades) * c0
    end = rotation_z(-span)
    tip = end @ Y * radius / np.cos(foot - span)
    total = np.zeros((6, 6))
    for node, weight in zip(*np.polynomial.legendre.leggauss(points), strict=True):
        delta = span * (node + 1) / 2
        local, secant = rotation_z(-delta), 1 / np.cos(foot - delta)
        k = section_stiffness(blades, thickness, blades.width * c0 * secant, blades.inner_radius * secant)
        t = adjoint(local.T @ end, local.T @ tip - Y * radius * secant)
        total += t.T @ np.diag(1 / k) @ t * radius * secant * weight * span / 2
    return total


@dataclass
class Element:
    """Vectors are from P_O in the edge-c frame; `ridge` is edge b at a nominal radius of one."""

    alpha: float
    phi: float
    ridge: np.ndarray
    mass: float
    centre_of_gravity: np.ndarray
    compliance: np.ndarray


def element(blades, thickness, alpha, points=4):
    inner, outer, radius = blades.inner_radius, blades.inner_radius + blades.width, centroid_radius(blades)
    half, nu = alpha / 2, blades.poisson_ratio
    chord, depth = np.sin(half) * (inner + outer), blades.width * np.cos(half)
    root = np.sqrt(4 * chord**4 + 48 * chord**2 * depth**2 * (nu + 1) / 5)
    height = np.sqrt(root + chord**2 + 12 * depth**2 * (nu + 1) / 5) / 2
    beta = np.arctan(height / (inner * np.cos(half) + depth / 2))
    phi = np.arctan(np.tan(beta) / np.sin(half))
    frame_a = rotation_z(alpha)
    a, b = frame_a @ Y, rotation_z(half) @ [0, 1, np.tan(beta)] * np.cos(half)
    theta = np.arccos(a @ b / np.linalg.norm(b))
    theta3 = np.pi / 2 - np.arccos(-a @ (b - a) / np.linalg.norm(b - a))

    start_ab, end_bc = frame_a @ rotation_y(-phi), rotation_y(phi)
    end_ab = start_ab @ rotation_z(-theta)
    t_ab = adjoint(end_ab.T, end_ab.T @ (Y - b) * radius)
    t_bc = adjoint(end_bc.T, np.zeros(3))
    c_ac = blade_compliance(blades, thickness, alpha, half, np.cos(half), points)
    c_ab = blade_compliance(blades, thickness, theta, theta3, np.cos(theta3), points)
    c_bc = blade_compliance(blades, thickness, theta, theta - theta3, np.cos(theta3), points)
    series = t_ab.T @ c_ab @ t_ab + t_bc.T @ c_bc @ t_bc
    compliance = np.linalg.inv(np.linalg.inv(series) + np.linalg.inv(c_ac))

    mass, moment = 0.0, np.zeros(3)
    for length, foot, span, middle in (
        (2 * np.sin(half), half, alpha, rotation_z(half) @ Y),
        (np.linalg.norm(b - a), theta3, theta, start_ab @ rotation_z(-theta / 2) @ Y),
        (np.linalg.norm(b - a), theta3, theta, end_bc @ rotation_z(theta / 2) @ Y),
    ):
        large, small = (thickness * r / inner * length * r * np.cos(foot) * r / 3 for r in (outer, inner))
        distance = 0.75 * np.cos(foot) * (large * outer - small * inner) / (large - small)
        mass += blades.density * (large - small)
        moment += blades.density * (large - small) * middle * distance / np.cos(span / 2 - foot)
    return Element(alpha, phi, b, mass, moment / mass, compliance)


@dataclass
class Shape:
    """One pose: P_EE, each element's three rotations, and its corners as [element, edge, end, xyz]."""

    tip: np.ndarray
    rotations: np.ndarray
    corners: np.ndarray


def deflect(blades, elements, gamma, load, passes):
    """Eqs. 42 to 61 for one pose. `load` is the force along z, the moments about x and y, and gravity."""
    radius, gamma = centroid_radius(blades), [0.0, *gamma]
    force, moment, gravity = np.array([0, 0, load[0]]), np.array([load[1], load[2], 0]), load[3]
    frame, rest = np.eye(3), []
    for e, twist in zip(elements, gamma, strict=True):
        frame = frame @ rotation_y(-twist) @ rotation_z(-e.alpha)
        rest.append(frame)
    base = (frame @ rotation_x(-np.pi / 2)).T
    centres = [base @ f @ e.centre_of_gravity for f, e in zip(rest, elements, strict=True)]
    weights = [DOWN * e.mass * gravity * (passes > 0) for e in elements]
    ends = np.array([[blades.inner_radius], [blades.inner_radius + blades.width]])

    for _ in range(max(passes, 1)):
        frame, point, moved, rotations, corners = base, base @ Y * radius, [], [], []
        for i, (e, twist) in enumerate(zip(elements, gamma, strict=True)):
            frame_a = frame @ rotation_y(-twist)
            apex_a = point - frame_a @ Y * radius
            frame_u = frame_a @ rotation_z(-e.alpha)
            point = apex_a + frame_u @ Y * radius
            moved.append(frame_u @ e.centre_of_gravity)
            wrench = adjoint(frame_u.T, -frame_u.T @ point) @ [*force, *moment]
            for weight, centre in zip(weights[i:], centres[i:], strict=True):
                wrench += adjoint(frame_u.T, frame_u.T @ (centre - point)) @ [*weight, 0, 0, 0]
            step = e.compliance @ wrench
            point = point + frame_u @ step[:3]
            frame = frame_u @ rotation_z(step[5]) @ rotation_y(step[4]) @ rotation_x(step[3])
            apex_c = point - frame @ Y * radius
            edge_b = (apex_a + ends * (frame_u @ e.ridge) + apex_c + ends * (frame @ e.ridge)) / 2
            corners.append([apex_a + ends * (frame_a @ Y), edge_b, apex_c + ends * (frame @ Y)])
            rotations.append(step[3:])
        centres = moved
    return Shape(point, np.array(rotations), np.array(corners))


def fold_angle(elements, gamma):
    phi = np.array([e.phi for e in elements])
    return np.min(np.pi - phi[:-1] - phi[1:] - gamma) if len(gamma) else np.pi


def triangles(corners):
    """An element's six triangles: each blade is split from the inner end of edge a, b or c in turn."""
    blades = [(corners[k], corners[(k + 1) % 3]) for k in range(3)]
    return [t for p, q in blades for t in ([p[0], p[1], q[1]], [p[0], q[1], q[0]])]


def _face_distance(first, second):
    """Distance between the flats that two stacks of simplices span; inf where it is met outside them."""
    p, q = first.shape[1], second.shape[1]
    spans = np.concatenate([first[:, 1:] - first[:, :1], second[:, :1] - second[:, 1:]], axis=1)
    offset = second[:, 0] - first[:, 0]
    shares = np.einsum("nij,ni->nj", np.linalg.pinv(spans), offset) if p + q > 2 else spans[:, :, 0]
    inside = (shares >= 0).all(1) & (shares[:, : p - 1].sum(1) <= 1) & (shares[:, p - 1 :].sum(1) <= 1)
    return np.where(inside, np.linalg.norm(offset - np.einsum("nj,nji->ni", shares, spans), axis=1), np.inf)


def clearance(shapes):
    """The least distance between non-neighbours by brute force; zero, to rounding, where they cross.

    The closest points of two triangles lie inside one corner, side or face of each: try them all.
    """
    pairs = np.array(
        [
            pair
            for shape in shapes
            for i, j in combinations(range(len(shape.corners)), 2)
            if j > i + 1
            for pair in product(triangles(shape.corners[i]), triangles(shape.corners[j]))
        ]
    )
    parts = [list(part) for size in (1, 2, 3) for part in combinations(range(3), size)]
    return min(
        _face_distance(pairs[:, 0][:, p], pairs[:, 1][:, q]).min()
        for p, q in product(parts, parts)
        if len(p) + len(q) <= 5
    )
