"""The SOAP2FTS service, as protocols/SOAP2FTS.wsdl describes it.

Importing this package first makes spyne importable. spyne 2.14 bundles a `six` whose import hook
Python 3.12 no longer calls, so the modules that the hook would supply are registered by hand.
"""

import importlib
import sys

_MOVED_MODULES = {
    "collections_abc": "collections.abc",
    "http_cookies": "http.cookies",
    "urllib.error": "urllib.error",
    "urllib.parse": "urllib.parse",
    "urllib.request": "urllib.request",
}

for _alias, _module in _MOVED_MODULES.items():
    sys.modules.setdefault(f"spyne.util.six.moves.{_alias}", importlib.import_module(_module))

# The hook has no `find_spec`, which breaks any tool that asks every hook for a module.
sys.meta_path.remove(importlib.import_module("spyne.util.six")._importer)
