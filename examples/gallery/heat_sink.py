"""An aluminium heat sink with upright fins in still air: the least mass against the least thermal resistance.

The heat transfer between parallel plates is that of Bar-Cohen and Rohsenow (1984). Radiation is left out.
"""

from math import sqrt, tanh

from designopt import AtLeast, Integer, Minimize, Parameter, Problem, Real

DENSITY, CONDUCTIVITY = 2700, 200  # of aluminium, in kg/m^3 and W/(m K)
AIR_CONDUCTIVITY, BUOYANCY = 0.027, 7.0e7  # in W/(m K), and g β / (ν α) in 1/(K m^3), at 45 °C


class HeatSink(Problem):
    side: float = Parameter(100, "mm", above=0, doc="Of the square base, which is 4 mm thick")
    rise: float = Parameter(50, "delta_degC", above=0, doc="Of the base above the air")

    variables = {"fins": Integer(3, 20), "thickness": Real(0.8, 3, "mm"), "depth": Real(10, 60, "mm")}
    objectives = {"mass": Minimize("kg"), "resistance": Minimize("K/W")}
    constraints = {"gap": AtLeast(2, "mm")}

    def evaluate(self, design):
        fins = design["fins"]
        side, t, depth = self.side / 1000, design["thickness"] / 1000, design["depth"] / 1000
        gap = (side - fins * t) / (fins - 1)
        elenbaas = BUOYANCY * self.rise * gap**4 / side
        h = AIR_CONDUCTIVITY / gap / sqrt(576 / elenbaas**2 + 2.873 / sqrt(elenbaas))
        slenderness = depth * sqrt(2 * h / (CONDUCTIVITY * t))
        area = (fins - 1) * side * (gap + 2 * depth * tanh(slenderness) / slenderness)  # of the channels
        return {
            "mass": DENSITY * side * (0.004 * side + fins * t * depth),
            "resistance": 1 / (h * area),
            "gap": 1000 * gap,
        }
