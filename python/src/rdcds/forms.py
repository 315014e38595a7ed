"""A vector is one row of numbers. This lays arrays, and lists and dicts of them, out in that row and back.

Arrays go row by row, lists in order, and dicts in the order of their sorted keys. So two contributors agree on the
place of each number, in whichever order their dicts were filled.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .errors import invalid

Array: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.float64]]
Values: TypeAlias = ArrayLike | Sequence["Values"] | Mapping[str, "Values"]
"""What a caller gives: an array of any shape and real type, or a list or dict of such."""
Arrays: TypeAlias = Array | list["Arrays"] | tuple["Arrays", ...] | dict[str, "Arrays"]
"""What a caller gets back."""


@dataclass(frozen=True)
class Shape:
    axes: tuple[int, ...]


Form: TypeAlias = Shape | list["Form"] | tuple["Form", ...] | dict[str, "Form"]


def take_apart(values: object, path: str = "values") -> tuple[Form, list[Array]]:
    """Returns the form of the values, and their arrays in the order of the row."""
    if isinstance(values, Mapping):
        if not all(isinstance(name, str) for name in values):
            raise invalid(f"The keys of {path} must all be strings.")
        named = {name: take_apart(value, f"{path}[{name!r}]") for name, value in values.items()}
        arrays = [array for name in sorted(named) for array in named[name][1]]
        return {name: form for name, (form, _) in named.items()}, arrays
    if isinstance(values, list | tuple) and _holds_arrays(values):
        parts = [take_apart(value, f"{path}[{index}]") for index, value in enumerate(values)]
        forms = [form for form, _ in parts]
        return tuple(forms) if isinstance(values, tuple) else forms, [one for _, some in parts for one in some]
    array = _as_array(values, path)
    return Shape(array.shape), [array]


def _holds_arrays(values: object) -> bool:
    """Tells a model's layers from plain numbers, such as [[1, 2], [3, 4]], which are one array."""
    if isinstance(values, list | tuple):
        return any(_holds_arrays(value) for value in values)
    return isinstance(values, Mapping) or (hasattr(values, "__array__") and not isinstance(values, np.generic))


def _as_array(values: object, path: str) -> Array:
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise invalid(f"{path} has masked values. Fill them first.")
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise invalid(f"{path} is not an array of numbers: {error}") from error
    if not np.can_cast(array.dtype, np.float64, "same_kind"):
        raise invalid(f"{path} has the type {array.dtype}, and only real numbers can be summed.")
    return array.astype(np.float64, order="C", copy=False)


def shapes_in(form: Form, path: str = "values") -> Iterator[tuple[str, tuple[int, ...]]]:
    """The path and shape of each array, in the order of the row."""
    if isinstance(form, Shape):
        yield path, form.axes
    elif isinstance(form, dict):
        for name in sorted(form):
            yield from shapes_in(form[name], f"{path}[{name!r}]")
    else:
        for index, part in enumerate(form):
            yield from shapes_in(part, f"{path}[{index}]")


def length_of(form: Form) -> int:
    return sum(math.prod(axes) for _, axes in shapes_in(form))


def check_form(given: Form, expected: Form) -> None:
    """The right number of values is not enough: a transposed matrix has that too, and would spoil the sum."""
    found, wanted = dict(shapes_in(given)), dict(shapes_in(expected))
    for path, axes in wanted.items():
        if path not in found:
            raise invalid(f"The vector needs {path} to be an array of shape {axes}, and there is none.")
        if found[path] != axes:
            raise invalid(f"{path} has the shape {found[path]}, and the vector needs {axes}.")
    for path in found:
        if path not in wanted:
            raise invalid(f"The vector has no place for {path}.")


def check_range(form: Form, arrays: list[Array], limit: float) -> None:
    """The gateway checks this too, but it knows only a value's place in the row, and not in the model."""
    for (path, _), array in zip(shapes_in(form), arrays, strict=True):
        if array.size == 0 or (-limit <= array.min() and array.max() <= limit):
            continue
        index = tuple(int(at) for at in np.argwhere(~(np.abs(array) <= limit))[0])
        value = float(array[index])
        fault = f"beyond the limit of ±{limit:g}" if math.isfinite(value) else "not a finite number"
        raise invalid(f"{path}{list(index) if index else ''} is {value}, which is {fault}. Nothing was added.")


def put_together(form: Form, row: Array) -> Arrays:
    """The arrays are views of the row."""
    start = 0

    def build(part: Form) -> Arrays:
        nonlocal start
        if isinstance(part, Shape):
            size = math.prod(part.axes)
            start += size
            return row[start - size : start].reshape(part.axes)
        if isinstance(part, dict):
            built = {name: build(part[name]) for name in sorted(part)}
            return {name: built[name] for name in part}
        items = [build(item) for item in part]
        return tuple(items) if isinstance(part, tuple) else items

    if length_of(form) != row.size:
        raise invalid(f"The form has {length_of(form)} numbers, but the vector's length is {row.size}.")
    return build(form)


def encode_form(form: Form) -> str:
    """As JSON. A shape is a list of sizes, and anything else an object such as {"dict": {"bias": [10]}}."""

    def plain(part: Form) -> object:
        if isinstance(part, Shape):
            return part.axes
        if isinstance(part, dict):
            return {"dict": {name: plain(item) for name, item in part.items()}}
        return {"tuple" if isinstance(part, tuple) else "list": [plain(item) for item in part]}

    return json.dumps(plain(form), separators=(",", ":"))


def decode_form(text: str) -> Form:
    def read(part: object) -> Form:
        match part:
            case list() if all(type(size) is int and size >= 0 for size in part):
                return Shape(tuple(part))
            case {"dict": dict(items)}:
                return {name: read(item) for name, item in items.items()}
            case {"list": list(items)}:
                return [read(item) for item in items]
            case {"tuple": list(items)}:
                return tuple(read(item) for item in items)
        raise ValueError(part)

    try:
        return read(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise invalid(f"The vector's form is not one that this package knows: {text[:60]!r}.") from error
