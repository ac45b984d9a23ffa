"""Expected failures, each with the status that the front ends report for it."""

from enum import StrEnum
from typing import ClassVar


class Status(StrEnum):
    """How a request ended: `OK`, or the `status` of a `DrengineError`."""

    OK = "OK"
    BAD_REQUEST = "BAD_REQUEST"
    UNKNOWN_ACTION = "UNKNOWN_ACTION"
    BAD_PARAMETER = "BAD_PARAMETER"
    NOT_FOUND = "NOT_FOUND"
    BAD_DATA = "BAD_DATA"
    FORBIDDEN = "FORBIDDEN"
    TOO_LARGE = "TOO_LARGE"
    BUSY = "BUSY"
    CANCELLED = "CANCELLED"
    IO_ERROR = "IO_ERROR"
    INTERNAL = "INTERNAL"


class DrengineError(Exception):
    """The base of every expected failure. Its message names the cause, and `status` its kind."""

    status: ClassVar[Status] = Status.INTERNAL


class BadRequestError(DrengineError):
    """The message itself is malformed."""

    status = Status.BAD_REQUEST


class UnknownActionError(DrengineError):
    """The engine has no action of that name."""

    status = Status.UNKNOWN_ACTION


class BadParameterError(DrengineError):
    """A parameter is unknown, out of range or at odds with another."""

    status = Status.BAD_PARAMETER


class NotFoundError(DrengineError):
    """A file or job does not exist."""

    status = Status.NOT_FOUND


class BadDataError(DrengineError):
    """The input is damaged, incomplete or cannot be reduced."""

    status = Status.BAD_DATA


class NothingYetError(BadDataError):
    """With `live=true`: the files so far are sound, but hold no whole sweep."""


class ForbiddenError(DrengineError):
    """The request reaches for something that it may not have."""

    status = Status.FORBIDDEN


class TooLargeError(DrengineError):
    """The request or its result exceeds a limit."""

    status = Status.TOO_LARGE


class BusyError(DrengineError):
    """The engine cannot take the request now; it may be sent again later."""

    status = Status.BUSY


class JobCancelledError(DrengineError):
    """The job was stopped before it finished."""

    status = Status.CANCELLED


class StorageError(DrengineError):
    """The operating system refused to read or write a file."""

    status = Status.IO_ERROR


def error_for(status: str, message: str) -> DrengineError:
    """The error of a status that was stored or sent."""
    kinds = (kind for kind in DrengineError.__subclasses__() if kind.__module__ == __name__)
    return next((kind for kind in kinds if kind.status == status), DrengineError)(message)
