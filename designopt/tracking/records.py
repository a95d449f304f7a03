"""What of a run goes to MLflow, under which keys."""

import json
import re
from collections.abc import Mapping
from typing import Any

_MAX_KEY = 240
_MAX_VALUE = 5000


def key(*parts: str) -> str:
    """A key that MLflow accepts: "alpha[3]" becomes "alpha.3"."""
    name = ".".join(parts).replace("[", ".").replace("]", "")
    return re.sub(r"[^\w .-]", "_", name).strip(" .")[:_MAX_KEY] or "_"


def text(value: Any) -> str:
    written = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return written if len(written) <= _MAX_VALUE else f"{written[: _MAX_VALUE - 1]}…"


def study_params(manifest: Mapping[str, Any]) -> dict[str, str]:
    """All that defines the run. Numbers are bare, so that they sort; `unit_tags` has their units."""
    params = {"problem": manifest["problem"], "seed": manifest["seed"]}
    params |= {key("parameters", name): value for name, value in manifest["parameters"].items()}
    params |= {key("budget", name): value for name, value in manifest["budget"].items() if value}
    params |= {key("versions", name): value for name, value in manifest["versions"].items()}
    for name, variable in manifest["variables"].items():
        for field, word in (
            ("low", "min"),
            ("high", "max"),
            ("options", "options"),
            ("size", "size"),
            ("log", "log"),
        ):
            if variable.get(field) is not None and variable[field] is not False:
                params[key("variables", name, word)] = variable[field]
    for name, objective in manifest["criteria"]["objectives"].items():
        params[key("objectives", name)] = objective["direction"]
    for name, constraint in manifest["criteria"]["constraints"].items():
        for field, word in (("low", "min"), ("high", "max")):
            if constraint[field] is not None:
                params[key("constraints", name, word)] = constraint[field]
    params["stages"] = " > ".join(stage["strategy"] for stage in manifest["stages"])
    return {name: text(value) for name, value in params.items()}


def stage_params(stage: Mapping[str, Any]) -> dict[str, str]:
    params = {"strategy": stage["strategy"], "keep": stage["keep"]}
    params |= {key(name): value for name, value in stage["options"].items()}
    params |= {key("parameters", name): value for name, value in stage["parameters"].items()}
    return {name: text(value) for name, value in params.items()}


def unit_tags(manifest: Mapping[str, Any]) -> dict[str, str]:
    units = manifest["parameter_units"] | manifest["units"]
    return {key("units", name): text(unit) for name, unit in units.items() if unit}


def outcome(record: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """The metrics and tags for a result or a stage. A choice's text cannot be a metric, so it is a tag."""
    values = {name: record[name] for name in ("evaluations", "failed", "feasible", "seconds")}
    values |= {key(name): value for name, value in record.get("notes", {}).items()}
    for number, stage in enumerate(record.get("stages", []), 1):
        values |= {key(f"stage{number}", name): value for name, value in stage["notes"].items()}
    if record.get("front"):
        values |= {"hypervolume": record["hypervolume"], "front_size": len(record["front"])}
    for group in ("design", "outputs") if record["best"] else ():
        for name, value in record["best"][group].items():
            if isinstance(value, list):
                values |= {key(group, name, str(index)): item for index, item in enumerate(value)}
            else:
                values[key(group, name)] = value
    metrics = {name: float(value) for name, value in values.items() if isinstance(value, int | float)}
    return metrics, {name: text(value) for name, value in values.items() if isinstance(value, str)}


def curve_key(manifest: Mapping[str, Any]) -> str:
    return key("best", next(iter(manifest["criteria"]["objectives"])))


def overall_curve(manifest: Mapping[str, Any], records: list[dict[str, Any]]) -> list[tuple[int, float]]:
    """The best value so far against all evaluations spent. Only the study's own model counts."""
    sign = -1 if next(iter(manifest["criteria"]["objectives"].values()))["direction"] == "maximize" else 1
    curve: list[tuple[int, float]] = []
    spent = 0
    for stage, record in zip(manifest["stages"], records, strict=False):
        for count, value in [] if stage["parameters"] else record["curve"]:
            if not curve or sign * value < sign * curve[-1][1]:
                curve.append((spent + count, value))
        spent += record["evaluations"]
    return curve
