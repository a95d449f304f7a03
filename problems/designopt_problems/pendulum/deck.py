"""One tetrahedron as a CalculiX deck of solid elements, for a check that shares nothing with our models."""

from itertools import product

import numpy as np

from designopt_problems.pendulum.fittings import Points

#: Elements along and across a blade. They shrink toward its ends, where the rigid edges hold its thickness.
MESH = (12, 6)
#: The size of each step's force (N) or moment (N mm).
LOAD = 0.01
LOADS = ("Fx", "Fy", "Fz", "Mx", "My", "Mz")
_BASE = [(0, 0), (2, 0), (2, 2), (0, 2)]
_MIDDLE = [(1, 0), (2, 1), (1, 2), (0, 1)]
_C3D20 = [
    (*x, k) for ring, k in ((_BASE, 0), (_BASE, 2), (_MIDDLE, 0), (_MIDDLE, 2), (_BASE, 1)) for x in ring
]


def element_deck(
    edges: Points,
    radii: tuple[float, float, float],
    thickness: float,
    material: tuple[float, float],
    expected: Points,
) -> str:
    """`edges` are a, b and c at a radius of one. `radii` are the inner, the outer and that of M_c.

    `material` is the modulus and Poisson's ratio, and `expected` our compliance's diagonal; in N and mm.
    """
    inner, outer, centroid = radii
    # Nodes 1 and 2 carry edge c's translation and rotation; 3 and 4 those of edge b.
    points = [centroid * edges[2], np.zeros(3), centroid * edges[1], np.zeros(3)]
    elements, on_edge = [], {0: list[int](), 1: list[int](), 2: list[int]()}
    along = np.interp(np.arange(2 * MESH[0] + 1) / 2, np.arange(MESH[0] + 1), element_ends())
    for start, end in ((0, 1), (1, 2), (0, 2)):
        normal = np.cross(edges[end], edges[start])
        normal /= -np.linalg.norm(normal)
        numbers = {}
        for i, j, k in product(range(len(along)), range(2 * MESH[1] + 1), range(3)):
            if i % 2 + j % 2 + k % 2 < 2:
                radius = inner + (outer - inner) * j / (2 * MESH[1])
                ray = edges[start] + along[i] * (edges[end] - edges[start])
                points.append(radius * (ray - (k - 1) * normal * thickness / (2 * inner)))
                numbers[i, j, k] = len(points)
                if i in (0, len(along) - 1):
                    on_edge[end if i else start].append(len(points))
        for i, j in product(range(MESH[0]), range(MESH[1])):
            elements.append([numbers[2 * i + a, 2 * j + b, c] for a, b, c in _C3D20])

    lines = [
        "** One tetrahedron in N and mm, in its edge-c frame. Edge a is fixed; edges b and c are rigid.",
        f"** Run it with `ccx NAME`. Each step puts one load of {LOAD} on edge c, at M_c.",
        "** In NAME.dat, node 1 gives the translation (mm) and node 2 the rotation (rad).",
        "** Along each load, designopt expects:",
        *(f"**   {name}: {LOAD * value:.5e}" for name, value in zip(LOADS, expected, strict=True)),
        "*NODE, NSET=ALL",
        *(f"{number}, {x:.9g}, {y:.9g}, {z:.9g}" for number, (x, y, z) in enumerate(np.round(points, 9), 1)),
        "*ELEMENT, TYPE=C3D20R, ELSET=BLADES",
        *(f"{n}, {_listed(nodes[:15])},\n{_listed(nodes[15:])}" for n, nodes in enumerate(elements, 1)),
    ]
    for name, nodes in zip(("EDGE_A", "EDGE_B", "EDGE_C", "TIP"), (*on_edge.values(), [1, 2]), strict=True):
        lines += [f"*NSET, NSET={name}", *(_listed(nodes[i : i + 12]) for i in range(0, len(nodes), 12))]
    lines += [
        "*RIGID BODY, NSET=EDGE_C, REF NODE=1, ROT NODE=2",
        "*RIGID BODY, NSET=EDGE_B, REF NODE=3, ROT NODE=4",
        f"*MATERIAL, NAME=BLADE\n*ELASTIC\n{material[0]:.9g}, {material[1]:.9g}",
        "*SOLID SECTION, ELSET=BLADES, MATERIAL=BLADE",
        "*BOUNDARY\nEDGE_A, 1, 3",
    ]
    for index, name in enumerate(LOADS):
        lines += [
            f"** {name}\n*STEP\n*STATIC\n*CLOAD, OP=NEW\n{1 + index // 3}, {1 + index % 3}, {LOAD}",
            "*NODE PRINT, NSET=TIP\nU\n*NODE FILE\nU\n*EL FILE\nS\n*END STEP",
        ]
    return "\n".join(lines) + "\n"


def element_ends() -> Points:
    return (1 - np.cos(np.linspace(0, np.pi, MESH[0] + 1))) / 2


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers))
