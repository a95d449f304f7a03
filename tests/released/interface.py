"""Describes the public interface as JSON, so that a release can be compared with a later one.

To record a release, run `python -m tests.released.interface > tests/released/VERSION.json` on it.
"""

import dataclasses
import inspect
import json
import pkgutil
import tempfile
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import get_type_hints

import typer.main
from pydantic import BaseModel

import designopt
import designopt.physics
import designopt.strategies
from designopt.cli.commands import app

#: These export all of their `__all__`.
PACKAGES = [
    "designopt",
    "designopt.execution.jobqueue",
    "designopt.external",
    "designopt.reporting",
    "designopt.strategies",
    "designopt.surrogates",
]
SINGLE_NAMES = [
    "designopt.analysis.findings:Calibration",
    "designopt.analysis.findings:Scatter",
    "designopt.analysis.findings:Sensitivity",
    "designopt.cli:main",
    "designopt.execution.progress:Progress",
    "designopt.problem:Problem",
    "designopt.result:Solution",
    "designopt.strategies.base:Predictions",
    "designopt.study:Budget",
    "designopt.study:Stage",
    "designopt.study:Study",
    "designopt.testing:StrategyConformance",
    "designopt_problems:STUDIES",
]
GROUPS = ["designopt.problems", "designopt.strategies", "designopt.studies", "designopt.surrogates"]


def describe():
    """Every public fact, as a flat dictionary. A later release may add entries, but changes none."""
    facts = {}
    for path in [*_exported_paths(), *_physics_paths(), *SINGLE_NAMES]:
        facts |= _describe_object(path, pkgutil.resolve_name(path))
    for group in GROUPS:
        for entry in entry_points(group=group):
            if entry.dist.name == "designopt":
                facts[f"entry point {group} {entry.name}"] = entry.value
                facts |= _describe_plug_in(entry.value, entry.load())
    return facts | _describe_commands() | _describe_studies() | _describe_stage_objects() | _describe_a_run()


def _exported_paths():
    paths = [f"{package}:{name}" for package in PACKAGES for name in import_module(package).__all__]
    return [*paths, "designopt:__version__"]


def _physics_paths():
    for found in pkgutil.walk_packages(designopt.physics.__path__, "designopt.physics."):
        module = import_module(found.name)
        for name, value in vars(module).items():
            is_own = name.isupper() or getattr(value, "__module__", None) == found.name
            if not name.startswith("_") and (is_own or name in getattr(module, "__all__", ())):
                yield f"{found.name}:{name}"


def _describe_object(path, value):
    if isinstance(value, type) and value.__module__.startswith("designopt"):
        return _describe_class(path, value)
    function = getattr(value, "py_func", value)  # behind a compiled kernel
    return {path: _signature(function) if inspect.isfunction(function) else "exists"}


def _describe_class(path, kind):
    bases = [base for base in kind.__mro__ if base.__module__.startswith("designopt")]
    facts = {path: _signature(kind.__init__) if inspect.isfunction(kind.__init__) else "exists"}
    if issubclass(kind, BaseException):
        facts |= {f"{path} is a {base.__name__}": "exists" for base in kind.__mro__[1:-1]}
    if issubclass(kind, BaseModel):
        return facts | _describe_keys(path, kind) | _describe_members(path, kind, bases)
    if dataclasses.is_dataclass(kind):
        facts |= {f"{path}.{field.name}": "exists" for field in dataclasses.fields(kind)}
    return facts | _describe_members(path, kind, bases)


def _describe_members(path, kind, bases):
    facts = {}
    for base in bases:
        for name in [*vars(base), *vars(base).get("__annotations__", {})]:
            if not name.startswith(("_", "model_")):
                member = inspect.getattr_static(kind, name, None)
                is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
                facts[f"{path}.{name}"] = _signature(getattr(kind, name)) if is_method else "exists"
    return facts


def _describe_keys(path, kind):
    facts = {}
    for name, field in kind.model_fields.items():
        facts[f"{path} key {name}"] = "exists"
        if isinstance(field.default, BaseModel):
            facts |= _describe_keys(f"{path} key {name}", type(field.default))
    return facts


