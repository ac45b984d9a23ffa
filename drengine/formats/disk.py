"""Opening and replacing files, with every failure reported under the file's name."""

import io
import os
import secrets
import signal
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from drengine.model.errors import (
    BadDataError,
    DrengineError,
    NotFoundError,
    StorageError,
    TooLargeError,
)
from drengine.runtime.scratch import ScratchError

Checkpoint = Callable[[], None]
"""It raises to stop the work that calls it."""

_LARGE_BYTES = 1 << 19


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """An ordinary file, open for reading."""
    with _reported(f"cannot read {path}", missing="there is no such file"):
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise BadDataError("it is a folder")
        if not stat.S_ISREG(mode):  # opening a pipe would wait for ever
            raise BadDataError("it is not an ordinary file")
        with path.open("rb") as file:
            yield file


@contextmanager
def replacing(
    path: Path, tag: str | None = None, before_replacing: Checkpoint = lambda: None
) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only once all of it is on the disk."""
    temporary = _partial(path, tag or secrets.token_hex(8))
    with (
        _reported(f"cannot write {path}", missing=f"there is no folder {path.parent}"),
        _removed_at_sigterm(temporary),
    ):
        if path.exists() and not path.is_file():
            raise StorageError("a folder or a device has that name")
        try:
            with io.BufferedRandom(_EagerFile(temporary, "x+")) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            before_replacing()
            with freed_later(path):
                temporary.replace(path)
        except BaseException:
            with suppress(OSError):
                temporary.unlink()
            raise
    sync_folder(path.parent)


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"cannot make the folder {folder}: {error.strerror}") from error
    return folder


def watched(file: BinaryIO, checkpoint: Checkpoint) -> BinaryIO:
    """The file, with a checkpoint before each write."""
    return cast(BinaryIO, _Watched(file, checkpoint))


def remove_partial(path: Path, tag: str) -> None:
    """Clear away what a process left that died while it was replacing `path` under this tag."""
    with suppress(OSError):
        _partial(path, tag).unlink()


def _partial(path: Path, tag: str) -> Path:
    return path.with_name(f".drengine-{tag}.part")


@contextmanager
def _removed_at_sigterm(temporary: Path) -> Iterator[None]:
    """Where SIGTERM would end the process at once, it still does, but leaves nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def end(*_: object) -> None:
        with suppress(OSError):
            temporary.unlink()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)

    signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class _Watched:
    def __init__(self, file: BinaryIO, checkpoint: Checkpoint) -> None:
        self._file, self._checkpoint = file, checkpoint

    def write(self, content: Any, /) -> int:
        self._checkpoint()
        return self._file.write(content)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


class _EagerFile(io.FileIO):
    """Has the disk start on each large piece at once, so that the last sync finds little left."""

    def write(self, content: Any, /) -> int:
        count = super().write(content)
        if count >= _LARGE_BYTES:
            with suppress(AttributeError, OSError):
                # Linux starts writing such pages, and keeps them cached since they are not clean.
                os.posix_fadvise(self.fileno(), self.tell() - count, count, os.POSIX_FADV_DONTNEED)
        return count


@contextmanager
def freed_later(path: Path) -> Iterator[None]:
    """Hold a large file that is being removed, so that nobody waits while its pages are freed."""
    descriptor = None
    with suppress(OSError):
        if path.lstat().st_size >= _LARGE_BYTES:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    try:
        yield
    finally:
        if descriptor is not None:
            threading.Thread(target=os.close, args=[descriptor]).start()


def sync_folder(folder: Path) -> None:
    # The output is already in place, and some file systems cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _reported(action: str, missing: str) -> Iterator[None]:
    try:
        yield
    except ScratchError:
        raise
    except DrengineError as error:
        raise type(error)(f"{action}: {error}") from error
    except (FileNotFoundError, NotADirectoryError) as error:
        raise NotFoundError(f"{action}: {missing}") from error
    except OSError as error:
        raise StorageError(f"{action}: {error.strerror or error}") from error
    except MemoryError as error:
        raise TooLargeError(f"{action}: there is not enough memory") from error
