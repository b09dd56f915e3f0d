"""The type `Lanes` and its primitive operations, each a few LLVM instructions.

A primitive is written as a function that emits those instructions through a `builder`. Compiled
code calls it without that first argument, as in `load(data, start)`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8
"""The number of lanes: eight float64 fill one cache line, and one AVX-512 register."""
Lanes = Any
"""For annotations. It has + - * /, among `Lanes` and with numbers."""

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
_INDICES = ir.VectorType(_INDEX, WIDTH)
# The layout of a float64. `load` and `store` ask for no more than its own alignment.
_FLOAT_BYTES = 8
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_LANES = _LanesType()


def _primitive(*kinds: Any, returns: Any = _LANES) -> Callable[[Any], Any]:
    """Make a function of (builder, *values) callable from numba with values of these kinds."""

    def register(emit: Any) -> Any:
        # numba binds a call to this signature, which has room for the longest primitive.
        def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
            given = [argument for argument in (a, b, c, d) if argument is not None]
            matches = len(given) == len(kinds) and all(map(_accepts, kinds, given))
            return returns if matches else None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            arguments = zip(kinds, signature.args, values, strict=True)
            operands = [_operand(context, builder, *argument) for argument in arguments]
            result = emit(builder, *operands)
            return context.get_dummy_value() if returns is types.none else result

        type_callable(emit)(lambda context: typer)
        lower_builtin(emit, types.VarArg(types.Any))(lower)
        return emit

    return register


def _accepts(kind: Any, given: Any) -> bool:
    """Whether a value of the numba type `given` can be an argument of this kind."""
    if kind is types.Array:
        return isinstance(given, kind) and given.dtype == types.float64 and given.layout == "C"
    if kind is _LanesType:
        return isinstance(given, _LanesType | types.Number)
    return isinstance(given, kind)


def _operand(context: Any, builder: Any, kind: Any, given: Any, value: Any) -> Any:
    """An array becomes a pointer to its data, and a number in place of `Lanes` fills them all."""
    if kind is types.Array:
        array_struct = context.make_array(given)
        return array_struct(context, builder, value).data
    if kind is not _LanesType or given == _LANES:
        return value
    number = context.cast(builder, value, given, types.float64)
    in_first_lane = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), number, _INDEX(0))
    all_from_first_lane = ir.Constant(_INDICES, None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _define_operator(function: Any, instruction: str) -> None:
    """Make a binary operator work among `Lanes` and with numbers, as this LLVM instruction."""

    def typer(a: Any, b: Any) -> Any:
        numeric = _accepts(_LanesType, a) and _accepts(_LanesType, b)
        return _LANES if numeric and _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(signature.args, values, strict=True)
        operands = [_operand(context, builder, _LanesType, *argument) for argument in arguments]
        emit = getattr(builder, instruction)
        # "contract" allows fused multiply-adds and no other liberty.
        return emit(*operands, flags=["contract"])

    type_callable(function)(lambda context: typer)
    lower_builtin(function, _LanesType, _LanesType)(lower)
    lower_builtin(function, _LanesType, types.Number)(lower)
    lower_builtin(function, types.Number, _LanesType)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.isub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.imul, "fmul")
_define_operator(operator.truediv, "fdiv")
_define_operator(operator.itruediv, "fdiv")


def _intrinsic(builder: Any, name: str, x: Any) -> Any:
    """Call one of LLVM's own functions of a vector."""
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [x])


def _integers(value: int) -> Any:
    """A constant with this integer in every lane."""
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _lanes_pointer(builder: Any, data: Any, start: Any) -> Any:
    """The address of `data[start]`, as that of a whole vector."""
    first = builder.gep(data, [start])
    return builder.bitcast(first, _FLOATS.as_pointer())


@_primitive(_LanesType)
def splat(builder: Any, number: Any) -> Any:
    """`splat(number)`: make `Lanes` of one number.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    number : float or int
        It is converted to float64.

    Returns
    -------
    Lanes
        The number in every lane.
    """
    # `_operand` has spread it already.
    return number


@_primitive(types.Array, types.Integer)
def load(builder: Any, data: Any, start: Any) -> Any:
    """`load(data, start)`: read consecutive numbers from an array.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    data : Array
        C-contiguous float64, of any shape.
    start : int
        The flat index of the first number. Bounds are not checked.

    Returns
    -------
    Lanes
        `data.flat[start : start + WIDTH]`.
    """
    return builder.load(_lanes_pointer(builder, data, start), align=_FLOAT_BYTES)


