"""A pulley's outlines for cutting, in mm. The shaft is the origin, and at rest the guide lies on +x."""

from pathlib import Path

import numpy as np

from designopt import InvalidDesign, write_table
from designopt.physics.pulley import Floats, Profile

MM = 1e-3
# Over 150°, a chord then lies within 1e-5 of the bend radius from its arc.
LEAST_POINTS = 301
LAYER_COLOURS = {"PROFILE": 7, "RETURN": 5, "BORE": 1, "MARK": 3}


def write_pulley(profile: Profile, cable_diameter: float, bore_diameter: float, folder: Path) -> list[Path]:
    """Write one sound profile and its mirrored twin as DXF, and the former as CSV."""
    inset, bore = cable_diameter / 2, bore_diameter / 2
    if (bend := profile.bend_radius.min() / MM) <= inset:
        raise InvalidDesign(
            f"no convex outline: the cable's centre bends at {bend:.3g} mm, within its own radius. "
            "Lower parameters.cable_diameter, or raise the limit on bend_radius."
        )
    if (hub := profile.arm.min() / MM - inset) <= bore:
        raise InvalidDesign(
            f"a bore of {bore_diameter:g} mm leaves nothing of a hub of {2 * hub:.3g} mm diameter. "
            "Lower parameters.bore_diameter, or raise the limit on return_radius."
        )
    outline = _outline(profile, inset, hub)
    return_radius = profile.return_radius.item() / MM - inset
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / name for name in ("pulley.dxf", "pulley_mirrored.dxf", "pulley.csv")]
    _write_dxf(files[0], outline, return_radius, bore, hub)
    _write_dxf(files[1], outline * [1, -1], return_radius, bore, hub)
    write_table(files[2], ["x [mm]", "y [mm]"], np.vstack([outline, outline[:1]]).round(6).tolist())
    return files


def _outline(profile: Profile, inset: float, hub: float) -> Floats:
    """The working flank closed around the hub, anticlockwise, ending at the flank's last point.

    No moment arm is shorter than the hub, so the hull of the two never lifts the cable off the flank.
    """
    from scipy.spatial import ConvexHull

    flank = profile.points(inset * MM) / MM
    around = profile.normal[0] + np.radians(np.arange(0, 360, 0.5))
    points = np.vstack([flank, hub * np.column_stack([np.cos(around), np.sin(around)])])
    corners = points[ConvexHull(points).vertices]
    # Cutters stumble over segments of no length.
    corners = corners[np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1) > 1e-5]
    return np.roll(corners, -1 - np.linalg.norm(corners - flank[-1], axis=1).argmin(), axis=0)


def _write_dxf(path: Path, outline: Floats, return_radius: float, bore: float, hub: float) -> None:
    from ezdxf import units
    from ezdxf.filemanagement import new

    drawing = new("R2000", units=units.MM)
    for layer, colour in LAYER_COLOURS.items():
        drawing.layers.add(layer, color=colour)
    space = drawing.modelspace()
    space.add_lwpolyline(outline.tolist(), format="xy", close=True, dxfattribs={"layer": "PROFILE"})
    space.add_circle((0, 0), return_radius, dxfattribs={"layer": "RETURN"})
    space.add_circle((0, 0), bore, dxfattribs={"layer": "BORE"})
    # A round bore does not fix the angle between the twins; their marks do.
    space.add_line((bore, 0), (hub, 0), dxfattribs={"layer": "MARK"})
    drawing.set_modelspace_vport(height=2.5 * np.abs(outline).max())
    drawing.saveas(path)
