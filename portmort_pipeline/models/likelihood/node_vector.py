"""A numba type that holds a value for each of a panel's nodes, so that one instruction works on them all.

numba would unroll so short a loop and leave it scalar. LLVM splits these vectors to suit any processor.
numba's cache does not notice an edit here: save kernel.py afterwards.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

NODES = 8
Vector = Any  # as annotations see it

_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), NODES), ir.VectorType(ir.IntType(64), NODES)
_LANE = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("NodeVector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _VectorType()


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_LANE, NODES), lanes))


def _widened(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _vector:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffled(builder, builder.insert_element(_VECTOR(None), number, _LANE(0)), [0] * NODES)


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """Return the signature and the code of a function of vectors, for any of which a number may stand."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return emit(builder, *(_widened(context, builder, *each) for each in zip(kinds, values, strict=True)))

    return _vector(*kinds), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"]), left, right)

    overload(operation, inline="always")(lambda a, b: (lambda a, b: apply(a, b)) if _vector in (a, b) else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def at_every_node(_: Any, number: Any) -> Any:
    return _elementwise(lambda builder, vector: vector, number)


@intrinsic
def clipped(_: Any, vector: Any, low: Any, high: Any) -> Any:
    def emit(builder: Any, value: Any, least: Any, most: Any) -> Any:
        value = builder.select(builder.fcmp_ordered("<", value, least), least, value)
        return builder.select(builder.fcmp_ordered(">", value, most), most, value)

    return _elementwise(emit, vector, low, high)


@intrinsic
def bits_as_exponent(_: Any, vector: Any) -> Any:
    """Return the power of two whose biased exponent is held in each value's lowest bits."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(value, _BITS), _BITS([52] * NODES)), _VECTOR)

    return _elementwise(emit, vector)


@intrinsic
def sum_of_nodes(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        (total,), step = values, NODES
        while step := step // 2:
            total = builder.fadd(total, _shuffled(builder, total, [lane ^ step for lane in range(NODES)]))
        return builder.extract_element(total, _LANE(0))

    return types.float64(vector), generate


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Rows are counted through every axis but the last, which holds the nodes. They are not checked."""
    assert kinds[0].layout == "C" and kinds[0].dtype == types.float64
    data = builder.bitcast(context.make_array(kinds[0])(context, builder, values[0]).data, _VECTOR.as_pointer())
    return cgutils.gep(builder, data, context.cast(builder, values[1], kinds[1], types.intp))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), typ=_VECTOR, align=8)

    return _vector(array, row), generate


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=8)

    return types.void(array, row, vector), generate
