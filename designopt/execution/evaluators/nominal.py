"""The only caller of a problem's model. Whatever goes wrong there costs one design."""

import math
import time
import traceback
from collections.abc import Callable, Mapping
from itertools import groupby
from numbers import Real
from operator import itemgetter
from typing import Any, Self

import numpy as np

from designopt.common.arrays import Floats, Integers
from designopt.errors import InputError, InvalidDesign, RunError, describe, suggestion
from designopt.problem.base import INVALID, evaluation_method
from designopt.problem.evaluations import INVALID_DESIGN, Evaluations, element_names, join, output_of
from designopt.study.resolved import ResolvedProblem

_MAX_COLUMNS = 2000
_MAX_REASON = 500
_PLAIN = frozenset({float, bool, np.float64, np.int64, np.bool_, int})


class BadOutput(Exception):
    """A problem returned something other than the numbers it must."""


def missing_output(name: str) -> str:
    """The start of the reason recorded when a problem does not return `name`."""
    return f"the problem returned no output {name!r}."


class Evaluator:
    """A pure function from points of the unit cube to their evaluations."""

    def __init__(self, resolved: ResolvedProblem) -> None:
        self.problem, self.space, self.criteria = resolved.problem, resolved.space, resolved.criteria
        self.is_batched = evaluation_method(type(self.problem)) == "evaluate_batch"
        self.batch_size = max(1, self.problem.batch_size) if self.is_batched else 1
        self._layouts: dict[tuple[Any, ...], tuple[tuple[str, ...], Floats]] = {}

    def prepared(self) -> Self:
        """This evaluator, after the problem has set itself up in this process."""
        try:
            self.problem.prepare()
        except InputError:
            raise
        except Exception as error:
            raise RunError(f"the problem's prepare() failed:\n\n{user_traceback(error)}") from error
        return self

    def __call__(self, positions: Integers, points: Floats, seconds: float = math.inf) -> Evaluations:
        """Evaluate the points in order, or only the first of them if `seconds` run out."""
        with np.errstate(all="ignore"):
            if self.is_batched:
                return self._in_batches(self._batch, positions, points, seconds)
            return join(self._one_by_one(positions, points, time.perf_counter() + seconds))

    def _in_batches(
        self,
        evaluate: Callable[[Integers, Floats], list[Evaluations]],
        positions: Integers,
        points: Floats,
        seconds: float,
    ) -> Evaluations:
        if len(points) <= self.batch_size:
            return join(evaluate(positions, points))
        deadline, blocks = time.perf_counter() + seconds, []
        for start in range(0, len(points), self.batch_size):
            part = slice(start, start + self.batch_size)
            blocks += evaluate(positions[part], points[part])
            if time.perf_counter() > deadline:
                break
        return join(blocks)

    def _batch(self, positions: Integers, points: Floats) -> list[Evaluations]:
        outcome, seconds = _attempt(self.problem.evaluate_batch, self.space.batch(points))
        block = self._block(positions, points, outcome, seconds, has_rows=True)
        if len(block) == len(points):
            return [block]
        return [part for row in range(len(points)) for part in self._batch(positions[[row]], points[[row]])]

    def _one_by_one(self, positions: Integers, points: Floats, deadline: float) -> list[Evaluations]:
        attempts = []
        for design in self.space.designs(points):
            outcome, seconds = _attempt(self.problem.evaluate, design)
            is_plain = type(outcome) is dict and _PLAIN.issuperset(map(type, outcome.values()))
            # Copied, since a problem may fill the same dictionary or array again.
            attempts.append(
                (tuple(outcome), tuple(outcome.values()), seconds)
                if is_plain
                else (None, _kept(outcome), seconds)
            )
            if time.perf_counter() > deadline:
                break
        # Runs of plain numbers under the same names, the usual case, are checked as one batch.
        blocks: list[Evaluations] = []
        start = 0
        for names, group in groupby(attempts, key=itemgetter(0)):
            _, outcomes, times = zip(*group, strict=True)
            rows = slice(start, start := start + len(times))
            if names:
                columns = dict(zip(names, zip(*outcomes, strict=True), strict=True))
                block = self._block(positions[rows], points[rows], columns, sum(times), has_rows=True)
                if len(block) == len(times):
                    blocks.append(block)
                    continue
            for row, outcome, seconds in zip(range(rows.start, rows.stop), outcomes, times, strict=True):
                outputs = outcome if names is None else dict(zip(names, outcome, strict=True))
                blocks.append(self._block(positions[[row]], points[[row]], outputs, seconds, has_rows=False))
        return blocks

    def _block(
        self, positions: Integers, points: Floats, outcome: Any, seconds: float, *, has_rows: bool
    ) -> Evaluations:
        """The record of one call. If the call as a whole went wrong, that of its first design only."""
        trace = ""
        if isinstance(outcome, InvalidDesign):
            reason = f"{INVALID_DESIGN}{outcome}"
        elif isinstance(outcome, BaseException):
            reason, trace = describe(outcome), user_traceback(outcome)
        else:
            try:
                return Evaluations(
                    positions, points, *self._tabulate(outcome, len(points), has_rows), seconds
                )
            except BadOutput as error:
                reason = str(error)
        return failed_evaluation(positions[:1], points[:1], reason, seconds, trace)

    def _tabulate(
        self, outputs: Any, count: int, has_rows: bool
    ) -> tuple[tuple[str, ...], Floats, dict[int, str]]:
        if not isinstance(outputs, dict | Mapping):
            example = ", ".join(f'"{name}": ...' for name in self.criteria.required)
            raise BadOutput(f"the problem returned {outputs!r:.60}, not a dictionary. Return {{{example}}}.")
        failures = {}
        if self.is_batched and INVALID in outputs:
            outputs = dict(outputs)
            failures = {row: f"{INVALID_DESIGN}{why}" for row, why in enumerate(outputs.pop(INVALID)) if why}
        if has_rows and (values := _stacked(outputs, count)) is not None:
            names, limits = self._layout(tuple((name, None) for name in outputs))
        else:
            names, limits, values = self._gather(outputs, count, has_rows)
        if not np.isfinite(values).all():
            for row, index in np.argwhere(~(np.abs(values) <= limits) & ~np.isnan(limits)).tolist():
                failures.setdefault(row, f"the output {output_of(names[index])!r} is {values[row, index]}")
        return names, values, failures

    def _gather(self, outputs: Any, count: int, has_rows: bool) -> tuple[tuple[str, ...], Floats, Floats]:
        columns = [self._column(name, value, count, has_rows) for name, value in outputs.items()]
        sizes = [column.shape[1] if column.ndim > 1 else None for column in columns]
        names, limits = self._layout(tuple(zip(outputs, sizes, strict=True)))
        values = np.empty((count, len(names)))
        start = 0
        for column, size in zip(columns, sizes, strict=True):
            values[:, start if size is None else slice(start, start + size)] = column
            start += 1 if size is None else size
        return names, limits, values

    def _column(self, name: str, value: Any, count: int, has_rows: bool) -> Any:
        """An output with one row a design."""
        try:
            array = np.asarray(float(value) if isinstance(value, Real) else value)
        except (TypeError, ValueError, OverflowError):
            array = np.asarray(None)
        if array.dtype.kind not in "fiub" or hasattr(value, "units"):
            raise BadOutput(f"the output {name!r} is {value!r:.60}. Return a plain real number for it.")
        if not has_rows:
            array = array[None]
        elif array.ndim == 0:
            array = np.full(count, array)
        elif len(array) != count:
            raise BadOutput(f"the output {name!r} has {len(array)} rows for {count} designs. Give one each.")
        if array.ndim > 1:
            return (
                array.ravel()
                if array.size == count and name in self.criteria.objectives
                else array.reshape(count, -1)
            )
        return array

    def _layout(self, shapes: tuple[tuple[str, int | None], ...]) -> tuple[tuple[str, ...], Floats]:
        """The column names, and the largest magnitude that each may hold (NaN where anything goes)."""
        if shapes not in self._layouts:
            sizes = {str(name): size for name, size in shapes}
            for name in self.criteria.required:
                if sizes.get(name, 0) == 0:
                    returned = f"It returned: {', '.join(sizes) or 'nothing'}."
                    hint = suggestion(name, sizes.keys() - set(self.criteria.required), returned)
                    raise BadOutput(f"{missing_output(name)} {hint}")
                if name in self.criteria.objectives and sizes[name] is not None:
                    raise BadOutput(
                        f"the objective {name!r} is an array of {sizes[name]}. Return one number."
                    )
            names = tuple(column for name, size in sizes.items() for column in element_names(name, size))
            if len(names) > _MAX_COLUMNS:
                raise BadOutput(
                    f"the outputs hold over {_MAX_COLUMNS} numbers. Move large arrays to details()."
                )
            # An infinite safety factor can meet its limit; an infinite objective is a failure.
            largest = dict.fromkeys(self.criteria.constraints, math.inf)
            largest |= dict.fromkeys(self.criteria.objectives, float(np.finfo(float).max))
            self._layouts[shapes] = names, np.array([largest.get(output_of(x), math.nan) for x in names])
        return self._layouts[shapes]


