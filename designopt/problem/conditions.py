"""Reads the `when` of variables that exist only for some options of a choice."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from designopt.errors import InputError, located, require_known
from designopt.problem.variables import Choice, Variable

#: For each conditional variable, by the name of a choice, the indices of the options for which it exists.
Conditions = dict[str, dict[str, list[int]]]


def read_conditions(variables: Mapping[str, Variable]) -> Conditions:
    """The conditions, checked, and ordered so that a choice comes before what depends on it."""
    conditions: Conditions = {}
    for name, variable in variables.items():
        if variable.when is None:
            continue
        with located(f"variables.{name}: when"):
            if not isinstance(variable.when, Mapping):
                raise InputError(f'{variable.when!r} is no table. Write when={{"section": "tube"}}.')
            conditions[name] = {key: _indices(variables, key, x) for key, x in variable.when.items()}
    try:
        order = TopologicalSorter(conditions).static_order()
        return {name: conditions[name] for name in order if name in conditions}
    except CycleError as error:
        circle = " on ".join(reversed(error.args[1]))
        raise InputError(f"variables: the conditions form a circle ({circle}). Remove one `when`.") from None


def _indices(variables: Mapping[str, Variable], name: str, options: object) -> list[int]:
    require_known(name, variables, "variable")
    if not isinstance(choice := variables[name], Choice):
        raise InputError(f"{name} is not a Choice. Declare it as one, with its values as the options.")
    wanted = options if isinstance(options, list | tuple) else [options]
    return [choice.options.index(choice.read(option)) for option in wanted]


def narrowed(variable: Variable, before: Mapping[str, Variable], now: Mapping[str, Variable]) -> Variable:
    """A declared variable, with its `when` cut down to the options that a study has left."""
    if not variable.when:
        return variable
    when = {}
    for name, options in variable.when.items():
        old, new = before[name], now[name]
        assert isinstance(old, Choice) and isinstance(new, Choice)
        wanted = [old.options[index] for index in _indices(before, name, options)]
        when[name] = [option for option in wanted if option in new.options]
    return replace(variable, when=when)
