"""Search strategies, one to a file. A plug-in needs only the names here."""

from designopt.problem.criteria import Criteria, Scores
from designopt.problem.space import Space
from designopt.strategies.base import Evaluate, Past, Predictions, Search, StageContext, Strategy, Task

__all__ = [
    "Criteria",
    "Evaluate",
    "Past",
    "Predictions",
    "Scores",
    "Search",
    "Space",
    "StageContext",
    "Strategy",
    "Task",
]
