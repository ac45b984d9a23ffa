"""Kernels of an installation that cannot be written to."""

import os
import subprocess
import sys

import pytest

MODULE = """
from drengine.steps.simd.compiler import kernel

@kernel
def scaled(x):
    return {factor} * x
"""

# File modes do not stop root, so the folders are made read-only where Numba probes them.
SCRIPT = """
import sys, tempfile
usual = tempfile.TemporaryFile

def refusing(*, dir):
    if dir.startswith(tuple(sys.argv[1:])):
        raise OSError(30, "Read-only file system")
    return usual(dir=dir)

tempfile.TemporaryFile = refusing
from installed import scaled
print(scaled(7), "loaded" if scaled.stats.cache_hits else "compiled")
"""


@pytest.fixture
def site(tmp_path):
    """An installation whose owner has compiled its kernel."""
    site = tmp_path / "site"
    site.mkdir()
    (site / "installed.py").write_text(MODULE.format(factor=2))
    assert run(site) == "14 compiled"
    return site


def run(site, *read_only, **variables):
    environment = {name: value for name, value in os.environ.items() if "NUMBA_" not in name}
    environment |= {"HOME": str(site.parent), "XDG_CACHE_HOME": str(site.parent / "cache")}
    command = [sys.executable, "-B", "-c", SCRIPT, *read_only]
    result = subprocess.run(
        command, cwd=site, env=environment | variables, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_they_are_loaded_even_with_nowhere_to_write(site):
    assert run(site, site) == "14 loaded"
    assert run(site, site.parent) == "14 loaded"


def test_another_processor_compiles_once_into_the_users_cache(site):
    installed = {file: file.read_bytes() for file in site.rglob("*.nb?")}
    assert run(site, site, NUMBA_CPU_NAME="generic") == "14 compiled"
    assert run(site, site, NUMBA_CPU_NAME="generic") == "14 loaded"
    assert {file: file.read_bytes() for file in site.rglob("*.nb?")} == installed


def test_a_changed_source_is_compiled_even_with_nowhere_to_write(site):
    (site / "installed.py").write_text(MODULE.format(factor=30))
    assert run(site, site.parent) == "210 compiled"


def test_an_empty_numba_cache_dir_still_gives_fresh_kernels(site):
    assert run(site, site, NUMBA_CACHE_DIR=str(site.parent / "fresh")) == "14 compiled"


@pytest.mark.long
def test_code_that_a_race_filed_under_other_types_is_not_used(site):
    [of_integers] = site.glob("__pycache__/*.nbc")
    of_floats = "from installed import scaled; scaled(0.5)"
    environment = {name: value for name, value in os.environ.items() if "NUMBA_" not in name}
    subprocess.run([sys.executable, "-c", of_floats], cwd=site, env=environment, check=True)
    [other] = set(site.glob("__pycache__/*.nbc")) - {of_integers}
    of_integers.write_bytes(other.read_bytes())
    assert run(site) == "14 compiled"


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
@pytest.mark.long
def test_a_file_that_a_power_cut_emptied_is_made_again(site, pattern):
    [emptied] = site.glob(f"__pycache__/{pattern}")
    emptied.write_bytes(b"")
    assert [run(site), run(site)] == ["14 compiled", "14 loaded"]
