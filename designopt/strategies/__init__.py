"""Search strategies, one to a file. A plug-in needs only the names here."""

from designopt.criteria import Scores
from designopt.strategies.base import Evaluate, Past, Search, StageContext, Strategy, Task

__all__ = ["Evaluate", "Past", "Scores", "Search", "StageContext", "Strategy", "Task"]
