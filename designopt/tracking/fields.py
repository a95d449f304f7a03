"""Says which of a run's settings and results go to MLflow, and under which keys."""

from collections.abc import Mapping
from itertools import product
from typing import Any, TypeVar

from designopt.problem.summary import Curve
from designopt.storage.records import Manifest, StageManifest, StageState
from designopt.tracking.keys import key, metrics_and_tags, texts

Value = TypeVar("Value")
# The fields of variables and constraints, and the words that a study file has for them.
_LIMIT_FIELDS = {
    "low": "min",
    "high": "max",
    "options": "options",
    "size": "size",
    "log": "log",
    "step": "step",
}


def run_name(title: str, folder_id: str) -> str:
    """The id tells runs of one study and seed apart. It comes first, since the table cuts names short."""
    return f"#{folder_id[:4]} {title}"


def study_params(manifest: Manifest) -> dict[str, str]:
    """All that defines the run. Numbers are bare, so that they sort; `unit_tags` has their units."""
    params = {"problem": manifest.problem, "seed": manifest.seed}
    params |= {f"parameters.{name}": value for name, value in manifest.parameters.items()}
    params |= {f"budget.{name}": value for name, value in manifest.budget if value}
    params |= {f"versions.{name}": value for name, value in manifest.versions.items()}
    params |= {f"objectives.{name}": x.direction for name, x in manifest.criteria.objectives.items()}
    for part, items in (
        ("variables", manifest.variables.variables),
        ("constraints", manifest.criteria.constraints),
    ):
        for (name, item), (field, word) in product(items.items(), _LIMIT_FIELDS.items()):
            if (value := getattr(item, field, None)) is not None and value is not False:
                params[f"{part}.{name}.{word}"] = value
    params["stages"] = " > ".join(stage.strategy for stage in manifest.stages)
    return texts(params)


def stage_params(stage: StageManifest) -> dict[str, str]:
    overrides = {f"parameters.{name}": value for name, value in stage.parameters.items()}
    return texts({"strategy": stage.strategy, "keep": stage.keep} | stage.options | overrides)


def unit_tags(manifest: Manifest) -> dict[str, str]:
    units = manifest.parameter_units | manifest.units
    return texts({f"units.{name}": unit for name, unit in units.items() if unit})


def outcome(record: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """The metrics and tags for the JSON of a result or of a stage's state."""
    values = {name: record[name] for name in ("evaluations", "failed", "feasible", "seconds")}
    values |= record.get("notes", {})
    for number, stage in enumerate(record.get("stages", []), 1):
        values |= {f"stage{number}.{name}": value for name, value in stage["notes"].items()}
    if record.get("front"):
        values |= {"hypervolume": record["hypervolume"], "front_size": len(record["front"])}
    if best := record["best"]:
        values |= elements(best["design"], "design.") | elements(best["outputs"], "outputs.")
    return metrics_and_tags(values)


def as_cheap(values: Mapping[str, Value]) -> dict[str, Value]:
    """A cheaper model's scores under keys of their own, so that no sorted column mixes them with results."""
    return {
        key(f"cheap.{name}") if name.startswith(("outputs.", "best.")) or name == "feasible" else name: value
        for name, value in values.items()
    }


def columns(manifest: Manifest, metrics: Mapping[str, float], tags: Mapping[str, str]) -> list[str]:
    """The dashboard's names for an outcome's columns: objectives, then the design, then the rest."""
    first = [*(key(f"outputs.{name}") for name in manifest.criteria.objectives), "feasible"]
    rest = [name for group in ("design.", "outputs.") for name in (*metrics, *tags) if name.startswith(group)]
    return [f"{'tags' if name in tags else 'metrics'}.`{name}`" for name in dict.fromkeys(first + rest)]


def elements(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values with each array spread out: "alpha[0]", "alpha[1]" and so on."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, list):
            flat |= {f"{prefix}{name}[{index}]": item for index, item in enumerate(value)}
        else:
            flat[prefix + name] = value
    return flat


def curve_key(manifest: Manifest) -> str:
    return key(f"best.{next(iter(manifest.criteria.objectives))}")


def overall_curve(manifest: Manifest, states: list[StageState]) -> Curve:
    """The best value so far against all evaluations spent. Only the study's own model counts."""
    sign, spent = manifest.criteria.signs[0], 0
    curve: Curve = []
    for stage, state in zip(manifest.stages, states, strict=False):
        for count, value in [] if stage.parameters else state.curve:
            if not curve or sign * value < sign * curve[-1][1]:
                curve.append((spent + count, value))
        spent += state.evaluations
    return curve
