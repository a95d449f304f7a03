"""A balancer's files for the workshop."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from designopt.physics.tetra.edges import edge_directions
from designopt_problems.pendulum import fittings, solid
from designopt_problems.pendulum.deck import element_deck
from designopt_problems.pendulum.sheet import write_sheet

log = logging.getLogger("designopt")

# Blades that open by less than this (deg) fuse over more than four times their thickness.
_NARROW_FOLD = 14


def export_balancer(judged: Any, design: Mapping[str, Any], folder: Path) -> list[Path]:
    """Write the solid, the build sheet, and a CalculiX deck for each tetrahedron.

    `judged` is the `PendulumBalancer` under which the design was found.
    """
    problem = _truest(judged, design)
    shape, fold_angle, distance = (
        problem.shape(design),
        problem.evaluate(design)["fold_angle"],
        problem.weight_distance,
    )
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
        _warn_if_softer(problem, design, min(base.size, top.size))
        parts += [solid.mount(base), solid.socket(top, problem.rod_diameter)]
        distance = _weight_beside_socket(problem, *solid.volume_and_height(parts[-1]))
    files = solid.write_solid(parts, folder)
    if problem.weight_mass:
        files += write_sheet(problem, design, problem.weight_distance - distance, folder)

    (folder / "calculix").mkdir(exist_ok=True)
    radii, material = (
        (inner, outer, 1e3 * problem.joint.radius),
        (problem.youngs_modulus, problem.poisson_ratio),
    )
    for index, alpha in enumerate(np.radians(design["alpha"])[:count]):
        edges = edge_directions(inner, problem.blade_width, problem.poisson_ratio, alpha)
        expected = np.diag(shape.compliance[index]) * np.repeat([1e3, 1e-3], 3)
        files.append(folder / "calculix" / f"tetrahedron_{index + 1}.inp")
        files[-1].write_text(element_deck(edges, radii, thickness[index], material, expected), "ascii")
    return files


def _truest(judged: Any, design: Mapping[str, Any]) -> Any:
    """The truest model that covers the design. A warning says how it differs from the judged one."""
    details = judged.details(design)
    if judged.element == "beam" and "plate_deviation" in details:
        log.warning(
            "This design was judged with beams, at %.2f mm. With plates, which are truer, it "
            "deviates by %.2f mm.",
            details["beam_deviation"],
            details["plate_deviation"],
        )
    if "solid_deviation" not in details:
        log.warning(
            "The exported solid is stiffer than the model, and will not balance as reported. By how much is "
            "not known, since %s. The study pendulum_print optimizes the solid.",
            details["no_solid_deviation"],
        )
        return judged.with_parameters(element="plate") if "plate_deviation" in details else judged
    problem = judged.with_parameters(element="solid")
    if judged.element != "solid":
        hoped, true = judged.evaluate(design), problem.evaluate(design)
        log.warning(
            "The exported solid is stiffer than the %s model, and will not balance as reported. It deviates "
            "by %.2f mm instead of %.2f mm, and reduces the moment by %.1f %% instead of %.1f %%. The study "
            "pendulum_print optimizes the solid.",
            judged.element,
            *(x[name] for name in ("deviation", "moment_reduction") for x in (true, hoped)),
        )
    return problem


def _comment_on(name: str, fitting: fittings.Fitting, wanted: float) -> None:
    if fitting.air < fittings.AIR:
        log.warning(
            "The %s finds no place with %g mm of air in every pose (at best %.1f mm). Search with "
            "with_fittings = true and a fitting_clearance of 3 mm, or set fitting_size = 0 and draw your "
            "own.",
            name,
            fittings.AIR,
            fitting.air,
        )
    elif fitting.size < wanted:
        log.info("The %s is %.1f mm thick instead of %g mm, to stay clear.", name, fitting.size, wanted)


def _warn_if_softer(problem: Any, design: Mapping[str, Any], size: float) -> None:
    """The model has fittings of the size that was asked for."""
    if problem.element == "solid" and size < problem.fitting_size:
        planned, made = (
            np.ptp(problem.with_parameters(fitting_size=x).shape(design).tips, axis=0)[:2].sum()
            for x in (problem.fitting_size, size)
        )
        if made > 1.01 * planned:
            log.warning(
                "A thinner fitting makes the joint up to %.1f %% softer than the model. Search "
                "again with fitting_size = %.1f.",
                100 * (made / planned - 1),
                size,
            )


def _weight_beside_socket(problem: Any, volume: float, height: float) -> float:
    """Where the weight goes (mm). The socket tilts with the rod, so it is part of the pendulum."""
    mass, distance = volume * problem.density * 1e-6, problem.weight_distance
    if problem.weight_mass:
        distance -= mass * height / problem.weight_mass
        log.info(
            "The socket adds %.1f g to the rod. To make up for it, set the weight at %.1f mm.", mass, distance
        )
    return float(distance)
