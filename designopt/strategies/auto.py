"""The strategy for a study that names none."""

from designopt.strategies.base import Planner, Task
from designopt.study import Budget, Stage


class Auto(Planner):
    """Choose stages from the variables, the objectives and the budget."""

    def choose(self, task: Task, budget: Budget) -> tuple[str, list[Stage]]:
        reason = f"SLSQP from many starts, for {task.space.dimension} continuous variables"
        return reason, [Stage(strategy="slsqp", keep=task.kept or None, budget=budget)]
