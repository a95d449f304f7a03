"""Search strategies, which propose the next points to evaluate.

A strategy neither records results nor picks the best. Each bundled one has a file named as in a study, and
the other files are their parts. A plug-in needs only the names that are exported here.
"""

from designopt.problem.criteria import Criteria, Scores
from designopt.problem.space import Space
from designopt.strategies.base import (
    Evaluate,
    Finished,
    Past,
    Predictions,
    Search,
    StageContext,
    Strategy,
    Task,
)

__all__ = [
    "Criteria",
    "Evaluate",
    "Finished",
    "Past",
    "Predictions",
    "Scores",
    "Search",
    "Space",
    "StageContext",
    "Strategy",
    "Task",
]
