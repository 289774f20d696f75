"""Four electrodes in one value, for kernels.

LLVM will not vectorise a loop over six electrodes: it is too short. So kernels state their vectors.
Arrays keep electrodes on the last axis, padded with zeros to a multiple of `WIDTH`; `load` and `store`
move `WIDTH` neighbours, and `+`, `-` and `*` work on them, with plain floats too. The same source becomes
AVX on x86-64 and NEON on aarch64. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from edge.arrays import Floats

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def padded(electrodes: int) -> int:
    """The length of an electrode axis."""
    return -(-electrodes // WIDTH) * WIDTH


def lanes(*shape: int) -> Floats:
    """Zeros whose last axis, of electrodes, is padded."""
    return np.zeros((*shape[:-1], padded(shape[-1])))


class _VectorType(types.Type):
    pass


_vector = _VectorType("edge.kernels.simd.vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    item = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(item, _VECTOR.as_pointer())


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    result = ir.Constant(_VECTOR, ir.Undefined)
    for lane in range(WIDTH):
        result = builder.insert_element(result, scalar, ir.IntType(32)(lane))
    return result


def _is_lanes(array: Any, index: Any) -> bool:
    return array.dtype == types.float64 and array.layout == "C" and array.ndim == len(index)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The `WIDTH` values that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_vector(array, index), generate) if _is_lanes(array, index) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or a float `WIDTH` times, from `array[index]` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _widen(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return (types.void(array, index, value), generate) if _is_lanes(array, index) else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widen(context, builder, arguments[0], signature.args[0])

    return _vector(value), generate


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return emit(builder, *(_widen(context, builder, value, kind) for value, kind in pairs))

        return _vector(left, right), generate

    return apply


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for operation in operators:
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _vector in (a, b) else None)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
