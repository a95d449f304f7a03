"""An evolutionary search for a Pareto front, with any number of objectives."""

from hashlib import blake2b
from typing import Annotated

import numpy as np
from pydantic import Field

from designopt.common.arrays import Floats
from designopt.problem.criteria import Scores, stack
from designopt.problem.pareto import least_covered
from designopt.strategies.base import StageContext, Strategy
from designopt.strategies.default_budgets import front_budget
from designopt.strategies.nsga2_operators import breed, elite
from designopt.strategies.sobol import sobol
from designopt.strategies.stage import Count

# Until this share of the budget, slightly infeasible designs may survive. They bridge infeasible regions.
_RELAXED = 0.8
_MAX_IDLE_GENERATIONS = 50


class Pareto(Strategy):
    """Keep the designs that the others cover least, and breed from them.

    NSGA-II keeps those that lie farthest apart. With four objectives or more, those are the poor ones.

    Example:
        >>> import designopt
        >>> _ = designopt.new("beam")
        >>> goals = {"mass": "minimize", "stress": "minimize"}
        >>> study = {"objectives": goals, "stages": [{"strategy": "pareto"}], "budget": 500}
        >>> len(designopt.run("beam.toml", set=study, track=False).front) > 20
        True
    """

    handles_discrete = handles_fronts = True

    population: Annotated[Count, Field(ge=4, le=10_000)] | None = None
    """The designs that survive each generation. The default grows from 12 to 100 with the budget."""

    def run(self, stage: StageContext) -> None:
        space, planned = stage.space, stage.budget or front_budget(stage.space.dimension)
        size = self.population or int(np.clip(0.6 * planned**0.5, 12, 100))
        seen: set[int] = set()

        def new(points: Floats) -> Floats:
            found = {key: x for x in space.snap(points) if (key := _fingerprint(x)) not in seen}
            seen.update(found)
            return np.array(list(found.values())).reshape(-1, space.dimension)

        draw = sobol(space.dimension, stage.rng, stage.rules)
        points = new(np.vstack([stage.starts, draw(max(size - len(stage.starts), size // 2))]))
        scores, idle = stage.evaluate(points), 0
        violations = scores.violation()[~scores.failed]
        first_allowance = float(np.median(violations)) if len(violations) else 0.0
        while (stage.is_limited or len(seen) < planned) and idle < _MAX_IDLE_GENERATIONS:
            allowance = first_allowance * max(1 - len(seen) / (_RELAXED * planned), 0) ** 6
            rows = elite(_relaxed(scores, allowance), size, least_covered)
            points, scores = points[rows], scores.take(rows)
            is_lost = scores.failed.all() or idle > 5
            children = new(
                draw(size) if is_lost else breed(points, _relaxed(scores, allowance), space, stage.rng)
            )
            idle = 0 if len(children) else idle + 1
            if len(children):
                points, scores = np.vstack([points, children]), stack([scores, stage.evaluate(children)])


def _fingerprint(point: Floats) -> int:
    return int.from_bytes(blake2b(point.tobytes(), digest_size=8).digest())


def _relaxed(scores: Scores, allowance: float) -> Scores:
    is_near = (scores.violation() <= allowance)[:, None]
    return Scores(scores.objectives, np.where(is_near, 0.0, scores.excess), scores.failed, scores.tolerance)
