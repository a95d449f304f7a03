"""The only caller of a problem's model. Whatever goes wrong there costs one design."""

import math
import time
import traceback
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from designopt.arrays import Floats, Integers
from designopt.definition import Definition
from designopt.errors import InvalidDesign, describe, suggestion
from designopt.evaluations import INVALID_DESIGN, Evaluations, element_names, join, output_of
from designopt.problem import INVALID, evaluation_method

_MAX_COLUMNS = 2000
_MAX_REASON = 500


class BadOutput(Exception):
    """A problem returned something other than the numbers it must."""


def missing_output(name: str) -> str:
    """The start of the reason recorded when a problem does not return `name`."""
    return f"the problem returned no output {name!r}."


class Evaluator:
    """A pure function from points of the unit cube to their evaluations."""

    def __init__(self, definition: Definition) -> None:
        self.problem, self.space, self.criteria = definition.problem, definition.space, definition.criteria
        self.is_batched = evaluation_method(type(self.problem)) == "evaluate_batch"
        self.batch_size = max(1, self.problem.batch_size) if self.is_batched else 1
        self._layouts: dict[tuple[Any, ...], tuple[tuple[str, ...], Floats]] = {}

    def __call__(self, positions: Integers, points: Floats, seconds: float = math.inf) -> Evaluations:
        """Evaluate the points in order, or only the first of them if `seconds` run out."""
        deadline = time.perf_counter() + seconds
        designs = [] if self.is_batched else self.space.designs(points)
        blocks = []
        with np.errstate(all="ignore"):
            for start in range(0, len(points), self.batch_size):
                part = slice(start, start + self.batch_size)
                blocks.append(
                    self._evaluate(positions[part], points[part], designs[start] if designs else None)
                )
                if time.perf_counter() > deadline:
                    break
        return join(blocks)

    def _evaluate(self, positions: Integers, points: Floats, design: dict[str, Any] | None) -> Evaluations:
        began = time.perf_counter()
        trace = ""
        try:
            if design is None:
                outputs = self.problem.evaluate_batch(self.space.batch(points))
            else:
                outputs = self.problem.evaluate(design)
            seconds = time.perf_counter() - began
            names, values, failures = self._tabulate(outputs, len(points))
            return Evaluations(positions, points, names, values, failures, seconds)
        except InvalidDesign as error:
            reason = f"{INVALID_DESIGN}{error}"
        except BadOutput as error:
            reason = str(error)
        except (Exception, SystemExit) as error:
            reason, trace = describe(error), user_traceback(error)
        if len(points) > 1:
            return join([self._evaluate(positions[[row]], points[[row]], None) for row in range(len(points))])
        return failure(positions, points, reason, time.perf_counter() - began, trace)

    def _tabulate(self, outputs: Any, count: int) -> tuple[tuple[str, ...], Floats, dict[int, str]]:
        if not isinstance(outputs, dict | Mapping):
            example = ", ".join(f'"{name}": ...' for name in self.criteria.required)
            raise BadOutput(f"the problem returned {outputs!r:.60}, not a dictionary. Return {{{example}}}.")
        failures = {}
        if self.is_batched and INVALID in outputs:
            outputs = dict(outputs)
            failures = {row: f"{INVALID_DESIGN}{why}" for row, why in enumerate(outputs.pop(INVALID)) if why}
        columns = [self._column(name, value, count) for name, value in outputs.items()]
        sizes = [column.shape[1] if column.ndim > 1 else None for column in columns]
        names, limits = self._layout(tuple(zip(outputs, sizes, strict=True)))
        values = np.empty((count, len(names)))
        start = 0
        for column, size in zip(columns, sizes, strict=True):
            values[:, start if size is None else slice(start, start + size)] = column
            start += 1 if size is None else size
        if not np.isfinite(values).all():
            for row, index in np.argwhere(~(np.abs(values) <= limits) & ~np.isnan(limits)).tolist():
                failures.setdefault(row, f"the output {output_of(names[index])!r} is {values[row, index]}")
        return names, values, failures

    def _column(self, name: str, value: Any, count: int) -> Any:
        """An output with one row a design."""
        try:
            array = np.asarray(float(value) if isinstance(value, Real) else value)
        except (TypeError, ValueError, OverflowError):
            array = np.asarray(None)
        if array.dtype.kind not in "fiub" or hasattr(value, "units"):
            raise BadOutput(f"the output {name!r} is {value!r:.60}. Return a plain real number for it.")
        if not self.is_batched:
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
                    hint = suggestion(name, sizes.keys() - set(self.criteria.required))
                    returned = f"It returned: {', '.join(sizes) or 'nothing'}."
                    raise BadOutput(f"{missing_output(name)} {hint if hint.endswith('?') else returned}")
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


def failure(positions: Integers, points: Floats, reason: str, seconds: float, trace: str = "") -> Evaluations:
    """The record of one design that gave no outputs."""
    return Evaluations(positions, points, (), np.empty((1, 0)), {0: reason[:_MAX_REASON]}, seconds, trace)


def user_traceback(error: BaseException) -> str:
    """The traceback of an exception from a problem's code, without our own call into it."""
    frames = error.__traceback__.tb_next if error.__traceback__ else None
    return "".join(traceback.format_exception(type(error), error, frames))[-10_000:]
