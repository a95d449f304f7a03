"""A balancer's files for the workshop."""

import logging
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from designopt.physics.tetra import Shape
from designopt.physics.tetra.edges import edge_directions
from designopt_problems.pendulum import fittings, solid
from designopt_problems.pendulum.deck import element_deck

log = logging.getLogger("designopt")

# Blades that open by less than this (deg) fuse over more than four times their thickness.
_NARROW_FOLD = 14


def export_balancer(
    parameters: Mapping[str, Any],
    design: Mapping[str, Any],
    shape: Shape,
    radius: float,
    fold_angle: float,
    folder: Path,
) -> list[Path]:
    """Write the solid, and a CalculiX deck for each tetrahedron. `radius` is the blades' centroid's, in m."""
    problem = SimpleNamespace(**parameters)
    rest, moved, count = 1e3 * shape.rest_corners, 1e3 * shape.corners, len(shape.phi)
    thickness = 1e-3 * np.resize(design["thickness"], count)
    inner, outer = problem.inner_radius, problem.inner_radius + problem.blade_width
    parts = solid.tetrahedra(rest, thickness, outer / inner)
    solid.warn_if_fused(parts)
    if fold_angle < _NARROW_FOLD:
        log.warning(
            "Two blades open by only %.1f deg, so they are printed fused over a length that the model takes "
            "as free. Ask for a fold_angle of 15 deg or more.",
            fold_angle,
        )
    if size := problem.fitting_size:
        sizes, rod = (rest, moved, thickness * outer / inner, size), problem.rod_diameter / 2
        base, top = (
            fittings.place_mount(*sizes, (rod, problem.rod_length)),
            fittings.place_socket(*sizes, rod),
        )
        for name, fitting in (("base mount", base), ("rod's socket", top)):
            _comment_on(name, fitting, size)
        parts += [solid.mount(base), solid.socket(top, problem.rod_diameter)]
        _comment_on_weight(problem, *solid.volume_and_height(parts[-1]))
    files = solid.write_solid(parts, folder)

    (folder / "calculix").mkdir(exist_ok=True)
    radii, material = (inner, outer, 1e3 * radius), (problem.youngs_modulus, problem.poisson_ratio)
    for index, alpha in enumerate(np.radians(design["alpha"])[:count]):
        edges = edge_directions(inner, problem.blade_width, problem.poisson_ratio, alpha)
        expected = np.diag(shape.compliance[index]) * np.repeat([1e3, 1e-3], 3)
        files.append(folder / "calculix" / f"tetrahedron_{index + 1}.inp")
        files[-1].write_text(element_deck(edges, radii, thickness[index], material, expected), "ascii")
    return files


def _comment_on(name: str, fitting: fittings.Fitting, wanted: float) -> None:
    if fitting.air < fittings.AIR:
        log.warning(
            "The %s finds no place with %g mm of air in every pose (at best %.1f mm). Ask for more "
            "clearance, or set fitting_size = 0 and draw your own.",
            name,
            fittings.AIR,
            fitting.air,
        )
    elif fitting.size < wanted:
        log.info("The %s is %.1f mm thick instead of %g mm, to stay clear.", name, fitting.size, wanted)


def _comment_on_weight(problem: SimpleNamespace, volume: float, height: float) -> None:
    """The socket tilts with the rod, so it is part of the pendulum."""
    mass = volume * problem.density * 1e-6
    if problem.weight_mass:
        distance = problem.weight_distance - mass * height / problem.weight_mass
        log.info(
            "The socket adds %.1f g to the rod. To make up for it, set the weight at %.1f mm.", mass, distance
        )
