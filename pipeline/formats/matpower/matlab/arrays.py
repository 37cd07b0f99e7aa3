"""MATLAB's values, and its rules for joining, indexing and editing arrays.

A matrix is a 2-D array of floats or booleans, a cell array a 2-D array of objects, a string a
`str` and a struct a `dict`.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.formats.matpower.matlab.limits import MAX_ARRAY, Budget, MatlabError, check_nesting

Value = np.ndarray | str | dict[str, Any]
Subscript = np.ndarray | None
"""None is a lone colon."""

_FIELD_COST = 100  # a struct's field takes about as long to copy as this many numbers


def matrix(number: float) -> np.ndarray:
    return np.array([[number]], dtype=float)


def cell_row(values: Sequence[Any]) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values)).reshape(1, len(values))


def is_cell(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def numbers(value: Value | None) -> np.ndarray:
    if not isinstance(value, np.ndarray) or is_cell(value):
        raise MatlabError("numbers are needed here, not text, a cell array or a struct")
    return value


def scalar(value: Value) -> float:
    if numbers(value).size != 1:
        raise MatlabError("a single number is needed here")
    return float(numbers(value).item())


def truth(value: Value) -> np.ndarray:
    if np.isnan(numbers(value)).any():
        raise MatlabError("NaN is neither true nor false")
    return numbers(value) != 0


def copied(value: Value, budget: Budget, depth: int = 0) -> Value:
    """A copy that can be edited in place. What a cell array holds is never edited, so is shared."""
    check_nesting(depth)
    if isinstance(value, dict):
        budget.spend(len(value), _FIELD_COST)
        return {name: copied(field, budget, depth + 1) for name, field in value.items()}
    if isinstance(value, np.ndarray):
        budget.spend(value.size)
        return value.copy()
    return value


def beside(values: Sequence[Value], budget: Budget) -> Value:
    """`[a, b]`."""
    if all(isinstance(value, str) for value in values):
        budget.spend(sum(map(len, values)))
        return "".join(map(str, values))
    parts = _joinable(values, budget)
    if len({len(part) for part in parts}) > 1:
        raise MatlabError("these arrays differ in height and cannot be joined")
    return np.hstack(parts) if parts else np.zeros((0, 0))


def stacked(rows: Sequence[Value], lines: Sequence[int], budget: Budget) -> Value:
    """`[a; b]`, where each of `rows` starts on the line that `lines` gives."""
    if len(rows) == 1:
        return rows[0]
    if rows and all(isinstance(row, str) for row in rows):
        return cell_row(rows).T
    widths: Counter[int] = Counter()
    for row in rows:
        if isinstance(row, np.ndarray) and row.size:
            widths[row.shape[1]] += len(row)
    for row, line in zip(rows, lines, strict=True) if len(widths) > 1 else ():
        usual = widths.most_common(1)[0][0]
        if isinstance(row, np.ndarray) and row.size and row.shape[1] != usual:
            raise MatlabError(f"this row has {row.shape[1]} values where others have {usual}", line)
    parts = _joinable(rows, budget)
    return np.vstack(parts) if parts else np.zeros((0, 0))


def _joinable(values: Sequence[Value], budget: Budget) -> list[np.ndarray]:
    parts = [value for value in values if not isinstance(value, np.ndarray) or value.size]
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if len(arrays) < len(parts) or len({is_cell(part) for part in arrays}) > 1:
        raise MatlabError("numbers cannot be joined with text, cell arrays or structs")
    budget.spend(sum(part.size for part in arrays))
    return arrays


def _positions(subscript: Subscript, extent: int, budget: Budget, grow: bool = False) -> np.ndarray:
    """Zero-based positions along an axis of this extent."""
    budget.spend(extent if subscript is None else subscript.size)
    if subscript is None:
        return np.arange(extent)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        flat = np.flatnonzero(flat) + 1
    if not (whole := (flat >= 1) & (flat == np.floor(flat))).all():
        raise MatlabError(f"index {flat[~whole][0]:g} is not a whole number from 1 up")
    if (largest := flat.max(initial=0)) > (MAX_ARRAY if grow else extent):
        end = f"limit of {MAX_ARRAY:,} values" if grow else f"end of the array, which is {extent}"
        raise MatlabError(f"index {largest:.10g} is past the {end}")
    return flat.astype(np.intp) - 1


def indexed(array: np.ndarray, subscripts: Sequence[Subscript], budget: Budget) -> np.ndarray:
    """`a(i)` or `a(i, j)`."""
    if len(subscripts) == 2:
        rows, columns = (_positions(subscripts[k], array.shape[k], budget) for k in (0, 1))
        budget.spend(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    (subscript,) = subscripts
    picked = array.T.flat[_positions(subscript, array.size, budget)]
    if subscript is None:
        return picked.reshape(-1, 1)
    if 1 in array.shape and array.size != 1 and 1 in subscript.shape:
        return picked.reshape((1, -1) if len(array) == 1 else (-1, 1))
    if subscript.dtype == bool:
        return picked.reshape((1, -1) if len(subscript) == 1 else (-1, 1))
    return picked.reshape(subscript.shape, order="F")


def deleted(array: np.ndarray, subscripts: Sequence[Subscript], budget: Budget) -> np.ndarray:
    """`a(i, :) = []`, `a(:, j) = []`, or `a(i) = []` for a vector."""
    if len(subscripts) == 1 and 1 in array.shape:
        axis, subscript = int(len(array) == 1), subscripts[0]
    elif len(subscripts) == 2 and (subscripts[0] is None or subscripts[1] is None):
        axis = int(subscripts[1] is not None)
        subscript = subscripts[axis]
    else:
        raise MatlabError("only whole rows or columns can be deleted")
    budget.spend(array.size)
    return np.delete(array, _positions(subscript, array.shape[axis], budget), axis)


def assigned(
    array: np.ndarray, subscripts: Sequence[Subscript], value: np.ndarray, budget: Budget
) -> np.ndarray:
    """`a(i, j) = value`, in place unless the array has to grow or change its type."""
    if array.size and is_cell(array) != is_cell(value):
        raise MatlabError("numbers and cell arrays cannot be assigned to each other")
    if array.dtype != value.dtype and (array.dtype == bool or not array.size):
        budget.spend(array.size)
        array = array.astype(value.dtype)
    if len(subscripts) == 1:
        return _assigned_by_position(array, subscripts[0], value, budget)
    extents = value.shape if array.shape == (0, 0) else array.shape
    rows, columns = (_positions(subscripts[k], extents[k], budget, grow=True) for k in (0, 1))
    shape = (len(rows), len(columns))
    budget.spend(*shape)
    if value.size != 1:
        if [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
            raise MatlabError(f"{size_of(value.shape)} values do not fit {size_of(shape)} places")
        value = value.reshape(shape)
    if 0 not in shape:
        array = _grown(array, int(rows.max()) + 1, int(columns.max()) + 1, budget)
        array[np.ix_(rows, columns)] = value
    return array


def _assigned_by_position(
    array: np.ndarray, subscript: Subscript, value: np.ndarray, budget: Budget
) -> np.ndarray:
    positions = _positions(subscript, array.size, budget, grow=min(array.shape) <= 1)
    if value.size not in (1, len(positions)):
        raise MatlabError(f"{value.size} values do not fit {len(positions)} places")
    if (needed := int(positions.max(initial=-1)) + 1) > array.size:
        if len(array) > 1 and not array.size:
            raise MatlabError("an empty table cannot grow by a single index")
        array = _grown(array, *((1, needed) if len(array) <= 1 else (needed, 1)), budget)
    array.T.flat[positions] = value.ravel(order="F")
    return array


def _grown(array: np.ndarray, rows: int, columns: int, budget: Budget) -> np.ndarray:
    shape = (max(rows, array.shape[0]), max(columns, array.shape[1]))
    if shape == array.shape:
        return array
    budget.spend(*shape)
    grown = np.full(shape, "" if is_cell(array) else 0, dtype=array.dtype)
    grown[: array.shape[0], : array.shape[1]] = array
    return grown


def size_of(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
