"""Turns arguments into JSON's values. NumPy's scalars count as numbers, and None stays None."""

import math
import numbers
import uuid
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from .errors import invalid


def whole(name: str, value: object) -> int | None:
    if value is None:
        return None
    if 0 <= (number := _float(value)) < 1e15 and number.is_integer():
        return int(number)
    raise invalid(f"{name} must be a whole number that is not negative and is below 10^15, but is {value!r}.")


def positive(name: str, value: object) -> float | None:
    if value is None:
        return None
    if 0 < (number := _float(value)) < math.inf:
        return number
    raise invalid(f"{name} must be a finite number above 0, but is {value!r}.")


def _float(value: object) -> float:
    try:
        return float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        return math.inf


def names(name: str, value: Iterable[str] | None) -> list[str] | None:
    if value is None:
        return None
    # A string is iterable too, and would name its letters.
    listed = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if listed and all(isinstance(one, str) and one and "," not in one for one in listed):
        return listed
    raise invalid(f"{name} must be a list of the names of credentials, but is {value!r}.")


def moment(deadline: object) -> str | None:
    if deadline is None:
        return None
    if isinstance(deadline, timedelta):
        deadline = datetime.now(UTC) + deadline
    if isinstance(deadline, datetime) and deadline.utcoffset() is not None:
        return deadline.astimezone(UTC).isoformat(timespec="milliseconds")
    raise invalid(f"deadline must be a timedelta, or a datetime with a time zone, but is {deadline!r}.")


def change_id(given: object) -> str:
    """Every change has an id, so that it can be sent again after a lost answer."""
    if given is None:
        return uuid.uuid4().hex
    if isinstance(given, str):
        return given
    raise invalid(f"id must be a string, but is {given!r}.")
