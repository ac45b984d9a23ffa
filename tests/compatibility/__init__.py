"""Holds today's code to what each release stored, answered and offered.

`python -m tests.compatibility.record` adds the present version to `releases/`, where nothing is
ever changed or removed.
"""

from pathlib import Path

RELEASES = Path(__file__).parent / "releases"
ROOT = "/data"
"""Stands for the data root in every recording."""
