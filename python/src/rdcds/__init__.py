"""Private sums and means of NumPy arrays, through an rdcds gateway on your own side."""

from .errors import ErrorCode, RdcdsError
from .forms import Array, Arrays, Values
from .results import Change, VectorResult, VectorStat
from .store import Store, connect

__all__ = [
    "Array",
    "Arrays",
    "Change",
    "ErrorCode",
    "RdcdsError",
    "Store",
    "Values",
    "VectorResult",
    "VectorStat",
    "connect",
]
