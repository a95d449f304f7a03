"""The source of the FMU. It stands in for a model from a Modelica tool or Simulink."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class WithUnit(Real):
    """PythonFMU itself writes no units."""

    unit = ""

    def to_xml(self) -> Element:
        element = super().to_xml()
        element.find("Real").set("unit", self.unit)
        return element


class Impact(Fmi2Slave):
    """A mass that runs into a spring and a damper at 1 m/s."""

    default_experiment = DefaultExperiment(start_time=0, stop_time=0.4, step_size=0.001)

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.mass, self.stiffness, self.damping, self.x, self.v, self.force = 10.0, 1000.0, 0.0, 0.0, 1.0, 0.0
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        for name, unit in {
            "mass": "kg",
            "stiffness": "N/m",
            "damping": "N.s/m",
            "x": "m",
            "force": "N",
        }.items():
            variable = WithUnit(
                name, **({"causality": Fmi2Causality.output} if name in ("x", "force") else fixed)
            )
            variable.unit = unit
            self.register_variable(variable)

    def to_xml(self, *options: Any) -> Element:
        root, units = super().to_xml(*options), Element("UnitDefinitions")
        for name in ("kg", "N/m", "N.s/m", "m", "N"):
            SubElement(units, "Unit", name=name)
        root.insert(1, units)
        return root

    def do_step(self, time: float, step: float) -> bool:
        for _ in range(20):
            self.force = self.stiffness * self.x + self.damping * self.v
            self.v -= self.force / self.mass * step / 20
            self.x += self.v * step / 20
        return True
