"""Compiles a function with Numba, and keeps it on disk wherever that can be done."""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, registry
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature

from drengine.runtime.linking import Callee, CallerCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Older releases of Numba keep this class private.
_InTreeLocator = getattr(caching, "InTreeCacheLocator", None) or caching._InTreeCacheLocator


def compiled(function: Function, **options: object) -> Function:
    """Like `numba.njit(cache=True, nogil=True)`, which fails where no folder is writable."""
    return cast(Function, _Kernel(function, {"nopython": True, "nogil": True, **options}))


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=CallerCompiler)
        self._cache = _KernelCache(function)

    def compile(self, signature: object) -> Any:
        # Looking for garbage among all that Numba makes would take a tenth longer.
        with global_compiler_lock:
            was_enabled = gc.isenabled()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                if was_enabled:
                    gc.enable()

    @cached_property
    def _callee(self) -> Callee:
        return Callee(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> object:
        return self._callee._numba_type_


@contextmanager
def watching_compilation(listener: Callable[[], None]) -> Iterator[None]:
    """Calls `listener`, on any thread, before each kernel that is not on disk is compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@cache
def _say_that_kernels_compile() -> None:
    logging.getLogger(__name__).info("compiling kernels, which takes up to a minute, once")


_listeners: list[Callable[[], None]] = [_say_that_kernels_compile]


class _ReadOnlyLocator(_InTreeLocator):  # type: ignore[misc, valid-type]
    def ensure_cache_path(self) -> None:
        """Numba's own locator passes over a folder that it cannot write to."""


class _InstalledCache(caching.FunctionCache):  # type: ignore[misc]
    """The kernels that were compiled beside the source, by whoever installed it."""

    class _Impl(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (_ReadOnlyLocator,)

    _impl_class = _Impl


class _KernelCache(caching.NullCache):  # type: ignore[misc]
    """Reads a read-only installation's kernels, and keeps any others where Numba can write.

    Both are keyed on the processor and the source, so a kernel that does not fit is a miss.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _writable(self) -> Any:
        try:
            return caching.FunctionCache(self._function)
        except RuntimeError:  # No folder is writable.
            return caching.NullCache()

    def _readable(self) -> Iterator[Any]:
        yield self._writable
        # NUMBA_CACHE_DIR is how one gets fresh kernels, as with NUMBA_BOUNDSCHECK.
        if not numba.config.CACHE_DIR:
            with suppress(RuntimeError):  # The function has no source file.
                yield _InstalledCache(self._function)

    def load_overload(self, signature: object, context: object) -> object:
        # Numba's own method would first import all that it takes to compile.
        rtsys.initialize(context)
        for store in self._readable():
            # Such as an index that only its owner may read, or a file that a power cut emptied.
            with suppress(Exception):
                found = store._load_overload(signature, context)
                # Processes that compile at once can leave one's code under the other's types.
                if found is not None and found.signature.args == normalize_signature(signature)[0]:
                    return found
        for listener in _listeners.copy():
            listener()
        return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):  # A full disk should cost only the next start's time.
            try:
                self._writable.save_overload(signature, result)
            except OSError:
                raise
            except Exception:  # Its index is damaged.
                self._writable.flush()
                self._writable.save_overload(signature, result)