@_primitive(types.Array, types.Integer, _LanesType, returns=types.none)
def store(builder: Any, data: Any, start: Any, x: Any) -> None:
    """`store(data, start, x)`: write consecutive numbers to an array, the inverse of `load`.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    data : Array
        C-contiguous float64, of any shape.
    start : int
        The flat index of the first number. Bounds are not checked.
    x : Lanes or float
        What `data.flat[start : start + WIDTH]` becomes.
    """
    builder.store(x, _lanes_pointer(builder, data, start), align=_FLOAT_BYTES)


@_primitive(types.Array, _LanesType)
def take(builder: Any, data: Any, indices: Any) -> Any:
    """`take(data, indices)`: `data.flat[int(index)]` in each lane, without a check of bounds."""
    whole_indices = builder.fptosi(indices, _INDICES)
    result = ir.Constant(_FLOATS, ir.Undefined)
    for slot in range(WIDTH):
        index = builder.extract_element(whole_indices, _INDEX(slot))
        element = builder.load(builder.gep(data, [index]))
        result = builder.insert_element(result, element, _INDEX(slot))
    return result


@_primitive(_LanesType, _LanesType, _LanesType, _LanesType)
def where_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`where_less(a, b, then, otherwise)`: choose in each lane, without a branch.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    a, b : Lanes or float
        What is compared.
    then, otherwise : Lanes or float
        What is chosen from.

    Returns
    -------
    Lanes
        `then if a < b else otherwise`, so `otherwise` where `a` or `b` is NaN.
    """
    less = builder.fcmp_ordered("<", a, b)
    return builder.select(less, then, otherwise)


@_primitive(_LanesType, types.Integer, returns=types.float64)
def lane(builder: Any, x: Any, index: Any) -> Any:
    """`lane(x, index)`: pick one of the numbers.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    x : Lanes
        The numbers.
    index : int
        From 0 to WIDTH - 1, which is not checked.

    Returns
    -------
    float
        The number in that lane.
    """
    return builder.extract_element(x, index)


@_primitive(_LanesType, returns=types.float64)
def total(builder: Any, x: Any) -> Any:
    """`total(x)`: add up the lanes.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    x : Lanes
        The numbers.

    Returns
    -------
    float
        Their sum, taken by halves, in the same order on every CPU.
    """
    half = WIDTH // 2
    while half:
        rotation = ir.Constant(_INDICES, [(slot + half) % WIDTH for slot in range(WIDTH)])
        rotated = builder.shuffle_vector(x, x, rotation)
        x = builder.fadd(x, rotated)
        half //= 2
    return builder.extract_element(x, _INDEX(0))


@_primitive(_LanesType)
def sqrt(builder: Any, x: Any) -> Any:
    """`sqrt(x)`: the square root.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    x : Lanes
        The numbers.

    Returns
    -------
    Lanes
        The root of each; NaN for a negative one.
    """
    return _intrinsic(builder, "sqrt", x)


@_primitive(_LanesType)
def floor(builder: Any, x: Any) -> Any:
    """`floor(x)`: round down.

    Parameters
    ----------
    builder : IRBuilder
        Supplied by the compiler.
    x : Lanes
        The numbers.

    Returns
    -------
    Lanes
        The largest whole number that does not exceed each, still as float64.
    """
    return _intrinsic(builder, "floor", x)


@_primitive(_LanesType)
def power_of_two(builder: Any, n: Any) -> Any:
    """`power_of_two(n)`: 2**n for whole n from -1022 to 1023."""
    # Adding 2^52 leaves the biased exponent in the mantissa's lowest bits, from where it moves up.
    offset = ir.Constant(_FLOATS, [2.0**_MANTISSA_BITS + _EXPONENT_BIAS] * WIDTH)
    in_mantissa = builder.bitcast(builder.fadd(n, offset), _INTEGERS)
    in_exponent = builder.shl(in_mantissa, _integers(_MANTISSA_BITS))
    return builder.bitcast(in_exponent, _FLOATS)


@_primitive(_LanesType)
def binary_exponent(builder: Any, x: Any) -> Any:
    """`binary_exponent(x)`: floor(log2(x)) for positive x."""
    bits = builder.bitcast(x, _INTEGERS)
    biased = builder.lshr(bits, _integers(_MANTISSA_BITS))
    exponent = builder.sub(biased, _integers(_EXPONENT_BIAS))
    # Before AVX-512, x86 converts only vectors of 32-bit integers.
    narrow = builder.trunc(exponent, _INDICES)
    return builder.sitofp(narrow, _FLOATS)
