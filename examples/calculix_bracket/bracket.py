"""A tapered steel bracket, sized with CalculiX. docs/external-solvers.md goes through it."""

import numpy as np
from bracket_mesh import mesh

from designopt import AtLeast, AtMost, Minimize, Parameter, Real
from designopt.external import ExternalProblem, read_numbers


class Bracket(ExternalProblem):
    """The lightest plate, welded to a wall, that carries a load at its tip without tipping sideways."""

    load: float = Parameter(2000, "N", above=0)
    length: float = Parameter(300, "mm", above=0)
    modulus: float = Parameter(210_000, "MPa", above=0)
    density: float = Parameter(7.85e-6, "kg/mm^3", above=0)
    elements: int = Parameter(12, min=2, doc="Along the length")
    timeout = 60

    variables = {
        "root_height": Real(40, 120, "mm"),
        "tip_height": Real(15, 60, "mm"),
        "thickness": Real(2, 10, "mm"),
    }
    objectives = {"mass": Minimize("kg")}
    constraints = {
        "stress": AtMost(160, "MPa"),
        "deflection": AtMost(1, "mm"),
        "buckling_load": AtLeast(8000, "N"),
        "taper": AtLeast(0, "mm", scale=10),
    }

    templates = ["bracket.inp"]
    command = ["ccx", "-i", "bracket"]
    outputs = {
        "mass": ("bracket.dat", r"total mass for set.*\s+(\S+)"),
        "deflection": ("bracket.dat", r"displacements .* TIPCENTRE.*\s+\d+\s+\S+\s+(\S+)"),
        "buckling_load": ("bracket.dat", r"FACTOR\s+1\s+-?(\S+)"),
    }

    def evaluate_rules(self, design):
        # This needs no solver, so a plate that widens towards its tip is never meshed.
        return {"taper": design["root_height"] - design["tip_height"]}

    def derived(self, design):
        return mesh(self.length, self.elements, self.load, **design)

    def parse(self, folder):
        # At the nodes, since the integration points lie below the surface, where the stress is less.
        block = (folder / "bracket.frd").read_text().rpartition("-4  STRESS")[2].partition("\n -3")[0]
        rows = [read_numbers(line[13:]) for line in block.splitlines() if line.startswith(" -1")]
        xx, yy, zz, *shear = np.transpose(rows)
        normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
        return {"stress": np.sqrt(normal + 3 * np.square(shear).sum(axis=0)).max()}
