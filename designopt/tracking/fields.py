"""What of a run goes to MLflow, under which keys."""

from collections.abc import Mapping
from typing import Any

from designopt.tracking.keys import key, metrics_and_tags, texts


def run_name(title: str, manifest: Mapping[str, Any]) -> str:
    """The id tells runs of one study and seed apart. It comes first, since the table cuts names short."""
    return f"#{manifest['id'][:4]} {title}"


def study_params(manifest: Mapping[str, Any]) -> dict[str, str]:
    """All that defines the run. Numbers are bare, so that they sort; `unit_tags` has their units."""
    params = {"problem": manifest["problem"], "seed": manifest["seed"]}
    params |= {f"parameters.{name}": value for name, value in manifest["parameters"].items()}
    params |= {f"budget.{name}": value for name, value in manifest["budget"].items() if value}
    params |= {f"versions.{name}": value for name, value in manifest["versions"].items()}
    for name, variable in manifest["variables"].items():
        for field, word in (
            ("low", "min"),
            ("high", "max"),
            ("options", "options"),
            ("size", "size"),
            ("log", "log"),
        ):
            if variable.get(field) is not None and variable[field] is not False:
                params[f"variables.{name}.{word}"] = variable[field]
    for name, objective in manifest["criteria"]["objectives"].items():
        params[f"objectives.{name}"] = objective["direction"]
    for name, constraint in manifest["criteria"]["constraints"].items():
        for field, word in (("low", "min"), ("high", "max")):
            if constraint[field] is not None:
                params[f"constraints.{name}.{word}"] = constraint[field]
    params["stages"] = " > ".join(stage["strategy"] for stage in manifest["stages"])
    return texts(params)


def stage_params(stage: Mapping[str, Any]) -> dict[str, str]:
    params = {"strategy": stage["strategy"], "keep": stage["keep"]}
    params |= stage["options"]
    params |= {f"parameters.{name}": value for name, value in stage["parameters"].items()}
    return texts(params)


def unit_tags(manifest: Mapping[str, Any]) -> dict[str, str]:
    units = manifest["parameter_units"] | manifest["units"]
    return texts({f"units.{name}": unit for name, unit in units.items() if unit})


def outcome(record: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, str]]:
    """The metrics and tags for a result or a stage."""
    values = {name: record[name] for name in ("evaluations", "failed", "feasible", "seconds")}
    values |= record.get("notes", {})
    for number, stage in enumerate(record.get("stages", []), 1):
        values |= {f"stage{number}.{name}": value for name, value in stage["notes"].items()}
    if record.get("front"):
        values |= {"hypervolume": record["hypervolume"], "front_size": len(record["front"])}
    if best := record["best"]:
        values |= elements(best["design"], "design.") | elements(best["outputs"], "outputs.")
    return metrics_and_tags(values)


def columns(manifest: Mapping[str, Any], metrics: Mapping[str, float], tags: Mapping[str, str]) -> list[str]:
    """The dashboard's names for an outcome's columns: objectives, then the design, then the rest."""
    first = [*(key(f"outputs.{name}") for name in manifest["criteria"]["objectives"]), "feasible"]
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


def curve_key(manifest: Mapping[str, Any]) -> str:
    return key(f"best.{next(iter(manifest['criteria']['objectives']))}")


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
