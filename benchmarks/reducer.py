"""A warm process that reduces on request. It uses only what 0.1.0 had, so any release can run it.

Each line in is JSON: `inputs`, `parameters`, and an `output` unless the work is to be in memory.
Each line out is the peak memory in bytes, above what there was after the first request.
"""

import json
import logging
import re
import sys
from functools import cache
from pathlib import Path

import drengine


def _bytes(field):
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


if __name__ == "__main__":
    logging.disable()
    read, idle_bytes = cache(drengine.read), 0
    for request in map(json.loads, sys.stdin):
        inputs, parameters = request["inputs"], request["parameters"]
        if request["output"]:
            drengine.write(drengine.reduce(inputs, **parameters), request["output"])
        else:
            drengine.reduce(read(*inputs), **parameters)
        if not idle_bytes:
            Path("/proc/self/clear_refs").write_text("5")
            idle_bytes = _bytes("VmRSS")
        print(_bytes("VmHWM") - idle_bytes, flush=True)
