"""The tables about the run itself: its stages, failures and settings."""

from typing import Any

from designopt.problem.evaluations import INVALID_DESIGN
from designopt.problem.failures import together
from designopt.reporting.design_tables import Row
from designopt.reporting.formatting import duration, quantity, shortened
from designopt.reporting.run_data import RunData

_MAX_REASONS = 12
_MAX_TRACEBACK = 4000
_REMARKS = {
    "skipped": "It was skipped, since {}.",
    "effort": "It spent {}.",
    "best_found_by": "Its best design came from {}.",
    "objective_noise": "The objective has noise of about {:.2g}.",
}


def stage_rows(run: RunData) -> list[Row]:
    rows = []
    for stage in run.stages:
        state, objective = run.state_of(stage), next(iter(stage.criteria.objectives))
        notes = state.notes if state else {}
        if stage.is_feasible:
            best = quantity(stage.best.outputs(0)[objective], run.unit(objective))
        else:
            best = "none feasible" if stage.evaluations else "–"
        rows.append(
            {
                "number": stage.index + 1,
                "name": stage.settings.name,
                "strategy": stage.settings.strategy,
                "changes": [f"{k} = {x}" for k, x in _parameters(run, stage.settings.parameters)],
                "evaluations": f"{stage.evaluations:,}",
                "failed": f"{stage.failed:,}",
                "time": duration(state.seconds) if state else "–",
                "best": best,
                "remarks": [text.format(notes[key]) for key, text in _REMARKS.items() if key in notes],
                "state": "not begun" if not state else "" if state.ended else "not finished",
            }
        )
    return rows


def failure_rows(run: RunData) -> list[Row]:
    """The commonest reasons. Many that differ only in their numbers count as one."""
    found = together(stage.reasons for stage in run.stages).most_common(_MAX_REASONS)
    rows: list[Row] = [
        {
            "count": count,
            "kind": "cannot exist" if reason.startswith(INVALID_DESIGN) else "error",
            "reason": reason.removeprefix(INVALID_DESIGN),
        }
        for reason, count in found.items()
    ]
    failed = sum(stage.failed for stage in run.stages)
    if rest := failed - sum(row["count"] for row in rows):
        rows.append({"count": rest, "kind": "", "reason": "other reasons"})
    return [row | {"share": row["count"] / failed} for row in rows]


def first_traceback(run: RunData) -> str:
    return next((stage.traceback for stage in run.stages if stage.traceback), "")[-_MAX_TRACEBACK:]


def settings(run: RunData) -> dict[str, list[tuple[str, str]]]:
    manifest, run_id = run.folder.manifest, run.result.mlflow_run_id
    facts = {"problem": manifest.problem, "seed": manifest.seed, "run id": manifest.id}
    facts |= ({"MLflow run": run_id} if run_id else {}) | manifest.versions
    return {
        "Parameters": _parameters(run, manifest.parameters),
        "Run and versions": [(name, shortened(str(value))) for name, value in facts.items()],
    }


def _parameters(run: RunData, values: dict[str, Any]) -> list[tuple[str, str]]:
    units = run.folder.manifest.parameter_units
    return [(name, quantity(value, units.get(name, ""))) for name, value in values.items()]
