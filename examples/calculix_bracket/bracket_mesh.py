"""Twenty-node bricks for a tapered plate: x along it, y with the load, z through the thickness."""

ROWS = 4
# A brick's nodes in CalculiX's order, as steps on a grid of half elements.
CORNERS = [(0, 0), (2, 0), (2, 2), (0, 2)]
EDGES = [(1, 0), (2, 1), (1, 2), (0, 1)]
BRICK = [
    (i, j, k)
    for ring, k in [(CORNERS, 0), (CORNERS, 2), (EDGES, 0), (EDGES, 2), (CORNERS, 1)]
    for i, j in ring
]


def mesh(length, columns, load, root_height, tip_height, thickness):
    """Values for the deck. A list of rows is written one row a line."""
    bricks = [[(2 * c + i, 2 * r + j, k) for i, j, k in BRICK] for c in range(columns) for r in range(ROWS)]
    number = {place: n for n, place in enumerate(sorted({place for brick in bricks for place in brick}), 1)}

    nodes = []
    for (i, j, k), n in number.items():
        along = i / (2 * columns)
        height = root_height + (tip_height - root_height) * along
        nodes.append([n, along * length, (j / (2 * ROWS) - 0.5) * height, (k - 1) * thickness / 2])

    elements = []
    shares = {}
    for n, brick in enumerate(bricks, 1):
        row = [n, *(number[place] for place in brick)]
        elements += [row[:16], row[16:]]  # a line holds 16 entries
        # An even traction on an eight-node face: -1/12 to each corner, 1/3 to each edge.
        for i, j, k in brick:
            if i == 2 * columns:
                share = 1 / 3 if (j + k) % 2 else -1 / 12
                shares[number[i, j, k]] = shares.get(number[i, j, k], 0) + share / ROWS

    return {
        "nodes": nodes,
        "bricks": elements,
        "root_nodes": [[n] for (i, _, _), n in number.items() if i == 0],
        "root_middle_nodes": [[n] for (i, _, k), n in number.items() if (i, k) == (0, 1)],
        "tip_node": number[2 * columns, ROWS, 1],
        "forces": [[n, 2, share * load] for n, share in shares.items()],
        "unit_forces": [[n, 2, share] for n, share in shares.items()],
    }
