"""Sums of scaled rows, in float32 or float64, which stay in registers while the rows go by.

The rows of the arrays are contiguous, and no index is checked.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE_BYTES = 64
_REGISTER_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32
_REGISTERS_PER_SPAN = 4
SPAN_BYTES = _REGISTERS_PER_SPAN * _REGISTER_BYTES
"""So much of each row is added at once. No sum depends on it."""

_INDEX = ir.IntType(32)
_FOR_READING = 0
_INTO_SECOND_LEVEL = 2
_OF_DATA = 1


def _first_element(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@intrinsic
def add_spans(
    typing: Any, sums: Any, places: Any, width: Any, rows: Any, chosen: Any, factors: Any
) -> Any:
    """`add_spans(sums, places, width, rows, chosen, factors)`: a small matrix product.

    For each j of `chosen` in turn, it adds the span that starts `rows[j]`, times `factors[i, j]`,
    to that at `sums.flat[places[i]]`. `places` is a tuple. Whole spans are read, but only the
    registers with the first `width` numbers are written.
    """
    itemsize = sums.dtype.bitwidth // 8
    element = ir.FloatType() if sums.dtype == types.float32 else ir.DoubleType()
    register = ir.VectorType(element, _REGISTER_BYTES // itemsize)
    offsets = range(0, SPAN_BYTES // itemsize, register.count)

    def span_at(builder: Any, data: Any, start: Any) -> list[Any]:
        addresses = [builder.gep(data, [builder.add(start, start.type(at))]) for at in offsets]
        return [builder.bitcast(address, register.as_pointer()) for address in addresses]

    def row_of(builder: Any, array: Any, index: Any) -> Any:
        stride = builder.extract_value(array.strides, 0)
        return cgutils.pointer_add(builder, array.data, builder.mul(index, stride))

    def spread(builder: Any, number: Any) -> Any:
        first = builder.insert_element(ir.Constant(register, ir.Undefined), number, _INDEX(0))
        all_from_first = ir.Constant(ir.VectorType(_INDEX, register.count), None)
        return builder.shuffle_vector(first, first, all_from_first)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums_data = _first_element(context, builder, sums, values[0])
        row_array, choice, factor_array = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip((rows, chosen, factors), values[3:], strict=True)
        )
        spans = [span_at(builder, sums_data, at) for at in cgutils.unpack_tuple(builder, values[1])]
        totals = [
            [cgutils.alloca_once_value(builder, builder.load(at, align=itemsize)) for at in span]
            for span in spans
        ]
        with cgutils.for_range(builder, choice.nitems) as loop:
            j = builder.load(builder.gep(choice.data, [loop.index]))
            own = [row_of(builder, factor_array, j.type(i)) for i in range(len(spans))]
            scales = [spread(builder, builder.load(builder.gep(each, [j]))) for each in own]
            addresses = span_at(builder, row_of(builder, row_array, j), j.type(0))
            for part, address in enumerate(addresses):
                row = builder.load(address, align=itemsize)
                for scale, total in zip(scales, totals, strict=True):
                    product = builder.fmul(scale, row, flags=["contract"])
                    grown = builder.fadd(product, builder.load(total[part]), flags=["contract"])
                    builder.store(grown, total[part])
        for part, offset in enumerate(offsets):
            is_wanted = builder.icmp_signed(">", values[2], values[2].type(offset))
            with builder.if_then(is_wanted, likely=True):
                for span, total in zip(spans, totals, strict=True):
                    builder.store(builder.load(total[part]), span[part], align=itemsize)
        return context.get_dummy_value()

    return types.none(sums, places, width, rows, chosen, factors), emit


@intrinsic
def prefetch(typing: Any, data: Any, start: Any) -> Any:
    """`prefetch(data, start)`: start to fetch a line from memory. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.gep(_first_element(context, builder, data, values[0]), [values[1]])
        address = builder.bitcast(element, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(hint, [address, *map(_INDEX, (_FOR_READING, _INTO_SECOND_LEVEL, _OF_DATA))])
        return context.get_dummy_value()

    return types.none(data, start), emit
