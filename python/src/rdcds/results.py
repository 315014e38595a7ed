"""What the calls return, made from the gateway's JSON."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Generic, NotRequired, TypedDict, TypeVar, cast

from .errors import RdcdsError
from .forms import Array, Form, put_together

T = TypeVar("T")


class ChangeJson(TypedDict):
    key: str
    version: int
    secrecy: int
    repeated: bool


class StatJson(TypedDict):
    key: str
    version: int
    length: int
    limit: float
    scale: float
    minContributions: int
    maxContributions: int
    contributions: int
    closed: bool
    contributors: NotRequired[list[str]]
    named: NotRequired[list[str]]
    missing: NotRequired[list[str]]
    maxWeight: NotRequired[int]
    deadline: NotRequired[str]
    form: NotRequired[str]


class SumJson(TypedDict):
    version: int
    contributions: int
    verified: bool
    contributors: NotRequired[list[str]]
    weight: NotRequired[int]
    form: NotRequired[str]


@dataclass(frozen=True)
class Change:
    key: str
    version: int
    secrecy: int
    """How many nodes together learn nothing of what was sent."""
    repeated: bool
    """The same change had been made before, so this call did nothing."""


@dataclass(frozen=True)
class VectorStat:
    key: str
    version: int
    length: int
    limit: float
    scale: float
    min_contributions: int
    max_contributions: int
    max_weight: int | None
    deadline: datetime | None
    closed: bool
    contributions: int
    contributors: list[str]
    """The credentials that have added, sorted."""
    named: list[str] | None
    """The only credentials that may add, if the vector names them."""
    missing: list[str]
    """Those of `named` that have not added."""


@dataclass(frozen=True, eq=False)
class VectorResult(Generic[T]):
    values: T
    """The sum, as float64. In a weighted vector, each contribution is in it times its weight."""
    weight: int
    """The sum of the weights. Without weights, it is the number of contributions."""
    contributions: int
    contributors: list[str]
    version: int
    verified: bool
    """Whether spare nodes checked every value, so that one node's lie would have shown."""
    _form: Form = field(repr=False)
    _row: Array = field(repr=False)

    @cached_property
    def mean(self) -> T:
        """The weighted mean, in the same form as `values`."""
        if self.weight == 0:
            raise RdcdsError("CONFLICT", "The vector has no contribution, and so no mean.")
        return cast(T, put_together(self._form, self._row / self.weight))


def change_from(json: ChangeJson) -> Change:
    return Change(json["key"], json["version"], json["secrecy"], json["repeated"])


def stat_from(json: StatJson) -> VectorStat:
    return VectorStat(
        key=json["key"],
        version=json["version"],
        length=json["length"],
        limit=json["limit"],
        scale=json["scale"],
        min_contributions=json["minContributions"],
        max_contributions=json["maxContributions"],
        max_weight=json.get("maxWeight"),
        deadline=datetime.fromisoformat(json["deadline"]) if "deadline" in json else None,
        closed=json["closed"],
        contributions=json["contributions"],
        contributors=json.get("contributors", []),
        named=json.get("named"),
        missing=json.get("missing", []),
    )
