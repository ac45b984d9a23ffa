"""Turns whatever stops an action into an error that is fit for a client."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from drengine.model.errors import DrengineError, StorageError, TooLargeError

logger = logging.getLogger(__name__)


@contextmanager
def errors_for_clients(activity: str) -> Iterator[None]:
    """Let only a `DrengineError` out. A bug is logged in full and reported without detail."""
    try:
        yield
    except DrengineError:
        raise
    except MemoryError:
        raise TooLargeError(f"{activity} needs more memory than the daemon has") from None
    except OSError as error:
        logger.exception("%s failed", activity)
        raise StorageError(f"{activity} failed: {error.strerror or error}") from None
    except Exception as error:
        logger.exception("%s failed unexpectedly", activity)
        raise DrengineError(
            f"{activity} failed with an unexpected {type(error).__name__}; see the daemon's log"
        ) from None


def let_go(error: BaseException | None) -> None:
    """Drop a reported error's traceback, whose frames would hold cubes until a full collection."""
    while error is not None:
        error.__traceback__, error = None, error.__context__
