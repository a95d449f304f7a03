"""What a stage is given to build on: designs and evaluations from earlier stages, and the known results."""

from collections.abc import Sequence

import numpy as np

from designopt.common.arrays import Floats
from designopt.optimization.stage_summary import StageSummary
from designopt.problem.criteria import Criteria
from designopt.problem.evaluations import output_of
from designopt.strategies.base import Past
from designopt.study.known import true_results
from designopt.study.plan import Plan


def kept_designs(plan: Plan, earlier: Sequence[StageSummary], count: int) -> Floats:
    """The best of the last stage that found any. Known results compete with those of the real model."""
    dimension, last = plan.resolved.space.dimension, [x for x in earlier if len(x.best)][-1:]
    if last and (last[0].has_overrides or not plan.known):
        return last[0].handover(count)
    truth = [true_results(plan.known, dimension), *(x.ranked_candidates() for x in last)]
    kept = np.empty((0, dimension))
    for blocks in (truth, *([x.block] for x in plan.known if x.about.differs)):
        summary = StageSummary(plan.resolved.criteria, dimension, False)
        for block in blocks:
            summary.add(block, False)
        kept = np.vstack([kept, summary.handover(count - len(kept))]) if len(kept) < count else kept
    return kept


def known_history(plan: Plan, criteria: Criteria, has_overrides: bool) -> list[Past]:
    """The known results as the history of a stage, those of other models first."""
    dimension, history = plan.resolved.space.dimension, []
    sources = [(x.block, False) for x in plan.known if x.about.differs] + [
        (true_results(plan.known, dimension), True)
    ]
    for block, is_real in sources:
        if len(block) and (
            len(block) == len(block.failures) or set(criteria.required) <= set(map(output_of, block.names))
        ):
            (summary := StageSummary(criteria, dimension, False)).add(block, False)
            sample = summary.sample()
            history.append(
                Past(
                    sample.points,
                    criteria.score(sample),
                    has_overrides or not is_real,
                    is_real,
                    is_known=True,
                )
            )
    return history
