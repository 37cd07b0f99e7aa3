"""The operators and the few pure functions that case files use."""

from collections.abc import Callable, Sequence
from functools import partial
from math import floor, inf, isfinite, nan, pi

import numpy as np

from pipeline.formats.matpower.matlab.arrays import (
    Value,
    copied,
    matrix,
    numbers,
    scalar,
    size_of,
    truth,
)
from pipeline.formats.matpower.matlab.limits import MAX_ARRAY, Budget, MatlabError

Function = Callable[[Sequence[Value], Budget], Value]

_BINARY: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def operate(sign: str, operands: Sequence[Value], budget: Budget) -> Value:
    if sign == ":":
        return _range([scalar(operand) for operand in operands], budget)
    if len(operands) == 1:
        return _unary(sign, operands[0], budget)
    left, right = (truth(x) if sign in "&|" else _floats(x) for x in operands)
    if sign == "*" and left.size != 1 and right.size != 1:
        if left.shape[1] != len(right):
            raise _mismatch(left, right)
        budget.spend(len(left) * max(len(right), 1), right.shape[1])
        return left @ right
    if sign in ("/", "^") and (right.size != 1 or (sign == "^" and left.size != 1)):
        raise MatlabError(f"{sign} of matrices is not supported; .{sign} works value by value")
    result = _pairwise(_BINARY[sign], left, right, budget)
    return _real(result, left, right) if sign in ("^", ".^") else result


def _floats(value: Value) -> np.ndarray:
    return numbers(value).astype(float, copy=False)


def _unary(sign: str, value: Value, budget: Budget) -> np.ndarray:
    array = value if isinstance(value, np.ndarray) else numbers(value)
    budget.spend(array.size)
    if sign == "'":
        return array.T
    return ~truth(array) if sign == "~" else _floats(array) * (-1 if sign == "-" else 1)


def _mismatch(left: np.ndarray, right: np.ndarray) -> MatlabError:
    return MatlabError(f"the sizes {size_of(left.shape)} and {size_of(right.shape)} do not match")


def _pairwise(function: np.ufunc, a: np.ndarray, b: np.ndarray, budget: Budget) -> np.ndarray:
    try:
        budget.spend(*np.broadcast_shapes(a.shape, b.shape))
    except ValueError:
        raise _mismatch(a, b) from None
    return function(a, b)


def _real(result: np.ndarray, first: np.ndarray, second: np.ndarray | float = 0.0) -> np.ndarray:
    if (np.isnan(result) & np.isfinite(first) & np.isfinite(second)).any():
        raise MatlabError("the result is a complex number")
    return result


def _range(bounds: list[float], budget: Budget) -> np.ndarray:
    start, stop = bounds[0], bounds[-1]
    step = bounds[1] if len(bounds) == 3 else 1.0
    if not all(map(isfinite, bounds)):
        raise MatlabError("a range needs finite numbers")
    steps = max(min((stop - start) / step, MAX_ARRAY), -1) if step else -1
    count = floor(steps + 1e-10) + 1  # 0:0.1:0.3 reaches its end despite rounding
    budget.spend(count)
    return (start + step * np.arange(count)).reshape(1, count)


def _only(arguments: Sequence[Value], budget: Budget) -> np.ndarray:
    if len(arguments) != 1:
        raise MatlabError("only the form of this function with one argument is supported")
    budget.spend(numbers(arguments[0]).size)
    return _floats(arguments[0])


def _each(function: Callable, arguments: Sequence[Value], budget: Budget) -> Value:
    array = _only(arguments, budget)
    return _real(function(array), array)


def _filled(fill: float, arguments: Sequence[Value], budget: Budget) -> Value:
    if sum(numbers(argument).size for argument in arguments) > 2:
        raise MatlabError("arrays of more than two dimensions are not supported")
    sizes = [size for argument in arguments for size in _floats(argument).ravel().tolist()] or [1.0]
    if not all(size.is_integer() for size in sizes):
        raise MatlabError("the size of an array must be a whole number")
    shape = (max(int(sizes[0]), 0), max(int(sizes[-1]), 0))
    budget.spend(*shape)
    return np.full(shape, fill)


def _shape(arguments: Sequence[Value]) -> tuple[int, ...]:
    if len(arguments) != 1 or not isinstance(arguments[0], np.ndarray):
        raise MatlabError("one array is needed here")
    return arguments[0].shape


def _size(arguments: Sequence[Value], budget: Budget) -> Value:
    shape = _shape(arguments[:1])
    if len(arguments) == 1:
        return np.array([shape], dtype=float)
    if len(arguments) > 2 or scalar(arguments[1]) not in (1, 2):
        raise MatlabError("size takes an array and the dimension 1 or 2")
    return matrix(shape[int(scalar(arguments[1])) - 1])


def _find(arguments: Sequence[Value], budget: Budget) -> Value:
    array = _only(arguments, budget)
    found = np.flatnonzero(array.T) + 1.0
    return found.reshape((1, -1) if len(array) == 1 else (-1, 1))


def _reduce(function: np.ufunc, arguments: Sequence[Value], budget: Budget) -> Value:
    if len(arguments) == 2 and function is not np.add:
        return _pairwise(function, _floats(arguments[0]), _floats(arguments[1]), budget)
    array = _only(arguments, budget)
    if not array.size:
        raise MatlabError("the array is empty")
    return function.reduce(array, axis=int(len(array) == 1), keepdims=True)


def _struct(arguments: Sequence[Value], budget: Budget) -> Value:
    names, fields = arguments[::2], arguments[1::2]
    if len(names) != len(fields) or not all(isinstance(name, str) for name in names):
        raise MatlabError("struct takes pairs of a name and a value")
    struct = {}
    for name, field in zip(names, fields, strict=True):
        if isinstance(field, np.ndarray) and field.dtype == object:  # MATLAB unwraps these
            if field.size != 1:
                raise MatlabError("arrays of structs are not supported")
            field = field.item()
        struct[str(name)] = copied(field, budget)
    return struct


_EACH: dict[str, Callable] = {
    **{
        name: getattr(np, name)
        for name in "abs sqrt exp log log10 sin cos tan asin acos atan floor ceil".split()  # noqa: SIM905
    },
    "round": lambda x: np.copysign(np.floor(np.abs(x) + 0.5), x),  # halves go away from zero
    "deg2rad": np.deg2rad,
    "rad2deg": np.rad2deg,
    "isinf": np.isinf,
    "isnan": np.isnan,
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": pi}
NOT_NUMBERS = {"Inf": inf, "inf": inf, "NaN": nan, "nan": nan}

FUNCTIONS: dict[str, Function] = {
    **{name: partial(_each, function) for name, function in _EACH.items()},
    **{name: partial(_filled, fill) for name, fill in (_FILLS | NOT_NUMBERS).items()},
    "size": _size,
    "numel": lambda arguments, _: matrix(float(np.prod(_shape(arguments)))),
    "length": lambda arguments, _: matrix(max(_shape(arguments)) * all(_shape(arguments))),
    "isempty": lambda arguments, _: np.array([[0 in _shape(arguments)]]),
    "find": _find,
    "sum": partial(_reduce, np.add),
    "min": partial(_reduce, np.fmin),
    "max": partial(_reduce, np.fmax),
    "struct": _struct,
}
