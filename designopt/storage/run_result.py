"""A run's result, from the summaries of its stages. The engine and the report both get it from here."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from designopt.problem.criteria import best_of
from designopt.problem.evaluations import Evaluations
from designopt.problem.pareto import MAX_FRONT, hypervolume, pareto_front
from designopt.problem.summary import Summary
from designopt.result import Result, Solution, Status
from designopt.storage.folder import RunFolder
from designopt.storage.records import RunState


def build_result(
    folder: RunFolder,
    state: RunState,
    stages: Sequence[Summary],
    status: Status,
    reference: Mapping[str, float],
) -> Result:
    """The best that any stage found under the study's own parameters. `reference` bounds the hypervolume."""
    manifest, space, criteria = folder.manifest, folder.space, folder.manifest.criteria
    own, nothing = [stage for stage in stages if not stage.has_overrides], Evaluations.empty(space.dimension)
    best = best_of_run(folder, stages)
    front = pareto_front([nothing, *(stage.front for stage in own)], criteria, MAX_FRONT)
    volume, reference_point = hypervolume(front, criteria, reference)
    reasons = sum((stage.reasons for stage in stages), Counter[str]())
    return Result(
        problem=manifest.problem,
        status=status,
        feasible=bool(criteria.score(best).feasible.any()),
        evaluations=sum(stage.evaluations for stage in stages),
        failed=reasons.total(),
        best=Solution.of(best, 0, space, criteria) if len(best) else None,
        front=[Solution.of(front, row, space, criteria) for row in range(len(front))],
        hypervolume=volume,
        reference_point=reference_point,
        constraints=criteria.margins(best) if len(best) else [],
        failures=dict(reasons.most_common(10)),
        units=manifest.units,
        folder=folder.path,
        mlflow_run_id=state.mlflow_run_id,
        seed=manifest.seed,
        seconds=sum(stage.seconds for stage in state.stages),
        trust=state.trust,
        unused=space.unused(space.designs(best.points)[0]) if len(best) else [],
        start=_start(folder, stages[0], best) if stages and manifest.stages[0].strategy == "verify" else None,
    )


def best_of_run(folder: RunFolder, stages: Sequence[Summary]) -> Evaluations:
    """The best design under the study's own parameters, as a block of one row or none."""
    found = [stage.best for stage in stages if not stage.has_overrides]
    return best_of([Evaluations.empty(folder.space.dimension), *found], folder.manifest.criteria)


def _start(folder: RunFolder, stage: Summary, best: Evaluations) -> dict[str, Any] | None:
    if not len(stage.best):
        return None
    criteria = stage.criteria
    start = Solution.of(stage.best, 0, folder.space, criteria)
    gains = criteria.score(stage.best).objectives[0] - criteria.score(best).objectives[0]
    gain = dict(zip(criteria.objectives, gains.tolist(), strict=True))
    return {
        "design": start.design,
        "objectives": start.objectives,
        "feasible": stage.is_feasible,
        "gain": gain,
    }
