"""Runs tasks in this process, one after another, each on all its threads."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from drengine.batch.task import Order, Outcome, Task
from drengine.batch.worker import carry_out


def run_locally(tasks: Sequence[Task], order: Order, report: Callable[[Outcome], None]) -> None:
    with _interrupts_deferred() as checkpoint:
        for task in tasks:
            report(carry_out(task, order, checkpoint))
            checkpoint()


@contextmanager
def _interrupts_deferred() -> Iterator[Callable[[], None]]:
    """Holds a first Ctrl-C until the next checkpoint.

    Raised inside a call from HDF5 or LLVM, it would be lost or taken for a fault of the file.
    """
    interrupted = False

    def checkpoint() -> None:
        if interrupted:
            raise KeyboardInterrupt

    def on_signal(*_: object) -> None:
        nonlocal interrupted
        checkpoint()
        interrupted = True

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(number) is signal.default_int_handler
    ]
    for number in numbers:
        signal.signal(number, on_signal)
    try:
        yield checkpoint
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
