"""The strategy for a study that names none.

It stands for other stages, which it chooses when the plan is made.
"""

import math
from typing import Any, NamedTuple

from designopt.strategies.base import Planner, Task
from designopt.strategies.default_budgets import front_budget, surrogate_budget
from designopt.strategies.stage import Budget, Stage


class _Part(NamedTuple):
    """A stage, with its share of the evaluations and of the time."""

    share: float
    options: dict[str, Any]


class Auto(Planner):
    """Choose stages from the variables, the objectives and the budget; never from a timing, which varies."""

    handles_discrete = handles_fronts = True

    def choose(self, task: Task, budget: Budget) -> tuple[str, list[Stage]]:
        total = task.evaluations or _default_budget(task)
        reason, parts = _parts(task, total)
        stages: list[Stage] = []
        for part in parts:
            # The last stage takes all that the study has left, so that nothing the others saved is lost.
            is_open = part is parts[-1] and task.evaluations and not budget.evaluations
            own = Budget(
                evaluations=None if is_open else max(1, int(part.share * total)),
                time=budget.time and part.share * budget.time,
            )
            options = part.options if stages else part.options | {"keep": task.kept or None}
            stages.append(Stage(budget=own, **options))
        if task.evaluations is None and (task.seconds or 0) > 60 and not _is_small(task, total):
            # The cost is unknown. If it is high, this is where the time goes; if low, it is over at once.
            first = Budget(evaluations=surrogate_budget(task.space.dimension), time=0.7 * (task.seconds or 0))
            stages[0] = stages[0].model_copy(update={"keep": 4})
            stages.insert(0, Stage(strategy="surrogate", budget=first, keep=task.kept or None))
            reason = f"a surrogate in case the time is short, then {reason}"
        return f"{reason}, for {_description(task)} and up to {total:,} evaluations", stages


def _parts(task: Task, total: int) -> tuple[str, list[_Part]]:
    space, n = task.space, task.space.dimension
    is_front = len(task.criteria.objectives) > 1
    if space.discrete.all() and math.prod(space.levels.tolist()) <= min(total, 200_000):
        return "every combination", [_Part(1, {"strategy": "sweep", "method": "grid"})]
    if _is_small(task, total):
        if is_front or task.is_expensive or space.discrete.all() or total < 25 * (n + 1):
            return "a surrogate", [_Part(1, {"strategy": "surrogate"})]
        polish = _Part(0.3, {"strategy": "slsqp", "keep": 2})
        return "a surrogate, then SLSQP", [_Part(0.7, {"strategy": "surrogate"}), polish]
    if is_front:
        return "NSGA-II", [_Part(1, {"strategy": "optuna", "sampler": "nsga2"})]
    if space.discrete.any():
        return "differential evolution, then a search of the neighbours", [
            _Part(0.7, {"strategy": "evolution", "evaluations_per_start": 1500 * n}),
            _Part(0.3, {"strategy": "neighbours", "keep": 16, "starts": max(16, total // 4000)}),
        ]
    descents = max(8, total // (400 * (n + 1)))
    if n > 15:
        return "SLSQP from many starts, then again from the best", [
            _Part(0.8, {"strategy": "slsqp", "starts": 8 * descents, "evaluations_per_start": 50 * (n + 2)}),
            _Part(0.2, {"strategy": "slsqp", "keep": 8}),
        ]
    descent = {"strategy": "slsqp", "keep": 8, "starts": 8 + descents}
    if total < 300 * n:
        sample = _Part(0.2, {"strategy": "sweep", "method": "sobol"})
        return "a Sobol sample, then SLSQP from the best", [sample, _Part(0.8, descent)]
    evolution = _Part(0.7, {"strategy": "evolution"})
    return "differential evolution, then SLSQP from many starts", [evolution, _Part(0.3, descent)]


def _is_small(task: Task, total: int) -> bool:
    return total <= min(max(200, 30 * task.space.dimension), 400) or (task.is_expensive and total <= 1000)


def _default_budget(task: Task) -> int:
    if task.is_expensive:
        return surrogate_budget(task.space.dimension)
    if len(task.criteria.objectives) > 1:
        return front_budget(task.space.dimension)
    # A mixed search spends more time on each evaluation, since it descends from every neighbour.
    is_mixed = task.space.discrete.any() and not task.space.discrete.all()
    each, most = (15_000, 110_000) if is_mixed else (35_000 if task.space.discrete.all() else 20_000, 200_000)
    return min(each * task.space.dimension, most)


def _description(task: Task) -> str:
    discrete = int(task.space.discrete.sum())
    kinds = {"continuous": task.space.dimension - discrete, "discrete": discrete}
    variables = " and ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    objectives = len(task.criteria.objectives)
    variables += " variables" if task.space.dimension > 1 else " variable"
    return f"{variables}, {objectives} objectives" if objectives > 1 else variables
