"""What a run tells whoever watches it."""

import threading
from dataclasses import dataclass

import numpy as np

from designopt.problem.criteria import Criteria
from designopt.problem.evaluations import Evaluations


@dataclass(frozen=True)
class Progress:
    """A glimpse of the running stage, given a few times a second and once more when it ends."""

    stage: int  # from 1
    stages: int
    name: str
    evaluations: int
    fraction: float | None  # of the stage, if that is known
    objective: str  # empty in an analysis
    unit: str
    best: float | None  # among feasible designs, under this stage's parameters
    is_cheap: bool  # whether those differ from the study's
    workers: int
    ended: bool


class EvaluationCounter:
    """A count of evaluations as they arrive from any thread. For display only: the order varies."""

    def __init__(self, criteria: Criteria) -> None:
        self._criteria = criteria
        self._lock = threading.Lock()
        self._lowest = np.inf
        self.evaluations = 0

    def add(self, block: Evaluations) -> None:
        scores = self._criteria.score(block)
        with self._lock:
            self.evaluations += len(block)
            self._lowest = scores.objectives[scores.feasible, 0].min(initial=self._lowest)

    @property
    def best(self) -> float | None:
        return float(self._lowest * self._criteria.signs[0]) if np.isfinite(self._lowest) else None
