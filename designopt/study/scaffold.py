"""Writes the small problem and study of `designopt new`, for a user to start from."""

import re
from pathlib import Path
from string import Template

from designopt.errors import InputError, writing_to

_PROBLEM = Template('''\
from designopt import AtMost, Minimize, Parameter, Problem, Real

DENSITY = 7.85e-6  # of steel, in kg/mm^3
MODULUS = 210e3  # of steel, in MPa


class $name(Problem):
    """The lightest steel cantilever that carries a tip load. Replace it with your own part."""

    # Constants, which a study may change.
    load: float = Parameter(500, "N", above=0)
    length: float = Parameter(400, "mm", above=0)

    # There are also Integer(low, high), Choice([...]), Maximize() and AtLeast().
    variables = {"width": Real(5, 50, "mm"), "height": Real(5, 80, "mm")}
    objectives = {"mass": Minimize("kg")}
    constraints = {"stress": AtMost(200, "MPa"), "deflection": AtMost(2, "mm")}

    def evaluate(self, design):
        # Plain numbers come in and go out, in the units declared above.
        # Nothing checks the units of these formulas, so test one design by hand.
        b, h = design["width"], design["height"]
        return {
            "mass": DENSITY * b * h * self.length,
            "stress": 6 * self.load * self.length / (b * h**2),
            "deflection": 4 * self.load * self.length**3 / (MODULUS * b * h**3),
        }
''')

_STUDY = Template("""\
problem = "$file:$name"
seed = 1
# If an evaluation is slow, set a budget; designopt then picks a search that suits it.
# budget = { evaluations = 100, time = "1 h" }

# Any compatible unit will do.
[parameters]
load = "0.6 kN"

[variables]
height = { min = "1 cm", max = "7 cm" }

[constraints]
stress = { max = "180 MPa" }
""")


def write_example(stem: Path) -> list[Path]:
    if stem.suffix in (".py", ".toml"):
        stem = stem.with_suffix("")
    if not re.fullmatch(r"\w[\w .-]*", stem.name):
        raise InputError(f"{stem}: not a usable name. Use letters, digits, - and _, as in my_bracket.")
    name = "".join(word[:1].upper() + word[1:] for word in re.split(r"[\W_]+", stem.name))
    if (
        not name.isidentifier()
        or name in ("None", "True", "False", "DENSITY", "MODULUS")
        or name in _PROBLEM.template.partition("\n")[0]
    ):
        name = f"My{name}" if f"My{name}".isidentifier() else "MyProblem"
    files = {stem.with_name(f"{stem.name}.py"): _PROBLEM, stem.with_name(f"{stem.name}.toml"): _STUDY}
    with writing_to(stem, "Choose another place."):
        for path in files:
            if path.exists():
                raise InputError(f"{path}: exists already. Choose another name.")
        stem.parent.mkdir(parents=True, exist_ok=True)
        for path, template in files.items():
            path.write_text(template.substitute(name=name, file=f"{stem.name}.py"), encoding="utf-8")
    return list(files)
