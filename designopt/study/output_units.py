"""Gives each name one unit, although a variable, an objective, a limit and `units` may all declare it."""

from collections.abc import Mapping

from designopt.common.units import is_same_unit
from designopt.errors import InputError, located
from designopt.problem.goals import Between, Objective
from designopt.problem.variables import Variable


def output_units(
    variables: Mapping[str, Variable],
    objectives: Mapping[str, Objective],
    constraints: Mapping[str, Between],
    others: Mapping[str, str],
) -> dict[str, str]:
    """The unit of each declared output. A limit's own unit counts only if nothing else gives one.

    A limit is a number that can be converted. The other declarations each claim to know the unit of what
    `evaluate` returns, so they must agree.
    """
    units = {}
    for name in dict.fromkeys([*others, *constraints, *objectives]):
        stated = {"the objective": getattr(objectives.get(name), "unit", ""), "`units`": others.get(name, "")}
        if not any(stated.values()):
            stated["the constraint"] = getattr(constraints.get(name), "unit", "")
        stated["the variable"] = getattr(variables.get(name), "unit", "")
        (first, unit), *rest = [item for item in stated.items() if item[1]] or [("", "")]
        for second, other in rest:
            if not is_same_unit(other, unit):
                raise InputError(
                    f"{name} is in {unit} for {first}, and in {other} for {second}. Give both one unit, or "
                    "rename the output."
                )
        units[name] = unit
    return units


def in_unit(name: str, limit: Between, unit: str) -> Between:
    """A constraint with its limits in the unit of its output."""
    if not (limit.unit and unit) or limit.unit == unit:
        return limit
    table = limit.as_table(has_unit=True)
    with located(f"constraints.{name}"):
        return Between(table.get("min"), table.get("max"), unit, table.get("scale"))
