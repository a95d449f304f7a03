"""A run as its folder tells it, however far it has come."""

import json
from dataclasses import dataclass
from typing import Any

from designopt.problem.criteria import Criteria, best_of
from designopt.problem.evaluations import Evaluations
from designopt.problem.pareto import MAX_FRONT, pareto_front
from designopt.reporting.journal_scan import StageScan, scan_journal
from designopt.result import Result, Solution
from designopt.storage.folder import RunFolder


@dataclass(frozen=True)
class RunData:
    folder: RunFolder
    state: dict[str, Any]
    criteria: Criteria
    stages: list[StageScan]
    #: If the run has not ended, what it would give if it were interrupted now.
    result: Result
    has_ended: bool
    details: dict[str, Any]

    @classmethod
    def read(cls, folder: RunFolder) -> "RunData":
        state, criteria = folder.read_state(), Criteria.from_dict(folder.manifest["criteria"])
        # While a resumed run is under way, the result, details and figures are those of its last end.
        has_ended = state["status"] != "running" and folder.result_file.exists()
        stages = scan_journal(folder, wants_front=not has_ended)
        result = folder.read_result() if has_ended else _so_far(folder, state, criteria, stages)
        has_details = has_ended and result.best and folder.details_file.exists()
        details = json.loads(folder.details_file.read_text("utf-8")) if has_details else {}
        return cls(folder, state, criteria, stages, result, has_ended, details)

    def unit(self, name: str) -> str:
        return self.folder.manifest["units"].get(name, "")

    def progress(self, stage: StageScan) -> dict[str, Any]:
        """A stage's entry in state.json; empty if it has not begun."""
        return self.state["stages"][stage.index] if stage.index < len(self.state["stages"]) else {}


def _so_far(folder: RunFolder, state: dict[str, Any], criteria: Criteria, stages: list[StageScan]) -> Result:
    true = [stage for stage in stages if not stage.has_overrides]
    nothing = Evaluations.empty(folder.space.dimension)
    best = best_of([nothing, *(stage.best for stage in true)], criteria)
    front = pareto_front([nothing, *(stage.front for stage in true)], criteria, MAX_FRONT)
    return Result(
        problem=folder.manifest["problem"],
        status="interrupted",
        feasible=bool(criteria.score(best).feasible.any()),
        evaluations=sum(stage.evaluations for stage in stages),
        failed=sum(stage.failed for stage in stages),
        best=Solution.of(best, 0, folder.space, criteria) if len(best) else None,
        front=[Solution.of(front, row, folder.space, criteria) for row in range(len(front))],
        units=folder.manifest["units"],
        folder=folder.path,
        mlflow_run_id=state.get("mlflow_run_id"),
        constraints=criteria.margins(best) if len(best) else [],
        seed=folder.manifest["seed"],
        seconds=sum(stage["seconds"] for stage in state["stages"]),
    )