def _describe_plug_in(path, plug_in):
    """What a study may say to it. A plug-in's other members are its own affair."""
    if not isinstance(plug_in, type):
        return {}
    if issubclass(plug_in, BaseModel):
        return _describe_keys(path, plug_in)
    if not issubclass(plug_in, designopt.Problem):
        return {path: _signature(plug_in.__init__)}
    problem = plug_in()
    facts = {f"{path} parameter {name}": spec.unit for name, spec in plug_in.parameter_specs().items()}
    for part in ("variables", "objectives", "constraints"):
        facts |= {f"{path} {part} {name}": item.unit for name, item in getattr(problem, part).items()}
    facts |= {f"{path} units {name}": unit for name, unit in problem.units.items()}
    return facts | _describe_class(path, plug_in)


def _signature(function):
    """Each argument's name and kind, and whether it has a default."""
    arguments = inspect.signature(function).parameters.values()
    return [f"{x.kind.name.lower()} {x.name}{'' if x.default is x.empty else '='}" for x in arguments]


def _describe_commands():
    group, facts = typer.main.get_command(app), {}
    for name, command in {"": group, **group.commands}.items():
        title = f"command designopt {name}".strip()
        arguments = [x for x in command.params if x.param_type_name == "argument"]
        facts[title] = [f"positional_only {x.name}{'' if x.required else '='}" for x in arguments]
        for option in command.params:
            for flag in [] if option in arguments else [*option.opts, *option.secondary_opts]:
                facts[f"{title} {flag}"] = "switch" if option.is_flag else "takes a value"
    return facts


def _describe_studies():
    from designopt_problems import STUDIES

    facts = {}
    for file in sorted(Path(STUDIES).glob("*.toml")):
        study = designopt.Study.load(file)
        stages = [f"{stage.name} ({stage.strategy})" for stage in study.stages]
        facts[f"study {file.stem}"] = f"{study.problem}; objectives {study.objectives}; stages {stages}"
    return facts


def _describe_stage_objects():
    """A plug-in strategy receives these two as `stage.space` and `stage.criteria`."""
    kinds = get_type_hints(designopt.strategies.Task)
    facts = {}
    for name, example in (("space", [{"x": designopt.Real(0, 1)}]), ("criteria", [{}, {}])):
        members = [member for member in dir(kinds[name](*example)) if not member.startswith("_")]
        facts |= {f"stage.{name}.{member}": "exists" for member in members}
    return facts


def _describe_a_run():
    """The keys that `--json` prints, and the table's columns."""
    from tests.examples import Cantilever

    facts = {}
    with tempfile.TemporaryDirectory() as scratch:
        options = {"workers": 0, "track": False}
        study = designopt.Study(problem=Cantilever, stages=[{"strategy": "sweep", "budget": 64}])
        result = designopt.run(study, out=f"{scratch}/run", **options)
        table = Path(scratch, "measured.csv")
        table.write_text("height,stress\n40,150\n50,97\n60,66\n")
        design = {"width": 5, "height": 40}
        options |= {"design": design}
        documents = {
            "run": result,
            "evaluate": designopt.evaluate(study, design),
            "sensitivity": designopt.sensitivity(study, samples=8, out=f"{scratch}/a", **options),
            "tolerance": designopt.tolerance(study, ["load ± 9"], samples=50, out=f"{scratch}/b", **options),
            "calibrate": designopt.calibrate(study, table, ["load"], out=f"{scratch}/c", **options),
        }
        for name, document in documents.items():
            facts |= dict.fromkeys(_keys(f"JSON of {name}", document.to_dict()), "exists")
        facts |= {f"table column {name}": "exists" for name in result.to_dataframe()}
    return facts


def _keys(path, content):
    if isinstance(content, dict):
        for key, value in content.items():
            yield f"{path} {key}"
            yield from _keys(f"{path} {key}", value)
    elif isinstance(content, list) and content:
        yield from _keys(path, content[0])


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(describe().items())]
    print("{", ",\n".join(lines), "}", sep="\n")
