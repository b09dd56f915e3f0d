"""One cache line of float32 or of float64, for sums that are kept in the precision of the data.

Each primitive takes the precision from a C-contiguous array, and a flat index that is not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LINE_BYTES = 64
_INDEX = ir.IntType(32)
_FOR_READING = 0
_INTO_SECOND_LEVEL = 2
_OF_DATA = 1


class _LineType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.bytes = dtype.bitwidth // 8
        element = ir.FloatType() if dtype == types.float32 else ir.DoubleType()
        self.vector = ir.VectorType(element, LINE_BYTES // self.bytes)
        super().__init__(f"Line({dtype})")


@register_model(_LineType)
class _LineModel(models.PrimitiveModel):
    def __init__(self, manager: Any, line: _LineType) -> None:
        super().__init__(manager, line, line.vector)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """That of an element, from the first two arguments: an array and a flat index."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic
def load_line(typing: Any, data: Any, start: Any) -> Any:
    """`load_line(data, start)`: the numbers from `data.flat[start]` on that fill a line."""
    line = _LineType(data.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, line.vector.as_pointer()), align=line.bytes)

    return line(data, start), emit


@intrinsic
def store_line(typing: Any, data: Any, start: Any, line: Any) -> Any:
    """`store_line(data, start, line)`: the inverse of `load_line`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        pointer = builder.bitcast(address, line.vector.as_pointer())
        builder.store(values[2], pointer, align=line.bytes)
        return context.get_dummy_value()

    return types.none(data, start, line), emit


@intrinsic
def add_scaled(typing: Any, factors: Any, index: Any, line: Any, total: Any) -> Any:
    """`add_scaled(factors, index, line, total)`: `factors.flat[index] * line + total`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factor = builder.load(_address(context, builder, signature, values))
        first = builder.insert_element(ir.Constant(line.vector, ir.Undefined), factor, _INDEX(0))
        all_from_first = ir.Constant(ir.VectorType(_INDEX, line.vector.count), None)
        spread = builder.shuffle_vector(first, first, all_from_first)
        product = builder.fmul(spread, values[2], flags=["contract"])
        return builder.fadd(product, values[3], flags=["contract"])

    return line(factors, index, line, total), emit


@intrinsic
def prefetch(typing: Any, data: Any, start: Any) -> Any:
    """`prefetch(data, start)`: start to fetch a line from memory. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(hint, [address, *map(_INDEX, (_FOR_READING, _INTO_SECOND_LEVEL, _OF_DATA))])
        return context.get_dummy_value()

    return types.none(data, start), emit