def _stacked(outputs: Mapping[Any, Any], count: int) -> Floats | None:
    """The usual outputs of a batch, one array of floats each, as a table. None for any others."""
    columns = list(outputs.values())
    for column in columns:
        if type(column) is not np.ndarray or column.shape != (count,) or column.dtype.kind != "f":
            return None
    return np.array(columns, float).T if columns else None


def _attempt(method: Callable[[Any], Any], argument: Any) -> tuple[Any, float]:
    """What a problem's method returned or raised, and the seconds that it took."""
    began = time.perf_counter()
    try:
        outcome = method(argument)
    except (Exception, SystemExit) as error:
        outcome = error
    return outcome, time.perf_counter() - began


def _kept(outcome: Any) -> Any:
    if not isinstance(outcome, Mapping):
        return outcome
    return {
        name: value.copy() if isinstance(value, np.ndarray | list) else value
        for name, value in outcome.items()
    }


def failed_evaluation(
    positions: Integers, points: Floats, reason: str, seconds: float, trace: str = ""
) -> Evaluations:
    """The record of one design that gave no outputs."""
    return Evaluations(positions, points, (), np.empty((1, 0)), {0: reason[:_MAX_REASON]}, seconds, trace)


def user_traceback(error: BaseException) -> str:
    """The traceback of an exception from a problem's code, without our own call into it."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames))[-10_000:]
