"""The decorator that compiles a kernel and keeps it on disk."""

import functools
import hashlib
import sys
from pathlib import Path

from drengine.runtime.compiled import Function, compiled


def kernel(function: Function) -> Function:
    """Compile `function` to run without the GIL; division by zero follows IEEE rules."""
    # Numba checks only the function's own file before it trusts its cache. Naming the cache
    # entry after the imported files too keeps an upgrade from running stale code.
    function.__qualname__ += "_" + _imports_digest(function.__module__)
    return compiled(function, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)


@functools.cache
def _imports_digest(module_name: str) -> str:
    owners = {getattr(value, "__module__", "") for value in vars(sys.modules[module_name]).values()}
    digest = hashlib.sha256()
    for owner in sorted(name for name in owners - {module_name} if name.startswith("drengine.")):
        digest.update(Path(str(sys.modules[owner].__file__)).read_bytes())
        digest.update(_imports_digest(owner).encode())
    return digest.hexdigest()[:8]
