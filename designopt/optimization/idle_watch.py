"""Tells the user if a run leaves most of its workers idle, and which keys of the study would change that."""

import logging
import time

from designopt.execution.tasks import SLOW_EVALUATION
from designopt.problem.evaluations import Evaluations
from designopt.study.plan import Plan

log = logging.getLogger("designopt")

_LEAST_BUSY = 0.45
# The evaluations, in time, after which the share can be judged: at a stage's end, and while it goes on.
_ROUNDS_AT_THE_END, _ROUNDS_MEANWHILE = 3, 12


class IdleWatch:
    """Compares the seconds spent in the model with those that the workers offered. It warns once a run."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._has_warned = plan, False
        self.begin_stage()

    def begin_stage(self) -> None:
        self._busy = self._offered = 0.0
        self._evaluations, self._ticked = 0, time.monotonic()
        #: The most slots that the workers had.
        self.slots = 0

    def count(self, block: Evaluations) -> None:
        if self.slots:
            self._busy, self._evaluations = self._busy + block.seconds, self._evaluations + len(block)

    def tick(self, slots: int, ended: bool) -> None:
        now = time.monotonic()
        self._offered, self._ticked = self._offered + slots * (now - self._ticked), now
        self.slots, each = max(self.slots, slots), self._busy / max(self._evaluations, 1)
        rounds = _ROUNDS_AT_THE_END if ended else _ROUNDS_MEANWHILE
        can_judge = (
            each >= SLOW_EVALUATION and self._evaluations > 3 and self._offered > rounds * each * self.slots
        )
        if can_judge and self.slots > 2 and self._busy < _LEAST_BUSY * self._offered and not self._has_warned:
            self._has_warned = True
            share = 100 * self._busy / self._offered
            log.warning(
                "The %d worker slots were busy only %.0f %% of the time. %s",
                self.slots,
                share,
                self._advice(),
            )

    def _advice(self) -> str:
        keys = [f"slots = {self.slots}"] * (self._plan.slots != self.slots)
        keys += ['order = "arrival"'] * (self._plan.study.order != "arrival")
        if not keys:
            return (
                "Only auto, the surrogate and TPE follow `slots`, the last two unless they have a "
                "`batch`. Use fewer workers."
            )
        return (
            f"To keep more under way in a new run, put {' and '.join(keys)} into the study, or use "
            "fewer workers."
        )
