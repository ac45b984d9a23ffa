"""On a daemon's PYTHONPATH, holds each reduction half done for as long as a file exists."""

import os
import time
from pathlib import Path

from drengine import recipes

GATE = Path(os.environ["DRENGINE_TEST_GATE"])
run = recipes.run


def run_when_let(dataset, parameters, context, read):
    context.on_message("[bold]at the gate\x1b[2J")
    while GATE.exists():
        context.on_progress(0.5)
        time.sleep(0.005)
    return run(dataset, parameters, context, read)


recipes.run = run_when_let
