"""Arithmetic and comparisons on a table's columns, as in `flags == 0 and mag < 21`.

An expression is data. Python's parser gives its tree, and only the nodes named here are evaluated,
each by one NumPy operation. So it cannot call or import anything, and its cost is bounded.
"""

import ast
import functools
import operator
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bench.core.arrays import Array
from bench.core.errors import InputError
from bench.core.syntax import parsed
from bench.io.tables import cells

_MOST_CHARACTERS = 2000
_MOST_DEPTH = 100
_MOST_BITS = 64
_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>[^`]+)`"""
    r"|(?P<number>0[xX][\da-fA-F]+|0[bB][01]+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<word>[^\W\d]\w*)|(?P<sign>&&|\|\||[<>=!]=|[!=])|(?P<other>[#;\\\n])"
)
_WORDS = {"and": "and", "or": "or", "not": "not", "in": "in", "true": "True", "false": "False"}
_SIGNS = {"&&": " and ", "||": " or ", "!": " not ", "=": "=="}
_TRUTHS = {"t": True, "true": True, "f": False, "false": False}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_DIVISIONS: dict[type, Callable[..., Any]] = {ast.FloorDiv: np.floor_divide, ast.Mod: np.mod}
_BITWISE: dict[type, Callable[..., Any]] = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Columns(Protocol):
    """Where an expression gets its operands."""

    def is_text(self, name: str) -> bool:
        """Whether a column is stored as text."""

    def text(self, name: str) -> Array:
        """A column's cells as strings without padding."""

    def numbers(self, name: str) -> Array:
        """A column as booleans, integers or floats."""


@dataclass(frozen=True)
class Expression:
    """A parsed expression."""

    tree: ast.expr
    names: tuple[str, ...]
    """The columns that it reads, as they were typed."""

    @property
    def keeps_unit(self) -> bool:
        """Whether it only adds, subtracts and picks elements, and so is in its columns' unit."""
        operations = [node.op for node in ast.walk(self.tree) if isinstance(node, ast.BinOp)]
        return all(isinstance(operation, ast.Add | ast.Sub) for operation in operations)

    def evaluate(self, columns: Columns) -> Any:
        """Its value in each row, or one value if it reads no column."""
        with np.errstate(all="ignore"):
            return _Evaluation(self.names, columns).value(self.tree)


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Expression:
    """The expression in a user's text. A name that is no plain word goes in `backticks`."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"it is longer than {_MOST_CHARACTERS} characters")
    names: list[str] = []
    source = _TOKEN.sub(lambda token: _as_python(token, names), text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = parsed(source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError("it is no comparison or arithmetic on columns") from None
    _check(tree, depth=0)
    return Expression(tree, tuple(names))


def split_list(text: str) -> list[str]:
    """The items between commas, other than those inside brackets or quotes."""
    items = re.findall(r"""(?:\[[^\]]*\]|\([^)]*\)|"[^"]*"|`[^`]*`|[^,])+""", text)
    return [item.strip() for item in items if item.strip()]


def quoted(name: str) -> str:
    """A column's name as an expression must have it."""
    is_word = re.fullmatch(r"[^\W\d]\w*", name) and name.lower() not in _WORDS
    return name if is_word else f"`{name}`"


def _as_python(token: re.Match[str], names: list[str]) -> str:
    """Each column becomes `cN`, so that it may be called `class` or `DATE-OBS`."""
    if token["word"] and token["word"].lower() in _WORDS:
        return _WORDS[token["word"].lower()]
    if name := token["word"] or token["quoted"]:
        names.append(name)
        return f" c{len(names) - 1} "
    if token["text"]:
        return repr(token["text"][1:-1])
    if token["other"]:
        return " " if token["other"] == "\n" else "?"
    return _SIGNS.get(token[0], token[0])


def _check(node: ast.AST, depth: int) -> None:
    if depth > _MOST_DEPTH:
        raise InputError("it is nested too deeply")
    children: list[ast.expr] = []
    match node:
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            pass
        case ast.BoolOp(values=values):
            children = values
        case ast.UnaryOp(operand=operand):
            children = [operand]
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC | _DIVISIONS | _BITWISE:
            children = [left, right]
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as **, not ^")
        case ast.Compare(left, [ast.In() | ast.NotIn()], [choices]):
            children = [left, *_items(choices)]
        case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
            if any(type(getattr(middle, "op", None)) in _BITWISE for middle in others[:-1]):
                raise InputError("join comparisons with `and` and `or`, or put each in brackets")
            children = [left, *others]
        case ast.Subscript(value, index):
            _indices(index)
            children = [value]
        case ast.Call():
            raise InputError("it cannot call functions; write -1 < x < 1 for abs, x**0.5 for sqrt")
        case _:
            raise InputError("only comparisons and arithmetic on columns are allowed")
    for child in children:
        _check(child, depth + 1)


def _items(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple | ast.List) else [node]


def _indices(node: ast.expr) -> tuple[int, ...]:
    indices = []
    for item in _items(node):
        match item:
            case ast.Constant(value=int(index)):
                indices.append(index)
            case ast.UnaryOp(ast.USub(), ast.Constant(value=int(index))):
                indices.append(-index)
            case _:
                raise InputError("an element is picked by a whole number, as in g[0]")
    return tuple(indices)


