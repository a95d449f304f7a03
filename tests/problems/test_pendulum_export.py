import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh
from manifold3d import Manifold, Mesh

from designopt_problems.pendulum import PendulumBalancer, fittings, solid
from tests.physics.tetra_cases import DESIGNS, random_designs

TEN = DESIGNS["ten"]["design"]


def exported(design, **parameters):
    problem = PendulumBalancer(ring_points=[1, 6, 12], **parameters)
    return problem, trimesh.load(problem.export(design, Path())[0])


def as_solid(mesh):
    return Manifold(Mesh(np.float32(mesh.vertices), np.uint32(mesh.faces)))


def test_the_blades_have_the_models_volume_and_a_beam_design_is_flagged(caplog):
    problem, mesh = exported(TEN, fitting_size=0)
    assert mesh.is_watertight and mesh.body_count == 1
    assert mesh.volume == pytest.approx(problem.evaluate(TEN)["mass"] / problem.density * 1e6, rel=0.05)
    assert "judged with beams" in caplog.text and "stiffer than the beam model" in caplog.text
    model = ElementTree.fromstring(zipfile.ZipFile("joint.3mf").read("3D/3dmodel.model"))
    vertices, faces = (
        [list(x.attrib.values()) for x in model.findall(f".//{{*}}{tag}")] for tag in ("vertex", "triangle")
    )
    assert trimesh.Trimesh(np.array(vertices, float), np.array(faces, int)).volume == pytest.approx(
        mesh.volume
    )
    assert model.get("unit") == "millimeter"


@pytest.mark.parametrize("seed", range(4))
def test_any_design_gives_one_closed_body(seed):
    count = (1, 2, 7, 12)[seed]
    _, alpha, gamma = (np.degrees(part[0]) for part in random_designs(seed, 1, count))
    design = {"thickness": np.linspace(1000, 1800, count), "alpha": alpha, "gamma": gamma.round(-2) * 0.9}
    _, mesh = exported(design, tetrahedra=count, thickness_each=True)
    assert mesh.is_volume and mesh.body_count == 1


def test_mount_and_socket_stay_clear_in_every_pose(caplog):
    with caplog.at_level("INFO", "designopt"):
        problem, mesh = exported(TEN, element="solid")
    assert "WARNING" not in caplog.text and "set the weight at 24" in caplog.text
    shape, thickness = problem.shape(TEN), np.full(10, TEN["thickness"] / 1e3)
    rest = 1e3 * shape.rest_corners
    added = as_solid(mesh) - as_solid(exported(TEN, element="plate", fitting_size=0)[1])
    pieces = sorted(added.decompose(), key=Manifold.volume)
    socket, mount = pieces[-2:]
    assert socket.volume() > 3000
    rod = Manifold.cylinder(100, 2.95).translate((0, 0, 97.1))
    assert (as_solid(mesh) ^ rod).volume() == 0 < (as_solid(mesh) ^ rod.scale((1.1, 1.1, 1))).volume()
    for pose in 1e3 * shape.corners:
        blades = solid.tetrahedra(pose, thickness, 92 / 67)
        # The socket turns with the last edge, and that edge's ridge gives its turn about it.
        turning = trimesh.registration.procrustes(rest[-1, 1:].reshape(-1, 3), pose[-1, 1:].reshape(-1, 3))[0]
        assert min(mount.min_gap(blade, 2) for blade in blades[1:]) > 0.9
        assert min(socket.transform(turning[:3]).min_gap(blade, 2) for blade in blades[:-1]) > 0.5


def test_the_fitting_clearance_tells_where_the_export_finds_room():
    problem = PendulumBalancer(tetrahedra=7, ring_points=[1, 8], max_polar=15, with_fittings=True)
    thickness, rooms, airs = np.full(7, 1.8 * 92 / 67), [], []
    for _, alpha, gamma in zip(*map(np.degrees, random_designs(1, 60, 7)), strict=True):
        design = {"thickness": 1800, "alpha": alpha.clip(20), "gamma": gamma}
        shape = problem.shape(design)
        sizes = 1e3 * shape.rest_corners, 1e3 * shape.corners, thickness, 12
        placed = fittings.place_mount(*sizes, (3, 320)), fittings.place_socket(*sizes, 3)
        rooms.append(problem.evaluate(design)["fitting_clearance"])
        airs.append(min(x.air if x.size == 12 else 0 for x in placed))
    is_promised, has_air = np.array(rooms) >= 3, np.array(airs) >= fittings.AIR
    assert has_air[is_promised].all() and (~has_air).sum() >= 5
    assert is_promised.sum() > 0.6 * has_air.sum()


def test_blades_that_fuse_are_named(caplog):
    exported(TEN | {"gamma": [35] * 9}, fitting_size=0)
    assert "may fuse" in caplog.text and "open by only" in caplog.text
