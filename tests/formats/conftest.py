import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


class StarlinkHds:
    """The real HDS library, at arm's length."""

    def __init__(self, library):
        self._command = [sys.executable, Path(__file__).with_name("starlink_hds.py"), library]

    def dump(self, path):
        return json.loads(self._run("dump", path))

    def copy(self, path, copy, version):
        self._run("copy", path, copy, HDS_VERSION=str(version))
        return copy

    def _run(self, *arguments, **environment):
        done = subprocess.run(
            [*self._command, *arguments],
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture(scope="session")
def starlink():
    folder = os.environ.get("DRENGINE_PYHDS")
    if not folder:
        pytest.skip("DRENGINE_PYHDS does not name a folder that holds starlink-pyhds")
    libraries = list(Path(folder).glob("starlink/hds.*.so"))
    assert libraries, f"starlink-pyhds is not in {folder}"
    return StarlinkHds(libraries[0].resolve())