@dataclass(frozen=True)
class _Evaluation:
    names: tuple[str, ...]
    columns: Columns

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                return self.columns.numbers(self._name(node))
            case ast.Constant(value=str(text)):
                return _number_in(text)
            case ast.Constant(value=int(number)) if number.bit_length() > _MOST_BITS:
                raise InputError("a number in it is too large")
            case ast.Constant(value=number):
                return number
            case ast.BoolOp(op, values):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return _joined(join, (_truth(self.value(each)) for each in values))
            case ast.UnaryOp(op, operand):
                return _unary(op, self.value(operand))
            case ast.BinOp(left, op, right):
                return _binary(type(op), *_aligned(self.value(left), self.value(right)))
            case ast.Compare():
                return self._comparisons(node)
        assert isinstance(node, ast.Subscript)
        return _element(self.value(node.value), _indices(node.slice))

    def _name(self, node: ast.Name) -> str:
        return self.names[int(node.id[1:])]

    def _comparisons(self, node: ast.Compare) -> Any:
        if isinstance(node.ops[0], ast.In | ast.NotIn):
            choices = _items(node.comparators[0])
            equal = (self._compared(node.left, operator.eq, choice) for choice in choices)
            is_among = _joined(np.logical_or, [np.False_, *equal])
            return is_among if isinstance(node.ops[0], ast.In) else ~is_among
        lefts = [node.left, *node.comparators]
        steps = zip(lefts, node.ops, node.comparators, strict=False)
        holds = (self._compared(left, _COMPARISONS[type(op)], right) for left, op, right in steps)
        return _joined(np.logical_and, holds)

    def _compared(self, left: ast.expr, compare: Callable[..., Any], right: ast.expr) -> Any:
        sides = (left, right)
        if all(map(self._is_text, sides)):
            has_quotes = any(isinstance(side, ast.Constant) for side in sides)
            # Two columns of a text file may be stored as text for the sake of an empty cell.
            if has_quotes or compare in (operator.eq, operator.ne):
                return compare(*_aligned(*_alike(self._text(left), self._text(right))))
        return compare(*_aligned(self.value(left), self.value(right)))

    def _is_text(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return self.columns.is_text(self._name(node))
        return isinstance(node, ast.Constant) and isinstance(node.value, str)

    def _text(self, node: Any) -> Any:
        if isinstance(node, ast.Name):
            return self.columns.text(self._name(node))
        return node.value.strip()


def _joined(join: Callable[..., Any], truths: Iterable[Any]) -> Any:
    return functools.reduce(lambda left, right: join(*_aligned(left, right)), truths)


def _alike(left: Any, right: Any) -> tuple[Any, Any]:
    """Text on both sides; booleans if both are, since T and True are one thing."""
    for constant in (left, right):
        if isinstance(constant, str) and constant.lower() in _TRUTHS:
            truths = [cells.to_truths(np.asarray(side)) for side in (left, right)]
            if truths[0] is not None and truths[1] is not None:
                return truths[0], truths[1]
    return left, right


def _number_in(text: str) -> float:
    """Quoted text beside a column of numbers or of booleans."""
    if text.lower() in _TRUTHS:
        return _TRUTHS[text.lower()]
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise InputError(f"{text!r} is text, where a number is needed") from None


def _truth(value: Any) -> Any:
    value = np.asarray(value)
    return value if value.dtype == bool else (value != 0) & (value == value)


def _unary(op: ast.unaryop, value: Any) -> Any:
    if isinstance(op, ast.Not) or (isinstance(op, ast.Invert) and np.asarray(value).dtype == bool):
        return ~_truth(value)
    if isinstance(op, ast.Invert):
        return ~_whole(value)
    if isinstance(op, ast.UAdd):
        return value
    return -value if isinstance(value, int | float) else -_floats(value)


def _binary(kind: type, left: Any, right: Any) -> Any:
    kinds = {np.asarray(left).dtype.kind, np.asarray(right).dtype.kind}
    if kind in (ast.BitAnd, ast.BitOr) and kinds == {"b"}:
        return _BITWISE[kind](left, right)
    if kind in _BITWISE:
        return _BITWISE[kind](_whole(left), _whole(right))
    if kind in _DIVISIONS and kinds <= {"i", "u"}:
        # A long identifier would lose its last digits as a float.
        return _DIVISIONS[kind](_whole(left), _whole(right))
    return (_ARITHMETIC | _DIVISIONS)[kind](_floats(left), _floats(right))


def _floats(value: Any) -> Array:
    return np.asarray(value, float)


def _whole(value: Any) -> Array:
    """As 64 bits, all of which are set where the value is missing."""
    value = np.asarray(value)
    if value.dtype.kind in "biu":
        return value.astype(np.int64)
    known = np.where(np.isnan(_floats(value)), -1.0, _floats(value))
    if (known % 1).any():
        raise InputError("& and | take whole numbers or bracketed comparisons")
    return known.astype(np.int64)


def _aligned(left: Any, right: Any) -> tuple[Any, Any]:
    """Beside a column of vectors, one of single numbers applies to each element of its row."""
    if not np.ndim(left) or not np.ndim(right):
        return left, right
    if left.ndim > 1 and right.ndim > 1 and left.shape != right.shape:
        raise InputError(f"its columns hold arrays of {left.shape[1:]} and of {right.shape[1:]}")
    axes = max(left.ndim, right.ndim)
    return _with_axes(left, axes), _with_axes(right, axes)


def _with_axes(array: Array, axes: int) -> Array:
    return array.reshape(array.shape + (1,) * (axes - array.ndim))


def _element(value: Any, indices: tuple[int, ...]) -> Array:
    try:
        key: Any = (slice(None), *indices)
        return np.asarray(value)[key]
    except (IndexError, OverflowError):
        held = " x ".join(map(str, np.shape(value)[1:])) or "1"
        raise InputError(
            f"there is no element {list(indices)} among {held}; they count from 0"
        ) from None
