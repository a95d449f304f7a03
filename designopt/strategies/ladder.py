"""Plans the stages that lead from a problem's cheaper models to the real one.

A sample of the real model comes first, by which each cheaper one is judged. A climb then passes through all
models. A long search climbs three times, so that a good design under the real model is known early.
"""

from collections.abc import Callable
from dataclasses import replace

from designopt.strategies.base import Task
from designopt.strategies.stage import Budget, Stage

_CLIMBS = (0.15, 0.35, 0.5)
# A search is long if it has this many evaluations for each variable.
_LONG = 2000
# The shares of a climb for the cheapest model and for the real one. The models between them share the rest.
_CHEAPEST, _REAL = 0.7, 0.15
_KEPT_BY_REAL = 4
# Each climb builds on the last, so a ladder gets only this share of the default evaluations.
_WITHOUT_BUDGET = 0.7

#: For a task: the name of the strategy that suits it, and its evaluations in all.
Choose = Callable[[Task], tuple[str, int]]


def ladder(task: Task, choose: Choose, budget: Budget) -> list[Stage]:
    """The stages for a task with cheaper models. `budget` is that of the stage that they stand for."""
    models = [*task.cheaper_models, ({}, task.is_expensive)]
    searches, totals = zip(*(choose(replace(task, is_expensive=slow)) for _, slow in models), strict=True)
    between = len(models) - 2
    shares = [_CHEAPEST, *[(1 - _CHEAPEST - _REAL) / max(between, 1)] * between, _REAL]
    if searches[-1] != "adaptive":  # it cannot just finish the designs that it is handed
        shares[-1] = _CHEAPEST
    shares = [share / sum(shares) for share in shares]
    is_long = set(searches) == {"adaptive"} and min(totals) >= _LONG * task.space.dimension
    climbs = _CLIMBS if is_long else (1.0,)
    count = min(max(totals[-1] // 10, 4), 12) + task.kept
    seconds = task.seconds or 0
    own = Budget(evaluations=count, time=0.1 * seconds or None)
    stages = [Stage(strategy="sweep", name="sample", keep=task.kept or None, budget=own)]
    stops_early = task.evaluations is None and task.seconds is None
    for number, climb in enumerate(climbs, 1):
        for level, (parameters, _) in enumerate(models):
            is_last, share = not parameters and number == len(climbs), climb * shares[level]
            is_open = is_last and task.evaluations and not budget.evaluations
            # Without a budget, a slow real model may take as many as it would get without the ladder.
            part = 1.0 if task.evaluations is None and searches[level] == "surrogate" else share
            part *= _WITHOUT_BUDGET if task.evaluations is None and is_long else 1
            evaluations = max(1, int(part * (totals[level] - count)))
            name = f"cheaper model {level + 1}" if parameters else "real model"
            options = {"search": searches[level], "is_real_model": not parameters, "is_last": is_last}
            options |= {"stops_early": stops_early, "parameters": dict(parameters)}
            keep = min(number + 1, _KEPT_BY_REAL) if is_long else _KEPT_BY_REAL
            keep *= (
                20 if len(task.criteria.objectives) > 1 else 2 ** (len(models) - 1 - level) if level else 1
            )
            stages.append(
                Stage(
                    strategy="rung",
                    name=f"climb {number}, {name}" if is_long else name,
                    keep=1 if level == 0 and number == 1 else keep,
                    budget=Budget(
                        evaluations=None if is_open else evaluations, time=0.9 * share * seconds or None
                    ),
                    **options,
                )
            )
    return stages
