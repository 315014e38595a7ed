"""The one error that the package raises."""

from collections.abc import Mapping
from typing import Literal

ErrorCode = Literal[
    "NOT_FOUND",
    "CONFLICT",
    "UNAVAILABLE",
    "OUTCOME_UNKNOWN",
    "INVALID_ARGUMENT",
    "UNAUTHORIZED",
    "FORBIDDEN",
    "QUOTA_EXCEEDED",
    "CORRUPT",
    "IO_ERROR",
]


class RdcdsError(Exception):
    """Programs read `code` and `details`. After any code but `OUTCOME_UNKNOWN`, a change has had no effect."""

    def __init__(
        self,
        code: ErrorCode,
        message: str,
        details: Mapping[str, object] | None = None,
        id: str | None = None,
    ) -> None:
        # All go to `args`, so that the error survives pickling on its way out of a worker process.
        super().__init__(code, message, details, id)
        self.code = code
        self.message = message
        self.details = dict(details or {})
        self.id = id
        """With `OUTCOME_UNKNOWN`: repeat the call with this `id`, and it takes effect exactly once."""

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


def invalid(message: str) -> RdcdsError:
    return RdcdsError("INVALID_ARGUMENT", message)
