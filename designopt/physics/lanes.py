"""Eight floats that compiled code treats as one number, so that eight poses cost as much as one.

Left to itself LLVM gives up vectorizing loops over this many arrays. With an explicit vector type the
mechanics read as scalar code, and LLVM maps it to whatever registers the processor has. A lane's result
never depends on the other lanes. Everything here works inside kernels only; where `Lanes` are expected,
a plain number stands for eight copies of itself.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from designopt.physics.compiling import inline

Lanes: TypeAlias = Any
Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

WIDTH = 8
ALL_LANES = (1 << WIDTH) - 1

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generator that widens every argument and hands them to `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder, *(_widen(context, builder, *a) for a in zip(signature.args, values, strict=True))
        )

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, x: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [x])

    return _lanewise(emit)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        numeric = all(isinstance(kind, _LanesType | types.Number) for kind in (left, right))
        return _lanes if numeric and _lanes in (left, right) else None

    type_callable(function)(lambda context: result)
    # "contract" allows fused multiply-adds and nothing else: sums keep their order.
    generate = _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y, flags=["contract"]))
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
type_callable(operator.neg)(lambda context: lambda x: _lanes if x == _lanes else None)
lower_builtin(operator.neg, _LanesType)(_lanewise(lambda builder, x: builder.fneg(x)))


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """The number x in every lane."""
    return _lanes(x), _lanewise(lambda builder, x: x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanes(x), _llvm("sqrt")


@intrinsic
def _round(_: Any, x: Any) -> Any:
    return _lanes(x), _llvm("rint")


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    return _lanes(x, y), _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    return _lanes(x, y), _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@intrinsic
def below(_: Any, x: Any, y: Any) -> Any:
    """The lanes in which x < y, as the bits of an integer."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(x, y), _lanewise(emit)


@intrinsic
def where(_: Any, bits: Any, x: Any, y: Any) -> Any:
    """x in the lanes whose bit is set, y in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(
            builder.trunc(values[0], ir.IntType(WIDTH)), ir.VectorType(ir.IntType(1), WIDTH)
        )
        return builder.select(mask, *(_widen(context, builder, signature.args[k], values[k]) for k in (1, 2)))

    return _lanes(types.int64, x, y), generate


@intrinsic
def lowest(_: Any, x: Any) -> Any:
    """The least of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        for level in range(WIDTH.bit_length() - 1):
            partners = ir.VectorType(_INDEX, WIDTH)([lane ^ (1 << level) for lane in range(WIDTH)])
            other = builder.shuffle_vector(x, x, partners)
            x = builder.select(builder.fcmp_ordered("<", x, other), x, other)
        return builder.extract_element(x, _INDEX(0))

    return types.float64(x), _lanewise(emit)


@intrinsic
def arctan(_: Any, x: Any) -> Any:
    """Calls the C library lane by lane: keep it out of inner loops."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        atan, result = context.get_function(math.atan, types.float64(types.float64)), values[0]
        for lane in map(_INDEX, range(WIDTH)):
            angle = atan(builder, [builder.extract_element(values[0], lane)])
            result = builder.insert_element(result, angle, lane)
        return result

    return _lanes(_lanes), generate


_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9, -1, -1))


@inline
def cos_sin(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Taylor series of the half angle within one turn: good to 1e-13 up to hundreds of radians."""
    half = 0.5 * angle - math.pi * _round(angle * (0.5 / math.pi))
    square, sine, cosine = half * half, spread(_SINE[0]), spread(_COSINE[0])
    for k in range(1, len(_SINE)):
        sine, cosine = sine * square + _SINE[k], cosine * square + _COSINE[k]
    sine = sine * half
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index_kind = signature.args[:2]
    index = zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    indices = [context.cast(builder, value, source, types.intp) for value, source in index]
    indices += [context.get_constant(types.intp, 0)] * (kind.ndim - len(indices))
    array = context.make_array(kind)(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _is_table(array: Any) -> bool:
    return bool(isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The eight floats that start at array[index], unchecked. Indices left off the tuple are zero."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=8, typ=_VECTOR)

    return (_lanes(array, index), generate) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, x: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _widen(context, builder, signature.args[2], values[2])
        builder.store(vector, _pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, index, x), generate) if _is_table(array) else None
